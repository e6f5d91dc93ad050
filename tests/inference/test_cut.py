"""A duration that no stream measures keeps its prior. Truth comes from SciPy."""

import numpy as np
import pytest
from support import epidemic, reported, specification

import bayesir

TRUTH = epidemic(lambda t: 0.25 * (1.15 + 0.35 * np.cos(t / 22)), 0.25, days=105, population=2e7, infected=3000)
OPTIONS = {"population": 2e7, "delay": 0, "changing": ["beta"], "seed": 1, "progress": False}
PRIORS = {"gamma": "LogNormal(log(0.25), 0.4)"}


@pytest.mark.parametrize("noise", [0.2, 0.05, 0.01])
def test_gamma_keeps_its_prior_and_rt_is_right(noise):
    fit = bayesir.fit(reported(TRUTH, shape=noise**-2), priors=PRIORS, **OPTIONS)
    assert fit.converged
    found = fit.summary().loc["gamma", ["q2.5", "q50", "q97.5"]].to_numpy(dtype=float)
    np.testing.assert_allclose(found, 0.25 * np.exp(0.4 * np.array([-1.96, 0, 1.96])), rtol=0.06)
    posterior = fit.result.posterior
    low, middle, high = np.quantile(posterior.reproduction(np.arange(105))[1], [0.05, 0.5, 0.95], axis=0)
    assert np.abs(middle - TRUTH["rt"]).mean() < 0.05
    assert ((low < TRUTH["rt"]) & (TRUTH["rt"] < high)).mean() > 0.85
    # Whatever its gamma and its reporting fraction, each draw still gives the reports.
    expected = posterior.thin(200).expected()["cases"].reshape(200, -1, 7).sum(axis=2)
    weekly = 0.5 * TRUTH["cases"].to_numpy().reshape(-1, 7).sum(axis=1)
    assert np.quantile(np.abs(expected / weekly - 1), 0.95) < 0.02 + noise
    assert np.corrcoef(np.log(posterior.values["gamma"]), np.log(posterior.values["r0"]))[0, 1] < -0.8


def test_gamma_keeps_its_prior_under_a_formula_with_no_walk():
    truth = epidemic(lambda t: 0.36 if t < 40 else 0.2, 0.25, days=84, population=2e7, infected=300)
    options = OPTIONS | {"changing": None, "formula": "beta ~ step(2021-02-12)"}
    fit = bayesir.fit(reported(truth, shape=50), priors={"gamma": "LogNormal(log(0.25), 0.2)"}, **options)
    assert fit.converged
    posterior = fit.result.posterior.thin(400)
    gamma, step = posterior.values["gamma"], posterior.values["beta:step(2021-02-12)"]
    assert np.log(gamma).std() == pytest.approx(0.2, rel=0.1)
    # The data fix the growth before and after, 0.11 and -0.05 a day, so each gamma has its own step.
    assert np.quantile(np.abs(step - np.log((gamma - 0.05) / (gamma + 0.11))), 0.9) < 0.06
    assert np.quantile(np.abs(posterior.expected()["cases"].sum(axis=1) / truth["cases"].sum() - 0.5), 0.95) < 0.03


def with_survey(table):
    sampled = np.arange(len(table)) % 20 == 10
    return table.assign(antibodies=np.where(sampled, 30, np.nan), antibodies_tested=np.where(sampled, 900, np.nan))


CASES = reported(TRUTH)


@pytest.mark.parametrize(
    ("table", "options", "assumed"),
    [
        (CASES, {}, {"gamma", "reporting"}),
        (CASES, {"changing": []}, set()),
        (CASES, {"joint": True}, set()),
        (CASES, {"model": "seirs"}, {"gamma", "alpha", "xi", "reporting"}),
        (CASES, {"priors": {"initial_I": 3000}}, {"gamma"}),
        (reported(TRUTH, ("cases", "recovered", "active")), {}, {"reporting"}),
        (reported(TRUTH, ("cases", "active")), {}, {"reporting"}),
        (with_survey(CASES), {"model": "sirs"}, {"gamma"}),
        (reported(TRUTH, fraction=0.01).rename(columns={"cases": "deaths"}), {}, {"gamma", "fraction_deaths"}),
    ],
)
def test_what_a_stream_measures_is_inferred(table, options, assumed):
    spec = specification(bayesir.Series(table, population=2e7), {"changing": ["beta"]} | options)
    assert set(spec.cut) == assumed
