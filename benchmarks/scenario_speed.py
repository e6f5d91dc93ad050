"""Time and memory of a scenario forecast: 180 days after North Dakota's default fit.

    python benchmarks/scenario_speed.py [--fit fit.nc] [--scenarios 10] [--draws 4000]

The time runs from a loaded fit to the table and the outcomes, once compiled. Each size runs in a process of its
own, whose peak memory includes Python and the libraries.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import bayesir
from bayesir import Scenario, interventions

DAYS = 180


def scenarios(count):
    """Every kind of intervention in turn, a little stronger each time round."""
    kinds = [
        lambda x: interventions.distancing(reduce=x),
        lambda x: interventions.hygiene(reduce=f"Uniform({x / 2}, {x})"),
        lambda x: interventions.lockdown(reduce=2 * x, start="2022-01-15", days=28),
        lambda x: interventions.school_closure(reduce=x / 2, days=14),
        lambda x: interventions.treatment(faster=1 + x),
        lambda x: interventions.vaccination(share=x),
        lambda x: interventions.vaccination(doses=5000 * x, days=90),
        lambda x: interventions.variant(multiply=1 + x, ramp=30),
        lambda x: interventions.waning(rate=x / 100),
        lambda x: interventions.lockdown(reduce=2 * x, on=15_000, off=5_000),
    ]
    return [Scenario(f"scenario {i}", kinds[i % len(kinds)](0.3 + 0.1 * i / count)) for i in range(count)]


def measure(path, count, draws, repeats):
    bayesir.load_fit(path).forecast(7, draws=10)
    seconds = []
    for _ in range(repeats):
        fit = bayesir.load_fit(path)
        began = time.perf_counter()
        forecast = fit.forecast(DAYS, scenarios=scenarios(count), draws=draws)
        forecast.table(), forecast.outcomes()
        seconds.append(time.perf_counter() - began)
        del forecast
    unit = 1 if sys.platform == "darwin" else 1024
    return statistics.median(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def alone(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def save_fit(path):
    bayesir.fit("north-dakota", seed=1, progress=False).save(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fit", help="a saved default fit of North Dakota; made now if not given")
    parser.add_argument("--scenarios", type=int, default=10)
    parser.add_argument("--draws", type=int, default=4000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = args.fit or Path(folder) / "fit.nc"
        if not args.fit:
            alone(save_fit, path)
        print("scenarios,draws,days,seconds,peak_mb")
        count, draws = args.scenarios, args.draws
        for size in ((count, draws, 3), (10 * count, draws, 1), (count, 10 * draws, 1)):
            seconds, memory = alone(measure, path, *size)
            print(f"{size[0]},{size[1]},{DAYS},{seconds:.2f},{memory:.0f}", flush=True)


if __name__ == "__main__":
    main()
