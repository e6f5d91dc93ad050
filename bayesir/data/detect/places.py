"""The places and groups of a table: how they nest, and which rows a name means."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesir.data.detect import names
from bayesir.data.io.cells import Column, combined, find, fold, is_missing, listed, text
from bayesir.data.layouts.records import Records
from bayesir.data.notes import Doubt, EncodingGuessed
from bayesir.data.options import Recipe, layout_changed
from bayesir.errors import InputError, choices

# Agencies key US states by name, postal code or FIPS code, and one fit often draws on files of each kind.
_STATE_KEYS = """1 AL Alabama, 2 AK Alaska, 4 AZ Arizona, 5 AR Arkansas, 6 CA California, 8 CO Colorado,
    9 CT Connecticut, 10 DE Delaware, 11 DC District of Columbia, 12 FL Florida, 13 GA Georgia, 15 HI Hawaii,
    16 ID Idaho, 17 IL Illinois, 18 IN Indiana, 19 IA Iowa, 20 KS Kansas, 21 KY Kentucky, 22 LA Louisiana, 23 ME Maine,
    24 MD Maryland, 25 MA Massachusetts, 26 MI Michigan, 27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri,
    30 MT Montana, 31 NE Nebraska, 32 NV Nevada, 33 NH New Hampshire, 34 NJ New Jersey, 35 NM New Mexico,
    36 NY New York, 37 NC North Carolina, 38 ND North Dakota, 39 OH Ohio, 40 OK Oklahoma, 41 OR Oregon,
    42 PA Pennsylvania, 44 RI Rhode Island, 45 SC South Carolina, 46 SD South Dakota, 47 TN Tennessee, 48 TX Texas,
    49 UT Utah, 50 VT Vermont, 51 VA Virginia, 53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin, 56 WY Wyoming,
    60 AS American Samoa, 66 GU Guam, 69 MP Northern Mariana Islands, 72 PR Puerto Rico, 78 VI Virgin Islands"""
_US_STATES = [{fold(key) for key in entry.split(maxsplit=2)} for entry in _STATE_KEYS.split(",")]


def spellings(location: str) -> set[str]:
    """A folded name and, for a US state, its other keys."""
    return next((state for state in _US_STATES if fold(location) in state), {fold(location)})


@dataclass(frozen=True, eq=False)
class Label:
    """A column that tells rows apart, with spellings of one name merged.

    `role` is "place", "group" or "other". The last may or may not split a count into parts that add up.
    """

    name: str
    role: str
    codes: np.ndarray
    keys: list[str]
    shown: list[str]
    # The column's own cells, where they are codes and `shown` has the names from another column.
    coded: list[str] | None = None

    @classmethod
    def of(cls, column: Column, role: str) -> Label:
        codes, keys = pd.factorize(np.array([fold(cell) for cell in column.values], dtype=object))
        first = np.unique(codes, return_index=True)[1]
        return cls(column.name, role, codes[column.codes], list(keys), [text(column.values[at]) for at in first])

    def split(self, rows: np.ndarray) -> dict[int, np.ndarray]:
        codes = self.codes[rows]
        order = np.argsort(codes, kind="stable")
        used, starts = np.unique(codes[order], return_index=True)
        return dict(zip(used.tolist(), np.split(rows[order], starts)[1:], strict=True))

    def present(self, rows: np.ndarray) -> list[str]:
        return sorted(self.shown[at] for at in np.unique(self.codes[rows]))


@dataclass
class Places:
    """`labels` can all be searched for a name. `levels` are those that split the rows, widest first."""

    labels: list[Label]
    levels: list[Label]
    # For each record, a number for its series, and one for its place in that series.
    units: np.ndarray
    slots: np.ndarray
    title: str
    # The level whose values the user wants kept apart.
    grouping: Label | None = None

    def of_places(self) -> np.ndarray:
        """A number for each row's place, whatever its group."""
        return combined(np.zeros_like(self.units), *(level.codes for level in self.levels if level.role != "group"))

    def code(self, rows: np.ndarray, name: str) -> str:
        """The code of the place that has these rows and this name, if the table gives one."""
        for level in self.levels + self.labels:
            if level.coded and len(rows) and level.shown[level.codes[rows[0]]] == name:
                return level.coded[level.codes[rows[0]]]
        return ""

    def select(self, location: str | None, notes: list[str], summable: bool) -> tuple[np.ndarray, str, bool]:
        """The rows of a location, its name, and whether the user asked for the sum of everything in it."""
        rows = np.arange(len(self.units))
        top = next((level for level in self.levels if len(level.keys) > 1), None)
        if location is None:
            summable |= top is self.grouping
            if top and top.role == "place" and not summable and (names.place_rank(top.name) or 0) < names.COUNTY:
                raise Doubt(
                    f"There are {len(top.keys)} locations in {top.name!r} and none was chosen.",
                    [{"location": "all"}, {"location": top.shown[np.bincount(top.codes).argmax()]}],
                    f"--location takes any of: {listed(filter(None, top.present(rows)), 60)}.",
                )
            alone = [label for label in self.labels if label.role == "place" and len(label.keys) == 1]
            # FluView writes X where a national table has no region.
            named = [label.shown[0] for label in reversed(alone) if not names.is_code(label.name)]
            return rows, next((name for name in named if not is_missing(name) and name != "X"), ""), False
        # "All" may be one state's row for its counties, and so stands for the whole only in the widest column.
        inner = fold(location) == "all" and top is not None and "all" not in top.keys
        if not inner and (found := self._match(location, rows, notes)):
            return *found, False
        parts = [part.strip() for part in re.split("[,/]", location)]
        everything = fold(parts[-1]) == "all"
        path = parts[: len(parts) - everything]
        for ordered in (path[::-1], path):
            within, shown = rows, []
            for part in ordered:
                if not (found := self._match(part, within, [], strict=False)):
                    break
                within = found[0]
                shown.append(found[1])
            else:
                return within, ", ".join(reversed(shown)), everything
        for level in self.levels:
            if level.role == "group" and fold(location) in level.keys:
                raise InputError(f"{location!r} is a group, not a location. Give --where '{level.name}={location}'.")
        # A state's own file of counties seldom has a column that names the state.
        whole = all(
            (names.place_rank(level.name) or 0) >= names.COUNTY for level in self.levels if level.role == "place"
        )
        titled = any(f" {key} " in f" {fold(self.title)} " for key in spellings(location) if not key.isdecimal())
        searched = [level for level in self.levels if level.role != "group"]
        searched = searched or [label for label in self.labels if label.role == "place"]
        if not searched or (whole and titled):
            notes.append(f"No column names {location!r}, so the whole file was taken to be about it.")
            return rows, location, False
        known = dict.fromkeys(name for label in searched for name in label.present(rows) if name)
        if not known:
            raise InputError(f"The column {searched[0].name!r} names no place. Leave out --location.")
        decoded = "".join(f" {note}" for note in notes if isinstance(note, EncodingGuessed))
        raise InputError(f"There is no location {location!r}. {choices(location, known, most=60)}{decoded}")

    def _match(
        self, name: str, rows: np.ndarray, notes: list[str], strict: bool = True
    ) -> tuple[np.ndarray, str] | None:
        state, bare = spellings(name), re.sub(" (county|parish)$", "", fold(name))
        for keys in ({fold(name)}, state, {bare, f"{bare} county", f"{bare} parish"}):
            hits = []
            for label in self.labels:
                wanted = [at for at, key in enumerate(label.keys) if key in keys and key]
                if wanted and (keys is not state or _holds_states(label)):
                    found = rows[np.isin(label.codes[rows], wanted)]
                    # "NA" is Namibia among codes, but R also writes it for every country that has no provinces.
                    if len(found) and not (keys == {"na"} and label in self.levels[1:]):
                        hits.append((label, found))
            if not hits:
                continue
            # In "New York, New York" the second part must narrow the first.
            label, found = next((hit for hit in hits if not strict and len(hit[1]) < len(rows)), hits[0])
            shown = label.shown[label.codes[found[0]]]
            for level in self.levels[: self.levels.index(label) if label in self.levels else 0]:
                if strict and len(parents := level.present(found)) > 1:
                    paths = [{"location": f"{shown}, {parent}"} for parent in parents]
                    shown = listed(repr(path["location"]) for path in paths)
                    raise Doubt(f"{len(parents)} places are named {name!r}: {shown}.", paths)
            if any(not np.array_equal(other, found) for _, other in hits):
                notes.append(f"{shown!r} is in several columns, and {label.name!r} was used (--location-column).")
            # A code goes by the name of the level that holds just its rows.
            within = np.ones(len(self.units), bool)
            coded = shown == shown.upper() or names.is_code(label.name)
            for level in self.levels if coded and all(level.name != label.name for level in self.levels) else ():
                within &= level.codes == level.codes[found[0]]
                if within.sum() == len(found) and within[found].all():
                    return found, level.shown[level.codes[found[0]]] or shown
            return found, shown
        return None

    def each(self, recipe: Recipe) -> dict[str, np.ndarray]:
        """The rows of every location: those of the named column, or else of the widest one that varies."""
        rows = np.arange(len(self.units))
        levels = [level for level in self.levels if level.role != "group" and level is not self.grouping]
        if recipe.location_column is not None:
            level = self.labels[0]
        elif not (level := next((level for level in levels if len(level.keys) > 1), levels[0] if levels else None)):  # type: ignore[assignment]
            return {}
        found = {}
        for code, within in level.split(rows).items():
            if names.is_total(level.shown[code]) or not level.keys[code]:
                continue
            parents = levels[: levels.index(level)] if level in levels else []
            parent = next((other for other in reversed(parents) if len(other.present(within)) > 1), None)
            if parent is None:
                found[level.shown[code]] = within
            else:
                found |= {f"{level.shown[code]}, {parent.shown[at]}": part for at, part in parent.split(within).items()}
        return dict(sorted(found.items()))


