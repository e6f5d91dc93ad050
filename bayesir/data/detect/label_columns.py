"""Which columns of a table tell its rows apart, as places, as groups or in some other way."""

from __future__ import annotations

from functools import cmp_to_key

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.data.detect import names
from bayesir.data.detect.places import Label, are_aliases
from bayesir.data.io.cells import Column, combined, find, fold
from bayesir.data.layouts.records import Records
from bayesir.data.options import Recipe
from bayesir.errors import InputError


def propose_labels(records: Records, recipe: Recipe, flags: list[Column]) -> Record:
    used = {
        fold(name) for name in (*recipe.named_columns, recipe.value_column, recipe.stream_column) if name is not None
    }
    free = [column for column in records.columns if fold(column.name) not in used]
    given = None if recipe.location_column is None else find(recipe.location_column, records.columns)
    apart = None if recipe.groups is None else find(recipe.groups, records.columns)
    for column in (each for each in (given, apart) if each and each.numeric):
        if column not in free or column.fractional or names.meaning(column.name).stream:
            raise InputError(f"The column {column.name!r} holds a stream or other figures. Name a column of labels.")
    named = [column for column in free if column is given or records.holds_places(column)]
    places = sorted((Label.of(column, "place") for column in named), key=cmp_to_key(_wider))
    rest = [column for column in free if column not in named]
    strata = [column for column in rest if column is apart or (_is_group(column) and not recipe.line_list)]
    groups = [Label.of(column, "group") for column in strata]
    days = len(pd.unique(records.days))
    others = [
        Label.of(column, "other")
        for column in rest
        if not (_is_group(column) or column is apart)
        and len(column.values) <= len(records.days) / 2
        and (column in flags or _can_label(column, records, days))
    ]

    when = versioned = records.slots(recipe.stream_column)
    if records.issues and not recipe.line_list:
        versioned = combined(records.issues.since, when)
    units, levels = np.zeros(len(when), np.int64), list[Label]()

    def repeats(units: np.ndarray, when: np.ndarray) -> int:
        return len(when) - len(pd.unique(units * (when.max() + 1) + when))

    left = repeats(units, when)
    for label in [*places, *groups, *others]:
        if others and label is others[0] and versioned is not when:
            # Places and groups always tell rows apart. Any other label must explain what the versions do not.
            when, left = versioned, repeats(units, versioned)
        asked = label.name in (given and given.name, apart and apart.name)
        if not asked and (names.place_rank(label.name) == names.WORLD or (levels and not left)):
            continue
        finer = combined(units, label.codes)
        if finer.max() == units.max() and not asked:
            continue
        fewer = repeats(finer, when)
        # A column of remarks also tells two conflicting rows apart, but it does not explain a table full of repeats.
        crossed = len(when) - fewer >= 0.99 * len(label.keys) * (len(when) - left)
        explains = not recipe.line_list and left > 0.2 * len(when) and (fewer < 0.8 * left or crossed)
        first = label.role == "place" and not levels and not names.is_code(label.name)
        if asked or first or (explains if label.role == "other" else fewer < left):
            if apart and label.name == apart.name and finer.max() == units.max():
                levels = [level for level in levels if not are_aliases(level, label)]
            units, left = finer, fewer
            levels.append(label)
    numbered = {column.name for column in records.figures}
    named_otherwise = [label for label in others if label in levels or not (places or label.name in numbered)]
    return {
        "labels": {level.name: level.role for level in levels},
        "places": (given.name,) if given else tuple(label.name for label in [*places, *named_otherwise]),
    }


def _can_label(column: Column, records: Records, days: int) -> bool:
    """Numbers under an unknown name are codes, not counts, if each comes back on nearly every date."""
    if not column.numeric or names.is_code(column.name):
        return True
    if column not in records.figures or days < 5 or len(column.values) * days > 1.2 * len(records.days):
        return False
    pairs = len(pd.unique(records.days * len(column.values) + column.codes))
    about = names.meaning(column.name)
    return pairs >= 0.9 * len(column.values) * days and not (about.stream or about.generic or column.fractional)


def _is_group(column: Column) -> bool:
    """Whether a column splits the counts into parts that add up, as ages do and "confirmed, deaths" do not."""
    if column.numeric and (column.fractional or names.meaning(column.name).stream):
        return False
    streams = (names.meaning(cell).stream for cell in column.values[:200])
    return names.is_stratum(column.name) and all(stream in (None, "cases") for stream in streams)


def _wider(one: Label, other: Label) -> int:
    ranks = names.place_rank(one.name), names.place_rank(other.name)
    if ranks[0] is not None and ranks[1] is not None and ranks[0] != ranks[1]:
        return ranks[0] - ranks[1]
    if len(one.keys) > 1 and len(other.keys) > 1 and names.is_code(one.name) != names.is_code(other.name):
        coded, spelled = (one, other) if names.is_code(one.name) else (other, one)
        # A code with about as many values as a name is that name's alias, and the name reads better.
        if len(coded.keys) > 0.8 * len(spelled.keys):
            return 1 if coded is one else -1
    return len(one.keys) - len(other.keys)
