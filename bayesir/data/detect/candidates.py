"""Choosing among the figures that a table offers.

A column is taken unasked only when its name, its figures and the lack of a rival all agree. Otherwise the user is shown
the candidates, each with its total and the flag that takes it.
"""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesir.data.detect import names
from bayesir.data.io.cells import Column, is_number, listed, number, text
from bayesir.data.notes import NotCounts
from bayesir.data.options import Options
from bayesir.data.streams import FLOWS, RATES, STREAMS, TESTED
from bayesir.errors import InputError

# A longer list is no help. The largest come first, and a whole is larger than its parts.
_MOST_SHOWN = 20


@dataclass(eq=False)
class Candidate:
    """A column of figures, or those of its `rows` that another column gives one label."""

    label: str
    column: Column
    rows: np.ndarray | None = None

    @cached_property
    def about(self) -> names.Meaning:
        return names.meaning(self.label)

    @cached_property
    def own(self) -> Column:
        return self.column if self.rows is None else self.column.take(self.rows)

    @cached_property
    def total(self) -> float:
        values = self.own.map(lambda cell: number(cell, "."), float)
        return float(values[np.isfinite(values)].sum())

    @cached_property
    def is_count(self) -> bool:
        """A model's output has fractions under a bare name. Under any other, they are rates or averages."""
        bare = self.about.is_bare and self.about.stream is not None and "incidence" not in names.words(self.label)
        return self.about.countable and (bare or not is_fractional(self.own))

    @property
    def doubt(self) -> tuple[int, ...]:
        """Lower is better. Of two names that are as good, that over whole numbers wins."""
        return (*self.about.doubt[:2], is_fractional(self.own), *self.about.doubt[2:])

    @property
    def is_binary(self) -> bool:
        return {text(cell) for cell in self.own.values[:5]} <= {"0", "1", ""}

    @property
    def is_unexplained(self) -> bool:
        """Whether it could count anything, and so could be what the user is after."""
        return self.is_count and self.about.stream is None and len(self.own.values) > 1


def is_fractional(column: Column) -> bool:
    """Whether most figures have a fraction, leaving aside those like 1.234, whose mark may be for thousands."""
    cells = [cell for cell in column.values[:300] if is_number(cell)]
    readings = [[number(cell, point) % 1 != 0 for point in ".," if np.isfinite(number(cell, point))] for cell in cells]
    clear = [fractions[0] for fractions in readings if len(set(fractions)) == 1]
    return sum(clear) > 0.5 * len(clear)


def choose(offered: list[Candidate], taken: set[str], options: Options, notes: list[str]) -> dict[str, Candidate]:
    """The candidate for each stream but those already `taken`. Raises `InputError` where the user must say."""
    counts = [each for each in offered if each.is_count and each.about.stream]
    unexplained = [each for each in offered if each.is_unexplained]
    chosen, doubtful = {}, {}
    for stream in STREAMS:
        named = [each for each in counts if each.about.stream == stream]
        if not named or stream in taken or not options.wants(stream):
            continue
        if (best := _best(named, offered if not taken else [])) is not None:
            chosen[stream] = best
        else:
            doubtful[stream] = named

    # An incidence is a count to some and a rate to others, who give the count beside it.
    if unexplained and "cases" in chosen and "incidence" in names.words(chosen["cases"].label):
        doubtful["cases"] = [chosen.pop("cases")]
    # Columns of 0 and 1 may be flags, of the counts that stand beside them under an unknown name.
    if unexplained and chosen and not taken and all(each.is_binary for each in chosen.values()):
        doubtful |= {stream: [each] for stream, each in chosen.items()}
        chosen = {}
    # Beside deaths, a column named "dengue" holds the cases. One named "value" may, or may not.
    open_ = [each for each in unexplained if each.about.generic]
    if "cases" not in {*chosen, *doubtful, *taken} and options.wants("cases") and open_:
        if len(open_) == 1 and open_[0].about.diseases and (len(unexplained) == 1 or options.disease):
            chosen["cases"] = open_[0]
        else:
            doubtful["cases"] = []
    own = _own_names(offered, {*chosen, *taken}, options)
    stuck = "cases" in doubtful or not (chosen or (own and not (unexplained and "imported" in own)))
    if stuck and not taken:
        raise _question(offered, doubtful, unexplained)
    for stream, named in doubtful.items():
        if named:
            notes.append(f"Not used, as it is unclear whether these are all the {stream}: {_flags(named, stream)}.")
    return own | chosen


