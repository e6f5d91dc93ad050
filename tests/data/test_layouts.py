"""One simulated epidemic, written in the layouts of many agencies, must come back as it was simulated."""

import json

import numpy as np
import pandas as pd
import pytest

from bayesir.data import load
from bayesir.errors import InputError

N = 60
_rng = np.random.default_rng(1)
DAYS = pd.date_range("2021-03-01", periods=N)
WEEKS = pd.date_range("2020-10-10", periods=N, freq="7D")
ISO = DAYS.strftime("%F")
CASES = _rng.poisson(200 * np.exp(-(((np.arange(N) - 30) / 14) ** 2)) + 20)
DEATHS, ADMISSIONS = _rng.poisson(CASES / 30), _rng.poisson(CASES / 10)
TOTAL, DEAD = CASES.cumsum() + 1000, DEATHS.cumsum() + 50
WEEK_SUM = np.convolve(CASES, np.ones(7, int))[:N]
AVERAGE, BEDS = (WEEK_SUM / 7).round(1), WEEK_SUM // 10 + 30
ONSETS = np.repeat(DAYS[1:], DEATHS[1:])


def table(**columns):
    return pd.DataFrame(columns)


def daily(**columns):
    return table(date=ISO, **columns)


def split(column, shares, **others):
    return pd.concat([daily(**{column: label, "cases": CASES * share}, **others) for label, share in shares.items()])


def wide(labels, *rows):
    return pd.concat([pd.DataFrame(labels), pd.DataFrame(rows, columns=ISO)], axis=1)


def headed(header, *columns):
    return header + "\n" + pd.DataFrame(dict(enumerate(columns))).to_csv(index=False, header=False)


def metric(name, values):
    return daily(theme="infectious_disease", geography_type="Nation", geography="England", metric=name, value=values)


def people(**columns):
    return table(case_id=range(len(ONSETS)), onset=ONSETS.strftime("%F"), **columns)


def read(file, content, options):
    options = dict(options)
    written = content if isinstance(content, str) else content.to_csv(index=False)
    return load(file(written.rstrip("\n"), name=options.pop("name", "table.csv")), **options)


