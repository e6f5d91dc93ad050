"""`bayesir timing`: sweep an intervention's start, length or strength."""

import argparse
import sys
from typing import Any

from bayesir.base.output import csv_text
from bayesir.cli.commands.forecast import add_future_arguments, open_fit
from bayesir.cli.tables import notes, save_plot, spread
from bayesir.errors import InputError, choices

_SWEPT = {
    "starts": "dates or day numbers to start on: a list, or FROM:TO:STEP such as 2020-11-01:2020-12-31:7",
    "lengths": "days in force, such as 7,14,28",
    "strengths": "sizes of the effect, such as 0.2:0.8:0.2",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_future_arguments(parser, days=180)
    parser.add_argument("--name", help="which of the file's scenarios to use; its first intervention is varied")
    for name, about in _SWEPT.items():
        parser.add_argument(f"--{name}", metavar="VALUES", help=about)
    parser.add_argument(
        "--outcome",
        default="infections",
        help="what to keep low: infections (the default), deaths, peak, or a target such as U for its peak",
    )


def run(args: argparse.Namespace) -> None:
    from bayesir.simulation.scenarios.files import load_scenarios

    scenarios = {each.name: each for each in load_scenarios(args.scenario) if each.interventions}
    if not scenarios:
        raise InputError("timing needs an intervention to vary. Give its file with --scenario.")
    name = next(iter(scenarios)) if args.name is None and len(scenarios) == 1 else args.name
    if name not in scenarios:
        raise InputError(f"say which scenario to vary, with --name. {choices(name or '', scenarios)}")
    swept: dict[str, Any] = {key: spread(text, f"--{key}") for key in _SWEPT if (text := getattr(args, key))}
    fit, options = open_fit(args)
    result = fit.timing(scenarios[name], outcome=args.outcome, **swept, **options)
    save_plot(args.plot, lambda figure: result.plot(ax=figure.add_subplot()))
    notes([*result.notes, repr(result)])
    sys.stdout.write(csv_text(result.table()))
