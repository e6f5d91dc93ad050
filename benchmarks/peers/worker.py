"""One sampler on one problem, in a process of its own. `run.py` starts it with the path of a pickled `Job`."""

import importlib
import pickle
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from arviz_stats.base import array_stats
from spec import CHAINS, best_time

PEERS = {
    "stan": ("with_stan", "Stan"),
    "numpyro": ("with_numpyro", "NumPyro"),
    "scan": ("with_pymc", "Scan"),
    "pymc.ode": ("with_pymc", "Ode"),
}
# 4,000 draws in all, in one chain a core, so that a peer warms up as few times as it can.
DRAWS = 4000 // CHAINS
ACCEPTS = (0.8, 0.95, 0.99)
SHORTEST_WARM_UP = 100
FEWEST_DRAWS = 20
# The most by which differences of the log density may miss bayesir's: with the same RK4, and with an adaptive solver.
TOLERANCE = {False: 1e-3, True: 0.05}


@contextmanager
def memory():
    """Collects the megabytes held by this process and its children, with shared pages counted once."""
    seen, done = [], threading.Event()

    def look():
        total = 0
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.Error):
                total += process.memory_full_info().pss
        seen.append(total / 2**20)

    def watch():
        # Looking costs milliseconds, so it is done ever more rarely.
        while not done.wait(min(0.05 * 2 ** len(seen), 1)):
            look()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield seen
    finally:
        done.set()
        thread.join()
        look()


def judge(spec, vectors, divergences):
    """bayesir's own rule for convergence, over `Spec.quantities` of draws (chains, draws, size)."""
    values = np.moveaxis(spec.quantities(vectors), -1, 0)
    with np.errstate(all="ignore"):
        # A chain that never moved has no ESS.
        ess = np.nan_to_num(array_stats.ess(values, method="bulk")) * (np.ptp(values, axis=2).min(axis=1) > 0)
        r_hat = float(np.nan_to_num(array_stats.rhat(values), nan=99, posinf=99).max())
        errors = np.nan_to_num(array_stats.mcse(values, method="mean"))
    return {
        "draws": values[0].size,
        "ess": float(ess.min()),
        "r_hat": r_hat,
        "divergences": divergences,
        "converged": bool(r_hat <= 1.01 and ess.min() >= 400 and divergences == 0),
        "mean": values.mean(axis=(1, 2)).tolist(),
        "sd": values.std(axis=(1, 2)).tolist(),
        "mcse": errors.tolist(),
    }


def warm_up(spec, setting, gradient, limit):
    """Iterations of warm-up: as many as half the time allows, within bounds. A random walk needs deep trees."""
    leapfrogs, most = (511 if setting == "low_rank" else 1023, 1000) if spec.walks else (15, 500)
    return int(np.clip(limit / 2 / (gradient * leapfrogs), SHORTEST_WARM_UP, most))


def attempts(peer, job, setting, gradient):
    """Sample; as bayesir does, go on with smaller steps after a divergence, or with longer chains, while time lasts."""
    spec, left = job.specs[job.problem], job.limits[setting]
    tune, draws, accepts = warm_up(spec, setting, gradient, left), DRAWS, list(ACCEPTS)
    while True:
        run = peer.sample(setting, job.starts, tune, draws, accepts[0], job.seed, left)
        made = [len(chain) for chain in run.vectors]
        kept = slice(tune, min(made))
        row = {"tune": tune, "target_accept": accepts[0], "iterations": made, "finished": min(made) >= tune + draws}
        row |= {"seconds": run.seconds, "compile_seconds": run.compile_seconds, "converged": False}
        if min(made) >= tune + FEWEST_DRAWS:
            vectors, leapfrogs, diverging = (
                np.array([chain[kept] for chain in chains]) for chains in (run.vectors, run.leapfrogs, run.diverging)
            )
            row |= judge(spec, vectors, int(diverging.sum())) | {"leapfrogs": float(leapfrogs.mean())}
        elif sum(made):
            row["leapfrogs"] = float(np.concatenate(run.leapfrogs).mean())
        yield row
        left -= run.seconds
        if row["converged"] or not row["finished"] or left < 1.5 * run.seconds:
            return
        if not row["divergences"]:
            draws *= 3
        elif len(accepts := accepts[1:]) == 0:
            return


def run_peer(job):
    module, name = PEERS[job.peer]
    peer = getattr(importlib.import_module(module), name)(job.specs[job.problem], job)
    points, wanted = job.checks[peer.exact]
    logp, gradient = peer.measure(points)
    error = float(np.ptp(logp - wanted))
    job.report(gradient=gradient, density_error=error, density_range=float(np.ptp(wanted)))
    if not error <= TOLERANCE[peer.exact]:
        raise SystemExit(f"its log density differs from bayesir's by {error:.3g}")
    for setting, limit in job.limits.items():
        row = {"setting": setting, "limit": limit, "compile_seconds": peer.compile_seconds, "attempts": []}
        # Too slow to try: the shortest warm-up would not end, even at seven leapfrog steps an iteration.
        if SHORTEST_WARM_UP * 7 * gradient < limit:
            with memory() as seen:
                row["attempts"] = list(attempts(peer, job, setting, gradient))
            row["megabytes"] = max(seen)
        job.report(**row)


def compile_bayesir(job):
    """With an empty cache: the time that a first, tiny fit takes beyond a second."""
    from problems import prepared

    from bayesir.inference.sampling import infer

    times = []
    for _ in range(2):
        began = time.perf_counter()
        spec, sampler = prepared(job.problem, job.seed)
        infer(spec, replace(sampler, draws=10, tune=10))
        times.append(time.perf_counter() - began)
    job.report(compile_seconds=times[0] - times[1])


def run_bayesir(job):
    """The default fit. Its clock also covers the choice of specification, the mode and bayesir's diagnostics."""
    import problems

    from bayesir.inference.sampling import infer

    spec, sampler = problems.prepared(job.problem, job.seed)
    infer(spec, replace(sampler, draws=10, tune=10))
    with memory() as seen:
        began = time.perf_counter()
        result = infer(spec, sampler)
        seconds = time.perf_counter() - began
    ours, rng = result.spec, np.random.default_rng(job.seed)
    spec = problems.translate(ours)
    density, points = problems.near_start(ours, CHAINS, 0.02, rng)
    starts = spec.unconstrain(problems.vectors(spec, density.values(points)))
    checks = {exact: problems.reference(spec, ours, rng, refine=16 if exact else 1) for exact in (False, True)}
    (job.scratch / "problem").write_bytes(pickle.dumps((spec, starts, checks)))

    rows = np.tile(points, (100, 1))
    job.report(gradient=best_time(lambda: density(rows)) / len(rows))
    attempt = judge(spec, problems.vectors(spec, result.draws), int(result.statistics["diverging"].sum()))
    attempt |= {"seconds": seconds, "finished": True, "leapfrogs": float(result.statistics["n_steps"].mean())}
    attempt |= {"compile_seconds": 0.0, "record": result.record}
    job.report(setting="default", attempts=[attempt], megabytes=max(seen))


if __name__ == "__main__":
    job = pickle.loads(Path(sys.argv[1]).read_bytes())
    {"bayesir": run_bayesir, "compile": compile_bayesir}.get(job.peer, run_peer)(job)
