"""The figures that ship with the package. benchmarks/learn_tables.py computes them, and names their sources.

Each table comes in editions, oldest first. A forecast takes the last one that holds nothing later than its own date.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from bayesir.base.types import Record
from bayesir.forecast.growth.panel import date_of
from bayesir.forecast.growth.rules import SPREAD_TERMS, TERMS, Rule


@dataclass(frozen=True, eq=False)
class Default:
    """What holds of epidemics at large."""

    change: Rule
    spread: Rule


@cache
def table(name: str) -> Record:
    return json.loads(files(__package__).joinpath(f"tables/{name}.json").read_text(encoding="utf-8"))


def edition(name: str, day: int) -> Record | None:
    return next((each for each in reversed(table(name)["editions"]) if each["last"] <= date_of(day)), None)


def default(day: int) -> Default | None:
    found = edition("default", day)
    return Default(read_rule(found["change"]), read_rule(found["spread"], SPREAD_TERMS)) if found else None


def read_rule(plain: Record, terms: tuple[str, ...] = TERMS) -> Rule:
    return Rule(*(np.array([plain[kind][term] for term in terms]).T for kind in ("alone", "among")))
