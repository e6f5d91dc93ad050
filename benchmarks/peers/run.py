"""bayesir beside Stan, NumPyro, PyMC with `scan` and `pymc.ode`, on the same models, priors, data and starts.

    pip install . -r benchmarks/peers/requirements.txt        # Python 3.12 or later, on Linux
    python benchmarks/peers/run.py

Each peer's model is generated from bayesir's specification, and is sampled only if its log density matches
bayesir's. Peers sample each week's log rate itself, one chain a core, from bayesir's closed-form start.
Peak memory is that while sampling.
Stan's compile time is that of one program for all the problems chosen, as measured when it was built.
"""

import argparse
import json
import os
import pickle
import platform
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import platformdirs
import table
from spec import Job
from worker import PEERS

from bayesir.base.output import atomic

# Seconds of sampling for each setting. Most go to North Dakota. A setting at 0 runs only under --limit.
# nutpie has no dense mass matrix; its low-rank one takes that place.
LIMITS = {
    "school": {
        "stan": {"diag": 10, "dense": 10},
        "numpyro": {"diag": 10, "dense": 10},
        "scan": {"diag": 10, "low_rank": 10},
        "pymc.ode": {"diag": 25, "dense": 0},
    },
    "texas": {
        "stan": {"diag": 20, "dense": 40},
        "numpyro": {"diag": 20, "dense": 30},
        "scan": {"diag": 20, "low_rank": 20},
        "pymc.ode": {"diag": 0, "dense": 20},
    },
    "north-dakota": {
        "stan": {"diag": 100, "dense": 240},
        "numpyro": {"diag": 100, "dense": 200},
        "scan": {"diag": 100, "low_rank": 240},
        "pymc.ode": {"diag": 0, "dense": 60},
    },
    "germany": {
        "stan": {"diag": 0, "dense": 60},
        "numpyro": {"diag": 0, "dense": 100},
        "scan": {"diag": 0, "low_rank": 100},
        "pymc.ode": {"diag": 0, "dense": 20},
    },
}
# Seconds that a process may take beyond its sampling limits, to import, compile and be checked.
ALLOWANCE = 180
PACKAGES = ("bayesir", "pymc", "pytensor", "nutpie", "numba", "numpyro", "jax", "pystan", "httpstan")


def launch(job, **environment):
    """The rows that a worker reported, and what stopped it if it did not finish."""
    job.scratch.mkdir()
    (job.scratch / "job").write_bytes(pickle.dumps(job))
    (job.scratch / "rows").touch()
    # PyTensor starts with no cache, so that its compile time is that of a first use.
    flags = f"base_compiledir={job.scratch}"
    environment |= {"PYTENSOR_FLAGS": flags, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, Path(__file__).with_name("worker.py"), job.scratch / "job"]
    limit, log = ALLOWANCE + 1.2 * sum(job.limits.values()), job.builds / f"{job.problem}-{job.peer}.log"
    with log.open("w") as file:
        process = subprocess.Popen(command, env=os.environ | environment, stdout=file, stderr=file, process_group=0)
    try:
        error = process.wait(limit) and "failed: " + ["no message", *log.read_text().strip().splitlines()][-1][:100]
    except subprocess.TimeoutExpired:
        error = f"out of time: stopped after {limit:.0f} s, compiling included"
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    if error:
        print(f"{job.peer} on {job.problem}: see {log}", file=sys.stderr)
    return [json.loads(line) for line in (job.scratch / "rows").read_text().splitlines()], error


def settings(job, reported, error):
    """One row for each setting, with what the worker reported for all of them."""
    common = {"problem": job.problem, "peer": job.peer}
    common |= {name: value for row in reported if "setting" not in row for name, value in row.items()}
    found = {row["setting"]: row for row in reported if "setting" in row}
    return [common | found.get(name, {"setting": name, "error": error}) for name in job.limits]


def fit_bayesir(job, compiled):
    """bayesir's row. Problems with the same model share a cache, and the compile time measured for the first."""
    model = "seirs-covid" if job.problem == "germany" else "sir"
    cache = str(job.scratch.parent / f"cache-{model}")
    if model not in compiled:
        compiled[model] = launch(replace(job, peer="compile", scratch=Path(f"{cache}-job")), BAYESIR_CACHE=cache)[0]
    reported, error = launch(job, BAYESIR_CACHE=cache)
    return table.summarise(settings(job, compiled[model] + reported, error)[0], None)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", nargs="+", choices=LIMITS, default=list(LIMITS))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="bayesir always runs")
    parser.add_argument("--settings", nargs="+", choices=("diag", "dense", "low_rank"), help="try only these")
    parser.add_argument("--limit", type=float, metavar="SECONDS", help="of sampling, for every setting of every peer")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", type=Path, default=Path("results/peers.json"), help="default: %(default)s")
    parser.add_argument(
        "--builds", type=Path, default=platformdirs.user_cache_path("bayesir-peers"), help="for Stan's builds, and logs"
    )
    return parser.parse_args()


def main():
    args, began, rows = arguments(), time.perf_counter(), []
    args.builds.mkdir(parents=True, exist_ok=True)
    args.json.parent.mkdir(parents=True, exist_ok=True)
    about = {"python": platform.python_version(), "machine": platform.machine(), "cores": os.cpu_count()}
    about |= {"seed": args.seed, "versions": {name: version(name) for name in PACKAGES}}

    def add(row):
        rows.append(row)
        print(table.line(row), flush=True)
        with atomic(args.json) as path:
            path.write_text(json.dumps(about | {"seconds": time.perf_counter() - began, "rows": rows}))

    print(table.header(), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        # bayesir goes first on every problem, as Stan's one program is written from all its setups.
        jobs, own, specs, compiled = {}, {}, {}, {}
        for problem in (problem for problem in LIMITS if problem in args.problems):
            job = Job(problem, "bayesir", args.seed, args.builds.resolve(), Path(scratch, problem))
            own[problem] = fit_bayesir(replace(job, limits={"default": 0}), compiled)
            if "error" in own[problem]:
                add(own[problem])
                continue
            specs[problem], starts, checks = pickle.loads((job.scratch / "problem").read_bytes())
            jobs[problem] = replace(job, specs=specs, starts=starts, checks=checks)
        for problem, shared in jobs.items():
            add(own[problem])
            for peer in args.peers:
                limits = {name: args.limit or seconds for name, seconds in LIMITS[problem][peer].items()}
                limits = {name: s for name, s in limits.items() if s and name in (args.settings or [name])}
                job = replace(shared, peer=peer, scratch=Path(scratch, f"{problem}-{peer}"), limits=limits)
                for row in settings(job, *launch(job)) if limits else []:
                    add(table.summarise(row, own[problem]))
    print(table.ending(rows))
    return any(row.get("error", "").startswith("failed") for row in rows)


if __name__ == "__main__":
    sys.exit(main())
