"""`season(N)`: a smooth yearly cycle, as N pairs of sines and cosines."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesir.errors import InputError
from bayesir.models.expressions import number
from bayesir.spec.terms.base import Context
from bayesir.spec.terms.effects import Effects

_YEAR = 365.25
# Phases count from a New Year's Day, so that coefficients mean the same in every fit.
_EPOCH = pd.Timestamp("2000-01-01")
_MOST_HARMONICS = 12


@dataclass(frozen=True)
class Season(Effects, name="season"):
    harmonics: int
    period: float

    @classmethod
    def read(cls, context: Context, /, harmonics: str = "1", period: str = str(_YEAR)) -> Self:  # type: ignore[override]
        count, days = number(harmonics, "the number in season()"), number(period, "the period")
        if count not in range(1, _MOST_HARMONICS + 1) or days < 4 * count:
            raise InputError(
                f"season() takes 1 to {_MOST_HARMONICS} harmonics, and a period of at least 4 days for each."
            )
        return cls(int(count), days)

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        angle = 2 * np.pi * ((dates - _EPOCH).days.to_numpy() + 0.5) / self.period
        label = "season" if self.period == _YEAR else f"season({self.period:g})"
        waves = {"sin": np.sin, "cos": np.cos}
        return {
            f"{label}:{name}{k}": wave(k * angle) for k in range(1, self.harmonics + 1) for name, wave in waves.items()
        }
