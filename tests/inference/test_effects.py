"""Known effects, dates and reporting fractions come back from epidemics that SciPy solved."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.special import expit
from support import epidemic, reported, specification

import bayesir
from bayesir.fitting.folder import check_future
from bayesir.ode.cache import compiled
from bayesir.ode.solver import invoke
from bayesir.ode.system import HEADER, Printer
from bayesir.posterior.checks import headline_text

GAMMA, PEOPLE = 0.2, 1e6


def fit(table, **options):
    options = {"priors": {"gamma": GAMMA}, "delay": 0, "seed": 1, "progress": False} | options
    result = bayesir.fit(table, population=PEOPLE, **options)
    assert result.converged
    return result


def printed(result):
    return headline_text(result.result, [])


def assert_found(result, name, truth, within):
    """Close to the truth, and no surer than it should be. The prior alone would be much farther off."""
    mean, sd = result.summary().loc[name, ["mean", "sd"]]
    assert abs(mean - truth) < min(within, 3.5 * sd), (name, mean, sd)


@pytest.fixture(scope="module")
def measures():
    """Transmission follows a covariate that wanders from week to week, and falls by 40% on 2021-02-22."""
    mobility = np.repeat(np.random.default_rng(0).normal(0, 1, 15), 7)
    truth = epidemic(
        lambda t: 0.3 * np.exp(0.2 * mobility[int(t)]) * (0.6 if t >= 50 else 1), GAMMA, days=98, infected=200
    )
    covariates = pd.DataFrame({"date": truth["date"], "mobility": mobility[:98]})
    return fit(reported(truth, shape=100), formula=["beta ~ mobility + step(2021-02-22)"], covariates=covariates)


def test_a_covariate_and_a_step(measures):
    assert_found(measures, "beta:mobility", 0.2, 0.03)
    assert_found(measures, "beta:step(2021-02-22)", np.log(0.6), 0.06)


def test_effects_are_reported_as_percentages(measures, tmp_path):
    table = measures.plot_table("effects").set_index("effect")
    assert table.loc["beta:step(2021-02-22)", "q50"] == pytest.approx(-40, abs=4)
    assert table.loc["beta:mobility", "q50"] == pytest.approx(22, abs=4)
    fall = f"−{-table.loc['beta:step(2021-02-22)', 'q50']:.0f}%"
    assert re.search(rf"beta:step\(2021-02-22\) +{fall} ", printed(measures))
    measures.report(tmp_path / "report.html", days=7)
    assert fall in (tmp_path / "report.html").read_text(encoding="utf-8").partition('id="effects"')[2]


def test_a_change_point_is_found_six_days_from_the_guess():
    truth = epidemic(lambda t: 0.36 * 0.45 ** expit((t - 34) / 0.91), GAMMA, days=70, infected=100)
    assert truth["date"][28] == pd.Timestamp("2021-01-31")
    result = fit(reported(truth, shape=100), formula=["beta ~ changepoint(2021-01-31)"])
    assert_found(result, "beta:changepoint(2021-01-31)", np.log(0.45), 0.08)
    assert_found(result, "beta:changepoint(2021-01-31):day", 6, 1.5)
    assert re.search(r"on 2021-02-0[56]", printed(result))


def test_surveys_give_the_reporting_fraction():
    """A weekly beta can follow the cases at any fraction, so only the surveys can tell it."""
    truth = epidemic(lambda t: 0.23 + 0.05 * np.sin(t / 15), GAMMA, days=112, infected=3000)
    rng, days = np.random.default_rng(1), np.arange(41, 112, 14)
    recovered = truth["recovered"].cumsum()[days] / PEOPLE
    table = reported(truth, fraction=0.2)
    table.loc[days, "antibodies"] = rng.binomial(3000, 0.9 * recovered + 0.01 * (1 - recovered))
    table.loc[days, "antibodies_tested"] = 3000
    known = {"gamma": GAMMA, "sensitivity_antibodies": 0.9, "specificity_antibodies": 0.99}
    result = fit(table, priors=known, delay={"cases": 0, "antibodies": 0}, changing=["beta"])
    assert_found(result, "reporting", 0.2, 0.03)
    assert "reporting" not in result.diagnostics().loc["mostly_prior", "finding"]
    axes = result.plot(stream="antibodies")
    assert axes.get_ylabel() == "antibodies"
    assert axes.get_ylim()[1] < 2 * table["antibodies"].max() / 3000
    assert axes.yaxis.get_major_formatter()(0.25, 0) == "25%"


@pytest.mark.parametrize("unit", [1e-7, 1e5])
def test_a_poor_fit_to_a_concentration_fails_in_any_unit(unit):
    truth = epidemic(lambda t: 0.21 + 0.12 * np.sin(t / 7), GAMMA, days=112, infected=1000)
    noise = np.random.default_rng(0).lognormal(0, 0.1, len(truth))
    table = pd.DataFrame({"date": truth["date"], "wastewater": unit * truth["cases"] / truth["cases"].mean() * noise})
    priors = {"gamma": GAMMA, "dispersion_wastewater": "LogNormal(log(0.01), 0.1)"}
    checks = bayesir.fit(table, population=PEOPLE, changing=[], priors=priors, seed=1, progress=False).diagnostics()
    assert checks.loc["fit", "verdict"] == "fail"
    assert " 0 wastewater" not in checks.loc["latest", "finding"]


def test_a_season_is_reported_from_its_low_to_its_high():
    truth = epidemic(lambda t: 0.21 * np.exp(0.2 * np.cos(2 * np.pi * (t - 20) / 60)), GAMMA, days=150, infected=500)
    (row,) = fit(reported(truth, shape=100), formula="beta ~ season(1, period=60)").plot_table("effects").itertuples()
    assert row.q50 == pytest.approx(100 * np.expm1(0.4), abs=4)
    assert abs(pd.Timestamp(row.detail[-10:]) - truth["date"][20]).days <= 2


def test_a_long_delay_does_not_move_the_dates_that_a_scenario_may_have():
    series = bayesir.load("germany", start="2020-03-01", end="2020-04-30")
    spec = specification(series, {"delay": [11, 5]})

    def starting(day):
        return [bayesir.Scenario("a", bayesir.interventions.lockdown(reduce=0.5, start=day))]

    check_future(spec, 7, starting("2020-05-06"))
    with pytest.raises(bayesir.InputError):
        check_future(spec, 7, starting("2020-02-25"))


def test_generated_code_never_raises_at_zero():
    """An exception inside compiled code would be swallowed, and leave the gradient as it was."""
    x = sympy.Symbol("x")
    source = f"{HEADER}@entry('p')\ndef f(p):\n    x = p[0]\n    p[0] = {Printer().doprint(x**-2)}\n    return 0\n"
    for given, expected in ((0.0, np.inf), (4.0, 1 / 16)):
        invoke(compiled(source).f, value := np.array([given]))
        assert value[0] == expected
