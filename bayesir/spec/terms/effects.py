"""Terms that are known columns, each with a coefficient: the kind that is simplest to add."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesir.models.priors import Prior
from bayesir.spec.parameters import FitParameter
from bayesir.spec.terms.base import Context, Frame, Part, Term, part


@dataclass(frozen=True)
class Effects(Term):
    """A term of a formula that is one or more known columns, each with a coefficient.

    Subclass it with a name, as a frozen dataclass of plain values, and give `columns`. In a formula the term's
    arguments become the dataclass's fields, as text; give `read` to check or convert them. Each column's coefficient
    is called `TARGET:LABEL`. Its default prior is normal around 0, with one sd a factor of e over the column's range.

    Examples:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Month(bayesir.Effects, name="month"):
        ...     number: str
        ...
        ...     def columns(self, dates):
        ...         return {f"month({self.number})": dates.month == int(self.number)}
        >>> bayesir.fit(series, formula="beta ~ month(10)", seed=1).summary().loc["beta:month(10)"]
    """

    @classmethod
    def read(cls, context: Context, /, *arguments: str, **keywords: str) -> Self:
        """The term, from its arguments as a formula writes them."""
        return cls(*arguments, **keywords)

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        """For each label, a value on each date. A forecast asks for dates past the data."""
        raise NotImplementedError

    def columns_in(self, dates: pd.DatetimeIndex, group: str | None) -> dict[str, np.ndarray]:
        """The same for one group."""
        return self.columns(dates)

    def fitted_columns(self, frame: Frame) -> dict[str, np.ndarray]:
        """By coefficient, the values (groups, days) on the days that the data tell of."""
        dates = frame.time.dates(np.arange(frame.time.informed_from, frame.time.days))
        each = [self.columns_in(dates, group) for group in frame.groups or [None]]
        return {f"{frame.target}:{label}": np.array([own[label] for own in each], dtype=float) for label in each[0]}

    def parameters(self, frame: Frame) -> list[FitParameter]:
        about = f"change in {'the log odds of' if frame.link == 'logit' else 'log'} {frame.target} for one unit"
        return [
            FitParameter(name, "coefficient", Prior("Normal", (0.0, 1 / (float(np.ptp(column)) or 1.0))), about=about)
            for name, column in self.fitted_columns(frame).items()
        ]

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        columns = self.columns_in(frame.time.dates(days), group)
        return [part(f"{frame.target}:{label}", len(days), weight=values) for label, values in columns.items()]
