"""Our R-hat and effective sample sizes are ArviZ's."""

from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayesir.base import compat
from bayesir.posterior.checks.computation import bfmi
from bayesir.posterior.convergence import mixing_table

pytestmark = pytest.mark.stack


def awkward_draws(chains, count):
    """Antithetic to nearly stuck; then with ties, heavy tails, a chain elsewhere, and a chain too wide."""
    rng = np.random.default_rng(count)
    columns = [lfilter([1], [1, -rho], rng.normal(size=(chains, count))) for rho in (-0.8, 0, 0.5, 0.95, 0.999)]
    apart = (np.arange(chains) == 0)[:, None]
    columns += [columns[2].round(), rng.standard_cauchy((chains, count)), columns[1] + apart, columns[1] * (1 + apart)]
    return np.stack(columns, axis=2)


@pytest.mark.parametrize(("chains", "count"), [(4, 1000), (4, 350), (2, 102), (3, 12), (2, 8), (4, 5000)])
def test_figures_equal_those_of_arviz(chains, count):
    draws, az = awkward_draws(chains, count), compat.arviz()
    ours, dataset = mixing_table(draws), xr.Dataset({"x": (("chain", "draw", "value"), draws)})
    np.testing.assert_allclose(ours["r_hat"], az.rhat(dataset, method="rank")["x"], rtol=1e-9)
    np.testing.assert_allclose(ours["ess_bulk"], az.ess(dataset, method="bulk")["x"], rtol=1e-9)
    np.testing.assert_allclose(ours["ess_tail"], az.ess(dataset, method="tail", prob=(0.05, 0.95))["x"], rtol=1e-9)


def test_a_value_that_is_constant_or_not_finite_has_no_figures():
    draws = awkward_draws(4, 101)
    draws[..., 0], draws[1, 5, 1] = 3.0, np.nan
    table = mixing_table(draws)
    assert table[:2].isna().all(axis=None) and table[2:].notna().all(axis=None)


def test_chains_stuck_apart_do_not_pass():
    assert mixing_table(np.arange(4.0)[:, None, None] + np.zeros((4, 100, 1)))["r_hat"][0] > 100


def test_bfmi_equals_that_of_arviz():
    energy = awkward_draws(4, 300)[..., 2]
    az = compat.arviz()
    theirs = (az if az.__version__.startswith("0.") else import_module("arviz_stats.base").array_stats).bfmi(energy)
    np.testing.assert_allclose(bfmi(SimpleNamespace(statistics={"energy": energy})), theirs)