def _best(named: list[Candidate], table: list[Candidate]) -> Candidate | None:
    """The one candidate that is plainly the stream, if there is one."""
    best, *others = sorted(named, key=lambda each: each.doubt)
    about = best.about
    if others and others[0].doubt == best.doubt:
        return None
    if about.qualifiers:
        # An unknown word may single out a part, unless it describes the whole table, as a place's name does.
        whole = table and all(about.qualifiers <= each.about.qualifiers for each in table)
        return best if whole and all(each.about.qualifiers == about.qualifiers for each in others) else None
    larger = [each for each in others if each.about.qualifiers and each.about.kind == about.kind]
    return best if about.is_bare or all(each.total <= best.total for each in larger) else None


def _own_names(offered: list[Candidate], found: set[str], options: Options) -> dict[str, Candidate]:
    """Streams that are not guessed at: they are read from a column with exactly their name."""
    spelled = {"_".join(each.label.lower().split()): each for each in offered if each.column.numeric}
    streams = [name for name in spelled if name in ("imported", "wastewater")]
    streams += [name for name in spelled if name in RATES and not found & set(FLOWS)]
    surveys = [name for name in spelled if name + TESTED in spelled and name.isidentifier() and name.isascii()]
    surveys = [name for name in surveys if name in ("antibodies", "positivity") or spelled[name].about.stream is None]
    streams += [name + end for name in surveys if name not in found for end in ("", TESTED)]
    return {name: spelled[name] for name in streams if name not in found and options.wants(name)}


def _question(
    offered: list[Candidate], doubtful: dict[str, list[Candidate]], unexplained: list[Candidate]
) -> InputError:
    if doubtful:
        stream = "cases" if "cases" in doubtful else next(iter(doubtful))
        rivals = sorted(doubtful[stream] + unexplained, key=lambda each: -each.total)
        shown = listed(repr(each.label) for each in rivals)
        cause = f"{shown} could each be {stream}" if len(rivals) > 1 else f"{shown} may not be all the {stream}"
        return InputError(
            f"{cause}. Choose one: {_flags(rivals, stream)}. Repeat --column to add up several, or give "
            "--location NAME if each is a place's."
        )
    cause = "No column is clearly a count of cases or another stream"
    rest = [each for each in offered if each not in unexplained]
    rates = [each for each in rest if names.is_rate(each.label)]
    said = [cause if offered else f"{cause}, as there are no figures beside the dates"]
    if unexplained:
        said.append(f"Choose one: {_flags(unexplained, 'cases')}")
        said.append("Give --column active=NAME for those ill now, or --location NAME if each column is a place")
    if rates:
        said.append(f"Rates are not counts, but one per 100,000 people can be fitted as such: {_flags(rates, None)}")
    if others := [repr(each.label) for each in rest if each not in rates]:
        said.append(
            f"{listed(others, _MOST_SHOWN)} may be shares, averages, rolling sums or counts of something else; "
            "--column STREAM=NAME takes one all the same"
        )
    if not rates:
        said.append("If each row is a case, give --line-list")
    return (InputError if unexplained or not offered else NotCounts)(". ".join(said) + ".")


def _flags(candidates: list[Candidate], stream: str | None) -> str:
    """The flag that takes each candidate. Without a stream they are rates, for which a total means nothing."""
    flags = [
        f"--column {shlex.quote(f'{stream or names.rate_stream(each.label)}={each.label}')}"
        + (f" (total {each.total:,.0f})" if stream else "")
        for each in sorted(candidates, key=lambda each: -each.total)
    ]
    return listed(flags, _MOST_SHOWN)
