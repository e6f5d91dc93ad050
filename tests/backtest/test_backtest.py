import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayesir
from bayesir.cli import main
from bayesir.forecast.hubverse import HUB_QUANTILES
from bayesir.report.plots import style

DATES = {"first": "2021-02-24", "last": "2021-03-13"}


@pytest.fixture(scope="module")
def done(counts, quick, tmp_path_factory):
    """A run in real worker processes, with one location that cannot be fitted."""
    table = pd.concat([counts, counts[counts["location"] == "01"].assign(location="empty", new_cases=0)])
    out = tmp_path_factory.mktemp("backtest")
    return bayesir.backtest(table, **DATES, locations="all", samples=2, out=out, **quick | {"cores": 2}), out


def quantiles(result, location, date):
    rows = result.forecasts.query("output_type == 'quantile' and location == @location")
    return rows[rows["reference_date"] == date]["value"].tolist()


def test_each_saturday_is_fitted_and_scored_against_the_weeks_total(done, counts):
    result, _ = done
    assert result.fits["reference_date"].dt.strftime("%m-%d").tolist() == ["02-27", "03-06", "03-13"] * 2
    assert result.fits["seed"].nunique() == 6
    assert len(result.scores) == 24
    assert not result.scores["converged"].any(), "200 draws cannot reach an ESS of 400, and are scored all the same"
    for row in result.scores.itertuples():
        weeks = counts[counts["location"] == row.location].set_index("date")["new_cases"].resample("W-SAT").sum()
        assert row.observed == weeks[row.target_end_date]
        assert row.phase == ("rising" if weeks.diff()[row.reference_date] > 0 else "falling")
        values = np.reshape(quantiles(result, row.location, row.reference_date), (4, 23))[row.horizon - 1]
        pinball = ((values > row.observed) - np.array(HUB_QUANTILES)) * (values - row.observed)
        assert row.wis == pytest.approx(2 * pinball.mean())
    first = result.scores[result.scores["horizon"] == 1]
    assert first["median"].to_numpy() == pytest.approx(first["observed"].to_numpy(), rel=0.35)
    assert np.abs(np.log(first["median"] / first["observed"])).mean() < 0.2
    assert first["wis"].sum() < first["baseline_wis"].sum()
    summary = result.summary(by="horizon").iloc[0]
    assert summary["relative_wis"] == pytest.approx(first["wis"].sum() / first["baseline_wis"].sum())
    samples = result.forecasts.query("output_type == 'sample'").groupby("output_type_id")
    assert samples.size().tolist() == [4] * 12


def test_a_location_that_fails_is_listed(done):
    assert set(done[0].failures["location"]) == {"empty"}
    assert done[0].failures["error"].str.contains("zero").all()


def test_a_season_of_two_weeks_is_forecast(quick, jobs):
    table = pd.DataFrame({"week_ending": pd.date_range(end="2021-03-06", periods=9, freq="7D"), "new_cases": 0})
    table.loc[7:, "new_cases"] = 4, 14
    result = bayesir.backtest(table, first="2021-03-06", last="2021-03-06", horizons=1, **quick)
    assert 5 < quantiles(result, "all", "2021-03-06")[11] < 80


def test_the_folder_reads_back(done, tmp_path):
    result, out = done
    again = bayesir.load_backtest(out)
    for name in ("forecasts", "scores", "observed", "fits", "failures"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(result, name), check_dtype=False)
    shutil.copytree(out, tmp_path / "copy")
    (tmp_path / "copy" / "scores.csv").write_text("a,b\n1,2\n")
    with pytest.raises(bayesir.InputError, match="damaged"):
        bayesir.load_backtest(tmp_path / "copy")


def test_later_data_and_other_fits_change_nothing(done, counts, quick, jobs):
    later = counts["date"] > "2021-03-06"
    changed = counts.assign(new_cases=np.where(later, 0, counts["new_cases"]))
    changed.loc[changed["date"] == "2021-03-07", "new_cases"] = 5_000_000
    result = bayesir.backtest(changed, first="2021-03-06", last="2021-03-06", location="NA", **quick)
    assert quantiles(result, "NA", "2021-03-06") == quantiles(done[0], "NA", "2021-03-06")
    assert result.scores["observed"].tolist() == [5_000_000, 0, 0, 0]
    assert jobs[0].job.series.table["date"].max() == pd.Timestamp("2021-03-06")


