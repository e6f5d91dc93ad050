"""Which columns of a table tell its rows apart, as places, as groups or in some other way."""

from __future__ import annotations

from dataclasses import replace
from functools import cmp_to_key

import numpy as np
import pandas as pd

from bayesir.data.detect import names
from bayesir.data.detect.measures import Measures
from bayesir.data.detect.places import Label, Places
from bayesir.data.io.cells import Column, find, fold
from bayesir.data.layouts.records import Records
from bayesir.data.options import Options
from bayesir.errors import InputError


def find_places(records: Records, measures: Measures, options: Options, title: str) -> Places:
    free = [column for column in records.columns if column not in measures.used]
    given = None if options.location_column is None else find(options.location_column, records.columns)
    apart = None if options.groups is None else find(options.groups, records.columns)
    if apart is not None and apart not in free:
        raise InputError(f"The column {apart.name!r} holds a stream, not groups. Give --groups a column of labels.")
    named = [column for column in free if column is given or names.is_place(column.name)]
    places = _with_names(sorted((Label.of(column, "place") for column in named), key=cmp_to_key(_wider)))
    rest = [column for column in free if column not in named]
    strata = [column for column in rest if column is apart or (_is_group(column) and not measures.line_list)]
    groups = [Label.of(column, "group") for column in strata]
    chosen = [label for label in places if given is not None and label.name == given.name]
    grouping = next((label for label in [*places, *groups] if apart is not None and label.name == apart.name), None)
    days = len(pd.unique(records.days))
    others = [
        Label.of(column, "other")
        for column in rest
        if not (_is_group(column) or column is apart)
        and len(column.values) <= len(records.days) / 2
        and (column in measures.flags or _can_label(column, records, days))
    ]

    when = records.days - records.days.min()
    if measures.variable is not None:
        when = when * len(measures.variable.values) + measures.variable.codes
    if records.issues and records.issues.kind != "reports":
        versions, distinct = pd.factorize(records.issues.days, use_na_sentinel=False)
        versioned = when * len(distinct) + versions
    else:
        versioned = when
    units, levels = np.zeros(len(when), np.int64), list[Label]()

    def repeats(units: np.ndarray, when: np.ndarray) -> int:
        return len(when) - len(pd.unique(units * (when.max() + 1) + when))

    left = repeats(units, when)
    for label in [*places, *groups, *others]:
        if others and label is others[0] and versioned is not when:
            # Places and groups always tell rows apart. Any other label must explain what the versions do not.
            when, left = versioned, repeats(units, versioned)
        asked = label in chosen or label is grouping
        if not asked and (names.place_rank(label.name) == names.WORLD or (levels and not left)):
            continue
        finer = pd.factorize(units * len(label.keys) + label.codes)[0]
        if finer.max() == units.max() and not asked:
            continue
        fewer = repeats(finer, when)
        # A column of remarks also tells two conflicting rows apart, but it does not explain a table full of repeats.
        explains = not measures.line_list and left > 0.2 * len(when) and fewer < 0.8 * left
        first = label.role == "place" and not levels and not names.is_code(label.name)
        if asked or first or (explains if label.role == "other" else fewer < left):
            if label is grouping and levels and finer.max() == units.max():
                levels = [level for level in levels if not _are_aliases(level, label)]
            units, left = finer, fewer
            levels.append(label)
    numbered = {column.name for column in records.figures}
    named_otherwise = [label for label in others if label in levels or not (places or label.name in numbered)]
    searched = chosen or [*places, *_wider_places(places), *named_otherwise]
    return Places(searched, levels, units, title, grouping)


def _wider_places(places: list[Label]) -> list[Label]:
    """Where most places are written as "County, State", their states can be asked for too."""
    found = []
    for label in places:
        wider = [name.rpartition(",")[2].strip() if "," in name else "" for name in label.shown]
        known = {key for other in places if other is not label for key in other.keys}
        if sum(map(bool, wider)) > len(wider) / 2 and not known & set(map(fold, filter(None, wider))):
            found.append(Label.of(Column(label.name, label.codes, wider), "place"))
    return found


def _are_aliases(one: Label, other: Label) -> bool:
    pairs = len(one.keys) == len(other.keys) and len(pd.unique(one.codes * len(other.keys) + other.codes))
    return pairs == len(one.keys)


def _with_names(places: list[Label]) -> list[Label]:
    """A column such as "location" is shown by the names in "location_name", and its own cells become codes."""
    found = list(places)
    for at, label in enumerate(places):
        for other in places:
            if names.words(other.name) - {"name"} == names.words(label.name) and _are_aliases(label, other):
                first = np.unique(label.codes, return_index=True)[1]
                shown = [other.shown[code] for code in other.codes[first]]
                if shown != label.shown:
                    found[at] = replace(label, shown=shown, coded=label.shown)
    return found


def _can_label(column: Column, records: Records, days: int) -> bool:
    """Numbers under an unknown name are codes, not counts, if each comes back on nearly every date."""
    if not column.numeric or names.is_code(column.name):
        return True
    if column not in records.figures or days < 5 or len(column.values) * days > 1.2 * len(records.days):
        return False
    pairs = len(pd.unique(records.days * len(column.values) + column.codes))
    return pairs >= 0.9 * len(column.values) * days and names.meaning(column.name).stream is None


def _is_group(column: Column) -> bool:
    """Whether a column splits the counts into parts that add up, as ages do and "confirmed, deaths" do not."""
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