READ = {
    "a metric column": (metric("COVID-19_cases_casesByDay", CASES), {}, {"cases": CASES}),
    "occupied beds": (metric("COVID-19_healthcare_occupiedBedsByDay", BEDS), {}, {"hospitalized": BEDS}),
    "daily occupancy": (daily(indicator="Daily hospital occupancy", value=BEDS), {}, {"hospitalized": BEDS}),
    "a count and its total": (
        daily(indicator="deaths", daily_count=DEATHS, cumulative_count=DEAD),
        {},
        {"deaths": DEATHS},
    ),
    "cases of each type": (
        pd.concat([daily(type="confirmed", cases=CASES), daily(type="death", cases=DEATHS)]),
        {},
        {"cases": CASES, "deaths": DEATHS},
    ),
    "a remark": (daily(count=CASES, note=["includes deaths"] + ["ok"] * (N - 1)), {}, {"cases": CASES}),
    "visits beside ILI": (daily(ILITOTAL=CASES, TOTAL_PATIENTS=CASES * 50), {}, {"cases": CASES}),
    "capacity": (daily(cases=CASES, icu_beds=120, all_cause_deaths=CASES), {}, {"cases": CASES}),
    "an incidence rate": (daily(count=CASES, incidence=AVERAGE), {}, {"cases": CASES}),
    "a model's output": (daily(cases=AVERAGE), {}, {"cases": AVERAGE}),
    "current cases": (daily(current_cases=WEEK_SUM), {}, {"active": WEEK_SUM}),
    "active by file name": (daily(n=WEEK_SUM), {"name": "active_cases.csv"}, {"active": WEEK_SUM}),
    "Japanese deaths": (table(日付=ISO, 死亡者数=DEATHS), {}, {"deaths": DEATHS}),
    "a register's flag": (daily(NeuGenesen=[-9, 0, 1] * 20, AnzahlGenesen=CASES), {}, {"recovered": CASES}),
    "a rolling side column": (daily(new_cases=CASES, weekly_hosp_admissions=WEEK_SUM), {}, {"cases": CASES}),
    "first doses": (
        daily(people_vaccinated=TOTAL, total_vaccinations=2 * TOTAL, new_cases=CASES),
        {},
        {"cases": CASES, "vaccinations": CASES[1:]},
    ),
    "unmarked total of deaths": (
        daily(nuovi_positivi=CASES, deceduti=DEAD),
        {},
        {"cases": CASES, "deaths": DEATHS[1:]},
    ),
    "a level beside the total": (daily(confirmed_positive=WEEK_SUM, total_cases=TOTAL), {}, {"cases": CASES[1:]}),
    "admissions called hospitalized": (daily(cases=CASES, hospitalized_count=ADMISSIONS), {}, {"cases": CASES}),
    "all ever hospitalized": (daily(cases=CASES, total_hospitalized=ADMISSIONS.cumsum()), {}, {"cases": CASES}),
    "a noisy census": (daily(hospitalized=ADMISSIONS), {}, {"hospitalized": ADMISSIONS}),
    "a census": (daily(cases=CASES, hospitalized=BEDS), {}, {"cases": CASES, "hospitalized": BEDS}),
    "year to date": (
        table(date=WEEKS, cases_ytd=np.r_[CASES[:12].cumsum(), CASES[12:].cumsum()]),
        {},
        {"cases": CASES[1:]},
    ),
    "zeros in a total": (
        daily(total_cases=np.where(np.arange(N) % 7 > 4, 0, TOTAL)),
        {},
        {"cases": np.diff(TOTAL[np.arange(N) % 7 <= 4])},
    ),
    "numbered places": (split("zone", {1: 1, 2: 2}), {"location": 2}, {"cases": 2 * CASES}),
    "a type of place": (
        split("city", {"": 3, "Santos": 1, "Bauru": 2}, state="SP", place_type="city").pipe(
            lambda rows: rows.assign(place_type=np.where(rows["city"] == "", "state", "city"))
        ),
        {},
        {"cases": 3 * CASES},
    ),
    "without County": (split("county", {"Cass County": 1, "Ward County": 2}), {"location": "Cass"}, {"cases": CASES}),
    "subtotals": (
        split("county", {"A": 1, "B": 2, "North total": 3, "C": 1, "D": 3, "South subtotal": 4}),
        {},
        {"cases": 7 * CASES},
    ),
    "All that is not all": (split("county", {"A": 5, "All other": 2, "All Hallows": 1}), {}, {"cases": 8 * CASES}),
    "persons": (split("sex", {"Male": 1, "Female": 2, "Persons": 4}), {}, {"cases": 4 * CASES}),
    "bands within bands": (split("age", {"00_04": 1, "05_59": 2, "00_59": 3, "60+": 2}), {}, {"cases": 5 * CASES}),
    "merged labels": (
        pd.concat([daily(state=[name] + [""] * (N - 1), cases=CASES * k) for name, k in [("Ohio", 3), ("Utah", 1)]]),
        {"location": "Ohio"},
        {"cases": 3 * CASES},
    ),
    "merged labels, wide": (
        wide({"state": ["Ohio", "", "Utah"], "county": list("ABC")}, CASES, 2 * CASES, CASES),
        {"location": "Ohio"},
        {"cases": 3 * CASES},
    ),
    "no province is no merge": (
        wide({"province": ["Yukon", ""], "country": ["Canada", "Chad"]}, CASES, 2 * CASES),
        {"location": "Yukon"},
        {"cases": CASES},
    ),
    "places across, streams down": (
        pd.concat([daily(status="Confirmed", MH=CASES, KL=1), daily(status="Deceased", MH=DEATHS, KL=0)]),
        {"location": "MH"},
        {"cases": CASES, "deaths": DEATHS},
    ),
    "two header rows": (
        headed("Date,Cases,,Deaths,\n,Rate,Number,Rate,Number", ISO, AVERAGE, CASES, AVERAGE, DEATHS),
        {},
        {"cases": CASES, "deaths": DEATHS},
    ),
    "two header rows, wide": (
        f",{',,'.join(ISO)},\nCounty{',Cases,Deaths' * N}\nA,{','.join(map(str, np.c_[CASES, DEATHS].ravel()))}",
        {},
        {"cases": CASES, "deaths": DEATHS},
    ),
    "one date twice": (table(day=DAYS.strftime("%d-%b-%y"), date_ymd=ISO, cases=CASES), {}, {"cases": CASES}),
    "absent rows": (daily(cases=DEATHS)[(DEATHS > 0) | (np.arange(N) == 0)], {"absent": "zero"}, {"cases": DEATHS}),
    "empty cells": (daily(cases=[count or "-" for count in DEATHS]), {"absent": "zero"}, {"cases": DEATHS}),
    "an absent county": (
        split("county", {"A": 1, "B": 2}).iloc[np.arange(2 * N) != 9],
        {"absent": "zero"},
        {"cases": CASES * np.where(np.arange(N) == 9, 2, 3)},
    ),
    "dates of birth": (people(date_of_birth=ONSETS[::-1] - pd.Timedelta(days=9000)), {}, {"cases": DEATHS[1:]}),
}


