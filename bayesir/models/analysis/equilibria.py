"""A model's equilibria and their stability, found for many sets of values at once."""

from collections.abc import Mapping

import numpy as np
import sympy

from bayesir.models.expressions import symbol
from bayesir.models.structure import Structure, eigenvalues, evaluator

# An implicit Euler step of this many days is a Newton step that conserved totals cannot make singular.
_FOR_EVER = 1e8
# An eigenvalue this small beside the fastest rate is a zero.
_ZERO = 1e-10


class Equilibria:
    """`values` holds the parameters, `N`, `t` and a state, each as one number for every row.

    States are (rows, compartments), and a row of NaN means that there is none.
    """

    def __init__(self, structure: Structure, values: Mapping[str, np.ndarray]) -> None:
        self.structure, self.values, self.names = structure, values, structure.compartments
        self.start = np.stack([values[name] for name in self.names], axis=-1)
        self.size = values["N"][:, None]
        flows = list(structure.flows.values())
        self.signs = np.array([[(f.target == name) - (f.source == name) for name in self.names] for f in flows], float)
        self.infected = np.isin(self.names, structure.infected)
        # A compartment that no rate uses only counts people, and may go on growing at an equilibrium.
        self.live = np.array([any(name in flow.uses for flow in flows) for name in self.names])
        self._rates = evaluator(flow.rate for flow in flows)
        self._slopes = evaluator(sympy.diff(flow.rate, symbol(name)) for flow in flows for name in self.names)

    def disease_free(self, *, seeded: bool = False) -> np.ndarray:
        """Where the population settles if the infected are made susceptible again. With `seeded`, a few people
        are first put in any empty compartment that can grow from itself."""
        state = np.where(self.infected, 0.0, self.start)
        for group in self.structure.hosts:
            members = np.isin(self.names, group)
            first = self.names.index(next((name for name in group if name in self.structure.susceptible), group[0]))
            state[:, first] += self.start[:, members & self.infected].sum(axis=1)
            if seeded:
                grows = np.einsum("rii->ri", self._jacobian(state)) > 0
                seeds = 1e-6 * state[:, [first]] * (grows & members & ~self.infected & (state == 0))
                state += seeds
                state[:, first] -= seeds.sum(axis=1)
        free, length = ~self.infected, np.ones((len(state), 1))
        for _ in range(300):
            change, jacobian = self._change(state)[:, free], self._jacobian(state)[:, free][:, :, free]
            # Longer steps would overshoot a growing compartment, and land on the equilibrium that it is leaving.
            growth = np.where(state[:, free] > 0, np.einsum("rii->ri", jacobian), 0).max(axis=1, keepdims=True)
            length = np.minimum(4 * length, 1 / np.maximum(3 * growth, 1 / _FOR_EVER))
            step = _implicit(jacobian, change, length)
            state[:, free] = np.maximum(state[:, free] + step, 0)
            moving = (np.abs(step) > 1e-9 * self.size)[:, self.live[free]].any(axis=1) | (length[:, 0] < _FOR_EVER)
            if not (moving & np.isfinite(step).all(axis=1)).any():
                break
        # People who arrive infected leave a model no disease-free state.
        imported = np.abs(self._change(state)[:, self.infected]).max(axis=1) > 0
        return self._tidy(state, ~moving & ~imported & np.isfinite(step).all(axis=1))

    def endemic(self) -> np.ndarray:
        """An equilibrium with infection, stable or not. It is approached from above, so of several it finds one."""
        sources = (self.signs < 0).astype(float)
        state = (self.start + self.size / len(self.names)) / 2
        for _ in range(25):
            # Where people would settle if each one's risks stayed as they are now.
            state = np.maximum(state, 1e-14 * self.size)
            rates = self._rates(self._at(state))
            risks = rates / np.where(sources.any(axis=1), state @ sources.T, np.inf)
            moves = np.einsum("fi,rf,fj->rij", self.signs, risks, sources, optimize=True)
            births = (rates * ~sources.any(axis=1)) @ self.signs
            settled = _implicit(moves, self.start / _FOR_EVER + births, _FOR_EVER)
            state = (state + 3 * settled) / 4
        for _ in range(100):
            step = _implicit(self._jacobian(state), self._change(state), _FOR_EVER)
            state = state + step
            level = state[:, self.infected].sum(axis=1)
            present = level > 1e-12 * self.size[:, 0]
            moving = (np.abs(step) > 1e-7 * self.size)[:, self.live].any(axis=1)
            moving |= np.abs(step[:, self.infected]).sum(axis=1) > 1e-7 * level
            if not (moving & present).any():
                break
        return self._tidy(state, present & ~moving & (state > -1e-9 * self.size).all(axis=1))

    def spectrum(self, state: np.ndarray) -> np.ndarray:
        """The eigenvalues that decide stability, and NaN in place of the zeros that conserved totals and absorbing
        compartments add. A zero in the growth of infection itself is kept: it means R = 1."""
        jacobian = self._jacobian(np.where(np.isinf(state), 0, state))
        zero = _ZERO * np.abs(jacobian).max(axis=(1, 2))[:, None]
        clear = (state[:, self.infected] == 0).all(axis=1, keepdims=True)
        # With nobody infected the Jacobian is block triangular, and each block can be taken alone.
        infected, rest = (eigenvalues(jacobian[:, part][:, :, part]) for part in (self.infected, ~self.infected))
        found = np.where(clear, np.concatenate([infected, rest], axis=1), eigenvalues(jacobian)).astype(complex)
        kept = clear & (np.arange(len(self.names)) < self.infected.sum())
        found.real[np.abs(found.real) <= zero] = 0
        return np.where((np.abs(found) <= zero) & ~kept | np.isnan(state[:, :1]), np.nan, found)

    def _at(self, state: np.ndarray) -> dict[str, np.ndarray]:
        return {**self.values, **dict(zip(self.names, state.T, strict=True))}

    def _change(self, state: np.ndarray) -> np.ndarray:
        return self._rates(self._at(state)) @ self.signs

    def _jacobian(self, state: np.ndarray) -> np.ndarray:
        slopes = self._slopes(self._at(state)).reshape(-1, *self.signs.shape)
        return np.broadcast_to(self.signs.T @ slopes, (len(state), len(self.names), len(self.names)))

    def _tidy(self, state: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Rounding removed, and infinity for a count that grows without end."""
        state = np.where(state < 1e-13 * self.size, 0.0, state)
        for group in self.structure.hosts:
            members = np.isin(self.names, group)
            before, after = (rows[:, members].sum(axis=1, keepdims=True) for rows in (self.start, state))
            state[:, members] *= np.where(np.abs(after - before) < 1e-6 * before, before / after, 1)
        growing = ~self.live & (self._change(state) > 1e-13 * self.size)
        return np.where(found[:, None], np.where(growing, np.inf, state), np.nan)


def _implicit(jacobian: np.ndarray, change: np.ndarray, length: float | np.ndarray) -> np.ndarray:
    """An implicit Euler step; NaN for a row that has none."""
    identity = np.eye(change.shape[1])
    matrix = identity / np.asarray(length)[..., None] - jacobian
    usable = np.isfinite(np.linalg.slogdet(matrix)[1])[:, None]
    step = np.linalg.solve(np.where(usable[..., None], matrix, identity), change[..., None])[..., 0]
    return np.where(usable, step, np.nan)
