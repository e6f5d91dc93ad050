"""`holidays(US)` or `holidays(DE-BY)`: one effect for all the public holidays of a country or region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesir.data.io.cells import fold
from bayesir.errors import InputError
from bayesir.spec.terms.base import Context
from bayesir.spec.terms.effects import Effects

# The dates are saved with the fit, as far as the longest forecast reaches.
_YEARS_AHEAD = 11


def _letters(name: str) -> str:
    return fold(name).replace(" ", "")


@dataclass(frozen=True)
class Holidays(Effects, name="holidays"):
    place: str
    dates: Sequence[str]

    @classmethod
    def read(cls, context: Context, /, place: str) -> Self:  # type: ignore[override]
        import holidays

        time, (country, _, region) = context.frame.time, place.upper().partition("-")
        known = holidays.list_supported_countries()
        # Some regions go by a name, such as Augsburg, and not by a code in capitals.
        subdivisions = {_letters(name): name for name in known.get(country, ())}
        if country not in known or (region and _letters(region) not in subdivisions):
            regions = f" {country} has the regions {', '.join(known[country])}." if known.get(country) else ""
            raise InputError(
                f"no public holidays are known for {place!r}. Give an ISO code, such as US, DE or DE-BY.{regions}"
            )
        years = range(time.first_day.year, time.last_day.year + _YEARS_AHEAD + 1)
        found = holidays.country_holidays(country, subdiv=subdivisions.get(_letters(region)), years=years)
        return cls(place.upper(), sorted(str(day) for day in found))

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, np.ndarray]:
        return {f"holidays({self.place})": dates.isin(pd.DatetimeIndex(list(self.dates)))}
