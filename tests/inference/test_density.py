"""The compiled density against SciPy, and the sampler's map against finite differences."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import epidemic, reported, specification

import bayesir
from bayesir.inference.density import count_kernel
from bayesir.inference.density.compiled import Density
from bayesir.inference.start import starts
from bayesir.inference.transport.first_map import first_map
from bayesir.inference.transport.map import Transported
from bayesir.inference.transport.nested_laplace import nested_laplace
from bayesir.inference.transport.refit import from_draws

pytestmark = pytest.mark.stack

TABLE = reported(epidemic(0.3, 0.12, days=42, infected=200), ("cases", "recovered", "active"))


CASES = {
    "weekly": (TABLE, {"changing": ["beta"]}),
    "constant": (TABLE, {"changing": [], "priors": {"beta": "Gamma(3, 10)", "gamma": "Normal(0.1, 0.05)"}}),
}


def built(name):
    table, options = CASES[name]
    spec = specification(bayesir.Series(table, population=1e6, earlier_cases=5000), options)
    coordinates, points = starts(spec)
    near = points[0] + 0.03 * np.random.default_rng(0).normal(size=(3, coordinates.size))
    return Density(coordinates), near


def plain_log_posterior(spec, values):
    """In log beta itself, with no feedback: written from the model's description, and solved by SciPy."""
    beta, gamma, reporting = values["beta"], values["gamma"], values["reporting"]
    removed = spec.placement["earlier"][2] / reporting
    state, flows = np.array([1e6 - values["initial_I"] - removed, values["initial_I"]]), []
    for rate in beta[np.searchsorted(spec.knots, np.arange(spec.days), side="right")]:

        def slopes(t, y, rate=rate):
            new = rate * y[0] * y[1] / 1e6
            return [-new, new - gamma * y[1], new, gamma * y[1]]

        *state, new, gone = integrate.solve_ivp(slopes, (0, 1), [*state, 0, 0], rtol=1e-11, atol=1e-9).y[:, -1]
        flows.append((new, gone))
    total = stats.t(6, scale=values["volatility_beta"]).logpdf(np.diff(np.log(beta))).sum()
    total += stats.lognorm(0.8, scale=0.25).logpdf(beta[0]) + np.log(beta[0])
    for stream, flow in zip(spec.streams, np.transpose(flows), strict=True):
        factors = values[f"weekday_{stream.name}"][spec.dates(stream.last).day_of_week]
        mean = reporting * np.convolve(flow, stream.delay)[stream.last] * factors
        shape = 1 / values[f"dispersion_{stream.name}"]
        total += stats.nbinom(shape, shape / (shape + mean)).logpmf(stream.counts).sum()
    return total


@pytest.mark.parametrize("feedback", [True, False])
def test_coordinates_leave_the_log_posterior_unchanged(feedback):
    spec = specification(
        bayesir.Series(TABLE, population=1e6, earlier_cases=5000), {"formula": "beta ~ walk(steps)", "steps": 8}
    )
    coordinates, points = starts(spec, feedback=feedback)
    density, rng = Density(coordinates), np.random.default_rng(1)
    where = coordinates.where["beta"]
    assert (coordinates.gains.max(initial=0) > 0.5) == feedback
    differences = []
    for _ in range(3):
        point = points[0].copy()
        point[where] += 0.1 * rng.normal(size=len(where))
        steps = 1e-6 * np.eye(coordinates.size)[where]
        jacobian = np.log(density.values(point + steps)["beta"] / density.values(point - steps)["beta"]) / 2e-6
        values = {name: draws[0] for name, draws in density.values(point[None]).items()}
        differences.append(density(point)[0][0] - np.linalg.slogdet(jacobian)[1] - plain_log_posterior(spec, values))
    assert np.ptp(differences) < 1e-4


@pytest.mark.parametrize(("name", "learned"), [("weekly", False), ("constant", False), ("weekly", True)])
def test_transport_has_the_exact_jacobian_and_gradient(name, learned):
    density, points = built(name)
    transport, size = first_map(density, nested_laplace(density, points)), density.size
    assert len(transport.mix) > 0
    if learned:
        transport = from_draws(density, transport, transport.points(np.random.default_rng(3).normal(size=(400, size))))
    transported = Transported(density, transport)
    rest, steps = [], 1e-4 * np.eye(size)
    for z in np.random.default_rng(2).normal(size=(3, size)):
        (logp,), (grad,) = transported(z[None])
        slopes = (transported(z + steps)[0] - transported(z - steps)[0]) / 2e-4
        np.testing.assert_allclose(grad, slopes, atol=1e-4)
        jacobian = (transport.points(z + steps) - transport.points(z - steps)) / 2e-4
        rest.append(logp - density(transport.points(z[None]))[0][0] - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(rest) < 1e-5


def test_special_functions_match_scipy():
    import numba

    log = numba.njit(lambda x: count_kernel.log(x))
    for x in np.geomspace(1e-200, 1e200, 1001):
        assert log(x) == pytest.approx(np.log(x), rel=1e-14, abs=1e-15)
    assert all(np.isnan(log(x)) for x in (0.0, -1.0, np.inf, np.nan))
    terms = numba.njit(lambda per_day, groups: count_kernel.gamma_terms(1, per_day, groups))
    z = np.geomspace(1e-4, 1e6, 50)
    found = np.array([terms(value, np.array([0.0, 1, 1])) for value in z])
    np.testing.assert_allclose(
        found[:, 0] - found[0, 0], special.gammaln(z) - special.gammaln(z[0]), rtol=1e-12, atol=1e-9
    )
    np.testing.assert_allclose(found[:, 1], special.digamma(z), rtol=1e-11, atol=1e-10)
