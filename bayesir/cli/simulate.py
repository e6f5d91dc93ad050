"""`bayesir simulate`: run a model with given parameters."""

import argparse
import sys
import warnings

from bayesir.base.output import csv_text
from bayesir.cli.tables import add_scenario_argument, check_picture, notes, save_plot, spread
from bayesir.cli.values import add_model_arguments, pairs, schedules


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("--days", type=int, default=200, help="the last day (default: 200)")
    add_scenario_argument(parser)
    add("--start-date", metavar="DATE", help="the date of day 0, for interventions that start on a date")
    add(
        "--sweep",
        action="append",
        metavar="NAME=VALUES",
        help="values to try, such as beta=0.2,0.3, beta=0.1:0.5:0.1 (from:to:step) or initial_I=1,10; repeatable",
    )
    add(
        "--schedule",
        action="append",
        metavar="NAME=DAY:VALUE,...",
        help="a parameter's value from each day on, such as beta=0:0.3,50:0.1; repeatable",
    )
    add("--method", default="auto", help="auto (right to 1e-6 of each peak; the default), rk4 or euler")
    add("--step", metavar="DAYS", help="the step of rk4 or euler (default: 1)")
    add("--plot", metavar="FILE", help="draw the curves to a .png, .svg or .pdf file")
    add("--phase-plot", metavar="FILE", help="draw the infectious against the susceptible")
    add("--show", metavar="NAMES", help="the compartments to draw, such as I or H+U")


def run(args: argparse.Namespace) -> None:
    from bayesir.forecast import simulate

    check_picture(args.plot, args.phase_plot)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        table = simulate(
            args.model,
            population=args.population,
            parameters=pairs(args.set, "--set"),
            init=pairs(args.init, "--init"),
            days=args.days,
            scenarios=args.scenario,
            sweep={name: spread(text, "--sweep") for name, text in pairs(args.sweep, "--sweep").items()},
            schedules=schedules(args.schedule),
            method=args.method,
            step=args.step,
            start_date=args.start_date,
        )
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"warning: {message}", file=sys.stderr)
    if args.plot or args.phase_plot:
        from bayesir import plot_simulation

        shown = args.show and args.show.replace(",", "+")
        save_plot(args.plot, lambda figure: plot_simulation(table, compartments=shown, ax=figure.add_subplot()))
        save_plot(args.phase_plot, lambda figure: plot_simulation(table, "phase", y=shown, ax=figure.add_subplot()))
    notes(table.attrs["notes"])
    sys.stdout.write(csv_text(table, digits=15))
