"""A predictor's baseline: constant, a weekly walk or autoregression, or a value for each stretch of a schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesir.errors import InputError, choices
from bayesir.spec.parameters import FitParameter, default_prior
from bayesir.spec.terms.base import Context, Frame, Part, Penalty, Term, part
from bayesir.spec.timeline import Timeline

# Weekly steps are Student t, so that a lockdown need not be spread over several weeks.
STEP_DEGREES = 6.0
# About 10% a week.
VOLATILITY = "LogNormal(log(0.1), 0.5)"
# Of a week's deviation, 90% from 0.58 to 0.97 is left a week later. Near 1 it is a free walk.
PERSISTENCE = "Beta(7, 1.5)"
# Stands for the baseline's prior until the defaults, which know the model and the data, replace it.
_BASELINE = 1.0


@dataclass(frozen=True)
class Constant(Term, name="constant"):
    def parameters(self, frame: Frame) -> list[FitParameter]:
        return [FitParameter(frame.baseline, "parameter", _BASELINE, frame.link)]

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        return [part(frame.baseline, len(days))]

    def level_of(self, frame: Frame, group: str | None) -> str | None:
        return None if frame.groups else frame.baseline


@dataclass(frozen=True)
class Walk(Term, name="walk"):
    """A value for each week. A `smooth` walk has it in the week's middle, and joins the values by straight lines."""

    smooth: bool = True

    @classmethod
    def read(cls, context: Context, /, shape: str = "smooth") -> Self:
        if shape not in ("steps", "smooth"):
            raise InputError(f"unknown kind of walk {shape!r}. {choices(shape, ['steps', 'smooth', 'group'])}")
        return cls(shape == "smooth")

    def parameters(self, frame: Frame) -> list[FitParameter]:
        about = f"size of a week's change in {frame.target}"
        return [
            FitParameter(frame.baseline, "parameter", _BASELINE, frame.link, "week", len(frame.time.knots) + 1),
            FitParameter(f"volatility_{frame.target}", "scale", default_prior(VOLATILITY), about=about),
        ]

    def starts(self, time: Timeline) -> np.ndarray:
        """The first day on which each later value has any weight."""
        return np.maximum(time.knots - 3, 1) if self.smooth else time.knots

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        edges = np.concatenate([[0], self.starts(frame.time), [frame.time.horizon]])
        week = np.searchsorted(edges[1:-1], days, side="right")
        if not self.smooth:
            return [part(frame.baseline, len(days), week)]
        left = (week > 0) * (1 - (days - edges[week] + 1) / np.minimum(np.diff(edges), 7)[week]).clip(0)
        return [
            part(frame.baseline, len(days), week, 1 - left),
            part(frame.baseline, len(days), (week - 1).clip(0), left),
        ]

    def penalties(self, frame: Frame) -> list[Penalty]:
        return [Penalty(frame.baseline, steps(frame.baseline, frame), f"volatility_{frame.target}", STEP_DEGREES)]

    def level_of(self, frame: Frame, group: str | None) -> str | None:
        return frame.baseline


@dataclass(frozen=True)
class Ar1(Walk, name="ar1"):
    """Weekly values that return to a level: each keeps the share `persistence` of the last one's distance from it.

    The first value has the baseline's prior, and may lie far from the level, as it does before a lockdown.
    """

    @classmethod
    def read(cls, context: Context, /) -> Self:  # type: ignore[override]
        return cls()

    def parameters(self, frame: Frame) -> list[FitParameter]:
        level, persistence = self.names(frame)
        kept = f"share of a deviation in {frame.target} that is left a week later"
        return [
            *super().parameters(frame),
            FitParameter(persistence, "persistence", default_prior(PERSISTENCE), about=kept),
            FitParameter(level, "level", _BASELINE, frame.link, about=f"the value to which {frame.target} returns"),
        ]

    def names(self, frame: Frame) -> tuple[str, str]:
        return f"{frame.target}:level", f"{frame.target}:persistence"

    def penalties(self, frame: Frame) -> list[Penalty]:
        (walk,), (level, persistence) = super().penalties(frame), self.names(frame)
        this_week, last_week = walk.parts
        parts = [this_week, part(level, walk.rows, weight=-1.0)]
        return [walk._replace(parts=parts, carried=[last_week, part(level, walk.rows)], persistence=persistence)]


def steps(name: str, frame: Frame, sign: float = 1.0) -> list[Part]:
    """Each week's value less the one before."""
    weeks = np.arange(len(frame.time.knots))
    return [part(name, len(weeks), weeks + 1, sign), part(name, len(weeks), weeks, -sign)]


@dataclass(frozen=True)
class Stretches(Term, name="stretches"):
    """The baseline until the first of `dates`, and from each of them on a value of its own, with the same prior."""

    dates: Sequence[str]

    def names(self, frame: Frame) -> list[str]:
        return [frame.baseline, *(f"{frame.baseline}:from({date})" for date in self.dates)]

    def parameters(self, frame: Frame) -> list[FitParameter]:
        return [FitParameter(name, "parameter", _BASELINE, frame.link) for name in self.names(frame)]

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        stretch = np.searchsorted([frame.time.day(date) for date in self.dates], days, side="right")
        return [part(name, len(days), weight=stretch == index) for index, name in enumerate(self.names(frame))]