def read_places(records: Records, recipe: Recipe, title: str) -> Places:
    roles = dict.fromkeys(recipe.places, "other") | dict(recipe.labels)
    columns = {name: find(name, records.columns) for name in roles}
    roles |= {
        name: "place" for name in recipe.places if name not in recipe.labels and records.holds_places(columns[name])
    }
    labels = {name: Label.of(columns[name], role) for name, role in roles.items()}
    places = _with_names([labels[name] for name in labels if roles[name] == "place"])
    labels |= {label.name: label for label in places}
    levels, searched = [labels[name] for name in recipe.labels], [labels[name] for name in recipe.places]
    grouping = next((level for level in levels if fold(level.name) == fold(recipe.groups or "?")), None)
    if (recipe.groups and not grouping) or fold(recipe.location_column or "") not in (
        "",
        *map(fold, recipe.places[:1]),
    ):
        raise layout_changed("The recipe was not made for this column of groups or locations")
    searched += [] if recipe.location_column else _wider_places(places)
    units = combined(np.zeros(len(records.days), int), *(level.codes for level in levels))
    return Places(searched, levels, units, records.slots(recipe.stream_column), title, grouping)


def _wider_places(places: list[Label]) -> list[Label]:
    """Where most places are written as "County, State", their states can be asked for too."""
    found = []
    for label in places:
        wider = [name.rpartition(",")[2].strip() if "," in name else "" for name in label.shown]
        known = {key for other in places if other is not label for key in other.keys}
        if sum(map(bool, wider)) > len(wider) / 2 and not known & set(map(fold, filter(None, wider))):
            found.append(Label.of(Column(label.name, label.codes, wider), "place"))
    return found


def are_aliases(one: Label, other: Label) -> bool:
    return len(one.keys) == len(other.keys) == combined(one.codes, other.codes).max() + 1


def _with_names(places: list[Label]) -> list[Label]:
    """A column such as "location" is shown by the names in "location_name", and its own cells become codes."""
    found = list(places)
    for at, label in enumerate(places):
        for other in places:
            if names.words(other.name) - {"name"} == names.words(label.name) and are_aliases(label, other):
                first = np.unique(label.codes, return_index=True)[1]
                shown = [other.shown[code] for code in other.codes[first]]
                if shown != label.shown:
                    found[at] = replace(label, shown=shown, coded=label.shown)
    return found


def _holds_states(label: Label) -> bool:
    states = set().union(*_US_STATES)
    share = np.mean(
        [key in states for key in label.keys if not re.fullmatch(r"usa?|united states|region \d+", key)] or [False]
    )
    return names.place_rank(label.name) != names.COUNTRY and bool(share > 0.6)


def is_nation(label: Label, code: int) -> bool:
    """Whether a member is the United States, among its states."""
    return fold(label.shown[code]) in ("us", "usa", "united states") and _holds_states(label)
