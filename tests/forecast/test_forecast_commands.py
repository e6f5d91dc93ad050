import io

import pandas as pd
import pytest

import bayesir
from bayesir.cli import main

CLOSURE = """
[[scenario]]
name = "closure"

[[scenario.intervention]]
parameter = "beta"
multiply = 0.0
start = 45
days = 14
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    (folder / "closure.toml").write_text(CLOSURE)
    fit = bayesir.fit("north-dakota", start="2020-09-01", end="2020-10-10", changing=[], seed=1, progress=False)
    fit.save(folder / "fit.nc")
    return folder


def printed(capsys, command, folder, *flags):
    assert main([command, str(folder), "--scenario", str(folder / "closure.toml"), *flags]) == 0
    result = capsys.readouterr()
    assert "first day of the fitted data, 2020-09-01" in result.err
    return pd.read_csv(io.StringIO(result.out))


def test_forecast_prints_the_table_of_the_library(folder, capsys):
    table = printed(capsys, "forecast", folder, "--seed", "3", "--plot", str(folder / "fan.png"))
    own = bayesir.load_fit(folder).forecast(scenarios=folder / "closure.toml", seed=3).table()
    assert list(table) == ["scenario", "target", "date", "quantile", "value"]
    assert table["value"].tolist() == pytest.approx(own["value"].tolist())
    assert (table["date"].min(), table["date"].max()) == ("2020-10-11", "2020-11-07")
    assert (folder / "fan.png").read_bytes().startswith(b"\x89PNG")


def test_day_numbers_count_from_the_data(folder, capsys):
    table = printed(capsys, "forecast", folder, "--target", "infections", "--quantiles", "0.5")
    closed = table.loc[table["value"] == 0, "date"]
    assert (closed.min(), closed.max()) == ("2020-10-16", "2020-10-29")


def test_outcomes_and_chances(folder, capsys):
    table = printed(capsys, "forecast", folder, "--outcomes", "--capacity", "I=1")
    assert table["chance_above_I"].tolist() == [1, 1]
    assert printed(capsys, "forecast", folder, "--chances", "infections")["baseline"].tolist() == [0, 1]


def test_timing(folder, capsys):
    flags = ["--starts", "2020-10-11:2020-10-25:7", "--lengths", "7,14", "--days", "30"]
    assert main(["timing", str(folder), "--scenario", str(folder / "closure.toml"), *flags]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert sorted(set(table["start"])) == ["2020-10-11", "2020-10-18", "2020-10-25"]
    assert table.loc[table["best"], ["start", "length"]].to_numpy().tolist() == [["2020-10-11", 14]]
