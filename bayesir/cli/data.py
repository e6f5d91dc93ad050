"""`bayesir data`: print a series as it was read."""

import argparse
import sys

from bayesir.base.output import csv_text
from bayesir.cli.source import add_source_arguments, read_series


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> None:
    sys.stdout.write(csv_text(read_series(args).table, digits=15))
