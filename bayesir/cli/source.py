"""The SOURCE argument and the reading flags that every command with data shares."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesir.data import Series


def add_source_arguments(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    parser.add_argument("source", nargs="+", metavar="SOURCE")
    parser.add_argument("--location", action="append" if many else "store")
    if many:
        parser.add_argument("--all-locations", action="store_true")
    parser.add_argument("--population", type=float)
    parser.add_argument("--start")
    parser.add_argument("--end")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        key: value for key in ("location", "population", "start", "end") if (value := getattr(args, key)) is not None
    }


def read_series(args: argparse.Namespace) -> Series:
    from bayesir.data import load

    series = load(args.source[0], **reading_options(args))
    for note in series.notes:
        print(note, file=sys.stderr)
    return series
