"""The streams that the reader knows by name. A series may hold others, under any name that a model can observe."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches

from bayesir.errors import InputError

# New in each period.
FLOWS = ("cases", "deaths", "recovered", "admissions", "vaccinations", "imported")
# As they stood on a date.
LEVELS = ("active", "hospitalized", "icu", "wastewater")
# New in each period for every 100,000 people, each with the flow that it is a rate of.
RATES = {"case_rate": "cases", "admission_rate": "admissions", "death_rate": "deaths"}
# The positives among those tested, whose number is in the column NAME_tested.
SURVEYS = ("antibodies", "positivity")
STREAMS = (*FLOWS, *LEVELS, *RATES, *SURVEYS)

# The streams that count people.
PEOPLE = (*FLOWS, "active", "hospitalized", "icu")

TESTED = "_tested"
# What agencies publish both as new figures and as running totals.
ACCUMULATING = (*FLOWS, *RATES, "positivity", f"positivity{TESTED}")
_RESERVED = ("date", "days", "group", "location", "population")
# At this likeness "death" and "hospitalised" are slips of the pen, and "removed" is not "recovered".
_LIKENESS = 0.85


def check_name(name: object) -> str:
    """The name of a stream, or of its denominator. Raises `InputError` if it is malformed or a known one misspelt."""
    stem = str(name).removesuffix(TESTED)
    if stem in STREAMS:
        return str(name)
    near = [known for known in get_close_matches(stem.lower(), STREAMS, cutoff=_LIKENESS) if known not in stem]
    if near:
        raise InputError(f"There is no stream {name!r}. Did you mean {near[0]!r}?")
    plain = isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,59}", name, re.ASCII)
    if not plain or stem.lower() in _RESERVED or stem.endswith(("_days", TESTED)):
        raise InputError(
            f"{name!r} cannot name a stream. Use letters, digits and underscores, or one of: {', '.join(STREAMS)}."
        )
    return str(name)


def in_order(names: Iterable[str]) -> list[str]:
    """The known streams first and the rest by name, each followed by its denominator."""

    def rank(name: str) -> tuple[int, str, str]:
        stem = name.removesuffix(TESTED)
        return STREAMS.index(stem) if stem in STREAMS else len(STREAMS), stem, name

    return sorted(set(names), key=rank)


def has_periods(stream: str) -> bool:
    """Whether each figure covers a span of days. A stream of an unknown name keeps its spans, in case it is a flow."""
    return stream not in LEVELS


def may_overlap(stream: str) -> bool:
    """A level has no period, and one round of a survey may begin before the last has ended."""
    return stream in LEVELS or stream.removesuffix(TESTED) == "antibodies"


def adds_up(stream: str) -> bool:
    """Whether the figure for several places or groups is the sum of theirs."""
    return stream not in RATES and stream != "wastewater"
