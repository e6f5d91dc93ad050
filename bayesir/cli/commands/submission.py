"""`bayesir submission`: write one round's file for a forecast hub."""

import argparse
import sys

from bayesir.cli.options import add_fit_arguments, add_scheduler_argument, fit_options
from bayesir.cli.source import add_source_arguments, reading_options


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--hub", metavar="FOLDER", help="the hub's folder, with hub-config/tasks.json (needed)")
    add("--model-id", metavar="TEAM-MODEL", help="the model's name at the hub (needed)")
    add("--reference-date", metavar="DATE", help="the round (default: the first that is due after the data end)")
    add("--target", action="append", metavar="NAME", help="a target of the hub; repeatable (default: all that suit)")
    add("--horizon-zero", metavar="DATE", help="the last day of the week at horizon 0, if tasks.json leaves it open")
    add("--window", type=int, metavar="WEEKS", help="weeks to fit (default: 16; 0 for all)")
    add_scheduler_argument(parser)
    add_source_arguments(parser, many=True)
    add_fit_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bayesir.hub.submission import submission

    own = ("hub", "model_id", "reference_date", "horizon_zero", "window", "scheduler")
    options = {name: getattr(args, name) for name in own} | reading_options(args) | fit_options(args)
    table = submission(args.source, targets=args.target, progress=not args.quiet, **options)
    if not args.quiet:
        print(f"wrote {len(table):,} rows", file=sys.stderr)
    print(table.attrs["path"])
    return 3 if table.attrs["failures"] or table.attrs["unconverged"] else 0