@pytest.mark.parametrize("layout", READ)
def test_layout(file, layout):
    content, options, expected = READ[layout]
    series = read(file, content, options)
    assert {stream: series.periods(stream)["value"].tolist() for stream in series.streams} == {
        stream: list(values) for stream, values in expected.items()
    }
    again = load(**json.loads(json.dumps(series.recipe)))
    assert again.table.equals(series.table)
    assert (again.name, again.earlier_cases, again.recipe) == (series.name, series.earlier_cases, series.recipe)


REFUSED = {
    "a rolling metric": (metric("COVID-19_cases_countRollingMean", WEEK_SUM), {}, "'metric' says.*--holds"),
    "tests by file name": (daily(n=CASES), {"name": "daily_tests.csv"}, "'tests'"),
    "unnamed fractions": (daily(value=AVERAGE), {}, "not whole numbers"),
    "last7": (daily(cases_last7=WEEK_SUM), {}, "rolling sums"),
    "media movel": (daily(casos_movel=AVERAGE), {}, "averages"),
    "past week": (daily(cases_in_the_past_week=WEEK_SUM), {}, "rolling sum"),
    "a repeated week": (daily(cases=np.repeat(CASES[::6], 7)[:N]), {}, "the week's total"),
    "sliding ranges": (
        table(period=(DAYS - pd.Timedelta(days=6)).strftime("%F to ") + ISO, cases=WEEK_SUM),
        {},
        "overlap, as those of a rolling sum",
    ),
    "a part and a total": (daily(imported_cases=DEATHS, Total=CASES), {}, "could each be cases"),
    "a code": (daily(cases=np.where(CASES > 25, CASES, -999)), {}, "row 2.*--missing '-999'"),
    "a suppressed county": (wide({"county": ["A", "B"]}, CASES, ["<5"] * N), {}, "row 3.*'<5'"),
    "crossing bands": (split("age", {"0-17": 1, "12-64": 2}), {}, "'0-17' and '12-64' overlap"),
    "a group as location": (split("sex", {"M": 1, "F": 2}), {"location": "M"}, "--where 'sex=M'"),
    "a mistyped column": (daily(Osaka=CASES, Tokyo=CASES), {"location": "Tokio"}, "Did you mean 'Tokyo'"),
    "negative tests": (people(result=np.resize(["Positive", "Negative"], len(ONSETS))), {}, "'Negative'.*--where"),
    "illness is no period": (
        people(end=ONSETS + pd.to_timedelta(np.arange(len(ONSETS)) % 9, "D")).rename(columns={"onset": "start"}),
        {},
        "Several columns hold dates",
    ),
    "a season's year": (table(year=2020, week=[*range(40, 54), *range(1, 9)], cases=CASES[:22]), {}, "season"),
    "a season": (table(season="2020-21", week=range(1, 23), cases=CASES[:22]), {}, "no year"),
    "Stata's days": (table(date=22_340 + np.arange(N), cases=CASES), {}, "--day-zero"),
    "half swapped": (
        table(date=[f"{day:%Y-%d-%m}" if day.day < 13 else f"{day:%d/%m/%Y}" for day in DAYS], cases=CASES),
        {},
        "day and month swapped",
    ),
    "a second table": (
        headed("date,cases", ISO[:30], CASES[:30]) + headed("date,deaths", ISO[30:], DEATHS[30:]),
        {},
        "second table.*row 32",
    ),
}


@pytest.mark.parametrize("layout", REFUSED)
def test_refusal(file, layout):
    content, options, message = REFUSED[layout]
    with pytest.raises(InputError, match=message):
        read(file, content, options)


