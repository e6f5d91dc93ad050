"""This checkout's speed beside that of another revision, by default the last release.

    python benchmarks/beside_release.py [REVISION] [--only north_dakota germany command backtests scaling]

All of it takes about a quarter of an hour on two quiet cores. Each measurement is a process of its own. Both versions
start with an empty cache of compiled code and take turns, several times, as a shared machine's speed drifts by a third
within minutes. Both are run with their defaults, and through public names but for the gradient, which has none.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import timeit
import warnings
from pathlib import Path
from statistics import mean

HERE = Path(__file__).resolve()
ROOT = HERE.parents[1]
RELEASE = "07decf0"
SEEDS = (1, 2, 3, 4, 5)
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


def fitted(source, **options):
    """A fit, and its figures of convergence with the seconds that it took once all was compiled and imported."""
    import bayesir

    options |= {"cores": 2, "progress": False}
    bayesir.fit(source, draws=10, tune=10, **options)
    began = time.perf_counter()
    fit = bayesir.fit(source, **options)
    return fit, {"seconds": time.perf_counter() - began} | fit.convergence


def gradient_seconds(fit):
    """The fastest of many batches of the compiled density, at the sampler's start."""
    import numpy as np

    from bayesir.inference.start import starts

    if hasattr(fit, "result"):
        from bayesir.inference.density.compiled import Density

        spec = fit.result.spec
    else:
        # The layout of version 0.1.
        from bayesir.inference.sampler.density import Density

        spec = fit._result.setup
    coordinates, points = starts(spec)
    density, rows = Density(coordinates), np.tile(points[0], (100, 1))
    return min(timeit.repeat(lambda: density(rows), number=1, repeat=50)) / len(rows)


def study_figures(study, seed):
    fit, figures = fitted(study, seed=seed)
    return figures | {"gradient": gradient_seconds(fit)}


def long_series(days, seed):
    from speed import simulated

    table, population = simulated(days)
    return fitted(table, population=population, changing=["beta"], seed=seed)[1]


def export(revision, folder):
    done = subprocess.run(["git", "archive", revision, "bayesir", "data", "fits"], cwd=ROOT, capture_output=True)
    if done.returncode:
        sys.exit(f"cannot export {revision}: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


class Version:
    def __init__(self, root, scratch):
        self.root, self.scratch = root, scratch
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


def row(what, before, now, unit, note=""):
    figures = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (before, now))
    print(f"| {what} | {' | '.join(f'{each} {unit}' for each in figures)} | {now / before:.2f}{note} |")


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
    row("`bayesir fit north-dakota`, first use", *map(mean, first), "s")
    row("the same, later", *map(mean, in_turns(versions, Version.command_seconds)), "s")


def backtests(versions):
    for label, weekly in (("daily", False), ("weekly", True)):
        runs = in_turns(
            versions, lambda each, seed, weekly=weekly: each.call(backtest_seconds, weekly, seed), SEEDS[:3]
        )
        row(f"a backtest of {label} counts, a fit", *average(runs, "seconds"), "s", unconverged(runs))


def efficiency(versions, label, name):
    runs = in_turns(versions, lambda each, seed: each.call(study_figures, str(each.root / "fits" / name), seed))
    seconds = average(runs, "seconds")
    rates = (ess / own for ess, own in zip(average(runs, "min_ess_bulk"), seconds, strict=True))
    row(f"{label}: time to converge, all of `fit`", *seconds, "s", unconverged(runs))
    row(f"{label}: of that, sampling", *average(runs, "sampling_seconds"), "s")
    row(f"{label}: least ESS a second", *rates, "")
    row(f"{label}: a gradient", *(1e6 * min(run["gradient"] for run in own) for own in runs), "µs")


def north_dakota(versions):
    efficiency(versions, "North Dakota", "north-dakota.toml")


def germany(versions):
    efficiency(versions, "Germany", "germany-seirs-covid.toml")


def scaling(versions):
    seconds = []
    for days in LENGTHS:
        runs = in_turns(versions, lambda each, seed, days=days: each.call(long_series, days, seed), SEEDS[:2])
        seconds.append(average(runs, "sampling_seconds"))
        row(f"sampling {days:,} days", *seconds[-1], "s", note=unconverged(runs))
    row("the longer over the shorter", *(long / short for short, long in zip(*seconds, strict=True)), "")


def main():
    parts = {part.__name__: part for part in (command, backtests, north_dakota, germany, scaling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("revision", nargs="?", default=RELEASE, help=f"a commit, tag or branch (default: {RELEASE})")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        other = export(args.revision, Path(scratch, "source"))
        versions = [Version(other, Path(scratch, "a")), Version(ROOT, Path(scratch, "b"))]
        print(f"| what | {args.revision} | this checkout | ratio |\n|---|---|---|---|")
        for name in [name for name in parts if name in args.only]:
            parts[name](versions)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--call"]:
        warnings.simplefilter("ignore")
        name, *arguments = json.loads(sys.argv[2])
        print(json.dumps(globals()[name](*arguments)))
    else:
        main()
