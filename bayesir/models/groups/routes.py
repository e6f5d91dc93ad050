"""How infection passes between groups that mix.

An infection's rate is split into what belongs to the person infected (beta*S) and what belongs to those who infect
(I/N). The second, a route, is taken in each group and weighted by the contacts with that group. Both are taken as if
the whole population were like that group, so identical groups give the plain model whatever the form of the rate.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
import sympy

from bayesir.errors import InputError
from bayesir.models.expressions import symbol
from bayesir.models.structure import Flow, Structure, evaluator, vanishes
from bayesir.ode.mixed_system import EVERYONE, exposure


class Routes:
    """`passed[k]` is route k in one group, and `rates` has each infection's rate, in terms of `exposure(k)`."""

    def __init__(self, structure: Structure, infections: Mapping[str, Flow], transmission: str | None) -> None:
        self.structure, self.infections, self.transmission = structure, infections, transmission
        if not structure.infectious:
            raise InputError(
                "contacts need an infection that an infectious compartment drives. List it under `infections`."
            )
        self.passed: list[sympy.Expr] = []
        self.rates = {name: self._mixed(flow.rate, flow.source) for name, flow in infections.items()}

    def _mixed(self, rate: sympy.Expr, source: str | None) -> sympy.Expr:
        structure = self.structure
        others = [name for name in structure.compartments if name != source]
        if not rate.has(*map(symbol, structure.infectious)):
            return rate
        factors = sympy.Mul.make_args(rate)
        for factor in factors:
            # In S*(beta*I/N + spark), beta is to stay with the person infected, and the spark has no route.
            apart = factor is rate or (self.transmission and factor.has(symbol(self.transmission)))
            met = [term for term in factor.args if term.has(*map(symbol, others))]
            if factor.is_Add and apart and met and all(vanishes(term, others) for term in met):
                rest = sympy.Mul(*(other for other in factors if other is not factor))
                return sympy.Add(*(self._mixed(rest * term, source) for term in factor.args))
        theirs = [f for f in factors if f.has(*map(symbol, others)) or f.free_symbols == {symbol("N")}]
        own = sympy.Mul(*(factor for factor in factors if factor not in theirs))
        route = self._as_everyone(sympy.Mul(*theirs), 0)
        if route not in self.passed:
            self.passed.append(route)
        return self._as_everyone(own, 1) * exposure(self.passed.index(route))

    def _as_everyone(self, part: sympy.Expr, power: int) -> sympy.Expr:
        """`part` in a whole population like this group, times the group's share of it to that power."""
        times = sympy.Dummy(positive=True)
        grown = part.xreplace({symbol(name): times * symbol(name) for name in (*self.structure.compartments, "N")})
        if (plain := sympy.factor_terms(grown) / times**power).has(times):
            return plain.xreplace({times: EVERYONE / symbol("N")})
        return part

    def next_generation(self, values: Mapping[str, np.ndarray], contacts: np.ndarray) -> np.ndarray:
        """The people infected (runs, groups, entries, groups, entries) by one newly infected person of the last pair.

        `values` are (runs, groups), and `contacts` is (runs, groups, groups).
        """
        received, given, losses = self._parts(values)
        entries = np.eye(losses.shape[-1])[:, self.structure.entries]
        try:
            stay = np.linalg.solve(losses, np.broadcast_to(entries, (*losses.shape[:2], *entries.shape)))
        except np.linalg.LinAlgError:
            raise InputError("with these rates some infected never stop being so. Give them a way out.") from None
        return np.einsum("rgak,rgh,rhkb->rgahb", received[:, :, self.structure.entries], contacts, given @ stay)

    def linearised(self, values: Mapping[str, np.ndarray], contacts: np.ndarray) -> np.ndarray:
        """F - V (runs, groups, infected, groups, infected), whose leading eigenvalue is the growth rate."""
        received, given, losses = self._parts(values)
        gains = np.einsum("rgak,rgh,rhkb->rgahb", received, contacts, given)
        return gains - np.einsum("rgab,gh->rgahb", losses, np.eye(contacts.shape[-1]))

    def _parts(self, values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """By group: arrivals (infected, routes) per exposure, routes (routes, infected) per person, and V."""
        size, routes, shape = len(self.structure.infected), len(self.passed), values["N"].shape
        found = np.broadcast_to(self._evaluate(values), (*shape, size * (2 * routes + size)))
        parts = np.split(found, [size * routes, 2 * size * routes], axis=-1)
        return [part.reshape(*shape, rows, -1) for part, rows in zip(parts, (size, routes, size), strict=True)]

    @cached_property
    def _evaluate(self) -> Callable[[Mapping[str, np.ndarray]], np.ndarray]:
        structure = self.structure
        arrivals = sympy.Matrix(
            [
                sum(rate for key, rate in self.rates.items() if self.infections[key].target == name)
                for name in structure.infected
            ]
        )
        received = arrivals.jacobian([exposure(k) for k in range(len(self.passed))])
        return evaluator([*received, *structure.per_infected(self.passed), *structure.next_generation[1]])
