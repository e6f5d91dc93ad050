"""A recipe reads next week's file with no guess, and refuses one whose layout has changed."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import bayesir
from bayesir.errors import InputError

WEEKS = pd.date_range("2024-01-06", periods=14, freq="7D")
CASES = np.array([15, 31, 58, 96, 140, 122, 88, 51, 29, 17, 25, 40, 64, 90])
TABLE = pd.DataFrame({"date": WEEKS.strftime("%d/%m/%Y"), "cases": CASES, "tests": 9 * CASES})


def test_next_weeks_file_needs_no_guess(command):
    recipe = command.recipe(TABLE)
    # By itself this reads both ways in its dates, and in whether it is cumulative.
    short = TABLE[10:].assign(date=["06/04/2024", "07/04/2024", "08/04/2024", "09/04/2024"])[["tests", "cases", "date"]]
    assert not command(short).out
    assert command(recipe).table[["date", "cases"]].to_numpy()[-1].tolist() == ["2024-04-09", 90]


def test_a_recipe_does_not_go_by_names(command):
    table = pd.concat(TABLE.assign(county=name, deaths=CASES // k) for name, k in [("Elm", 3), ("Oak", 7)])
    expected, recipe = command(table, "--location Oak").table, command.recipe(table, "--location Oak")
    written, swapped = recipe.read_text(), {"date": "x", "county": "y", "tests": "z"}
    for old, new in swapped.items():
        written = written.replace(f'"{old}"', f'"{new}"')
    recipe.write_text(written)
    table.rename(columns=swapped).to_csv(tomllib.loads(written)["data"]["source"], index=False)
    assert command(recipe).table.equals(expected)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (TABLE.rename(columns={"cases": "new cases"}), "lacks 'cases' and adds 'new cases'.*--recipe"),
        (TABLE.assign(deaths=1), "adds 'deaths'"),
        (TABLE.set_index("date").T.reset_index(), "layout has changed"),
        (TABLE.assign(date=WEEKS.strftime("%m/%d/%Y")), "not a date"),
        (TABLE.assign(cases=CASES / 7.3), "not whole numbers"),
        (TABLE.assign(cases=CASES.cumsum() + 1000, tests=CASES), "running total"),
        (pd.concat([TABLE, TABLE.assign(cases=1)]), "duplicated"),
    ],
)
def test_a_changed_file_is_refused(command, changed, cause):
    recipe = command.recipe(TABLE)
    command(changed)
    with pytest.raises(InputError, match=cause):
        bayesir.load(recipe)


def test_new_counts_that_become_a_running_total_are_refused(command):
    long = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=140), "cases": np.tile(CASES, 10)})
    recipe = command.recipe(long)
    command(long.assign(cases=long["cases"].cumsum()))
    assert "running total" in command(recipe).said
    assert not command(recipe).out


def test_a_recipe_is_not_turned_to_what_it_does_not_read(command):
    recipe = command.recipe(TABLE.assign(flu_cases=CASES, rsv_cases=2 * CASES), "--disease flu")
    assert "picks influenza" in command(recipe, "--disease rsv").said
    recipe = command.recipe(pd.DataFrame({"date": WEEKS, "All": 3 * CASES, "Elm": CASES, "Oak": 2 * CASES}))
    assert "does not read the column of 'Elm'" in command(recipe, "--location Elm").said


def test_several_sources_and_odd_names(command, tmp_path):
    odd = 'a "b" \\ = [c] \x7f é'
    TABLE.rename(columns={"cases": odd}).to_csv(first := tmp_path / "a.csv", index=False)
    pd.DataFrame({"week_start": WEEKS - pd.Timedelta(days=6), "deaths": CASES // 9}).to_csv(
        tmp_path / "b.csv", index=False
    )
    flags = f"{tmp_path / 'b.csv'} --column 'cases={odd}' --population 5000 --start 2024-01-14"
    assert command.by_recipe(first, flags).equals(command(first, flags).table)
    assert bayesir.load(tmp_path / "recipe.toml").population == 5000


@pytest.mark.parametrize("flags", ["", "--streams cases --end 2020-06-01"])
def test_a_bundled_study_and_the_printed_form(command, tmp_path, flags):
    outcome = command("north-dakota", flags)
    assert command.by_recipe("north-dakota", flags).equals(outcome.table)
    (path := tmp_path / "printed.csv").write_text(outcome.out)
    assert command.by_recipe(path).equals(outcome.table)


@pytest.mark.parametrize(
    "keys",
    [
        {"header": 3.5},
        {"labels": {"x": "place"}},
        {"labels": {"date": "town"}},
        {"delays": {"cases": -1}},
        {"columns": {}},
        {"header_rows": 3},
        {"shape": "wide"},
        {"date_column": "x"},
        {"stream_column": "tests"},
        {"place_columns": {"cases": []}},
        {"places": ["x"]},
        {"header_row": 99},
        {"date_parts": ["cases"]},
    ],
)
def test_a_mistaken_recipe_is_refused(keys):
    with pytest.raises(InputError):
        bayesir.load(TABLE, **bayesir.load(TABLE).recipe | keys)
