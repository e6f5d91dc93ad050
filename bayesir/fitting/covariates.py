"""A place's covariates, as a forecast from some date may see them."""

from collections.abc import Mapping

import pandas as pd

from bayesir.base.types import Options, Record
from bayesir.data import Series, read_covariates


def covariates_of(series: Series, options: Options) -> pd.DataFrame | None:
    """Of the option `covariates`: the rows about this place and its groups, and the columns that a formula names."""
    if (source := options.get("covariates")) is None:
        return None
    source = pd.DataFrame(source) if isinstance(source, Mapping) else source
    table = read_covariates(source, series.name or None, list(series.groups) or None)
    formulas = options.get("formula", "")
    text = formulas if isinstance(formulas, str) else " ".join(map(str, formulas))
    named = [name for name in table if name in ("date", "group") or name in text]
    # If it names none, the fit's error should list them all.
    return table[named] if set(named) - {"date", "group"} else table


class Covariates:
    """The covariates of a run, read once for each place. A job carries its own rows, so a worker needs no file."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._tables: dict[str, pd.DataFrame | None] = {}

    def until(self, series: Series, date: pd.Timestamp | None) -> Record:
        """The option that gives a place's covariates, with no row dated after `date`. It is empty if there are none."""
        if series.key not in self._tables:
            self._tables[series.key] = covariates_of(series, self._options)
        if (table := self._tables[series.key]) is None:
            return {}
        return {"covariates": table if date is None else table[table["date"] <= date].reset_index(drop=True)}
