"""What a joint fit gives for each group and in total."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import specification

import bayesir
from bayesir import Scenario, interventions
from bayesir.posterior.draws import Posterior
from bayesir.spec.streams.totals import Total

LABELS = ["0-19", "20-64", "65+"]


@pytest.fixture(scope="module")
def forecast(ages_fit):
    campaign = {"doses": 10_000, "efficacy": 0.9, "uptake": 0.8}
    plans = [
        Scenario("closure", interventions.school_closure()),
        Scenario("old", interventions.vaccination(**campaign, priority="oldest")),
        Scenario("young", interventions.vaccination(**campaign, priority="youngest")),
    ]
    return ages_fit.forecast(14, scenarios=plans, draws=200)


def test_estimates_follow_the_truth_in_each_group(ages_fit, truth):
    assert ages_fit.converged
    table = ages_fit.estimates().set_index(["quantity", "group"]).sort_index(kind="stable")
    assert np.abs(table.loc[("rt", "total"), "q50"].to_numpy() - truth["rt"]).mean() < 0.06
    for label, infections in zip(LABELS, truth["infections"], strict=True):
        assert table.loc[("infections", label), "mean"].sum() == pytest.approx(infections.sum(), rel=0.06)
    means = table.loc["infections", "mean"].groupby("group").sum()
    assert means["total"] == pytest.approx(means[LABELS].sum())
    last = table.loc["attack_rate", "mean"].groupby("group").last()
    assert last["total"] == pytest.approx(np.average(last[LABELS], weights=[2, 5, 1]))


def test_summaries_saved_fits_and_arviz_carry_the_groups(ages_fit, tmp_path):
    summary = ages_fit.summary()
    assert summary.loc["fraction_deaths[65+]", "q50"] == pytest.approx(0.1, rel=0.2)
    assert summary.loc["rt[0-19]", "q50"] > summary.loc["rt", "q50"] > summary.loc["rt[65+]", "q50"]
    ages_fit.save(tmp_path / "fit.nc")
    again = bayesir.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), summary)
    assert list(again.idata.posterior["group"].values) == LABELS


def test_a_forecast_has_each_group_and_their_sum(forecast):
    table = forecast.table()
    assert list(table["group"].unique()) == ["total", *LABELS]
    assert list(table["target"].unique()) == ["cases", "deaths"]
    for target in ("cases", "infections", "I + R"):
        each = [forecast.samples(f"{target}[{label}]", scenario="old") for label in LABELS]
        pd.testing.assert_frame_equal(forecast.samples(target, scenario="old"), sum(each))
    with pytest.raises(bayesir.InputError, match="no group"):
        forecast.samples("cases[80+]")


def test_outcomes_say_who_is_protected(forecast):
    found = forecast.outcomes().set_index(["scenario", "group"])
    spared = found["infections_averted"] / found.loc["baseline", "infections"]
    assert spared["closure", "0-19"] > spared["closure", "65+"] > 0
    assert spared["old", "65+"] > spared["young", "65+"]
    assert spared["young", "0-19"] > spared["old", "0-19"]
    each = [forecast.outcome_samples(scenario="old", group=label) for label in LABELS]
    np.testing.assert_allclose(sum(own["deaths"] for own in each), forecast.outcome_samples(scenario="old")["deaths"])
    assert (each[2]["deaths"] / each[2]["infections"]).median() == pytest.approx(0.1, rel=0.2)
    assert forecast.chances("infections[65+]").loc["old", "young"] > 0.9


def test_the_report_and_plots_show_groups_and_totals(ages_fit, tmp_path):
    total = ages_fit.plot_table(stream="cases")
    each = [ages_fit.plot_table(stream=f"cases[{label}]") for label in LABELS]
    np.testing.assert_array_equal(total["observed"], sum(own["observed"] for own in each))
    assert ((total["q5"] <= total["observed"]) & (total["observed"] <= total["q95"])).mean() > 0.8
    last = ages_fit.plot_table("rt", group="65+")["q50"].iloc[-1]
    assert last == pytest.approx(ages_fit.analyze().loc["rt[65+]", "q50"], rel=0.02)
    ages_fit.report(tmp_path / "report.html", days=7)
    assert "65+: deaths" in (tmp_path / "report.html").read_text()


def test_a_total_splits_no_period_and_skips_a_gap(ages_fit):
    usual = ages_fit.result.spec.streams[0]

    def stream(group, first, last, counts):
        return replace(usual, group=group, first=np.array(first), last=np.array(last), counts=np.array(counts))

    early = stream("a", range(6), range(6), [1, 2, 3, 4, 5, 6])
    late = stream("b", [1, 2, 5], [1, 3, 5], [10, 20, 30])
    total = Total([early, late], 6).stream
    assert [each.tolist() for each in (total.first, total.last, total.counts)] == [
        [0, 1, 2, 5],
        [0, 1, 3, 5],
        [1, 12, 27, 36],
    ]


def test_identical_groups_give_the_plain_posterior(truth):
    counts = np.random.default_rng(1).poisson(truth["infections"].sum(axis=0)[:21])
    series = bayesir.load(
        pd.DataFrame({"date": truth["dates"][:21], "cases": counts}), population=800_000, counts="new"
    )
    alike = bayesir.stratify("sir", {"a": 2e5, "b": 6e5}, contacts={"home": [[2, 6], [2, 6]], "school": np.eye(2)})
    options = {"formula": "beta ~ 1", "priors": {"initial_I": "LogNormal(6, 1)", "reporting": 1}, "delay": 0}
    plain, grouped = (
        bayesir.fit(series, model, **options, seed=1, cores=1, progress=False) for model in ("sir", alike)
    )
    assert plain.converged
    assert grouped.converged
    one, other = plain.summary(), grouped.summary().loc[plain.summary().index]
    # With 400 effective draws each, two means differ by chance with an sd of 0.07 posterior sds.
    assert ((one["mean"] - other["mean"]).abs() / one["sd"]).max() < 0.25
    np.testing.assert_allclose(other["sd"], one["sd"], rtol=0.2)
    draws = plain.result.posterior.thin(20).values
    expected = [Posterior(fit.result.spec, draws).expected()["cases"] for fit in (plain, grouped)]
    np.testing.assert_allclose(*expected, rtol=1e-9)


def test_a_start_given_for_everyone_is_shared_out_by_size(ages_fit):
    given = {"model": ages_fit.model, "priors": {"initial_I": 80, "initial_R": "HalfNormal(8000)", "initial_R[65+]": 7}}
    spec = specification(ages_fit.series, given)
    states = Posterior(spec, {"initial_R": np.array([800.0]), "reporting": np.ones(1)}).initial_states()
    np.testing.assert_allclose(states[:, 1:], [[20, 200], [50, 500], [10, 7]])
