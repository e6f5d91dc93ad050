"""`step(DATE)`: a change that holds from a known date on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesir.spec.terms.base import Context, read_date
from bayesir.spec.terms.effects import Effects


@dataclass(frozen=True)
class Step(Effects, name="step"):
    date: str

    @classmethod
    def read(cls, context: Context, /, date: str) -> Self:  # type: ignore[override]
        return cls(read_date(date, "step"))

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        return {f"step({self.date})": np.asarray(dates >= self.date)}
