"""A rate, or a stream's reported share, on any day: the inverse link of the sum of its terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayesir.spec.parameters import FitParameter
from bayesir.spec.terms import Frame, Part, Penalty, Term, Transition

# NumPy arrays with any leading axes, or PyTensor variables.
Array = TypeVar("Array", bound=np.ndarray)


def combine(parts: Sequence[Part], linked: Callable[[str], Array]) -> Array:
    """The rows that these parts add up to. `linked(name)` gives a parameter on its link scale, along the last axis."""
    return sum(linked(each.name)[..., each.index] * each.weight for each in parts)  # type: ignore[return-value]


def rows_of(penalty: Penalty, linked: Callable[[str], Array]) -> Array:
    """The numbers that a penalty takes to be Student t."""
    total = combine(penalty.parts, linked)
    return total + linked(penalty.persistence) * combine(penalty.carried, linked) if penalty.persistence else total


@dataclass(frozen=True, eq=False)
class Predictor:
    """`frame.target` is a column of the solver's parameters, or a stream whose reports it multiplies."""

    frame: Frame
    terms: tuple[Term, ...]

    def parameters(self) -> list[FitParameter]:
        return [parameter for term in self.terms for parameter in term.parameters(self.frame)]

    def parts(self, days: np.ndarray, group: str | None = None) -> list[Part]:
        return [each for term in self.terms for each in term.parts(self.frame, days, group)]

    def offset(self, days: np.ndarray, group: str | None = None) -> np.ndarray:
        return np.zeros(len(days)) + sum(term.offset(self.frame, days, group) for term in self.terms)

    def transitions(self, group: str | None = None) -> list[Transition]:
        return [each for term in self.terms for each in term.transitions(self.frame, group)]

    def penalties(self) -> list[Penalty]:
        return [each for term in self.terms for each in term.penalties(self.frame)]

    def distinct_days(self, days: np.ndarray, group: str | None) -> tuple[np.ndarray, np.ndarray]:
        """One of these days for each value that the predictor takes on them, and each day's place among those."""
        if self.transitions(group) or not len(days):
            return days, np.arange(len(days))
        cells = [values for each in self.parts(days, group) for values in (each.index, each.weight)]
        table = np.column_stack([self.offset(days, group), *cells])
        _, first, place = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return days[first], place.ravel()

    def without_level(self) -> "Predictor":
        """The factor by which the other terms multiply the baseline, which is always the first."""
        return Predictor(self.frame, self.terms[1:])

    def total(
        self, linked: Callable[[str], Array], days: np.ndarray, group: str | None, logistic: Callable[[Array], Array]
    ) -> Array:
        """The sum of the terms (..., days), on the link scale. Each day has the value of its middle."""
        total = combine(self.parts(days, group), linked) + self.offset(days, group)
        for size, shift, day, width in self.transitions(group):
            total = total + linked(size) * logistic((days + 0.5 - day - linked(shift)) / width)
        return total
