"""Revisions, triangles and line lists, made from one set of reports whose every past state is known."""

import numpy as np
import pandas as pd
import pytest

from bayesir.data import load
from bayesir.data.archive import Archive
from bayesir.errors import InputError

DAYS = pd.date_range("2024-01-01", periods=12)
# Newly reported, for each day and each delay of 0 to 3 days.
NEW = np.random.default_rng(0).poisson(
    np.outer([20, 35, 60, 90, 70, 95, 50, 66, 40, 30, 34, 20], [0.5, 0.3, 0.15, 0.05])
)
REPORTS = pd.DataFrame(
    [(DAYS[at], DAYS[at + delay], delay, NEW[at, delay]) for at in range(12) for delay in range(4) if at + delay < 12],
    columns=["date", "published", "delay", "cases"],
)


def stood(day):
    return REPORTS[REPORTS["published"] <= day].groupby("date")["cases"].sum()


COPIES = pd.concat(stood(day).reset_index().assign(as_of=day) for day in DAYS)
TRIANGLE = REPORTS.pivot(index="date", columns="delay", values="cases").add_prefix("delay_")
PEOPLE = REPORTS.loc[REPORTS.index.repeat(REPORTS["cases"]), ["date", "published"]].reset_index(drop=True)
FORMS = {
    "whole copies": (COPIES, {}),
    "copies, added by mistake": (COPIES, {"duplicates": "sum"}),
    "report dates": (COPIES.rename(columns={"as_of": "report_date"}), {}),
    "report dates, added by mistake": (COPIES.rename(columns={"as_of": "report_date"}), {"duplicates": "sum"}),
    "a named column": (COPIES.rename(columns={"as_of": "stand"}), {"as_of_column": "stand"}),
    "serial numbers": (COPIES.assign(as_of=(COPIES["as_of"] - pd.Timestamp("1899-12-30")).dt.days), {}),
    "only the changes": (COPIES.drop_duplicates(["date", "cases"]).rename(columns={"as_of": "issue"}), {}),
    "a column for each version": (COPIES.pivot(index="date", columns="as_of", values="cases"), {}),
    "a row for each version": (COPIES.pivot(index="as_of", columns="date", values="cases"), {}),
    "a triangle": (TRIANGLE, {}),
    "a triangle with bare delays": (TRIANGLE.set_axis(range(4), axis=1), {}),
    "a triangle of totals": (TRIANGLE.cumsum(axis=1), {}),
    "a column of delays": (REPORTS.drop(columns="published"), {}),
    "late reports": (REPORTS.drop(columns="delay").rename(columns={"published": "report_date"}), {"duplicates": "sum"}),
    "a line list": (PEOPLE.set_axis(["onset", "report_date"], axis=1), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_every_version(form):
    table, options = FORMS[form]
    archive = Archive(table.sample(frac=1, random_state=0), **options)
    assert archive.versions.tolist() == list(DAYS)
    assert archive.series().table["cases"].tolist() == stood(DAYS[-1]).tolist()
    assert "the latest of 12" in " ".join(archive.series().notes)
    assert load(table, as_of="2024-01-08", **options).table["cases"].tolist() == stood(DAYS[7]).tolist()
    assert load(table, as_of="2024-01-08", **archive.series().recipe).table["cases"].tolist() == stood(DAYS[7]).tolist()
    expected = pd.DataFrame({day: stood(day) for day in DAYS[:9]})
    revisions = archive.until(DAYS[8]).revisions()
    np.testing.assert_array_equal(revisions, expected)
    assert revisions.index.tolist() == revisions.columns.tolist() == list(DAYS[:9])


def test_an_earlier_archive_knows_nothing_later():
    earlier = Archive(COPIES).until("2024-01-05")
    assert earlier.series(as_of="2024-01-10").table["cases"].tolist() == stood(DAYS[4]).tolist()
    assert earlier.until("2024-01-10").versions[-1] == DAYS[4]


def test_places_are_summed_within_a_version():
    archive = Archive(pd.concat([COPIES.assign(county="Elm"), COPIES.assign(county="Oak", cases=2 * COPIES["cases"])]))
    assert archive.locations == ["Elm", "Oak"]
    assert archive.series("Oak", as_of=DAYS[5]).table["cases"].tolist() == (2 * stood(DAYS[5])).tolist()
    assert archive.revisions()[DAYS[5]].dropna().tolist() == (3 * stood(DAYS[5])).tolist()


def test_a_band_that_a_later_copy_drops_is_gone():
    table = pd.concat(
        [COPIES.assign(age="18+"), COPIES.assign(age=np.where(COPIES["as_of"] < DAYS[9], "child", "0-17"))]
    )
    assert load(table).table["cases"].tolist() == (2 * stood(DAYS[-1])).tolist()


def test_a_source_without_versions_is_cut_at_the_date():
    deaths = pd.DataFrame({"date": DAYS, "new_deaths": NEW[:, 2]})
    assert load([COPIES, deaths], as_of=DAYS[5]).table["deaths"].tolist() == NEW[:6, 2].tolist()
    assert Archive(deaths).versions.empty


@pytest.mark.parametrize("written", ["2024-01-08", "8 Jan 2024", "20240108"])
def test_dates_in_where_match_as_dates(tmp_path, written):
    COPIES.to_parquet(path := tmp_path / "copies.parquet", index=False)
    assert load(path, where={"as_of": written}).table["cases"].tolist() == stood(DAYS[7]).tolist()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (COPIES, {"as_of": "2023-12-31"}, "first version in 'as_of' is of 2024-01-01"),
        (COPIES, {"as_of": "8/1/2024"}, "YYYY-MM-DD"),
        (COPIES, {"as_of_column": "asof"}, "Did you mean 'as_of'"),
        (pd.concat([COPIES, COPIES[-1:].assign(cases=999)]), {}, "2024-01-12 is duplicated"),
        (pd.concat([TRIANGLE, TRIANGLE[:1]]), {}, "2024-01-01 is duplicated"),
        (TRIANGLE.set_axis(range(4), axis=1).fillna(0), {}, "No column is clearly"),
        (stood(DAYS[-1]), {"as_of": "2024-01-08"}, "no versions.*--end"),
        (FORMS["late reports"][0], {}, "--duplicates sum.*--duplicates last"),
        (FORMS["late reports"][0].assign(cases=1), {}, "--duplicates sum.*--duplicates last"),
        (PEOPLE.set_axis(["report_date", "date_of_death"], axis=1), {}, "Several columns hold dates"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(InputError, match=message):
        load(table, **options)
