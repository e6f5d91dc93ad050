"""`bayesir data`: print a series as it was read."""

import argparse
import sys

from bayesir.base.output import csv_text
from bayesir.cli.source import add_source_arguments, read_series


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument(
        "--recipe", action="store_true", help="print a study file that reads SOURCE in the same way, with no guess"
    )


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from bayesir.fitting.study import study_text

    series = read_series(args)
    if args.recipe:
        sys.stdout.write(study_text(series.recipe))
        return
    table = series.table
    if series.groups:
        parts = {**series.groups, "Total": series}
        table = pd.concat([part.table.assign(group=label) for label, part in parts.items()], ignore_index=True)
        table.insert(2, "group", table.pop("group"))
    sys.stdout.write(csv_text(table, digits=15))
