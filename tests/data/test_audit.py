"""Tables built from known series, under names that mean nothing. Only arithmetic can read them, or refuse them."""

import itertools
import os

import numpy as np
import pandas as pd
import pytest

from bayesir.data import load

SEEDS = int(os.environ.get("READER_SEEDS", "40"))


def nonsense(rng, count):
    """Words of letters that no language would put together."""
    words = ["".join(letters) for letters in itertools.product("qxz", "aeiou", "jvx", "uy", "qz")]
    return [word.title() for word in rng.choice(words, count, replace=False)]


def counts(rng, places, dates):
    """A wave with its own size, timing and noise in each place."""
    time, shift = np.linspace(-1.5, 1.5, dates), rng.normal(0, rng.choice([0, 0.1, 0.4]), (places, 1))
    means = rng.lognormal(rng.uniform(3.5, 7), 0.6, (places, 1)) * (np.exp(-((time - shift) ** 2)) + 0.2)
    return rng.poisson(means * rng.gamma(50, 0.02, means.shape))


def build(rng):
    """A table, the name of its column of counts, its whole series, and every series that its rows truly hold."""
    dates = pd.date_range("2024-01-06", periods=rng.integers(14, 60), freq=rng.choice(["D", "7D"]))
    leaves = counts(rng, rng.integers(2, 13), len(dates))
    nests = [[at] for at in range(len(leaves))]
    if len(leaves) > 3 and rng.random() < 0.6:
        regions = np.array_split(range(len(leaves)), rng.integers(2, len(leaves) // 2 + 1))
        nests += regions[: rng.integers(1, len(regions) + 1)]
    if rng.random() < 0.6:
        nests.append(list(range(len(leaves))))
    name, place, sex, unit, version, *words = nonsense(rng, 9 + len(nests))
    place, sex, split = rng.choice([place, "region"]), rng.choice([sex, "sex"]), rng.random() < 0.4
    known = rng.binomial(leaves, rng.choice([1, 0.97]))
    men = rng.binomial(known, 0.48)
    sexes = dict(zip(rng.permutation(3), (leaves, men, known - men), strict=True)) if split else {0: leaves}
    table = pd.concat(
        pd.DataFrame({"date": dates, place: label, sex: code, name: figures[nest].sum(axis=0)})
        for label, nest in zip(words[4:], nests, strict=True)
        for code, figures in sexes.items()
    ).reset_index(drop=True)
    table = table if split else table.drop(columns=sex)
    series = table.groupby([column for column in (place, sex) if column in table])[name]
    held = [part.tolist() for _, part in series] + [figures.sum(axis=0).tolist() for figures in sexes.values()]
    decoys = {
        words[0]: series.cumsum() + 1000,
        words[1]: table[name] / series.transform("max") * 37.3,
        words[2]: rng.uniform(0.01, 0.2, len(table)).round(3),
    }
    table = table.assign(**{word: figures for word, figures in decoys.items() if rng.random() < 0.4})
    if rng.random() < 0.25:
        rates = table.assign(**{unit: words[3], name: (table[name] / series.transform("max") * 41.7).round(2)})
        table = pd.concat([table.assign(**{unit: words[2]}), rates], ignore_index=True)
    if rng.random() < 0.3:
        step = dates[1] - dates[0]
        early = table[table["date"] < dates[-1]].assign(**{version: dates[-1]})
        early[name] = np.where(early["date"] == dates[-2], early[name] * 7 // 10, early[name])
        table = pd.concat([early, table.assign(**{version: dates[-1] + step})], ignore_index=True)
    table = table.sample(frac=1, random_state=rng)[list(rng.permutation(table.columns))]
    return table, name, leaves.sum(axis=0).tolist(), held


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_reading_is_right_or_refused_and_so_is_its_advice(command, seed):
    rng = np.random.default_rng(seed)
    table, name, whole, held = build(rng)
    if rng.random() < 0.5:
        table, name = table.rename(columns={name: "new_cases"}), "new_cases"
    flags = rng.choice(["", "--location all", f"--column cases={name}", f"--column cases={name} --location all"])
    outcome = command(table, flags)
    if outcome.out:
        assert outcome.table["cases"].tolist() == whole, outcome.said
        assert command.by_recipe(table, flags).equals(outcome.table)
        return
    assert outcome.advice, outcome.said
    right = 0
    for advice, total in outcome.advice:
        own = flags.replace("--location all", "") if "--location" in advice else flags
        followed = command(table, f"{own} {advice}")
        assert followed.out, f"{advice}: {followed.said}"
        assert total in [pytest.approx(each, abs=0.01) for each in followed.table.iloc[:, 2:].sum()]
        if f"cases: from {name!r}" in followed.said:
            # Advice may keep one place or one sex, but never counts anybody twice, or takes a rate for a count.
            assert followed.table["cases"].tolist() in [whole, *held], f"{advice}: {followed.said}"
            right += 1
    assert right, outcome.said


DAYS = pd.date_range("2025-01-06", periods=30)
LEAVES = counts(np.random.default_rng(1), 4, 30)


def places(members, name="new_cases"):
    return pd.concat(pd.DataFrame({"date": DAYS, "region": f"R{at}", name: each}) for at, each in enumerate(members))


@pytest.mark.parametrize("seed", range(20))
def test_places_that_hold_no_others_are_all_added(seed):
    rng = np.random.default_rng(seed)
    leaves = counts(rng, rng.choice([3, 4, 8, 40]), 30)
    # By chance one may be as large as the rest.
    leaves[0] = rng.poisson(leaves[0] * leaves[1:].sum() / leaves[0].sum() * rng.uniform(1.05, 1.3))
    assert load(places(leaves), location="all").table["cases"].tolist() == leaves.sum(axis=0).tolist()


def test_a_doubtful_total_is_asked_about(command):
    total = np.random.default_rng(0).binomial(LEAVES.sum(axis=0), 0.96)
    table = places([*LEAVES, total])
    assert command(table, "--location all --duplicates sum").advice == [("--total region=R4", total.sum())]
    assert command(table, "--location all --total region=none").table["cases"].sum() == total.sum() + LEAVES.sum()


def test_groups_leave_out_nested_totals():
    series = load(places([*LEAVES, LEAVES[:2].sum(axis=0), LEAVES.sum(axis=0)]), groups="region")
    assert list(series.groups) == ["R0", "R1", "R2", "R3"]


def test_rates_in_whole_numbers_show_by_their_mean(command):
    table = places([*LEAVES, np.round(np.array([0.1, 0.2, 0.3, 0.4]) @ LEAVES)], "Xq")
    assert "rates and not counts" in command(table, "--location all --column cases=Xq").said


@pytest.mark.parametrize(
    ("columns", "flags", "cause", "first"),
    [
        ({"Xq": LEAVES[0] / 1e4}, "--column cases=Xq", "not whole", "--column share=Xq"),
        ({"Xq": LEAVES[0] / 1e4}, "--holds cases --counts new", "not whole", "--column share=Xq"),
        ({"Xq": LEAVES[0] * 3.17, "Zu": LEAVES[0]}, "--column cases=Xq", "not whole", "--column cases=Zu"),
        (
            {"Xq": np.diff(LEAVES[0], prepend=0), "Zu": LEAVES[0]},
            "--column icu=Xq",
            "change in 'Zu'",
            "--column icu=Zu",
        ),
        ({"Xq": LEAVES[0]}, "--column cases=Xq --counts cumulative", "falls often", "--counts cases=new"),
        (
            {"Xq": LEAVES[0].cumsum(), "Zu": LEAVES[0]},
            "--column cases=Xq --counts new",
            "running total",
            "--counts cases=cumulative",
        ),
        ({"new_cases": LEAVES[0], "extracted": "2025-01-30"}, "", "file's own date", "--end 2025-01-30"),
    ],
)
def test_flags_are_audited_too(command, columns, flags, cause, first):
    table = pd.DataFrame({"date": DAYS, **columns})
    outcome = command(table, flags)
    assert cause in outcome.said
    assert outcome.advice[0][0] == first
    # The advised flag takes the place of one that it contradicts.
    assert command(table, f"{flags} {first}").out or command(table, first).out


@pytest.mark.parametrize("after", [np.nan, 0])
def test_new_counts_that_stop_go_on_by_their_total(after):
    table = places(LEAVES, "Xq").assign(Zu=LEAVES.cumsum(axis=1).ravel() + 50)
    table["Xq"] = table["Xq"].where(table["date"] < DAYS[20], after)
    assert load(table, location="all", columns={"cases": "Xq"}).table["cases"].tolist() == LEAVES.sum(axis=0).tolist()


def test_an_unfinished_week_is_left_out():
    table = pd.DataFrame(
        {"week": [f"2025-W{week}" for week in range(11, 20)], "new_cases": LEAVES[0, :9], "Xq": "2025-05-07"}
    )
    series = load(table)
    assert series.table["cases"].tolist() == LEAVES[0, :8].tolist()
    assert "2025-05-11" in " ".join(series.notes)


@pytest.mark.parametrize(
    ("weeks", "last"),
    [
        (["2024-W51", "2024-W52", "2024-W01", "2025-W01", "2025-W02"], "2025-01-12"),
        (["2020-W51", "2020-W52", "2020-W53", "2021-W53", "2021-W01"], "2021-01-10"),
        (["2021-W50", "2021-W51", "2021-W52", "2022-W52", "2022-W01"], "2022-01-09"),
    ],
)
@pytest.mark.parametrize("apart", [False, True])
def test_a_week_split_at_new_year_is_joined(weeks, last, apart):
    table = pd.DataFrame({"week": weeks, "new_cases": [100, 110, 35, 85, 130]})
    table = table.assign(year=table["week"].str[:4], week=table["week"].str[-2:]) if apart else table
    series = load(table, weeks="iso").table
    assert (series["cases"].tolist(), series["date"].iloc[-1]) == ([100, 110, 120, 130], pd.Timestamp(last))


@pytest.mark.parametrize("name", ["iso_epiweek", "epiweek_ISO", "isoweek"])
def test_a_column_named_for_iso_weeks_holds_them(name):
    assert load(pd.DataFrame({name: range(202501, 202509), "new_cases": 5})).table["date"][0] == pd.Timestamp(
        "2025-01-05"
    )


@pytest.mark.parametrize(
    "columns",
    [["date", "new_cases"], ["date", "new_cases", "region"], ["new_cases", "date"], ["date", "days", "cases"]],
)
def test_a_last_line_that_was_cut_off_is_left_out(tmp_path, columns):
    figures = LEAVES[0] + 1000
    table = pd.DataFrame({"date": DAYS, "days": 1, "new_cases": figures, "cases": figures, "region": "Texas"})
    whole, path = table[columns].to_csv(index=False).rstrip(), tmp_path / "table.csv"
    for cut in range(len(whole.rpartition("\n")[2]) + 1):
        path.write_text(whole[: len(whole) - cut])
        assert load(path).periods("cases")["value"].tolist() == figures[: 29 if cut else 30].tolist(), cut


def test_sites_sampled_in_turn_give_no_sawtooth():
    sites = [
        pd.DataFrame({"date": DAYS[at::2], "site": f"S{at}", "population": 1000 + at, "wastewater": level})
        for at, level in enumerate([100.0, 300.0])
    ]
    assert load(pd.concat(sites), location="all").table["wastewater"].tolist() == pytest.approx([200] * 30, rel=0.02)


def test_a_sum_that_loses_most_dates_is_refused(command):
    table = places(LEAVES[:3].astype(float))
    table.loc[(table["region"] == "R1") & (table["date"] > DAYS[5]), "new_cases"] = np.nan
    assert "loses 24 of 30 dates" in command(table, "--location all").said


def test_a_case_counts_once(command):
    people = pd.DataFrame({"case_id": range(9), "onset": DAYS[[0, 0, 1, 3, 3, 3, 4, 5, 5]], "age": 30})
    assert load(pd.concat([people, people])).table["cases"].tolist() == [2, 1, 0, 3, 1, 2]
    moved = pd.concat([people, people[:1].assign(onset=DAYS[2])])
    assert command(moved).advice == [("--duplicates first", 9), ("--duplicates last", 9)]
    assert load(moved, duplicates="last").table["cases"].tolist() == [1, 1, 1, 3, 1, 2]


def test_a_files_name_and_its_column_must_agree(command, file):
    path = file("date,cases", *zip(DAYS.date, LEAVES[0], strict=True), name="deaths.csv")
    assert [flags for flags, _ in command(path).advice] == ["--column deaths=cases", "--column cases=cases"]


@pytest.mark.parametrize("name", ["d3_or_more", "d3+", "later", ">2"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_triangles_open_bin_counts_and_its_total_does_not(name, order):
    bins = np.where(np.add.outer(range(4), range(30)) < 30, LEAVES // [[1], [2], [4], [40]], np.nan)
    columns = {"date": DAYS, **dict(zip(["d0", "d1", "d2", name], bins, strict=True)), "Xq": bins.sum(axis=0)}
    table = pd.DataFrame(columns).iloc[:, ::order]
    assert load(table).table["cases"].tolist() == np.nansum(bins, axis=0).tolist()


@pytest.mark.parametrize("third", [LEAVES[:2].sum(axis=0), LEAVES[2] / 1e4])
def test_neither_a_total_nor_a_share_is_added_to_other_columns(command, third):
    table = pd.DataFrame({"date": DAYS, "Qa": LEAVES[0], "Qb": LEAVES[1], "Zu": third})
    flags = "--column cases=Qa --column cases=Qb"
    assert command(table, f"{flags} --column cases=Zu").advice == [(flags, LEAVES[:2].sum())]


def test_a_total_that_starts_late_is_no_place():
    table = places([*LEAVES, np.where(DAYS[19] < DAYS, LEAVES.sum(axis=0), np.nan)]).dropna()
    assert load(table, location="all").table["cases"].tolist() == LEAVES.sum(axis=0).tolist()


def test_small_rounded_fractions_are_no_counts_under_any_name(command):
    table = pd.DataFrame({"date": DAYS, "cases": (LEAVES[0] / LEAVES[0].max() * 9.7).round(1)})
    assert "rates or shares" in command(table).said
    assert command(table, "--counts new").out


def test_a_short_total_of_hospitalised_cases_is_no_level(command):
    cases, ever = LEAVES[0][:8].cumsum(), (LEAVES[0][:8] // 5 + 1).cumsum()
    table = pd.DataFrame({"date": DAYS[:8], "total_cases": cases, "HospitalisedCases": ever})
    outcome = command(table)
    assert "hospitalized" not in outcome.table
    assert "ever admitted" in outcome.said
    assert command.answered(table, "--column admissions=HospitalisedCases")[0]["admissions"].sum() == np.ptp(ever)


@pytest.mark.parametrize(("name", "doubted"), [("hospitalized", True), ("current_hospitalized_cases", False)])
def test_a_census_may_rise_for_a_while(command, name, doubted):
    cases, beds = LEAVES[0][:8].cumsum(), np.arange(10, 50, 5)
    outcome = command(pd.DataFrame({"date": DAYS[:8], "total_cases": cases, name: beds}))
    assert outcome.table["hospitalized"].tolist() == beds.tolist()
    assert ("ever admitted" in outcome.said) == doubted


@pytest.mark.parametrize(("rest", "at"), [("other", 0), ("unvaccinated", -1)])
def test_advice_adds_up_the_parts_of_a_stream(command, rest, at):
    table = pd.DataFrame({"date": DAYS, "admissions_vaccinated": LEAVES[0], f"admissions_{rest}": LEAVES[1]})
    flags = f"--column admissions=admissions_vaccinated --column admissions=admissions_{rest}"
    assert command(table).advice[at] == (flags, LEAVES[:2].sum())


def test_two_days_of_several_places_are_no_weekly_totals():
    counts = {"Ash": (31, 24), "Birch": (7, 19), "Cedar": (112, 90), "Elm": (55, 68)}
    rows = [(f"2021-03-0{day + 1}", name, own[day]) for name, own in counts.items() for day in (0, 1)]
    series = load(pd.DataFrame(rows, columns=["date", "county", "new_cases"]), location="Elm")
    assert series.table["cases"].tolist() == [55, 68]
