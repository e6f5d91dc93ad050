"""The rules tested are those of the model-output page of the hubverse's user guide."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import bayesir
from bayesir import Series, interventions
from bayesir.cli import main
from bayesir.forecast.hubverse import sample_order
from bayesir.forecast.weeks import Weekly

HEADER = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"


def fitted(table, quick):
    with warnings.catch_warnings(action="ignore"):
        return bayesir.fit(Series(table, name="Here"), seed=1, **quick)


@pytest.fixture(scope="module")
def daily(counts):
    return counts[counts["location"] == "01"].rename(columns={"new_cases": "cases"})[["date", "cases"]]


@pytest.fixture(scope="module")
def midweek(daily, quick):
    return fitted(daily[daily["date"] <= "2021-03-03"], quick)


def drawn(table):
    return table[table["output_type"] == "sample"].pivot(index="output_type_id", columns="horizon", values="value")


def exported(forecast):
    """The forecast's own draws, in the order of this place's samples."""
    return forecast.samples("cases").iloc[sample_order(forecast.futures, "Here")]


def weekly_totals(series, stream):
    return Weekly.named(stream).values(series)


def weekly(daily, day):
    table = daily.set_index("date")["cases"].resample(f"W-{day}").agg(["sum", "size"])
    return table[table["size"] == 7].reset_index().rename(columns={"sum": "cases", "size": "days"})


def test_only_whole_weeks_have_totals():
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", "2021-01-26"), "cases": 1.0, "icu": np.arange(26.0)})
    table.loc[table["date"] == "2021-01-12", "cases"] = np.nan
    totals = weekly_totals(Series(table), "cases")
    assert totals.to_dict() == {pd.Timestamp("2021-01-09"): 7, pd.Timestamp("2021-01-23"): 7}
    assert weekly_totals(Series(table), "icu").tolist() == [1, 8, 15, 22]
    sundays = Series(pd.DataFrame({"date": pd.date_range("2021-01-03", periods=5, freq="7D"), "days": 7, "cases": 3}))
    assert weekly_totals(sundays, "cases").empty


def test_days_already_reported_count_in_the_first_week(midweek, daily):
    forecast = midweek.forecast(28)
    table = forecast.hubverse(samples=200)
    assert set(table["reference_date"]) == {pd.Timestamp("2021-02-27")}
    days, so_far = exported(forecast), daily.set_index("date")["cases"]["2021-02-28":"2021-03-03"].sum()
    assert np.array_equal(drawn(table)[1], so_far + days.loc[:, :"2021-03-06"].sum(axis=1))
    assert np.array_equal(drawn(table)[4], days.loc[:, "2021-03-21":"2021-03-27"].sum(axis=1))
    with pytest.raises(bayesir.InputError, match="3 days or more"):
        midweek.forecast(2).hubverse()


def test_weeks_that_end_on_saturday_are_the_forecasts_own(daily, quick):
    forecast = fitted(weekly(daily, "SAT"), quick).forecast(28)
    assert np.array_equal(drawn(forecast.hubverse(samples=200)), exported(forecast))


def test_weeks_that_end_on_another_day_are_recut(daily, quick):
    forecast = fitted(weekly(daily, "WED"), quick).forecast(28, since="2021-04-04")
    table = forecast.hubverse(samples=200)
    assert set(table["reference_date"]) == {pd.Timestamp("2021-04-03")}
    expected = forecast.samples("cases", daily=True, noise=False).mean().resample("W-SAT").sum()[:4]
    assert drawn(table).mean().to_numpy() == pytest.approx(expected.to_numpy(), rel=0.04)


def test_the_samples_of_two_places_are_independent(midweek, daily, quick):
    early = daily[daily["date"] <= "2021-03-03"]
    other = fitted(early.assign(cases=2 * early["cases"]), quick)
    here, there, again = (drawn(fit.forecast(28).hubverse(samples=200)) for fit in (midweek, other, midweek))
    assert here.corrwith(there, method="spearman").abs().max() < 3.5 / np.sqrt(200)
    pd.testing.assert_frame_equal(here, again)


def test_a_scenario_has_its_own_rows(midweek):
    table = midweek.forecast(28, scenarios=interventions.distancing(reduce=0.5)).hubverse(quantiles=[0.5])
    medians = table.pivot(index="horizon", columns="scenario_id", values="value")
    assert medians["baseline"].tolist() == midweek.forecast(28).hubverse(quantiles=[0.5])["value"].tolist()
    assert medians["distancing"][4] < 0.6 * medians["baseline"][4]


def test_the_command_writes_csv_and_parquet_by_the_hubverses_rules(midweek, tmp_path, capsys):
    midweek.save(tmp_path / "fit.nc")
    command = ["forecast", str(tmp_path), "--format", "hubverse", "--samples", "5", "--location", "01"]
    assert main(command) == 0
    text = capsys.readouterr().out
    assert text.startswith(f"{HEADER}\n2021-02-27,wk inc case,1,2021-03-06,01,quantile,0.01,")
    assert ",01,sample,5," in text
    table = pd.read_csv(io.StringIO(text), parse_dates=["reference_date", "target_end_date"])
    assert (table["target_end_date"].dt.day_name() == "Saturday").all()
    assert ((table["target_end_date"] - table["reference_date"]).dt.days == 7 * table["horizon"]).all()
    assert not table.drop(columns="value").duplicated().any()
    quantiles = table.query("output_type == 'quantile'").pivot(
        index="horizon", columns="output_type_id", values="value"
    )
    assert quantiles.shape == (4, 23)
    assert (np.diff(quantiles, prepend=0) >= 0).all()
    assert drawn(table).index.tolist() == [1, 2, 3, 4, 5]

    assert main([*command, "--out", str(tmp_path / "round.parquet")]) == 0
    stored = parquet.read_table(tmp_path / "round.parquet")
    types = ["date32[day]", "string", "int32", "date32[day]", "string", "string", "double", "double"]
    assert [str(field.type) for field in stored.schema] == types
    assert stored["value"].to_numpy() == pytest.approx(table["value"].to_numpy())
    assert main(["forecast", str(tmp_path), "--format", "hubverse", "--target", "rt"]) == 2