@pytest.mark.parametrize("form", ["frame", "categories", "nullable", "csv", "xlsx"])
def test_true_and_false_are_never_counts(tmp_path, form):
    def loaded(frame, **options):
        if form in ("csv", "xlsx"):
            path = tmp_path / f"table.{form}"
            (frame.to_csv if form == "csv" else frame.to_excel)(path, index=False)
            return load(path, **options)
        kind = {"frame": bool, "categories": "category", "nullable": "boolean"}[form]
        return load(frame.astype(dict.fromkeys(frame.select_dtypes(bool), kind)), **options)

    with pytest.raises(InputError, match="'True' is not a count"):
        loaded(daily(cases=[1, True, *CASES[2:].tolist()]))
    flags = np.arange(len(ONSETS)) % 3 == 0
    assert loaded(people(died=flags)).table["cases"].sum() == len(ONSETS)
    with pytest.raises(InputError, match="'False' in 'confirmed'"):
        loaded(people(confirmed=flags))
    assert loaded(people(confirmed=flags), where={"confirmed": True}).table["cases"].sum() == flags.sum()


MONTHS = pd.date_range("2019-01-01", periods=N, freq="MS")


@pytest.mark.parametrize(
    ("columns", "first", "days"),
    [
        ({"date": DAYS.strftime("%d%b%Y:00:00:00")}, "2021-03-01", 1),
        ({"date": ISO + "*"}, "2021-03-01", 1),
        ({"semaine": WEEKS.strftime("%G-S%V")}, "2020-10-11", 7),
        ({"w/c": WEEKS}, "2020-10-16", 7),
        ({"week": (WEEKS - pd.Timedelta(days=6)).strftime("%m/%d/%Y-") + WEEKS.strftime("%m/%d/%Y")}, "2020-10-10", 7),
        ({"year": [2014] * 53 + [2015] * 7, "week": [*range(1, 54), *range(1, 8)]}, "2014-01-04", 7),
        ({"year": [2015] * 53 + [2016] * 7, "week": [*range(1, 54), *range(1, 8)]}, "2015-01-04", 7),
        ({"year": MONTHS.year, "month": MONTHS.strftime("%B")}, "2019-01-31", 31),
        *(({"month": MONTHS.strftime(form)}, "2019-01-31", 31) for form in ("%b-%y", "%m/%Y", "%Y%m")),
    ],
)
def test_dates(file, columns, first, days):
    periods = read(file, pd.DataFrame(columns | {"cases": CASES}), {}).periods("cases")
    assert periods.iloc[0, :2].tolist() == [pd.Timestamp(first), days]
    assert periods["value"].tolist() == list(CASES)


def test_a_line_list_by_month(file):
    series = load(file("id,month", "1,2020-01", "2,2020-01", "3,2020-03"))
    assert series.table[["days", "cases"]].to_numpy().tolist() == [[31, 2], [29, 0], [31, 1]]


@pytest.mark.parametrize("name", ["Population (thousands)", "population tested", "pop_65plus"])
def test_not_a_population(file, name):
    assert read(file, daily(cases=CASES, **{name: 779}), {}).population is None


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (table(date=["2012-03-01", *ISO[1:]], cases=CASES), {}, "2012-03-01 in row 2 is 3,288 days from any other"),
        (pd.concat([people(), people()[:20]]), {}, "20 rows repeat another's 'case_id'"),
        (daily(cases=CASES), {"streams": ["cases", "icu"]}, "not found: icu"),
        (pd.concat([daily(county="A", cases=CASES), daily(county="B", cases="<5")]), {"missing": "<5"}, "out 'B'"),
    ],
)
def test_notes(file, content, options, note):
    assert note in " ".join(read(file, content, options).notes)


def test_a_broken_download_is_noted(tmp_path):
    (path := tmp_path / "table.csv").write_text(daily(cases=CASES, deaths=DEATHS).to_csv(index=False)[:-4])
    assert "row 61, stops short" in " ".join(load(path).notes)


def test_sources_of_different_places_are_noted():
    series = load([daily(state="Ohio", cases=CASES), daily(state="Utah", deaths=DEATHS)])
    assert "different places" in " ".join(series.notes)
