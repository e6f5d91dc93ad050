"""What is known in closed form of the plain SIR model. `s` and `i` are shares of the population at the start."""

import numpy as np
import sympy

from bayesir.models.expressions import symbol
from bayesir.models.structure import Structure

Numbers = float | np.ndarray
DIMENSIONLESS = ("ds/dtau = -s*i", "di/dtau = s*i - i/R0", "dr/dtau = i/R0")


def sir_rates(structure: Structure) -> tuple[sympy.Expr, sympy.Expr] | None:
    """Beta and gamma in the model's own parameters, if its flows are those of SIR under any names."""
    if (len(structure.compartments), len(structure.new_infections), len(structure.transitions)) != (3, 1, 1):
        return None
    (infection,), (removal,) = structure.new_infections, structure.transitions
    chain = [infection.source, infection.target, removal.target]
    if removal.source != infection.target or set(chain) != set(structure.compartments):
        return None
    s, i, r = (symbol(str(name)) for name in chain)
    rates = infection.rate.xreplace({s + i + r: symbol("N")}) * symbol("N") / (s * i), removal.rate / i
    return None if any(rate.has(s, i, r, symbol("t")) for rate in rates) else rates


def exposure(r0: Numbers, s: Numbers, i: Numbers) -> np.ndarray:
    """ln(S(0)/S(∞)), the root z of z = R0 (i + s (1 - exp(-z))). With i = 0 it is the limit of a small seed."""
    from scipy.special import lambertw

    argument = np.maximum(-r0 * s * np.exp(-r0 * (s + i)), np.nextafter(-np.exp(-1), 0))
    z = r0 * (s + i) + lambertw(argument).real
    # That difference loses a few cases among billions; Newton's method restores them.
    for _ in range(3):
        slope = 1 - r0 * s * np.exp(-z)
        z = z - (z - r0 * (i - s * np.expm1(-z))) / np.where(slope > 1e-12, slope, np.inf)
    return np.where((i == 0) & (r0 * s <= 1), 0.0, z)


def final_size(r0: Numbers, s: Numbers, i: Numbers) -> np.ndarray:
    """The share infected at the start or after it."""
    return i - s * np.expm1(-exposure(r0, s, i))


def peak(r0: Numbers, s: Numbers, i: Numbers) -> np.ndarray:
    """The largest share infectious at once, from the start on."""
    excess = np.maximum(r0 * s - 1, 0)
    return i + (excess - np.log1p(excess)) / np.maximum(r0, 1)


def days_until(z: np.ndarray, beta: float, r0: float, s: float, i: float) -> np.ndarray:
    """The day on which ln(S(0)/S) reaches each z (Harko, Lobo and Mak, 2014)."""
    from scipy.integrate import quad
    from scipy.special import expit, logit

    end = float(exposure(r0, s, i))

    # In w = logit(z/end) the integrand is bounded and smooth, however small the seed.
    def pace(w: float) -> float:
        done, left = end * expit(w), end * expit(-w)
        now = i - s * np.expm1(-done) - done / r0 if w < 0 else left / r0 + s * np.exp(-done) * np.expm1(-left)
        return done * left / (end * beta * now)

    first = np.log(i / end) - 40
    order = np.argsort(z)
    edges = np.maximum([first, *logit(z[order] / end)], first)
    days = np.empty(len(z))
    days[order] = np.cumsum([quad(pace, edges[k], edges[k + 1], limit=200)[0] for k in range(len(z))])
    return days
