"""The numba source of any likelihood's value and gradient, derived from its log density in SymPy."""

from functools import cache

import sympy

from bayesir.models.likelihoods import Likelihood
from bayesir.ode.system import HEADER, Printer, function, indent


class _Printer(Printer):
    def _print_polygamma(self, value: sympy.Expr) -> str:
        return f"digamma({self._print(value.args[1])})"

    def _print_loggamma(self, value: sympy.Expr) -> str:
        return f"math.lgamma({self._print(value.args[0])})"


@cache
def likelihood_source(likelihood: Likelihood) -> str:
    """A module with `terms(count, table, levels, own)`.

    `table` holds the values, the sizes and the variances of the log means. `levels` becomes the gradient by each.
    `own` holds the likelihood's parameters, and becomes the gradient by each, followed by the log likelihood.
    """
    value, size, variance, level = sympy.symbols("value size variance level", real=True)
    own = {word: sympy.Symbol(f"own{index}", real=True) for index, word in enumerate(likelihood.priors)}
    dispersion = likelihood.widened(own.get("dispersion", sympy.S.Zero), size, variance)
    density = likelihood.log_density(value, likelihood.mean(level, own), size, dispersion)
    common, results = sympy.cse([density.diff(level), *map(density.diff, own.values()), density])
    text, sums = _Printer().doprint, range(len(own) + 1)
    each = ["value, size, variance, level = table[i], table[count + i], table[2 * count + i], levels[i]"]
    each += [f"{name} = {text(expression)}" for name, expression in common] + [f"levels[i] = {text(results[0])}"]
    each += [f"own[{index}] += {text(results[index + 1])}" for index in sums]
    body = [f"own{index} = own[{index}]" for index in range(len(own))] + [f"own[{index}] = 0.0" for index in sums]
    lines = function("terms", "ippp", "count, table, levels, own", [*body, "for i in range(count):", *indent(each)])
    return "\n".join([HEADER, "from bayesir.inference.density.count_kernel import digamma", *lines])
