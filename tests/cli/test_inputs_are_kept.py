"""No command writes over a file that it read, and none leaves its scratch folder for good."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT

import bayesir
from bayesir.base.output import atomic, staged
from bayesir.cli import main

COUNTS = "date,cases\n" + "".join(
    f"{day.date()},{20 + index % 5}\n" for index, day in enumerate(pd.date_range("2021-01-03", periods=70))
)
FILES = {
    "counts.csv": COUNTS,
    "summary.csv": COUNTS,
    "nowcast.csv": COUNTS,
    "observed.csv": COUNTS,
    "locations.csv": "location,date,cases\n" + "".join(f"Ash,{row}\n" for row in COUNTS.splitlines()[1:]),
    "forecast.csv": "1\n2\n1\n",
    "estimates.csv": COUNTS.replace("cases", "mobility"),
    "plan.svg": '[[scenario]]\nname = "x"\nintervention = [{ parameter = "beta", reduce = 0.5 }]\n',
}
WEEK = "--from 2021-02-27 --to 2021-02-27"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    shutil.copy(ROOT / "tests/saved/format-1.nc", "fit.nc")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "command",
    [
        "fit summary.csv --population 1e5 --out .",
        "fit nowcast.csv --population 1e5 --out .",
        "fit counts.csv --population 1e5 --delay forecast.csv --out .",
        "fit counts.csv --population 1e5 --covariates estimates.csv --formula beta~mobility --out .",
        "fit locations.csv --all-locations --population 1e5 --out .",
        f"backtest summary.csv --population 1e5 {WEEK} --out .",
        f"backtest counts.csv --population 1e5 --truth observed.csv {WEEK} --out .",
        f"backtest counts.csv --population 1e5 --against observed.csv {WEEK} --out .",
        "forecast fit.nc --draws 10 --format hubverse --out fit.nc",
        "simulate sir --population 100 --set beta=1 --set gamma=0.5 --init I=1 --scenario plan.svg --plot plan.svg",
    ],
)
def test_an_output_that_would_replace_an_input_is_refused_before_any_fit(command, folder, monkeypatch, capsys):
    monkeypatch.setattr("bayesir.fitting.job.infer", lambda *_, **__: pytest.fail("it began to fit"))
    monkeypatch.setattr("bayesir.fitting.batch.run_each", lambda *_, **__: pytest.fail("it began to fit"))
    before = contents(folder)
    assert main(command.split()) == 2
    assert "was read as input" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.skipif(os.name != "posix", reason="makes a link")
def test_python_keeps_an_input_that_it_read_through_a_link(folder):
    (folder / "link.csv").symlink_to("summary.csv")
    bayesir.load("link.csv")
    with pytest.raises(bayesir.InputError, match=r"summary\.csv was read as input"):
        bayesir.load_fit("fit.nc").write(".", report=False)
    assert (folder / "summary.csv").read_text() == COUNTS


def test_a_result_replaces_the_earlier_one_that_it_was_read_from(folder):
    before = (folder / "fit.nc").read_bytes()
    bayesir.load_fit("fit.nc").save("fit.nc")
    assert (folder / "fit.nc").read_bytes() != before
    shutil.copytree(ROOT / "tests/saved/backtest-0.1", "scored")
    bayesir.load_backtest("scored").save("scored")
    assert (folder / "scored/summary.csv").is_file()


def test_a_killed_runs_folder_is_cleared_and_a_running_ones_is_not(tmp_path):
    program = (
        "import sys; from bayesir.base.output import staged\n"
        "with staged(sys.argv[1]) as scratch: (scratch / 'half').touch(); print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **pipes) as other:
        other.stdout.readline()
        with atomic(tmp_path / "a.csv") as scratch:
            scratch.touch()
        assert len(list(tmp_path.glob(".partial-*/half"))) == 1
        other.kill()
    (tmp_path / ".partial-0123abcd").mkdir()
    with staged(tmp_path):
        pass
    assert os.listdir(tmp_path) == ["a.csv"]
