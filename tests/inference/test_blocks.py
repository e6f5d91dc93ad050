"""Precisions and maps in blocks, against dense linear algebra and finite differences."""

import numpy as np
import pytest
from support import epidemic, reported, specification

import bayesir
from bayesir.base.quantiles import quantiles
from bayesir.inference.density.compiled import Density
from bayesir.inference.nuts import tuning as chain_tuning
from bayesir.inference.nuts.chains import Chains
from bayesir.inference.start import starts
from bayesir.inference.transport import tuning as map_tuning
from bayesir.inference.transport.blocks import Blocks
from bayesir.inference.transport.first_map import first_map
from bayesir.inference.transport.laplace import curvature, find_mode
from bayesir.inference.transport.map import Transported
from bayesir.inference.transport.nested_laplace import nested_laplace
from bayesir.inference.transport.refit import from_draws


def series(days):
    truth = epidemic(lambda t: 0.143 * np.exp(0.2 * np.sin(t / 20)), 1 / 7, days=days, population=1e8, infected=3000)
    return bayesir.Series(reported(truth), population=1e8)


def density_of(days):
    spec = specification(series(days), {"changing": ["beta"], "joint": True})
    coordinates, points = starts(spec)
    return Density(coordinates), points


@pytest.mark.parametrize("shared", [0, 3])
def test_a_normal_in_blocks_is_found_exactly_with_few_gradients(shared):
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2, -1], [4, 6, 5, shared])
    rng.shuffle(labels)
    rows = np.vstack([rng.normal(size=(9, len(labels))) * np.isin(labels, [label, -1]) for label in range(3)])
    precision, mean, asked = rows.T @ rows + np.eye(len(labels)), rng.normal(size=len(labels)), []

    def density(points):
        asked.append(len(gaps := np.atleast_2d(points) - mean))
        return -np.vecdot(gaps, gaps @ precision) / 2, -gaps @ precision

    blocks = Blocks(tuple(np.flatnonzero(labels == label) for label in range(3)), np.flatnonzero(labels == -1))
    found, ordered = curvature(density, 0 * mean, blocks).precision, precision[np.ix_(blocks.free, blocks.free)]
    assert asked == [6 + shared + 1]
    np.testing.assert_allclose(found.solve(np.eye(len(mean))), np.linalg.inv(ordered), atol=1e-7)
    assert found.log_volume == pytest.approx(np.linalg.slogdet(2 * np.pi * np.linalg.inv(precision))[1] / 2)
    np.testing.assert_allclose(found.root.weights(found.root.moves(rows)), rows, atol=1e-9)
    np.testing.assert_allclose(find_mode(density, 0 * mean, blocks).point, mean, atol=0.05)


@pytest.mark.parametrize("learned", [False, True])
def test_a_long_series_gets_blocks_with_an_exact_jacobian_and_gradient(monkeypatch, learned):
    density, points = density_of(560)
    dense = first_map(density, nested_laplace(density, points))
    monkeypatch.setattr(map_tuning, "DENSE", 20)
    monkeypatch.setattr(map_tuning, "STRETCH_DAYS", 140)
    transport, size = first_map(density, nested_laplace(density, points)), density.size
    assert len(transport.basis.follows) == 3 and not dense.basis.follows
    assert transport.fisher_divergence(density) < 2 * dense.fisher_divergence(density)
    if learned:
        transport = from_draws(density, transport, transport.points(np.random.default_rng(3).normal(size=(400, size))))
    transported, steps, rest = Transported(density, transport), 1e-4 * np.eye(size), []
    for z in np.random.default_rng(2).normal(size=(3, size)):
        (logp,), (grad,) = transported(z[None])
        np.testing.assert_allclose(grad, (transported(z + steps)[0] - transported(z - steps)[0]) / 2e-4, atol=1e-3)
        jacobian = (transport.points(z + steps) - transport.points(z - steps)) / 2e-4
        rest.append(logp - density(transport.points(z))[0][0] - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(rest) < 1e-5


def test_chains_that_pause_give_the_draws_of_chains_that_do_not():
    density, points = density_of(60)
    transport, settings = (
        first_map(density, nested_laplace(density, points)),
        {"chains": 3, "tune": 30, "accept": 0.85, "seed": 4},
    )
    with Chains(density, transport, most=120, cores=3, **settings) as whole:
        wanted, _ = whole.draw(120)
    with Chains(density, transport, most=5000, cores=1, **settings) as paused:
        np.testing.assert_array_equal(paused.draw(20)[0], wanted[:, :20])
        np.testing.assert_array_equal(paused.draw(120)[0], wanted)


def test_a_run_goes_on_until_it_passes_with_a_margin(monkeypatch):
    monkeypatch.setattr(chain_tuning, "LENGTHS", (40, 80, *chain_tuning.LENGTHS))
    fit = bayesir.fit(series(60), changing=["beta"], seed=1, progress=False)
    assert fit.converged and 80 < fit.result.record["draws"] < 1000
    assert fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None) >= 500


def test_quantiles_equal_numpys():
    rows, levels = np.random.default_rng(0).normal(size=(5, 37)), [0, 0.025, 0.5, 0.9, 1]
    rows[2, 4] = np.nan
    np.testing.assert_allclose(quantiles(rows, levels), np.quantile(rows, levels, axis=1))
