"""From a source to a `Series`."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayesir.data.series import Series

STUDIES = {
    "north-dakota": ("North Dakota", 779_094, "2020-04-01", "2021-12-31", 117),
    "texas": ("Texas", 29_145_505, "2020-03-05", "2021-05-31", 0),
    "germany": ("Germany", 83_783_945, "2020-02-02", "2021-05-31", 0),
}


def load(source: Any, *, location: Any = None, population: Any = None, start: Any = None, end: Any = None) -> Series:
    """Read a bundled study, or a table that is already tidy."""
    if isinstance(source, str) and source in STUDIES:
        name, people, first, last, earlier = STUDIES[source]
        table = pd.read_csv(Path(__file__).parents[2] / "data" / f"{source}.csv")
        return Series(table, population or people, name, (), earlier).window(start or first, end or last)
    if isinstance(source, Series):
        return Series(
            source.table, population or source.population, source.name, source.notes, source.earlier_cases
        ).window(start, end)
    return Series(source if isinstance(source, pd.DataFrame) else pd.read_csv(source), population).window(start, end)
