"""Shows whether a change has moved any seeded result.

    python benchmarks/same_results.py REVISION [--keep FOLDER] [--only NAME ...]

Runs the same commands with this checkout and with a git revision, and compares every table that they write. The last
digits of a draw depend on the processor, so both sides are run on one machine. `--keep` holds the revision's tables
for the next run. It takes about three minutes a side.
"""

import argparse
import io
import json
import os
import shlex
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
TOWN = "--population 1000 --set beta=0.4 --set gamma=0.2 --init I=3 --days 90"
# Each case's commands run in order. What one prints is kept as a table too.
CASES = {
    "north-dakota": [
        "fit north-dakota --seed 1 --no-report --out fit",
        "forecast fit --days 90 --draws 300 --scenario ../closure.toml --outcomes",
        "forecast fit --draws 300 --target cases,infections,rt,beta,I --since 2021-12-01",
        "forecast fit --draws 300 --projection",
        "forecast fit --format hubverse",
        "analyze fit",
    ],
    "texas": ["fit texas --seed 1 --no-report --out fit", "forecast fit --days 120 --draws 300 --target cases,rt"],
    "germany": ["fit germany --seed 1 --no-report --out fit"],
    "formula": [
        f"fit {ROOT}/fits/germany-changepoints.toml --no-report --out fit",
        "forecast fit --draws 300 --target cases,rt",
    ],
    "groups": [
        "fit ../ages.csv --groups age --population ../people.csv --contacts ../contacts.csv --seed 1 --out fit",
        "forecast fit --draws 200 --outcomes --scenario ../closure.toml",
        "forecast fit --draws 200 --target infections,rt",
        "analyze fit",
    ],
    "stochastic": [
        "fit ../outbreak.csv --population 800 --model seir --seed 1 --no-report --out fit",
        "forecast fit --stochastic --runs 300",
        "forecast fit --stochastic --runs 300 --outcomes",
        "forecast fit --stochastic --runs 300 --ending",
    ],
    "simulate": [
        f"simulate seir {TOWN} --set alpha=0.3 --scenario ../closure.toml",
        f"simulate sir {TOWN} --stochastic --runs 50 --final-sizes",
    ],
    "backtest": ["backtest ../weeks.csv --all-locations --from 2024-12-21 --to 2024-12-28 --samples 5 --out scored"],
    "locations": ["fit ../weeks.csv --all-locations --no-report --out fits"],
    "submission": ["submission ../weeks.csv --hub ../hub --model-id Us-sir --reference-date 2025-01-11"],
}


def write_inputs(folder):
    rng = np.random.default_rng(0)
    days, t = pd.date_range("2021-01-04", periods=56), np.arange(56)
    people = {"0-19": 200_000, "20-64": 500_000, "65+": 100_000}
    wave = np.exp(0.12 * t - 0.0014 * t**2)
    ages = [
        pd.DataFrame({"date": days, "age": label, "cases": rng.poisson(size / 1e4 * wave)})
        for label, size in people.items()
    ]
    pd.concat(ages).to_csv(folder / "ages.csv", index=False)
    pd.DataFrame({"age": people.keys(), "population": people.values()}).to_csv(folder / "people.csv", index=False)
    meetings = np.array([[130, 40, 4], [40, 65, 9], [4, 9, 8]]) * 1e4 / np.array([*people.values()])[:, None]
    pd.DataFrame(meetings, index=list(people), columns=list(people)).to_csv(folder / "contacts.csv")
    outbreak = pd.DataFrame({"date": days, "cases": rng.poisson(4 * np.exp(-(((t - 28) / 12) ** 2)))})
    outbreak[8:48].to_csv(folder / "outbreak.csv", index=False)
    (folder / "closure.toml").write_text(
        '[[scenario]]\nname = "closure"\n[[scenario.intervention]]\nparameter = "beta"\nreduce = 0.5\ndays = 14\n'
    )
    weeks = pd.date_range("2024-09-07", "2025-02-01", freq="7D")
    season = np.exp(-(((np.arange(len(weeks)) - 17) / 7) ** 2))
    places = [
        pd.DataFrame({"date": weeks, "location": code, "admissions": rng.poisson(5 + size / 4e3 * season)}).assign(
            population=size
        )
        for code, size in {"01": 5e6, "02": 7e5}.items()
    ]
    pd.concat(places).to_csv(folder / "weeks.csv", index=False)
    write_hub(folder / "hub/hub-config")


