"""Time `bayesir data` on county-level national files of growing size: python benchmarks/reading.py [--rows N ...]

Each file is read in a fresh process. The total that is read back is checked against the one written.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

DAYS = 1000
READ = """
import json, resource, sys, time
from bayesir.data import load
began = time.perf_counter()
series = load(sys.argv[1], location="State 0")
seconds = time.perf_counter() - began
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps([seconds, peak, series.table["cases"].sum() + series.earlier_cases]))
"""
WRITE = "import runpy, sys; print(runpy.run_path(sys.argv[1])['write'](sys.argv[2], int(sys.argv[3])))"


def write(path: str, rows: int) -> int:
    """Write running totals for rows / DAYS counties in 50 states, and return the first state's last total."""
    counties = max(rows // DAYS, 2)
    rng = np.random.default_rng(0)
    totals = rng.poisson(rng.lognormal(2, 1, (counties, 1)), (counties, DAYS)).cumsum(axis=1)
    dates = pd.date_range("2020-01-22", periods=DAYS).strftime("%Y-%m-%d")
    ids = np.arange(counties)
    places = pd.DataFrame({"county": [f"County {at}" for at in ids], "state": [f"State {at % 50}" for at in ids]})
    places["fips"] = ids + 1001
    if "wide" in Path(path).name:
        table = pd.concat([places, pd.DataFrame(totals, columns=dates)], axis=1)
    else:
        table = places.iloc[np.tile(ids, DAYS)].assign(
            date=np.repeat(dates, counties), cases=totals.T.ravel(), deaths=totals.T.ravel() // 80
        )
    if path.endswith(".parquet"):
        table.to_parquet(path, index=False)
    else:
        table.to_csv(path, index=False)
    return int(totals[::50, -1].sum())


def child(*arguments: object) -> str:
    # Writing has a process of its own too, since a child inherits its parent's peak memory.
    return subprocess.run(
        [sys.executable, "-c", *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[35_000, 350_000, 3_500_000])
    parser.add_argument("--files", nargs="+", default=["long.csv", "long.csv.gz", "long.parquet", "wide.csv"])
    args = parser.parse_args()
    print("file,county_days,megabytes,seconds,peak_megabytes")
    with tempfile.TemporaryDirectory() as folder:
        for name in args.files:
            for rows in args.rows:
                path = Path(folder) / name
                expected = int(child(WRITE, __file__, path, rows))
                seconds, peak, total = json.loads(child(READ, path))
                if total != expected:
                    raise SystemExit(f"{name}: read {total} cases where {expected} were written")
                print(f"{name},{rows},{path.stat().st_size / 1e6:.1f},{seconds:.2f},{peak:.0f}", flush=True)


if __name__ == "__main__":
    main()
