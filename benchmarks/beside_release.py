"""Today's speed beside the first release's, in one run of about a quarter of an hour on two quiet cores.

    git worktree add ../release 7346f3c
    python benchmarks/beside_release.py ../release [--only command backtests efficiency scaling]

Each measurement is a process of its own. Both versions start with an empty cache of compiled code and take turns,
several times, as a shared machine's speed drifts by a third within minutes.
Efficiency is measured on one posterior: today's options ask for the first release's weekly steps, joint inference and
priors.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path
from statistics import mean

HERE = Path(__file__).resolve()
STUDIES = {"North Dakota": "north-dakota", "Germany": "germany-seirs-covid"}
SEEDS = (1, 2, 3, 4, 5)
FIRST_POSTERIOR = {"joint": True, "formula": "beta ~ walk(steps)"}
FIRST_PRIORS = {
    "germany-seirs-covid": {
        "reporting": "Beta(2, 2, lower=0.1)",
        "initial_Is": "LogNormal(-2.41255, 1.5)",
        "initial_U": "LogNormal(-5.28045, 1.5)",
    }
}
# Saturdays of North Dakota's series, which runs from sparse counts through a large wave.
BACKTEST = {"first": "2020-08-01", "last": "2021-01-09"}
LENGTHS = (640, 6400)


def backtest_seconds(weekly, seed):
    """Seconds a fit on two cores, between the first result and the last: starting the workers is left out."""
    import bayesir

    series = bayesir.load("north-dakota")
    table = series.table.set_index("date")[["cases"]]
    table = (table.resample("W-SAT").sum()[1:-1] if weekly else table).clip(lower=0).add_prefix("new_").reset_index()
    with tempfile.TemporaryDirectory() as out:
        result = bayesir.backtest(
            table, population=series.population, out=out, cores=2, progress=False, seed=seed, **BACKTEST
        )
        kept = sorted(path.stat().st_mtime for path in Path(out).glob("*/*") if path.is_file())
    if len(kept) != len(result.fits):
        raise SystemExit(f"expected a file for each of {len(result.fits)} fits, and found {len(kept)}")
    return {"seconds": (kept[-1] - kept[1]) / (len(kept) - 2), "failed": int((~result.fits["converged"]).sum())}


def fitted(source, options):
    """The sampler's own record of a fit, once all is compiled and imported."""
    from bayesir.fitting.one_place import fit_series
    from bayesir.fitting.study import open_study

    study = open_study(source, options)
    series = study.series()
    fit_series(series.window(None, series.table["date"].iloc[40]), study.options | {"draws": 10, "tune": 10})
    result = fit_series(series, study.options)
    times = {name: result.record[f"{name}_seconds"] for name in ("sampling", "inference")}
    return result, times | result.convergence


def efficiency_of(name, seed, today):
    import numpy as np

    import bayesir
    from bayesir.inference.density.compiled import Density
    from bayesir.inference.start import starts

    study = Path(bayesir.__file__).parents[1] / "fits" / f"{name}.toml"
    options = FIRST_POSTERIOR | {"priors": FIRST_PRIORS.get(name, {})} if today else {}
    result, figures = fitted(str(study), options | {"seed": seed, "cores": 2})
    coordinates, points = starts(result.setup)
    density, rows = Density(coordinates), np.tile(points[0], (100, 1))
    return figures | {"gradient": min(timeit.repeat(lambda: density(rows), number=1, repeat=20)) / len(rows)}


def long_series(days, seed):
    from speed import simulated

    table, population = simulated(days)
    return fitted(table, {"population": population, "changing": ["beta"], "seed": seed, "cores": 2})[1]


