"""Adding a location's rows into one series, without counting a total twice or a gap as zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesir.data.detect import names
from bayesir.data.detect.dates import iso
from bayesir.data.detect.measures import Measures, not_a_count
from bayesir.data.detect.places import Label, is_nation
from bayesir.data.groups import age_band
from bayesir.data.io import limits
from bayesir.data.io.cells import listed
from bayesir.data.layouts.records import Records
from bayesir.data.options import Options
from bayesir.data.streams import FLOWS, adds_up
from bayesir.errors import InputError


@dataclass
class Part:
    """`values` has a row for each stream and a column for each date; `listed` marks the dates that have a record."""

    values: np.ndarray
    listed: np.ndarray
    population: float


@dataclass
class Adder:
    records: Records
    measures: Measures
    populations: np.ndarray | None
    options: Options
    days: np.ndarray
    notes: list[str]

    def add(self, rows: np.ndarray, levels: list[Label], everything: bool = False) -> Part:
        if not levels:
            return self._single(rows)
        level, members = levels[0], levels[0].split(rows)
        if len(members) == 1:
            return self.add(rows, levels[1:], everything)
        if level.role == "other":
            self._check_addable(level, rows, everything)
        limits.check(len(members) * len(self.days), limits.CELLS, "pairs of a place and a date")
        parts = {code: self.add(within, levels[1:]) for code, within in members.items()}
        total, rest = self._members(level, parts, everything)
        summed = self._sum(level, rest, quiet=total is not None) if rest else parts[total]  # type: ignore[index]
        if total is None:
            only = level.shown[next(iter(rest))]
            self.notes.append(
                f"Added up the {len(rest)} values of {level.name!r}."
                if len(rest) > 1
                else f"Used {only!r} of {level.name!r}."
            )
            return summed
        own, label = parts[total], level.shown[total]
        self._check_not_a_mean(level, total, parts)
        both = ~np.isnan(own.values + summed.values)
        differ = (both & ~np.isclose(own.values, summed.values)).any(axis=0).sum()
        if level.keys[total] in ("", "na") and differ:
            others = listed((level.shown[code] for code in rest), 3)
            self.notes.append(
                f"Used the rows with no {level.name!r}, without {others} (--location NAME/all adds them)."
            )
        else:
            remark = f"; their sum differs on {differ} of {len(self.days)} dates" if differ else ""
            self.notes.append(
                f"Used the total {label!r} in place of the {len(rest)} other values of {level.name!r}{remark}."
            )
        values = own.values if differ else np.where(np.isnan(own.values), summed.values, own.values)
        population = summed.population if np.isnan(own.population) else own.population
        return Part(values, own.listed | summed.listed, population)

    def _check_addable(self, level: Label, rows: np.ndarray, everything: bool) -> None:
        """A label of unknown meaning may mark parts of a count, or copies of it. Only the user can ask for a sum."""
        present, about = level.present(rows), [names.meaning(label) for label in level.shown]
        versions = names.version_kind(level.name) == "versions"
        unlike = versions or names.is_measure(level.name) or names.is_disease(level.name)
        unlike |= any(flag.name == level.name for flag in self.measures.flags)
        unlike |= any(each.stream or each.diseases or not each.countable for each in about)
        if (self.options.duplicates == "sum" and not versions) or (everything and not unlike):
            return
        if sum(map(names.is_grand_total, present)) == 1 and not unlike:
            return
        remedy = f"Keep one with --where '{level.name}=VALUE'"
        if not unlike:
            placed = any(names.is_place(column.name) for column in self.records.columns)
            remedy += "" if placed else ", or with --location NAME if they are places"
            remedy += ". If they count different people, --duplicates sum adds them up"
        raise InputError(
            f"Each date has rows for {len(present)} values of {level.name!r}: {listed(present, 20)}. {remedy}."
        )

    def groups(self, rows: np.ndarray, level: Label, levels: list[Label]) -> dict[int, np.ndarray]:
        """The rows of each of a level's members, without those that hold others."""
        members = level.split(rows)
        parts = {
            code: self.add(within, [each for each in levels if each is not level]) for code, within in members.items()
        }
        total, rest = self._members(level, parts, everything=False) if len(parts) > 1 else (None, parts)
        return {code: members[code] for code in (rest if total is None else self._disjoint(level, rest, rest))}

    def _check_not_a_mean(self, level: Label, total: int, parts: dict[int, Part]) -> None:
        """A total of counts is at least its largest part. That of a rate lies between the parts'."""
        others = np.array([part.values for code, part in parts.items() if code != total])
        for at, (stream, measure) in enumerate(self.measures.streams.items()):
            own, rest = parts[total].values[at], others[:, at]
            known = (own > 0) & (np.isfinite(rest).sum(axis=0) > 1)
            if stream not in FLOWS or stream in self.options.columns or self.options.holds or known.sum() < 3:
                continue
            between = (np.nanmin(rest[:, known], axis=0) <= own[known]) & (
                own[known] < np.nanmax(rest[:, known], axis=0)
            )
            if between.mean() > 0.9 and names.is_grand_total(level.shown[total]):
                rate = names.rate_stream(stream)
                raise InputError(
                    f"In {measure.label}, {level.shown[total]!r} lies between the other values of {level.name!r}, so "
                    f"these are rates and not counts. If they are per 100,000 people, give --column {rate}=NAME."
                )

    def _members(self, level: Label, parts: dict[int, Part], everything: bool) -> tuple[int | None, dict[int, Part]]:
        """The member that is the total, if one is, and those that add up to it."""
        total = self._total(level, parts, everything)
        rest = {code: part for code, part in parts.items() if code != total and not _sums_others(level.shown[code])}
        return total, self._disjoint(level, parts, rest or parts) if total is None else rest

    def _disjoint(self, level: Label, parts: dict[int, Part], rest: dict[int, Part]) -> dict[int, Part]:
        """The members to add: no subtotal, no band of ages within another, and no county beside its state."""
        bands = {code: band for code in rest if names.is_age(level.name) and (band := age_band(level.shown[code]))}
        widest = sorted(bands, key=lambda code: (bands[code][0], -bands[code][1]))
        states = {level.shown[code] for code in rest} if level.role == "place" else set()
        counties = [
            code for code in rest if "," in level.shown[code] and level.shown[code].rpartition(",")[2].strip() in states
        ]
        rest, kept = {code: part for code, part in rest.items() if code not in counties}, widest[:1]
        for code in widest[1:]:
            (low, high), reach = bands[code], bands[kept[-1]][1]
            if high <= reach:
                del rest[code]
            elif low < reach:
                raise InputError(
                    f"The ages {level.shown[kept[-1]]!r} and {level.shown[code]!r} overlap, so they cannot be added. "
                    f"Give --where '{level.name}=VALUE' once for each band to keep."
                )
            else:
                kept.append(code)
        if twice := [repr(level.shown[code]) for code in parts if code not in rest]:
            self.notes.append(f"Left out {listed(twice, 3)} of {level.name!r}, so as not to count them twice.")
        return rest

    def _single(self, rows: np.ndarray) -> Part:
        at = np.searchsorted(self.days, self.records.days[rows])
        values = np.full((len(self.measures.streams), len(self.days)), np.nan)
        for line, measure in zip(values, self.measures.streams.values(), strict=True):
            figures = measure.values[rows]
            if np.isinf(figures).any():
                raise not_a_count(measure, self.records, rows[np.argmax(np.isinf(figures))])
            seen = ~np.isnan(figures)
            where, figures, sources = at[seen], figures[seen], rows[seen]
            used, first = np.unique(where, return_index=True)
            line[used] = figures[first]
            if len(used) == len(where):
                continue
            if self.options.duplicates == "sum":
                line[used] = np.bincount(where, figures)[used]
            elif self.options.duplicates == "last":
                line[used] = figures[::-1][np.unique(where[::-1], return_index=True)[1]]
            elif self.options.duplicates is None:
                later = np.ones(len(where), bool)
                later[first] = False
                # Rows that all say 1 are cases listed one by one, not copies.
                clash = later if (figures == 1).all() else line[where] != figures
                if clash.any():
                    two = int(np.argmax(clash))
                    one = int(np.argmax(where == where[two]))
                    raise InputError(
                        f"The date {iso(self.days[where[two]])} is duplicated: {measure.label} is {figures[one]:.10g} "
                        f"in {self.records.place(sources[one])} and {figures[two]:.10g} "
                        f"in {self.records.place(sources[two])}. Remove one, or give --duplicates first or last. "
                        "If the rows count different people, give --duplicates sum; if each is a case, --line-list."
                    )
                self.notes.append("Rows that repeat a date with the same figures were counted once (--duplicates).")
        people = np.empty(0) if self.populations is None else self.populations[rows[np.argsort(at, kind="stable")]]
        people = people[np.isfinite(people)]
        return Part(values, np.bincount(at, minlength=len(self.days)) > 0, people[-1] if len(people) else np.nan)

    def _total(self, level: Label, parts: dict[int, Part], everything: bool) -> int | None:
        """The member that already holds the others: by its name, by having none, or by equalling their sum."""
        if not any(map(adds_up, self.measures.streams)):
            return next(
                (
                    code
                    for code in parts
                    if names.is_total(level.shown[code]) or is_nation(level, code) or not level.keys[code]
                ),
                None,
            )
        sizes = {code: np.nansum(np.abs(part.values)) for code, part in parts.items()}
        if labelled := [code for code in parts if names.is_total(level.shown[code]) or is_nation(level, code)]:
            code = max(labelled, key=sizes.__getitem__)
            shared = ~np.isnan(parts[code].values)
            plain = sum(np.nansum(np.abs(part.values[shared])) for at, part in parts.items() if at not in labelled)
            # "North total" and "All Hallows" are not the whole, as their size shows.
            alone = len(labelled) == 1 and sizes[code] == max(sizes.values())
            if names.is_grand_total(level.shown[code]) or alone or sizes[code] >= 0.9 * plain:
                return code
            sizes = {code: size for code, size in sizes.items() if not _sums_others(level.shown[code])}
            parts = {code: parts[code] for code in sizes}
        largest = max(sizes, key=sizes.__getitem__)
        own = np.nan_to_num(parts[largest].values)
        others = np.nansum([part.values for code, part in parts.items() if code != largest], axis=0)
        if level.keys[largest] in ("", "na") and not everything and own.sum() >= 0.95 * others.sum():
            return largest
        live = own != 0
        if len(parts) > 2 and live.sum() >= 3 and np.isclose(own, others, rtol=0.01)[live].mean() >= 0.9:
            return largest
        if len(parts) > 5 and own.sum() > 100 and abs(own.sum() / max(others.sum(), 1) - 1) < 0.03 and not everything:
            raise InputError(
                f"{level.shown[largest]!r} is about as large as the other values of {level.name!r} together, and may "
                f"be their total. If so, give --where '{level.name}={level.shown[largest]}'. "
                "If not, give --location all, or NAME/all."
            )
        return None

    def _sum(self, level: Label, parts: dict[int, Part], quiet: bool) -> Part:
        values = np.array([part.values for part in parts.values()])
        present = np.array([part.listed for part in parts.values()])
        leftover = np.array([names.is_unknown(level.shown[code]) for code in parts])[:, None]
        any_listed = np.asarray(present.any(axis=0))
        begun = np.maximum.accumulate(present, axis=1) & any_listed
        # In a full panel an absent row is a gap. Where rows are listed only when there is news, it is no news.
        panel = present.sum() >= 0.9 * begun.sum() and self.options.absent != "zero"
        retired = ~np.maximum.accumulate(present[:, ::-1], axis=1)[:, ::-1]
        retired &= retired.sum(axis=1, keepdims=True) > 14
        quiet_day = ~present & (~begun | retired | (not panel))
        total = np.empty(values.shape[1:])
        for at, (stream, measure) in enumerate(self.measures.streams.items()):
            figures = values[:, at]
            seen = ~np.isnan(figures)
            if not adds_up(stream) and len(parts) > 1:
                total[at] = self._average(stream, level, parts, figures, quiet)
                continue
            filler = np.zeros_like(figures)
            if measure.kind != "new":
                last = np.maximum.accumulate(np.where(seen, np.arange(seen.shape[1]), 0), axis=1)
                filler = np.where(leftover, 0, np.nan_to_num(np.take_along_axis(figures, last, axis=1)))
            unstarted = ~np.maximum.accumulate(seen, axis=1) & (measure.kind == "cumulative")
            excused = ~seen & (quiet_day | leftover | unstarted | ~seen.any(axis=1, keepdims=True))
            total[at] = np.where(seen.any(axis=0), np.where(excused, filler, figures).sum(axis=0), np.nan)
            blank = ~seen.any(axis=1) & ~leftover[:, 0]
            if blank.any() and seen.any() and not quiet:
                shown = listed((repr(level.shown[code]) for code, none in zip(parts, blank, strict=True) if none), 3)
                self.notes.append(f"{stream}: the sum leaves out {shown}, with no figure on any date.")
            if (gaps := np.isnan(total[at]) & seen.any(axis=0)).any() and not quiet:
                dates = listed(map(iso, self.days[gaps]), 3)
                self.notes.append(f"{stream}: missing on {dates}, where a value of {level.name!r} has no figure.")
        if (quiet_day & any_listed).any() and not quiet:
            self.notes.append(f"Some values of {level.name!r} have no row on some dates, and add nothing new there.")
        people = np.array([part.population for part in parts.values()])
        # The same figure on every row is the population of the whole.
        population = people[0] if len(set(people)) == 1 else people[~(leftover[:, 0] & np.isnan(people))].sum()
        return Part(total, any_listed, population)

    def _average(
        self, stream: str, level: Label, parts: dict[int, Part], figures: np.ndarray, quiet: bool
    ) -> np.ndarray:
        """Rates and concentrations do not add up. Their mean needs each part's population."""
        people = np.array([part.population for part in parts.values()])
        if np.isfinite(people).all() and np.ptp(people):
            if not quiet:
                self.notes.append(f"{stream}: averaged over {level.name!r}, by population.")
            return people @ figures / people.sum()
        problem = (
            f"{stream} cannot be added up over {level.name!r} ({listed(level.shown[code] for code in parts)}). "
            f"Keep one with --where '{level.name}=VALUE', or give the file a column of their populations."
        )
        if not quiet and not any(map(adds_up, self.measures.streams)):
            raise InputError(problem)
        if not quiet:
            self.notes.append(f"Not used: {problem}")
        return np.full(figures.shape[1], np.nan)


def _sums_others(label: str) -> bool:
    return names.is_grand_total(label) or names.is_subtotal(label)
