"""`bayesir analyze`: R0, thresholds and equilibria of a model, or of a saved fit's draws."""

import argparse
import json
import math
import os
import sys

from bayesir.base.output import csv_text
from bayesir.cli.values import add_model_arguments, model_arguments
from bayesir.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.epilog = "MODEL can also be a fit's folder, or its fit.nc: the figures are then summarised over its draws."


def run(args: argparse.Namespace) -> None:
    from bayesir.models import analyze
    from bayesir.models.library import LIBRARY

    # A model's name wins over a folder called after it; ./sir is the folder.
    if args.model.lower() not in LIBRARY and (os.path.isdir(args.model) or args.model.endswith(".nc")):
        _fit(args)
        return
    analysis = analyze(args.model, **model_arguments(args))
    print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if args.json else analysis)


def _fit(args: argparse.Namespace) -> None:
    if args.set or args.init or args.contacts or args.population is not None:
        raise InputError(
            "a fit brings its own values. Leave out --set, --init, --contacts and --population, or name a model."
        )
    from bayesir.fitting.fit import load_fit

    summary = load_fit(args.model).analyze()
    if not args.json:
        sys.stdout.write(csv_text(summary.reset_index(), digits=6))
        return
    found = {}
    for name, row in summary.iterrows():
        figures = {key: value if math.isfinite(value) else None for key, value in row.items()}
        found[name] = figures["mean"] if name.startswith("p_") else figures
    print(json.dumps(found, indent=2, allow_nan=False))