def write_hub(folder):
    ends = list(pd.date_range("2025-01-11", periods=4, freq="7D").strftime("%Y-%m-%d"))
    target = "wk inc flu hosp"
    columns = {"reference_date": ends[:1], "target": [target], "horizon": [0, 1, 2, 3], "location": ["01", "02"]}
    value = {"type": "double", "minimum": 0}
    task = {
        "task_ids": {key: {"required": None, "optional": own} for key, own in columns.items()}
        | {"target_end_date": {"required": None, "optional": ends}},
        "output_type": {
            "quantile": {"output_type_id": {"required": [0.05, 0.5, 0.95]}, "is_required": True, "value": value}
        },
        "target_metadata": [
            {"target_id": target, "target_units": "count", "target_keys": {"target": target}, "time_unit": "week"}
        ],
    }
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    rules = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tasks.json").write_text(json.dumps({"rounds": [rules | {"submissions_due": due}]}))
    (folder / "admin.json").write_text(json.dumps({"file_format": ["csv"]}))


def run(package, folder, name):
    """One case's tables, by their path, with the package in the folder `package`."""
    place = folder / name
    if not (place / "done").exists():
        place.mkdir(parents=True, exist_ok=True)
        write_inputs(folder)
        for index, command in enumerate(CASES[name]):
            arguments = [sys.executable, "-m", "bayesir", *shlex.split(command)]
            environment = os.environ | {"PYTHONPATH": str(package)}
            done = subprocess.run(arguments, cwd=place, env=environment, capture_output=True, text=True)
            if done.returncode not in (0, 3):
                sys.exit(f"bayesir {command} failed in {package}:\n{done.stderr}")
            if command.startswith(("forecast", "simulate", "analyze")):
                (place / f"printed-{index}.csv").write_text(done.stdout)
        (place / "done").touch()
    files = [*place.rglob("*.csv"), *(folder.glob("hub/model-output/*/*.csv") if name == "submission" else ())]
    return {
        path.relative_to(folder): pd.read_csv(path).drop(columns="sampling_seconds", errors="ignore") for path in files
    }


def difference(before, now):
    """None if two tables agree to the digits that a change in the order of sums leaves alone."""
    if before is None or now is None:
        return "is written by one side only"
    try:
        pd.testing.assert_frame_equal(before, now, rtol=2e-5, atol=1e-9, check_dtype=False)
    except AssertionError as error:
        return " ".join(str(error).split())[:160]
    return None


def check_out(revision, folder):
    """The package as it was at a git revision, to put on the path."""
    archive = subprocess.run(["git", "archive", revision], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    args = parser.parse_args()
    moved = 0
    with tempfile.TemporaryDirectory() as scratch:
        package = check_out(args.revision, Path(scratch, "package"))
        for name in args.only:
            before = run(package, args.keep or Path(scratch, "before"), name)
            now = run(ROOT, Path(scratch, "now"), name)
            found = {path: difference(before.get(path), now.get(path)) for path in sorted(before | now)}
            changed = {path: text for path, text in found.items() if text}
            print(f"{name}: {len(found) - len(changed)} of {len(found)} tables are the same", flush=True)
            for path, text in changed.items():
                print(f"  {path}: {text}")
            moved += len(changed)
    return 1 if moved else 0


if __name__ == "__main__":
    sys.exit(main())
