"""Infections from outside that follow a stream of imported cases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesir.spec.terms.base import Frame, Part, Term, part

# Stands for none, whose logarithm is not finite.
_NONE = 1e-12


@dataclass(frozen=True)
class Imports(Term, name="imports"):
    """`daily` infections on each latent day, and `after` on every later one.

    They are divided by the parameter `reported`, if one is named: imported cases go unreported as others do.
    """

    daily: Sequence[float]
    after: float
    reported: str | None

    def offset(self, frame: Frame, days: np.ndarray, group: str | None) -> np.ndarray:
        return np.log(np.append(self.daily, self.after)[days.clip(0, len(self.daily))] + _NONE)

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        return [part(self.reported, len(days), weight=-1.0)] if self.reported else []

    def future(self, frame: Frame) -> str:
        return f"imported cases go on at their latest pace, {7 * self.after:.2g} a week"
