"""Choosing among the figures that a table offers.

A column is taken unasked only when its name, its figures and the lack of a rival all agree.
"""

from __future__ import annotations

import numpy as np

from bayesir.base.types import Record
from bayesir.data.assemble.measures import Candidate
from bayesir.data.audit.relations import Relations
from bayesir.data.audit.streams import taking
from bayesir.data.audit.totals import holders
from bayesir.data.detect import names
from bayesir.data.io.cells import listed, text
from bayesir.data.notes import Doubt, NotCounts
from bayesir.data.options import Recipe
from bayesir.data.streams import FLOWS, LEVELS, RATES, STREAMS, TESTED


def choose(
    offered: list[Candidate], taken: set[str], recipe: Recipe, relations: Relations, hint: str | None, notes: list[str]
) -> dict[str, Candidate]:
    """The candidate for each stream but those already `taken`. Raises `Doubt` where the user must say."""
    counts = [each for each in offered if each.is_count and each.about.stream]
    unexplained = [each for each in offered if each.is_unexplained]
    chosen, doubtful = {}, {}
    for stream in STREAMS:
        named = [each for each in counts if each.about.stream == stream]
        if not named or stream in taken or not recipe.wants(stream):
            continue
        if (best := _best(named, offered if not taken else [])) is not None:
            chosen[stream] = _by_figures(stream, best, named, relations)
        else:
            doubtful[stream] = named
    # Patients in hospital may be named as a running total of the daily change beside them.
    levels = [chosen[stream].label for stream in LEVELS if stream in chosen]
    chosen = {stream: each for stream, each in chosen.items() if stream in LEVELS or each.label not in levels}

    # An incidence is a count to some and a rate to others, who give the count beside it.
    if unexplained and "cases" in chosen and "incidence" in names.words(chosen["cases"].label):
        doubtful["cases"] = [chosen.pop("cases")]
    # Columns of 0 and 1 may be flags, of the counts that stand beside them under an unknown name.
    if unexplained and chosen and not taken and all(_is_binary(each) for each in chosen.values()):
        doubtful |= {stream: [each] for stream, each in chosen.items()}
        chosen = {}
    # Beside deaths, a column named "dengue" holds the cases. One named "value" may, or may not.
    open_ = [each for each in unexplained if each.about.generic]
    if "cases" not in {*chosen, *doubtful, *taken} and recipe.wants("cases") and open_:
        if len(open_) == 1 and open_[0].about.diseases and (len(unexplained) == 1 or recipe.disease):
            chosen["cases"] = open_[0]
        else:
            doubtful["cases"] = []
    own = _own_names(offered, {*chosen, *taken}, recipe)
    stuck = "cases" in doubtful or not (chosen or (own and not (unexplained and "imported" in own)))
    if stuck and not taken:
        raise _question(offered, doubtful, relations, None if hint in chosen else hint)
    for stream, named in doubtful.items():
        if named:
            shown = listed(repr(each.label) for each in named)
            notes.append(f"Not used, as it is unclear whether these are all the {stream}: {shown} (--column).")
    return own | chosen


def _best(named: list[Candidate], table: list[Candidate]) -> Candidate | None:
    """The one candidate that is plainly the stream, if there is one."""
    best, *others = sorted(named, key=_doubt)
    about = best.about
    if others and _doubt(others[0]) == _doubt(best):
        return None
    if about.qualifiers:
        # An unknown word may single out a part, unless it describes the whole table, as a place's name does.
        whole = table and all(about.qualifiers <= each.about.qualifiers for each in table)
        return best if whole and all(each.about.qualifiers == about.qualifiers for each in others) else None
    larger = [each for each in others if each.about.qualifiers and each.about.kind == about.kind]
    return best if about.is_bare or all(each.total <= best.total for each in larger) else None


def _doubt(figures: Candidate) -> tuple[int, ...]:
    """Lower is better. Of two names that are as good, that over whole numbers wins."""
    return (*figures.about.doubt[:2], figures.own.fractional, *figures.about.doubt[2:])


def _is_binary(figures: Candidate) -> bool:
    return {text(cell) for cell in figures.own.values[:5]} <= {"0", "1", ""}


def _by_figures(stream: str, best: Candidate, named: list[Candidate], relations: Relations) -> Candidate:
    """The level, where the best name is on its change. The running total, where it is on a level far above that."""
    total = relations.total_of(best)
    if stream in LEVELS:
        return total if total and relations.falls(total) > 0.1 else best
    for other in named if total is None and not best.about.kind and relations.falls(best) > 0.1 else ():
        if other.about.kind in ("total", "cumulative") and other.about.is_bare and relations.falls(other) <= 0.02:
            steps = np.diff(relations.pairs(other), axis=0)[0]
            if (steps > 0).sum() >= 10 and np.nansum(relations.pairs(best)[1] - 3 * steps) > 0:
                return other
    return best


