"""`bayesir estimate`: closed-form estimates of the rates."""

import argparse
import json
import sys

from bayesir.base.output import csv_text
from bayesir.cli.source import add_source_arguments, read_series
from bayesir.cli.tables import notes


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add = parser.add_argument
    add("--method", help="day-by-day or early-growth (default: day-by-day where there are active and recovered)")
    add("--infectious-period", type=float, metavar="DAYS", help="what early-growth assumes (default: 7)")
    add("--immunity", type=float, metavar="DAYS", help="how long immunity lasts, which gives xi")
    add("--json", action="store_true", help="print JSON instead of CSV")


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from bayesir.spec.closed_form.estimators import estimate

    options = {name: getattr(args, name) for name in ("method", "infectious_period", "immunity")}
    found = estimate(read_series(args), **options)
    if found.growth_rate is not None:
        notes([f"growth was measured from {found.first_day} to {found.last_day}; --start and --end choose other days"])
        notes([f"gamma is assumed, not estimated: an infectious period of {1 / found.gamma:g} days"])
    if found.days_skipped:
        notes([f"{found.days_skipped} of {found.days_skipped + found.days_used} dates give no estimate"])
    sys.stdout.write(
        json.dumps(found.to_dict(), indent=2) + "\n" if args.json else csv_text(pd.DataFrame([found.to_dict()]))
    )
