"""Times, memory and the cost of a gradient, on North Dakota. See also beside_release.py and peers/.

    python benchmarks/speed.py [--only solver density fit commands] [--runs 3]

Everything starts from an empty cache of compiled code. Whole commands and fits run in processes of their own, whose
peak memory includes Python and the libraries. Times are medians over the runs; a gradient's is its fastest batch.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from statistics import median

# ru_maxrss is in bytes on macOS, and in kilobytes elsewhere.
MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10
# Calls the solver and its adjoint from compiled code. The adjoint overwrites its weights, which stay finite at zero.
LOOP = """

from bayesir.ode.native import call, entry

@entry("iiiipppppppppp")
def loop(times, solve, adjoint, plan, u, theta, states, flows, logs, scratch, theta_bar, states_bar, flows_bar, u_bar):
    for _ in range(times):
        call(solve, (plan, u, theta, states, flows, logs, scratch))
        call(adjoint, (plan, theta, states, scratch, theta_bar, states_bar, flows_bar, u_bar))
    return 0
"""


def row(what, measured, target, met):
    print(f"| {what} | {measured} | {target} | {'yes' if met else 'NO'} |", flush=True)


def apart(function, *arguments):
    """The function's result, from a new process."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def command(*arguments):
    """Seconds, peak megabytes and exit status of one bayesir command."""
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        line = [sys.executable, "-m", "bayesir", *map(str, arguments)]
        process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 3):
            log.seek(0)
            sys.exit(f"{' '.join(line)} failed:\n{log.read()}")
    return seconds, usage.ru_maxrss / MEGABYTE, process.returncode


def fastest(call, *, number=1, repeat=7):
    return min(timeit.repeat(call, number=number, repeat=repeat)) / number


@cache
def north_dakota():
    """The default fit's density and start, and the solver's initial state and daily parameters there."""
    import numpy as np

    import bayesir
    from bayesir.inference.density.compiled import Density
    from bayesir.inference.start import starts
    from bayesir.posterior.draws import Posterior
    from bayesir.spec.defaults.specify import specify
    from bayesir.spec.options import Options

    coordinates, points = starts(specify(bayesir.load("north-dakota"), Options()))
    density, spec = Density(coordinates), coordinates.spec
    at = Posterior(spec, density.values(points[:1]))
    return density, points[0], at.initial_states()[0], np.vstack([at.theta(day) for day in range(spec.days)])


def solver_seconds(solver, initial, theta, u):
    import numpy as np

    from bayesir.ode.cache import compiled
    from bayesir.ode.solver import invoke

    states, flows, logs, theta, scratch = solver.solve(initial, theta, u)
    weights = [np.zeros_like(array) for array in (theta, states, flows, logs)]
    addresses = (solver.functions.solve.address, solver.functions.adjoint.address, solver.address)
    arrays, loop = (np.array(u), theta, states, flows, logs, scratch, *weights), compiled(LOOP).loop
    seconds = fastest(lambda: invoke(loop, 2000, *addresses, *arrays)) / 2000
    assert np.isfinite(states).all()
    return seconds


def bare_solver():
    """The solver with no feedback, and the seconds that it and its adjoint take."""
    import numpy as np

    from bayesir.ode.solver import Solver

    density, _, initial, theta = north_dakota()
    spec = density.coordinates.spec
    solver = Solver(spec.model.system, spec.days, spec.steps, len(spec.columns))
    return solver, solver_seconds(solver, initial, theta, np.zeros(0))


def against_pymc_ode(weekly):
    """Seconds for each one's gradient of the person-days infected, and the gap between their slopes by gamma.

    The gradient is by the initial state, gamma and beta: each week's, or one constant value.
    """
    import numpy as np
    import pytensor
    import pytensor.tensor as pt
    from pymc.ode import DifferentialEquation

    density, _, initial, theta = north_dakota()
    spec, (solver, seconds) = density.coordinates.spec, bare_solver()
    beta, gamma, theta = spec.columns.index("beta"), spec.columns.index("gamma"), theta.copy()
    theta[:, spec.columns.index("importation")] = 0
    if not weekly:
        theta[:, beta] = 1.2 * theta[0, gamma]
    week = spec.week_of(np.arange(spec.days))
    rates = np.append(theta[0, gamma], theta[[0, *spec.knots] if weekly else [0], beta])
    if weekly:
        # Both solvers hold each week's rate for the whole week.
        theta[:, beta] = rates[1 + week]

    def change(y, t, p):
        rate = p[1 + pt.as_tensor(week)[pt.clip(pt.floor(t), 0, spec.days - 1).astype(int)]] if weekly else p[1]
        infections = rate * y[0] * y[1] / spec.population
        return [-infections, infections - p[0] * y[1]]

    # pymc.ode calls its equations from Python, which is quicker with PyTensor's numba backend than with its C one.
    with pytensor.config.change_flags(mode="NUMBA"), warnings.catch_warnings(action="ignore"):
        equation = DifferentialEquation(change, np.arange(1.0, spec.days + 1), n_states=2, n_theta=len(rates))
        y, p = pt.dvector(), pt.dvector()
        gradient = pytensor.function([y, p], equation(y, p, return_sens=True)[1][:, 1].sum(axis=0))
    theirs = gradient(initial[:2], rates)[2]
    weights = np.outer(np.arange(spec.days + 1) > 0, [0, 1, 0])
    ours = solver.gradient(solver.solve(initial, theta, np.zeros(0)), [weights, 0, 0, 0])[1][:, gamma].sum()
    return seconds, fastest(lambda: gradient(initial[:2], rates), repeat=3), abs(theirs / ours - 1)


