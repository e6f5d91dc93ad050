"""What a fit gives PyMC and ArviZ, on both stacks."""

import numpy as np
import pytest
from support import epidemic, reported

import bayesir
from bayesir.base import compat
from bayesir.inference.start import starts

az = compat.arviz()

import pymc as pm  # noqa: E402

pytestmark = pytest.mark.stack
TABLE = reported(epidemic(lambda t: 0.3 - 0.003 * t, 0.15, days=42, infected=200))
QUIET = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module")
def fit():
    return bayesir.fit(TABLE, population=1e6, changing=["beta"], seed=1, progress=False)


@pytest.fixture(scope="module")
def model(fit):
    return fit.pymc_model()


@pytest.fixture(scope="module")
def few(fit):
    return fit.idata.isel(draw=slice(0, 10))


def test_arviz_takes_the_fit_as_it_is(fit):
    import matplotlib.pyplot as plt

    constant = bayesir.fit(TABLE, population=1e6, changing=[], seed=1, progress=False)
    loo, ours = az.loo(fit.idata), bayesir.compare({"walk": fit, "constant": constant}, weeks=0)
    assert float(getattr(loo, "elpd_loo", None) or loo.elpd) == pytest.approx(ours.at["walk", "elpd_loo"], abs=0.5)
    assert az.compare({"walk": fit.idata, "constant": constant.idata}).index[0] == "walk"
    az.plot_ppc(fit.idata, num_pp_samples=5) if hasattr(az, "plot_ppc") else az.plot_ppc_dist(fit.idata, num_samples=5)
    plt.close("all")


def test_pymc_gives_the_same_log_likelihood(model, few):
    ours = few["log_likelihood"]["cases"].values.copy()
    theirs = pm.compute_log_likelihood(few, model=model, **QUIET)
    np.testing.assert_allclose(theirs["log_likelihood"]["cases"], ours, atol=0.01)


def test_predictive_draws_follow_the_data_and_an_intervention(model, few):
    def total(model):
        drawn = pm.sample_posterior_predictive(few, model=model, var_names=["cases"], random_seed=1, **QUIET)
        return float(drawn["posterior_predictive"]["cases"].sum("cases_date").mean())

    assert total(model) == pytest.approx(TABLE["cases"].sum(), rel=0.1)
    assert total(model.copy()) == total(model)
    # The feedback must not steer the epidemic back to the data.
    assert total(pm.do(model, {"gamma": 0.6})) < 0.2 * TABLE["cases"].sum()


def test_a_variable_can_be_observed_and_the_prior_drawn(model):
    assert "gamma" in [variable.name for variable in pm.observe(model, {"gamma": 0.15}).observed_RVs]
    names = ("beta_first", "beta_weeks", "volatility_beta", "beta:level", "beta:persistence")
    first, weeks, volatility, level, kept = pm.draw([model[n] for n in names], 500, random_seed=1, mode="FAST_COMPILE")
    deviations = np.column_stack([np.log(first), weeks]) - np.log(level)[:, None]
    steps = (deviations[:, 1:] - kept[:, None] * deviations[:, :-1]) / volatility[:, None]
    assert steps.std() == pytest.approx(np.sqrt(6 / 4), rel=0.1)


def test_a_sampler_starts_from_the_closed_form_estimates(fit, model):
    coordinates, points = starts(fit.result.spec, from_start=False)
    np.testing.assert_allclose(model.initial_point()["beta_weeks_feedback__"], points[0, coordinates.free["beta"]])


def test_bayesir_samples_what_a_user_adds(fit, tmp_path):
    with fit.pymc_model() as extended:
        centre = pm.Normal("centre", 0, 1, shape=2)
        pm.Normal("seen", centre, 1, observed=[2.0, -2.0])
        pm.Normal("measured", extended["gamma"], 0.002, observed=0.2)
    result = fit.sample(extended, seed=1, progress=False)
    summary = result.summary()
    assert result.converged
    assert summary.loc["gamma", "mean"] == pytest.approx(0.2, abs=0.003)
    np.testing.assert_allclose(
        summary.loc[["centre[0]", "centre[1]"], ["mean", "sd"]], [[1, 0.707], [-1, 0.707]], atol=0.08
    )
    result.write(tmp_path)
    assert bayesir.load_fit(tmp_path).summary().equals(summary)
    with pytest.raises(bayesir.InputError, match="does not infer gamma"):
        fit.sample(pm.do(extended, {"gamma": 0.2}))
