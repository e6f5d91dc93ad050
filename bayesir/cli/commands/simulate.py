"""`bayesir simulate`: run a model with given parameters."""

import argparse
import sys
import warnings
from functools import partial

from bayesir.base.output import csv_text
from bayesir.cli.stochastic import add_chance_arguments, chance_options
from bayesir.cli.tables import add_scenario_argument, check_picture, notes, save_plot, spread
from bayesir.cli.values import add_model_arguments, model_arguments, pairs, schedules
from bayesir.errors import InputError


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
    add(
        "--disease", metavar="NAME", help="such as ebola: its generation time, and with --stochastic its superspreading"
    )
    add("--method", default="auto", help="auto (right to 1e-6 of each peak; the default), rk4 or euler")
    add("--step", metavar="DAYS", help="the step of rk4 or euler (default: 1)")
    add("--plot", metavar="FILE", help="draw the curves to a .png, .svg or .pdf file")
    add("--phase-plot", metavar="FILE", help="draw the infectious against the susceptible")
    add("--show", metavar="NAMES", help="the compartments to draw, such as I or H+U")
    chance = add_chance_arguments(parser, runs="100", superspreading="the disease's, or none")
    chance("--seed", type=int, help="the seed of the runs' chance (default: 0)")
    chance("--final-sizes", action="store_true", help="print instead each run's final size and the day that it ended")
    chance("--size-plot", metavar="FILE", help="draw the distribution of final sizes")


def run(args: argparse.Namespace) -> None:
    from bayesir.simulation.simulate import simulate

    check_picture(args.plot, args.phase_plot, args.size_plot)
    if args.size_plot and not args.stochastic:
        raise InputError("--size-plot needs whole people and chance. Give --stochastic too.")
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        run_model = partial(
            simulate,
            args.model,
            days=args.days,
            scenarios=args.scenario,
            sweep={name: spread(text, "--sweep") for name, text in pairs(args.sweep, "--sweep").items()},
            schedules=schedules(args.schedule),
            method=args.method,
            step=args.step,
            start_date=args.start_date,
            seed=args.seed,
            disease=args.disease,
            **model_arguments(args),
            **chance_options(args),
        )
        table = daily = sizes = run_model(final_sizes=args.final_sizes)
        # A plot may need the other table. One seed gives the same runs in both.
        if args.final_sizes and (args.plot or args.phase_plot):
            daily = run_model()
        if args.size_plot and not args.final_sizes:
            sizes = run_model(final_sizes=True)
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"warning: {message}", file=sys.stderr)
    if args.plot or args.phase_plot or args.size_plot:
        from bayesir import plot_simulation

        shown = args.show and args.show.replace(",", "+")
        save_plot(args.plot, lambda figure: plot_simulation(daily, compartments=shown, ax=figure.add_subplot()))
        save_plot(args.phase_plot, lambda figure: plot_simulation(daily, "phase", y=shown, ax=figure.add_subplot()))
        save_plot(args.size_plot, lambda figure: plot_simulation(sizes, "final_size", ax=figure.add_subplot()))
    notes(table.attrs["notes"])
    sys.stdout.write(csv_text(table, digits=15))