def test_resuming_refits_only_what_differs(done, counts, quick, jobs, tmp_path, monkeypatch):
    out = shutil.copytree(done[1], tmp_path / "out")
    monkeypatch.setattr(bayesir.Backtest, "save", lambda *_: None)

    def refitted(table=counts, **options):
        jobs.clear()
        result = bayesir.backtest(table, **quick | DATES | {"samples": 2} | options, location="01", out=out)
        return result, [str(task.request.reference.date()) for task in jobs]

    result, dates = refitted()
    assert dates == []
    pd.testing.assert_frame_equal(result.scores, done[0].scores.query("location == '01'"))
    revised = counts.assign(new_cases=counts["new_cases"] + (counts["date"] == "2021-03-10"))
    assert refitted(revised)[1] == ["2021-03-13"]
    one = {"last": "2021-02-27"}
    for change in ({"seed": 5}, {"priors": {"gamma": 0.2}}, {"population": 2e6}, {"window": 6}, {}):
        assert refitted(**one, **change)[1] == ["2021-02-27"]
    assert refitted(**one)[1] == []
    for path in (out / ".finished").iterdir():
        path.write_text(path.read_text()[:50])
    assert refitted(**one)[1] == ["2021-02-27"]
    monkeypatch.setattr("bayesir.fitting.job._software", lambda: ["another release"])
    assert refitted(**one)[1] == ["2021-02-27"]


def test_weekly_data_keep_their_own_weeks(counts, jobs, tmp_path, capsys):
    weeks = counts[counts["location"] == "01"].set_index("date")["new_cases"].resample("W-SUN").sum()[1:-1]
    weeks.rename_axis("week_ending").to_csv(tmp_path / "weeks.csv")
    options = "--population 1e6 --from 2021-03-26 --to 2021-04-03 --draws 100 --tune 100 --chains 2"
    assert main(["backtest", str(tmp_path / "weeks.csv"), *options.split(), "--out", str(tmp_path / "out")]) == 0
    said = capsys.readouterr()
    assert "end on Sunday" in said.err
    assert "3 forecasts are not scored" in said.err
    assert said.out.startswith("target,horizon,forecasts,relative_wis,wis,")
    scores = pd.read_csv(tmp_path / "out" / "scores.csv")
    assert scores[["reference_date", "observed"]].to_numpy().tolist() == [["2021-03-28", weeks["2021-04-04"]]]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"first": "2021-03-01", "last": "2021-03-04"}, "no Saturday"),
        ({"first": "2021-04-01", "last": "2021-03-04"}, "Swap"),
        ({"first": "2022-01-01", "last": "2022-02-01"}, "data end on 2021-04-10"),
        ({"first": "2020-06-01", "last": "2020-12-20"}, "no data"),
        ({"first": "03/01/2021"}, "not a date"),
        ({"targets": "deaths"}, "not a fitted stream"),
        ({"priors": {"gama": 0.1}}, "gamma"),
        ({"horizons": 0}, "horizons"),
        ({"population": None}, "population"),
    ],
)
def test_bad_input_is_refused_before_any_fit(counts, quick, jobs, options, said):
    with pytest.raises(bayesir.InputError, match=said):
        bayesir.backtest(counts, location="01", **quick | DATES | options)
    assert not jobs


def test_the_plots_show_the_tables_numbers(done):
    result, _ = done
    ax = result.plot(ax=style.figure().add_subplot(), location="NA")
    assert ax.lines[0].get_ydata()[1:].tolist() == quantiles(result, "NA", "2021-02-27")[11::23]
    ax = result.plot("calibration", ax=style.figure().add_subplot())
    halves = [line.get_ydata()[np.isclose(line.get_xdata(), 0.5)].item() for line in ax.lines[1:]]
    assert halves == pytest.approx(result.summary(by="horizon")["coverage_50"].tolist())
    assert result.plot_table("calibration").query("interval == 0.5")["holds"].tolist() == halves
    medians = result.plot_table(location="NA").query("output_type_id == 0.5").dropna(subset="observed")
    scored = result.scores.query("location == 'NA'")
    assert medians[["value", "observed"]].to_numpy().tolist() == scored[["median", "observed"]].to_numpy().tolist()


def test_a_cluster_gives_the_same_forecasts_though_a_worker_is_killed(done, counts, quick):
    distributed = pytest.importorskip("distributed")
    no_pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": no_pages}
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **local) as cluster:
        address = cluster.scheduler_address
        flags = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *flags.split()]
        workers = {name: subprocess.Popen([*command, "--name", name], stderr=subprocess.DEVNULL) for name in "ab"}
        try:
            cluster.wait_for_workers(2, timeout=60)
            with ThreadPoolExecutor(1) as pool:
                options = DATES | quick | {"locations": "all", "samples": 2, "scheduler": address}
                running = pool.submit(bayesir.backtest, counts, **options)
                (victim,) = (state for state in cluster.scheduler.workers.values() if state.name == "a")
                while not victim.executing and not running.done():
                    time.sleep(0.02)
                assert not running.done(), running.result()
                workers["a"].kill()
                result = running.result(timeout=300)
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    assert result.failures.empty
    pd.testing.assert_frame_equal(result.forecasts, done[0].forecasts, check_exact=True)
