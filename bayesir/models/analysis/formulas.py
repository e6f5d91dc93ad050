"""The reproduction number as a formula that a person can read."""

from collections.abc import Iterable, Mapping

import sympy

from bayesir.errors import InputError
from bayesir.models.expressions import symbol
from bayesir.models.structure import Structure


def everyone_susceptible(structure: Structure) -> dict[str, sympy.Expr]:
    """The state of R0 in symbols. With several kinds of host, a susceptible compartment stands for all its kind."""
    hosts = {name: symbol(name) if name in structure.susceptible else 0 for name in structure.compartments}
    state = structure.all_susceptible(hosts | {"N": symbol("N")})
    return {name: 0 if people == 0.0 else people for name, people in state.items()}


def needed(structure: Structure, empty: Iterable[str], *, growth: bool = False) -> set[str]:
    """The names that the reproduction number, or the growth rate, depends on while these compartments are empty."""
    gains, losses = _matrices(structure, dict.fromkeys(empty, 0))
    if len(structure.entries) == 1 and not growth:
        return {str(name) for name in _formula(structure, gains, losses).free_symbols}
    return {str(name) for name in gains.free_symbols | losses.free_symbols}


def formula(structure: Structure, state: Mapping[str, sympy.Expr]) -> str:
    """The spectral radius of the next-generation matrix, with `state` put in."""
    found = _formula(structure, *_matrices(structure, state))
    text = sympy.sstr(found.tolist() if found.is_Matrix else found, full_prec=False)
    return f"spectral radius of {text}" if found.is_Matrix else text


def _matrices(structure: Structure, state: Mapping[str, sympy.Expr]) -> list[sympy.Matrix]:
    placed = {symbol(name): sympy.sympify(people) for name, people in state.items()}
    return [matrix.xreplace(placed).applyfunc(_shortest) for matrix in structure.next_generation]


def _formula(structure: Structure, gains: sympy.Matrix, losses: sympy.Matrix) -> sympy.Expr | sympy.Matrix:
    # Each compartment's total rate of leaving stays in its brackets: multiplied out, nobody would know it.
    size, entries = losses.rows, structure.entries
    exits = {sympy.Dummy(): losses[k, k] for k in range(size) if losses[k, k].is_Add}
    short = losses.xreplace({total: name for name, total in exits.items()})
    try:
        stay = short.LUsolve(sympy.eye(size)[:, entries]).applyfunc(_shortest)
    except ValueError:
        raise InputError(
            "the infected never stop being so, and R0 is infinite. Add a flow that removes them."
        ) from None
    matrix = (gains[entries, :] * stay).applyfunc(_shortest).xreplace(exits)
    if matrix.is_upper or matrix.is_lower:
        separate = [entry for entry in matrix.diagonal() if entry != 0]
        return sympy.Function("max")(*separate) if len(separate) > 1 else matrix.trace()
    if (matrix * matrix - matrix.trace() * matrix).applyfunc(sympy.cancel).is_zero_matrix:
        return matrix.trace()
    if matrix.rows > 2:
        return matrix
    a, b, c, d = matrix
    return sympy.sqrt(b * c) if a == d == 0 else (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2


def _shortest(expression: sympy.Expr) -> sympy.Expr:
    forms = [expression, sympy.factor_terms(expression)]
    # Factoring multiplies out first, which a high power or a long formula makes endless.
    if expression.count_ops() < 60 and all(abs(p.exp) <= 2 for p in expression.atoms(sympy.Pow) if p.exp.is_Number):
        forms.append(sympy.factor(expression))
    return min(forms, key=lambda form: (len(form.free_symbols), form.count_ops()))