def _own_names(offered: list[Candidate], found: set[str], recipe: Recipe) -> dict[str, Candidate]:
    """Streams that are not guessed at: they are read from a column with exactly their name."""
    spelled = {"_".join(each.label.lower().split()): each for each in offered if each.column.numeric}
    streams = [name for name in spelled if name in ("imported", "wastewater")]
    streams += [name for name in spelled if name in RATES and not found & set(FLOWS)]
    surveys = [name for name in spelled if name + TESTED in spelled and name.isidentifier() and name.isascii()]
    surveys = [name for name in surveys if name in ("antibodies", "positivity") or spelled[name].about.stream is None]
    streams += [name + end for name in surveys if name not in found for end in ("", TESTED)]
    return {name: spelled[name] for name in streams if name not in found and recipe.wants(name)}


def _question(
    offered: list[Candidate], doubtful: dict[str, list[Candidate]], relations: Relations, hint: str | None
) -> Doubt:
    unexplained = [each for each in offered if each.is_unexplained]
    if doubtful:
        stream = "cases" if "cases" in doubtful else next(iter(doubtful))
        rivals = doubtful[stream] + unexplained
        shown = listed(repr(each.label) for each in rivals)
        each_alone, together = offers(rivals, relations, hint), _sums(stream, doubtful[stream])
        # A column for the rest shows that the others are parts. Without one, they may overlap.
        parted = any(names.is_unknown(each.label) for each in doubtful[stream])
        return Doubt(
            f"{shown} could each be {stream}." if len(rivals) > 1 else f"{shown} may not be all the {stream}.",
            together + each_alone if parted else each_alone + together,
            "Repeat --column to add up several, or give --location NAME if each is a place's.",
        )
    cause = "No column is clearly a count of cases or another stream"
    said = [cause if offered else f"{cause}, as there are no figures beside the dates"]
    rates = [each for each in offered if names.is_rate(each.label)]
    said += ["Rates are not counts, but one per 100,000 people can be fitted as such"] * bool(rates)
    if others := [repr(each.label) for each in offered if each not in unexplained + rates]:
        said.append(f"{listed(others, 20)} may be shares, averages, rolling sums or counts of something else")
    remedy = "--column STREAM=NAME takes any column, as --column active=NAME does for those ill now."
    remedy += " Give --location NAME if each column is a place." * (len(unexplained) > 1)
    remedy += " If each row is a case, give --line-list." * (not rates)
    kind = Doubt if unexplained or not offered else NotCounts
    # A table of nothing but such counts may have a column for each place.
    places: list[Record] = [{"location": "all"}] * (len(unexplained) == len(offered) > 2)
    return kind(". ".join(said) + ".", places + offers(offered, relations, hint), remedy)


def _sums(stream: str, parts: list[Candidate]) -> list[Record]:
    """The keywords that add up some figures, if their names differ only in the words that single out a part."""
    stems = {names.words(each.label) - each.about.qualifiers for each in parts}
    if len(parts) < 2 or len(stems) > 1 or not all(each.about.qualifiers for each in parts):
        return []
    # Those who are "hospitalized" may be there now, or newly so.
    streams = [stream] + ["admissions"] * (stream == "hospitalized" and not names.is_census(parts[0].label))
    return [{"columns": {name: [each.label for each in parts]}} for name in streams]


def offers(figures: list[Candidate], relations: Relations, hint: str | None = None) -> list[Record]:
    """The keywords that take each candidate for what it could be, the likeliest first.

    Arithmetic singles out what a table is about: the figures that have a running total, or that others add up to.
    """
    counts = [each for each in figures if each.is_count][:100]
    sums = holders(np.array([relations.pairs(each)[1] for each in counts])) if counts else {}
    parts = {counts[at]: len(holder.parts) for at, holder in sums.items() if holder.certain}

    def rank(each: Candidate) -> tuple[object, ...]:
        before, after = relations.pairs(each)
        # A code, a flag or a category hardly moves within its series.
        still = (np.abs(after - before) > 0).sum() <= 0.02 * len(after) or _is_binary(each)
        if each not in counts:
            return still, 2, np.isfinite(after).sum() < 0.5 * len(after)
        plain = not each.about.qualifiers
        if plain and each.about.stream:
            return still, 0, _doubt(each)
        totalled, total = relations.total_of(each) is not None, relations.steps_of(each) is not None
        return still, 1, not totalled, -parts.get(each, 0), total, not plain, _doubt(each) * plain, -each.total

    streams = {each: _could_be(each, relations, hint) for each in sorted(figures, key=rank)}
    return [taking(stream, each.label) for each, stream in streams.items() if stream]


def _could_be(figures: Candidate, relations: Relations, hint: str | None) -> str | None:
    label = figures.label
    if figures.is_count:
        return figures.about.stream or names.meaning(f"{hint or ''} {label}").stream or "cases"
    if names.is_rate(label):
        return names.rate_stream(label)
    # What is left, if it names no stream and is no share, may be a concentration.
    measured = (figures.own.fractional or "per" in names.words(label)) and (relations.pairs(figures) > 1).any()
    named = names.share_scale(label) or any(names.meaning(word).stream for word in names.words(label))
    return "wastewater" if measured and not named else None
