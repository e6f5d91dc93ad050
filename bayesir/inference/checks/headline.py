"""The few estimates that a reader wants first, with what must be said beside them."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesir.inference.checks import influence
from bayesir.inference.checks.verdict import Check, by_urgency, figure, overall
from bayesir.inference.result import Result
from bayesir.inference.setup import Setup


@dataclass(frozen=True)
class Headline:
    """A median with its 95% interval. `mark` says where it owes much to a prior."""

    name: str
    label: str
    about: str
    low: float
    median: float
    high: float
    mark: str = ""

    @property
    def value(self) -> str:
        return figure(self.median)

    @property
    def interval(self) -> str:
        return f"{figure(self.low)} to {figure(self.high)}"


def headlines(result: Result) -> list[Headline]:
    """Rt, R0, then every inferred rate and fraction; of one that changes, its latest value."""
    setup, values = result.setup, result.posterior.values
    varies = bool(setup.changing or setup.schedules)
    moved = influence.sensitivity(result)
    moved = moved[moved["shift"].abs() >= influence.SENSITIVE].sort_values("shift", key=abs)
    hangs = {row.estimate: f"hangs on the prior for {row.prior}" for row in moved.itertuples()}
    found = [
        ("rt", f"Rt on {setup.last_day.date()}", f"chance above 1: {_chance((values['rt'] > 1).mean())}", values["rt"]),
        (
            "r0",
            "R0 at the start" if varies else "R0",
            f"at the rates of {setup.weeks[0].date()}, with everyone susceptible"
            if varies
            else "with everyone susceptible",
            values["r0"],
        ),
    ]
    marks = {name: hangs.get(name, "") for name in ("rt", "r0")}
    mostly = influence.learning(result)["mostly_prior"]
    for name in influence.epidemic_parameters(setup):
        changes = name in setup.changing
        draws = values[name][:, -1] if changes else values[name]
        marks[name] = "mostly prior" if mostly[name] else ""
        found.append((name, f"{name}, last week" if changes else name, about(setup, name, np.median(draws)), draws))
    return [
        Headline(name, label, text, *np.quantile(draws, [0.025, 0.5, 0.975], method="inverted_cdf"), mark=marks[name])  # type: ignore[misc]
        for name, label, text, draws in found
    ]


def about(setup: Setup, name: str, value: float | None = None) -> str:
    """What a parameter is, in words. With a `value`, a rate of leaving a stage is also given as a duration."""
    if name in setup.model.parameters:
        text = setup.model.parameters[name].about
        timed = value and name in ("gamma", "alpha", "xi", "omega") and "rate" in text
        return f"{text}; 1/{name} is {figure(1 / value)} days" if timed and value else text
    kind, _, subject = name.partition("_")
    return {
        "reporting": "share of infections reported",
        "importation": "infections from outside, a day",
        "initial": f"people in {subject} on {setup.first_day.date()}",
        "dispersion": f"noise in {subject} beyond Poisson's",
        "volatility": f"size of a week's change in {subject}",
    }.get(kind, "")


def caveats(setup: Setup) -> list[str]:
    """What no check can see, and a reader should know."""
    notes, fitted = [], {stream.name for stream in setup.streams}
    if fitted & {"removals", "recovered", "active"}:
        whose = (
            "North Dakota's removals measure"
            if setup.series.name == "North Dakota"
            else "Published recoveries and active cases often measure"
        )
        notes.append(
            f"{whose} release from isolation, not the end of infectiousness. The removal rate is fitted to "
            "them, and R0 and Rt depend on it."
        )
    if levels := [stream.name for stream in setup.streams if stream.level]:
        notes.append(
            f"Levels ({', '.join(levels)}) are treated as independent from day to day, though the same people "
            "are counted again, so the estimates are somewhat less certain than they look."
        )
    if setup.changing or setup.schedules:
        notes.append("Rates change with time, so there is no single R0: the one given is R0(t) at the start.")
    return notes


def headline_text(result: Result, checks: Sequence[Check], *, width: int = 100) -> str:
    """The estimates, the verdict and each check that did not pass, for a terminal."""
    rows = [("", "median", "95% interval", "")]
    rows += [(each.label, each.value, each.interval, each.mark) for each in headlines(result)]
    a, b, c = (max(len(row[column]) for row in rows) for column in range(3))
    lines = [f"{label:<{a}}  {value:>{b}}  {interval:<{c}}  {mark}".rstrip() for label, value, interval, mark in rows]
    _, title, sentence = overall(checks)
    lines += ["", *textwrap.wrap(f"{title}. {sentence}", width)]

    def wrapped(label: str, text: str) -> list[str]:
        return textwrap.wrap(
            text, width, initial_indent=f"{label:<6}", subsequent_indent=" " * 6, break_on_hyphens=False
        )

    for check in by_urgency(checks):
        lines += wrapped(check.verdict.upper(), f"{check.name}: {check.finding} {check.remedy}")
    if passed := [check.name for check in checks if check.verdict == "pass"]:
        lines += wrapped("pass", ", ".join(passed))
    for note in caveats(result.setup):
        lines += wrapped("note", note)
    return "\n".join(lines)


def _chance(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