def solver(args):
    for label, weekly in (("weekly β", True), ("constant β", False)):
        ours, theirs, gap = apart(against_pymc_ode, weekly)
        measured = (
            f"{theirs / ours:,.0f} times ({ours * 1e6:.0f} µs, {theirs * 1e3:,.0f} ms; slopes differ by {gap:.0e})"
        )
        row(f"solver's gradient against `pymc.ode`, {label}", measured, "500 times", theirs > 500 * ours and gap < 0.01)


def gradient_seconds():
    import numpy as np

    density, point, *_ = north_dakota()
    points = np.tile(point, (1000, 1))
    assert np.isfinite(density(point)[0]).all()
    return fastest(lambda: density._evaluate(points)) / len(points), bare_solver()[1]


def density(args):
    whole, bare = apart(gradient_seconds)
    measured = f"{whole / bare:.2f} times ({whole * 1e6:.1f} µs, {bare * 1e6:.1f} µs)"
    row("log density's gradient against the bare solver with its adjoint", measured, "4 times", whole <= 4 * bare)


def machine_code():
    """Every file of compiled code in the cache, with the time it was written."""
    return {(path, path.stat().st_mtime_ns) for path in Path(os.environ["BAYESIR_CACHE"]).rglob("*.nbc")}


def report_seconds(folder):
    import bayesir

    fitted, began = bayesir.load_fit(folder), time.perf_counter()
    fitted.report(folder / "again.html")
    return time.perf_counter() - began


def fit(args):
    out = args.scratch / "fit"

    def whole(what, runs, limit, megabytes):
        seconds, peak = median(run[0] for run in runs), max(run[1] for run in runs)
        failed = sum(run[2] != 0 for run in runs)
        measured = f"{seconds:.1f} s, {peak:.0f} MB" + f"; {failed} failed its diagnostics" * bool(failed)
        row(what, measured, f"{limit} s, {megabytes} MB", seconds <= limit and peak < megabytes and not failed)

    first, *later = (command("fit", "north-dakota", "--out", out, "--seed", seed) for seed in range(args.runs + 1))
    whole("`bayesir fit`, first run: the most it may take", [first], 90, 2000)
    whole("`bayesir fit`, first run", [first], 45, 1000)
    whole("`bayesir fit`, later runs", later, 15, 1000)
    before = machine_code()
    command("fit", "texas", "--end", "2020-12-15", "--out", args.scratch / "other", "--seed", 1)
    new = len(machine_code() - before)
    row(
        "Texas to 2020-12-15 afterwards",
        f"{new} new files of compiled code, beside {len(before)}",
        "none",
        before and not new,
    )
    seconds, size = apart(report_seconds, out), (out / "report.html").stat().st_size / 1e6
    measured = f"{seconds:.1f} s, {size:.2f} MB"
    row(
        "report of a saved fit, with its checks, forecast and imports",
        measured,
        "5 s, 3 MB",
        seconds <= 5 and size <= 3,
    )


def simulated(days):
    """Daily cases and removals of a SIR whose Rt swings about 1, so that late days tell as much as early ones."""
    import numpy as np
    import pandas as pd

    rng, population, gamma, reporting, shape = np.random.default_rng(0), 100_000_000, 1 / 7, 0.5, 20
    state, rows = np.array([population - 5000.0, 5000.0]), []
    for day in range(days):
        if day % 7 == 0:
            # The pull toward 5000 infected keeps the epidemic going for any length of time.
            rt = np.exp(0.2 * np.cos(2 * np.pi * day / 150) + rng.normal(0, 0.05)) * (5000 / state[1]) ** 0.05
            beta = gamma * rt * population / state[0]
        growth = beta * state[0] / population - gamma
        infections, removals = np.array([growth + gamma, gamma]) * state[1] * np.expm1(growth) / growth
        state += [-infections, infections - removals]
        rows.append(rng.poisson(reporting * np.array([infections, removals]) * rng.gamma(shape, size=2) / shape))
    table = pd.DataFrame(rows, columns=["new_cases", "new_recovered"])
    return table.assign(date=pd.date_range("2000-01-03", periods=days)), population


def commands(args):
    for line, limit in (("--help", 0.3), ("data north-dakota", 1.5), ("estimate north-dakota", 1.5)):
        seconds = median(command(*line.split())[0] for _ in range(args.runs + 2))
        row(f"`bayesir {line}`", f"{seconds:.2f} s", f"{limit} s", seconds <= limit)


def main():
    # `fit` comes first, while the cache is empty.
    parts = {part.__name__: part for part in (fit, commands, density, solver)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--runs", type=int, default=3, help="later runs of the whole fit (default: 3)")
    args = parser.parse_args()
    print("| what | measured | target | met |\n| --- | --- | --- | --- |", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        args.scratch = Path(scratch)
        os.environ["BAYESIR_CACHE"] = str(args.scratch / "cache")
        for name, part in parts.items():
            if name in args.only:
                part(args)


if __name__ == "__main__":
    main()