class Version:
    def __init__(self, root, scratch):
        self.today, self.scratch = root == HERE.parents[1], scratch
        self.environment = os.environ | {"PYTHONPATH": str(root), "BAYESIR_CACHE": str(scratch / "cache")}
        scratch.mkdir()

    def python(self, *arguments):
        line = [sys.executable, *map(str, arguments)]
        done = subprocess.run(line, env=self.environment, cwd=self.scratch, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(line)} failed:\n{done.stderr}")
        return done.stdout

    def call(self, function, *arguments):
        return json.loads(self.python(HERE, "--call", json.dumps([function.__name__, *arguments])))

    def command_seconds(self, seed, first_use=False):
        if first_use:
            shutil.rmtree(self.environment["BAYESIR_CACHE"], ignore_errors=True)
        began = time.perf_counter()
        self.python("-m", "bayesir", "fit", "north-dakota", "--out", "fit", "--seed", seed)
        return time.perf_counter() - began


def row(what, before, now, unit, target="", note=""):
    figures = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (before, now))
    print(f"| {what} | {' | '.join(f'{each} {unit}' for each in figures)} | {now / before:.2f}{note} | {target} |")


def in_turns(versions, measure, seeds=SEEDS):
    """For each version, what `measure(version, seed)` gave for each seed."""
    return list(zip(*([measure(each, seed) for each in versions] for seed in seeds), strict=True))


def average(runs, name):
    return [mean(run[name] for run in own) for own in runs]


def unconverged(runs):
    before, now = (sum(run.get("failed", not run.get("converged")) for run in own) for own in runs)
    return f"; {before} and {now} not converged" * bool(before + now)


def command(versions):
    first = in_turns(versions, lambda each, seed: each.command_seconds(seed, first_use=True), SEEDS[:3])
    row("`bayesir fit north-dakota`, first use", *map(mean, first), "s", "0.75")
    row("the same, later", *map(mean, in_turns(versions, Version.command_seconds)), "s", "0.55")


def backtests(versions):
    for label, weekly in (("daily", False), ("weekly", True)):
        runs = in_turns(
            versions, lambda each, seed, weekly=weekly: each.call(backtest_seconds, weekly, seed), SEEDS[:3]
        )
        row(f"a backtest of {label} counts, a fit", *average(runs, "seconds"), "s", "0.35", unconverged(runs))


def efficiency(versions):
    for label, name in STUDIES.items():
        runs = in_turns(versions, lambda each, seed, name=name: each.call(efficiency_of, name, seed, each.today))
        seconds = average(runs, "inference")
        rates = (ess / own for ess, own in zip(average(runs, "min_ess_bulk"), seconds, strict=True))
        row(f"{label}: least ESS a second", *rates, "", "2", unconverged(runs))
        row(f"{label}: seconds to converge", *seconds, "s")
        row(f"{label}: a gradient", *(1e6 * min(run["gradient"] for run in own) for own in runs), "µs")


def scaling(versions):
    seconds = []
    for days in LENGTHS:
        runs = in_turns(versions, lambda each, seed, days=days: each.call(long_series, days, seed), SEEDS[:2])
        seconds.append(average(runs, "sampling"))
        row(f"sampling {days:,} days", *seconds[-1], "s", note=unconverged(runs))
    row("the longer over the shorter", *(long / short for short, long in zip(*seconds, strict=True)), "", "12 today")


def main():
    parts = {part.__name__: part for part in (command, backtests, efficiency, scaling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, help="a checkout of commit 7346f3c")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    if not (args.release / "bayesir" / "__init__.py").exists():
        parser.error(f"{args.release} is no checkout of bayesir")
    sys.stdout.reconfigure(line_buffering=True)
    print("| what | first release | today | ratio | target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        versions = [Version(args.release.resolve(), Path(scratch, "a")), Version(HERE.parents[1], Path(scratch, "b"))]
        for name in [name for name in parts if name in args.only]:
            parts[name](versions)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--call"]:
        warnings.simplefilter("ignore")
        name, *arguments = json.loads(sys.argv[2])
        print(json.dumps(globals()[name](*arguments)))
    else:
        main()
