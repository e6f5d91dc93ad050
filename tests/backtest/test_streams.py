"""Backtests of streams that are not counts, of formulas with covariates, and of groups."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesir
from bayesir import Series
from bayesir.fitting.job import Job
from bayesir.forecast.weeks import Weekly
from bayesir.report.plots import style

DAY = "2021-03-13"
ONE = {"first": DAY, "last": DAY, "horizons": 2}
DATES = pd.date_range("2021-01-03", periods=84)
CURVE = np.exp(np.arange(84) / 90)


def test_a_weeks_share_is_its_positives_over_its_tests():
    table = pd.DataFrame({"date": DATES[:9], "positivity": [1, 30, *[np.nan] * 5, 2, 2], "positivity_tested": 100})
    table.loc[0, "positivity_tested"] = 20
    assert Weekly("positivity", "mean").values(Series(table)).tolist() == [31 / 120, 4 / 200]


@pytest.mark.parametrize("stream", ["positivity", "wastewater", "case_rate"])
def test_streams_that_are_not_counts_are_scored_in_their_own_units(stream, quick, jobs):
    rng = np.random.default_rng(3)
    noisy, table = CURVE * rng.lognormal(0, 0.08, 84), pd.DataFrame({"date": DATES})
    if stream == "positivity":
        table = table.assign(positivity_tested=rng.integers(300, 900, 84))
        table[stream] = rng.binomial(table["positivity_tested"], 0.05 * CURVE)
        weeks = table.resample("W-SAT", on="date").sum().eval("positivity / positivity_tested")
    elif stream == "wastewater":
        table = table.assign(wastewater=4e4 * noisy)[DATES.day_of_week.isin([0, 3])]
        weeks = table.resample("W-SAT", on="date")[stream].mean()
    else:
        weeks = table.assign(rate=0.8 * noisy).resample("W-SAT", on="date")["rate"].sum()
        table = weeks.rename(stream).reset_index().assign(days=7)
    scores = bayesir.backtest(Series(table), **ONE, **quick).scores
    assert set(scores["target"]) == {"wk inc case rate" if stream == "case_rate" else stream}
    assert scores["observed"].tolist() == pytest.approx(weeks[-2:].tolist())
    assert scores["median"].tolist() == pytest.approx(weeks[-2:].tolist(), rel=0.25)
    assert scores["coverage_95"].all() and (scores["wis"] < 0.2 * scores["observed"]).all()
    assert scores["wis_log"].between(0.003, 0.2).all() and scores["baseline_wis"].notna().all()


def test_no_covariate_dated_after_a_forecast_reaches_it(counts, quick, jobs, tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2020-12-01", "2021-05-01")})
    table["mobility"] = np.sin(np.arange(len(table)) / 9)
    options = ONE | quick | {"location": "01", "formula": "beta ~ covariate(mobility, future=file) + walk()"}
    options |= {"covariates": tmp_path / "mobility.csv", "out": tmp_path / "out"}
    for change, fits in (("2021-06-01", 1), ("2021-03-14", 1), (DAY, 2)):
        table.assign(mobility=table["mobility"] + 3 * (table["date"] >= change)).to_csv(
            options["covariates"], index=False
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(bayesir.Backtest, "save", lambda *_: None)
            bayesir.backtest(counts, **options)
        assert len(jobs) == fits, "a fit is made again only if what it is given has changed"
    assert jobs[0].job.options.covariates["date"].max() == pd.Timestamp(DAY)


def test_groups_are_scored_one_by_one_and_in_total(counts, quick, jobs, tmp_path):
    table = counts.assign(age=counts["location"].map({"01": "0-59", "NA": "60+"})).drop(columns="location")
    table = table.groupby(["age", pd.Grouper(key="date", freq="W-SAT")]).sum().reset_index()
    people = {"population": {"0-59": 7e5, "60+": 3e5}}
    bayesir.backtest(table, groups="age", **ONE, **quick | people, samples=5, out=tmp_path)
    result = bayesir.load_backtest(tmp_path)
    observed = result.scores.pivot(index="target_end_date", columns="group", values="observed")
    expected = table.pivot(index="date", columns="age", values="new_cases").loc[observed.index]
    assert observed.to_numpy().tolist() == expected.assign(total=expected.sum(axis=1)).to_numpy().tolist()
    first = result.scores[result.scores["horizon"] == 1]
    assert first["median"].tolist() == pytest.approx(first["observed"].tolist(), rel=0.5)
    assert result.scores["coverage_95"].all()
    samples = result.forecasts.query("output_type == 'sample'")
    drawn = samples.pivot(index=["output_type_id", "horizon"], columns="group", values="value")
    assert drawn["total"].equals(drawn["0-59"] + drawn["60+"])
    assert result.summary()["group"].tolist() == ["0-59", "60+", "total"]
    ax = result.plot(ax=style.figure().add_subplot(), group="60+")
    assert ax.lines[-1].get_ydata()[-2:].tolist() == expected["60+"].tolist()


def test_compare_needs_no_file_of_covariates_and_hides_their_last_weeks(quick, tmp_path, monkeypatch):
    weeks = DATES[6::7]
    table = pd.DataFrame({"date": weeks, "days": 7, "positivity": (60 * CURVE[6::7]).round(), "positivity_tested": 900})
    pd.DataFrame({"date": DATES, "cold": np.sin(np.arange(84) / 9), "unused": 1}).to_csv(
        tmp_path / "x.csv", index=False
    )
    formula = {"formula": "beta ~ covariate(cold, future=file) + walk()", "covariates": tmp_path / "x.csv"}
    refits = []
    run = Job.run
    with warnings.catch_warnings(action="ignore"):
        fits = [bayesir.fit(Series(table), seed=1, **quick, **options) for options in (formula, {})]
        (tmp_path / "x.csv").unlink()
        monkeypatch.setattr(Job, "run", lambda job: refits.append(job.options) or run(job))
        scores = bayesir.compare(fits, weeks=2, progress=False)
    assert refits[0].covariates["date"].max() == weeks[-3]
    # Two binomial counts near 130 of 900 can score no better than about -3.3 each.
    assert scores["heldout_log_score"].between(-12, -6).all()
