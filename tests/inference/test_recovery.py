"""Fits against known truth: Stan's posterior, and epidemics simulated with SciPy."""

import numpy as np
import pytest
from support import ROOT, epidemic, reported

import bayesir

pytestmark = pytest.mark.stack


def fit(table, population=1e6, **options):
    result = bayesir.fit(bayesir.Series(table, population=population), seed=1, progress=False, **options)
    assert result.converged
    return result


def assert_covers(result, tolerance, **truth):
    for name, value in truth.items():
        draws = result.idata.posterior[name].values
        assert abs(draws.mean() - value) < 3.3 * draws.std(), name
        assert draws.mean() == pytest.approx(value, rel=tolerance), name


def test_boarding_school_matches_stan():
    result = bayesir.fit(ROOT / "fits/boarding-school.toml", progress=False)
    summary = result.summary()
    assert result.converged
    assert summary.loc[["beta", "gamma"], "mean"].tolist() == pytest.approx([1.74, 0.54], abs=0.02)
    assert summary.loc["r0", "mean"] == pytest.approx(3.22, abs=0.08)
    assert summary.loc["beta", ["q2.5", "q97.5"]].tolist() == pytest.approx([1.64, 1.85], abs=0.02)


def test_sirs_gives_back_beta_gamma_and_xi():
    table = reported(epidemic(0.3, 0.1, xi=1 / 120, days=400))
    assert_covers(fit(table, model="sirs", changing=[]), 0.08, beta=0.3, gamma=0.1, xi=1 / 120, reporting=0.5)


def test_one_outbreak_gives_its_rates_back():
    table = reported(epidemic(0.3, 0.1, days=120), ("cases", "recovered", "active"))
    # The autoregression contains a constant rate, once the share reported tells it how many are immune.
    weekly = fit(table, priors={"reporting": 0.5})
    assert_covers(weekly, 0.05, gamma=0.1, r0=3)
    assert weekly.idata.posterior["beta"].median() == pytest.approx(0.3, rel=0.05)
    result = fit(table, changing=[])
    assert_covers(result, 0.05, beta=0.3, gamma=0.1, r0=3)
    analysis = result.analyze()["mean"]
    assert analysis[["r0_latest", "herd_threshold"]].tolist() == pytest.approx([3, 2 / 3], rel=0.05)
    assert analysis["p_rt_above_1"] == 0


def test_a_lockdown_gets_a_weekly_rate_by_default():
    result = fit(reported(epidemic(lambda t: 0.3 if t < 35 else 0.1, 1 / 7, days=77)))
    rt = result.idata.posterior["rt_weekly"].median(["chain", "draw"]).values
    assert rt[2] > 1.5
    assert rt[-3] < 0.85


def test_a_prior_outside_the_fast_families_samples_through_pymc():
    import pymc as pm

    table, common = reported(epidemic(0.3, 0.1, days=20, infected=100)), {"changing": [], "weekday": False}
    # A Weibull of shape 1 is an exponential.
    slow = fit(table, priors={"dispersion_cases": pm.Weibull.dist(1, 0.05)}, **common).summary()
    fast = fit(table, priors={"dispersion_cases": "Exponential(20)"}, **common).summary()
    assert ((slow["mean"] - fast["mean"]).abs() < 0.15 * fast["sd"]).all()


def test_a_model_written_only_as_a_file(tmp_path):
    path = tmp_path / "two-stage.toml"
    path.write_text(
        'compartments = ["S", "A", "B", "R"]\n'
        "[flows]\n"
        'infection = "S -> A: beta*S*(A + B)/N"\n'
        'worsening = "A -> B: 2*gamma*A"\n'
        'removal = "B -> R: 2*gamma*B"\n'
        "[parameters]\n"
        'beta = "LogNormal(log(0.3), 0.7)"\n'
        'gamma = "LogNormal(log(0.15), 0.5)"\n'
    )
    truth = {"beta": 0.4, "gamma": 0.2}
    assert bayesir.analyze(path, parameters=truth).r0 == pytest.approx(2)
    run = bayesir.simulate(path, population=1e6, parameters=truth, init={"A": 20}, days=90)
    cases = epidemic(0.1, 0.1, days=90).assign(cases=-np.diff(run["S"]))
    result = fit(reported(cases, shape=200), model=path, changing=[], priors={"reporting": 0.5})
    assert_covers(result, 0.05, r0=2, **truth)


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores():
    table = reported(epidemic(0.3, 0.1, days=30))
    one, two = (fit(table, cores=cores).idata.posterior["beta"].values for cores in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_the_pymc_model_can_be_extended_and_sampled():
    import nutpie
    import pymc as pm

    table = reported(epidemic(0.6, 0.25, days=14, infected=100), ("active",), fraction=1)
    result = fit(table, priors={"initial_I": 100, "dispersion_active": 0.03})
    with result.pymc_model() as model:
        pm.Deterministic("days_ill", 1 / model["gamma"])
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
    theirs = (
        nutpie.sample(compiled, chains=2, seed=1, target_accept=0.95, progress_bar=False).posterior["days_ill"].values
    )
    ours = 1 / result.idata.posterior["gamma"].values
    assert abs(theirs.mean() - ours.mean()) < 0.3 * ours.std()
    assert theirs.std() == pytest.approx(ours.std(), rel=0.25)
