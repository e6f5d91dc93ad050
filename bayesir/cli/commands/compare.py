"""`bayesir compare`: compare saved fits of the same data."""

import argparse
import sys
import warnings

from bayesir.base.output import csv_text
from bayesir.cli.tables import notes
from bayesir.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fits", nargs="+", metavar="DIR", help="two or more folders written by `bayesir fit`, or their fit.nc")
    add("--weeks", type=int, default=4, help="final weeks to hold out and forecast; 0 skips the refits (default: 4)")
    add("--stream", metavar="NAME", help="score this stream alone, where the fits observe different ones")
    add("--seed", type=int, default=0, help="the seed of the refits and their forecasts (default: 0)")


def run(args: argparse.Namespace) -> None:
    from bayesir import compare

    if len(set(args.fits)) < len(args.fits):
        raise InputError("a fit is named twice. Name each once.")
    # They are among the notes.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        table = compare({path: path for path in args.fits}, weeks=args.weeks, stream=args.stream, seed=args.seed)
    notes(table.attrs["notes"])
    sys.stdout.write(csv_text(table.reset_index(), digits=6))
