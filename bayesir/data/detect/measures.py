"""Which columns hold which streams."""

from __future__ import annotations

import re
from difflib import get_close_matches

import numpy as np

from bayesir.base.types import Record
from bayesir.data.assemble.measures import Candidate, named
from bayesir.data.audit.relations import Relations
from bayesir.data.audit.streams import taking
from bayesir.data.detect import dates, names
from bayesir.data.detect.candidates import choose, offers
from bayesir.data.io.cells import Column, find, fold, is_missing, listed, text
from bayesir.data.layouts.records import HEADING, VALUE, Records
from bayesir.data.notes import Doubt, NotCounts, UnnamedFigures, UnnamedStream
from bayesir.data.options import Recipe
from bayesir.data.streams import PEOPLE, STREAMS, TESTED
from bayesir.errors import InputError, choices

_NOT_COUNTS = "so these may be rates, averages or tests, and not counts."


def propose_values(records: Records, recipe: Recipe) -> Record:
    """Whether each stream has a column, or all figures are in one; and then which column says whose they are."""
    if recipe.line_list:
        return {}
    if not recipe.columns and (compartments := _compartments(records)):
        totals = dict.fromkeys(compartments.keys() - {"active"}, "cumulative")
        return {"columns": compartments, "counts": totals | dict(recipe.counts)}
    if (values := _column_of_values(_offered(records, recipe), records, recipe)) is None:
        return {}
    variable = _column_of_streams(records, recipe)
    return {"value_column": values.name, "stream_column": variable and variable.name}


def propose_streams(records: Records, recipe: Recipe, relations: Relations, file_name: str) -> Record:
    """The streams that the user named, and those of the others that are beyond doubt."""
    if recipe.line_list:
        return {}
    if recipe.stream_column is None:
        _check_one_unit(records, recipe)
    if recipe.value_column is not None and recipe.stream_column is None:
        return {"holds": recipe.holds or _one_stream(records, recipe, relations, file_name)}
    given = {
        stream: tuple(named(name, records, recipe).label for name in each) for stream, each in recipe.columns.items()
    }
    offered = _offered(records, recipe) if recipe.stream_column is None else relations.candidates
    free = [each for each in offered if not any(each.label in labels for labels in given.values())]
    if recipe.stream_column and not given and not any(each.is_count for each in free):
        where = "The columns are headed" if recipe.stream_column == HEADING else f"{recipe.stream_column!r} says"
        cause = f"{where} {listed((repr(each.label) for each in free), 5)}"
        if len(free) > 1:
            raise NotCounts(f"{cause}, {_NOT_COUNTS}", offers(free, relations), "--column STREAM=LABEL takes any one.")
        raise _not_counts(cause, free[0].label)
    figures = [each.label for each in free]
    unnamed = not given and not any(each.about.stream for each in free) and len(free) > 1
    if recipe.location and unnamed and not recipe.labels and get_close_matches(recipe.location, figures):
        raise InputError(f"There is no location {recipe.location!r}. {choices(recipe.location, figures)}")
    hint = names.stream_in_title(records.title) or names.stream_in_title(file_name)
    chosen = choose(free, set(given), recipe, relations, hint, records.notes)
    if len(chosen) == 1 and not (given or recipe.streams or recipe.holds):
        _check_file_name(*next(iter(chosen.items())), file_name)
    return {"columns": {stream: (each.label,) for stream, each in chosen.items()} | given}


def _check_one_unit(records: Records, recipe: Recipe) -> None:
    """A column may hold counts in some rows and rates in others, which a label tells apart."""
    labels = [find(name, records.columns) for name, role in recipe.labels.items() if role == "other"]
    for label in (label for label in labels if len(label.values) <= 6):
        if fold(recipe.location or "?") in map(fold, label.values) or not set(recipe.columns) <= set(PEOPLE):
            continue
        for column in (each for each in records.figures if each.name not in recipe.labels):
            parts = {text(cell): column.take(label.codes == at) for at, cell in enumerate(label.values)}
            whole = [cell for cell, part in parts.items() if len(part.values) > 5 and not part.fractional]
            if whole and any(part.fractional for part in parts.values()):
                raise Doubt(
                    f"{column.name!r} has counts in some rows and fractions in others, by {label.name!r}.",
                    [{"where": {label.name: cell}} for cell in whole],
                    f"--where '{label.name}=VALUE' keeps any one.",
                )


def _check_file_name(stream: str, figures: Candidate, file_name: str) -> None:
    """A file of deaths may call them "cases". The words of a name as loose as "hosp" or "incidence" show nothing."""
    said = names.stream_in_title(file_name)
    loose = {"hospitalized": ("admissions", "icu"), "admissions": ("hospitalized",)}.get(said or "", ())
    if said in (None, stream) or stream in loose or stream not in PEOPLE or figures.rows is not None:
        return
    if said != "cases" or "cases" in names.words(file_name):
        raise Doubt(
            f"The file's name says {said}, and its column {figures.label!r} says {stream}.",
            [taking(each, figures.label) for each in ((said, stream) if stream == "cases" else (stream, said))],
        )


def _offered(records: Records, recipe: Recipe) -> list[Candidate]:
    taken = [*flags(records, recipe), *(column for column in records.columns if column.name in recipe.labels)]
    return [Candidate(column.name, column) for column in records.columns if _offers(column, records, taken)]


def _compartments(records: Records) -> dict[str, tuple[str, ...]]:
    """Beside a column of susceptibles, the infected are those infected now."""
    spelled = {fold(column.name): column.name for column in records.columns if column.numeric}
    if not {"s", "susceptible"} & set(spelled):
        return {}
    streams = {"i": "active", "infected": "active", "r": "recovered", "removed": "recovered", "d": "deaths"}
    return {stream: (spelled[name],) for name, stream in streams.items() if name in spelled}


def flags(records: Records, recipe: Recipe) -> list[Column]:
    """A few deaths can be all 0 and 1 too. A flag tells rows of one date apart, or describes a column of values."""
    named, filtered = {fold(name) for name in recipe.named_columns}, {fold(name) for name in recipe.where}
    cells = {column: set(map(text, column.values)) for column in records.figures if len(column.values) <= 5}
    binary = [column for column in cells if cells[column] <= {"-9", "-1", "0", "1", ""}]
    binary = [column for column in binary if fold(column.name) not in named and len(binary) < len(records.figures)]
    if not binary:
        return []
    described = any(names.meaning(column.name).generic for column in records.figures if column not in binary)
    labels = [column for column in records.columns if column not in records.figures]
    distinct = records.keys(labels).max()
    return [
        column
        for column in binary
        if described
        or "-9" in cells[column]
        or fold(column.name) in filtered
        or records.keys([*labels, column]).max() > 1.2 * distinct + 1
    ]


def _offers(column: Column, records: Records, flags: list[Column]) -> bool:
    """Columns of figures do, and so do those that should by their names, so that the text in them is reported."""
    if column.numeric:
        return column in records.figures and column not in flags
    about = names.meaning(column.name)
    has_digits = about.stream and about.is_bare and column.share(lambda cell: re.search(r"\d", text(cell))) > 0
    return fold(column.name) in ("cases", "new cases") or bool(has_digits and not column.share(dates.is_date) > 0.5)


def _column_of_values(offered: list[Candidate], records: Records, recipe: Recipe) -> Column | None:
    """The only column of counts, where its name does not settle the stream."""
    if records.headings:
        return records.columns[-1]
    present = {fold(column.name) for column in records.columns}
    if any(fold(name) in present for name in recipe.named_columns):
        return None
    if len(offered) == 1:
        typed = fold(offered[0].label) == "cases" and any(map(_names_streams, records.columns))
        if recipe.holds or typed:
            return offered[0].column
    own = [each for each in offered if "_".join(each.label.lower().split()).removesuffix(TESTED) in STREAMS]
    if any(each.is_count and each.about.stream for each in offered) or any(each.label != "positivity" for each in own):
        return None
    generic = [each for each in offered if each.about.generic]
    if sorted(each.about.kind for each in generic) == ["cumulative", "new"]:
        generic = [each for each in generic if each.about.kind == "new"]
    if not recipe.disease and any(each.about.diseases for each in generic):
        # Beside a column named "rsv", one of an unknown name may be another disease.
        generic += [each for each in offered if each.is_unexplained and each not in generic]
    found = generic or offered
    # "Infected" is new cases to some and active cases to others.
    if len(found) == 1 and found[0].about.countable and not names.words(found[0].label) & {"infected", "i"}:
        return found[0].column if found[0].about.stream is None else None
    return None


def _names_streams(column: Column) -> bool:
    """Whether a column says "confirmed" and "deaths", so that "cases" beside it only means a number of people."""
    if column.numeric or len(column.values) > 5:
        return False
    streams = {names.meaning(cell).stream for cell in column.values}
    bare = all(names.meaning(cell).is_bare for cell in column.values)
    return bare and None not in streams and (streams == {"deaths"} or {"cases", "deaths"} <= streams)


def _column_of_streams(records: Records, recipe: Recipe) -> Column | None:
    """The column whose cells say what each row's value counts."""
    asked = {fold(name) for name in recipe.named_columns}
    labels = [column for column in records.columns if names.is_place(column.name) or names.is_age(column.name)]
    worded = [column for column in records.columns if not column.numeric and column not in labels]
    for column in sorted(worded, key=lambda column: (not names.is_measure(column.name), -len(column.values))):
        if len(column.values) > 200 or (recipe.holds and len(column.values) == 1 and not asked):
            continue
        if asked & set(map(fold, column.values)):
            return column
        about = [names.meaning(cell) for cell in column.values]
        if asked or not any(each.stream or not each.countable for each in about):
            continue
        if column.name == HEADING or (names.is_measure(column.name) and not any(each.countable for each in about)):
            return column
        # One "Fall River" among a hundred towns does not make a column of streams. Nor does a remark on a few rows,
        # or a label that never tells two rows of one place and date apart.
        telling = sum(each.stream is not None for each in about) >= len(about) / 3
        splits = len(about) == 1 or records.keys([*labels, column]).max() > records.keys(labels).max()
        if telling and splits and column.map(is_missing).mean() < 0.1:
            return column
    if asked:
        offered = [column.name for column in records.columns if column.name not in (HEADING, VALUE)]
        offered += [text(cell) for column in worded if len(column.values) <= 20 for cell in column.values]
        raise InputError(f"There is no column {recipe.named_columns[0]!r}. {choices(recipe.named_columns[0], offered)}")
    return None


def _one_stream(records: Records, recipe: Recipe, relations: Relations, file_name: str) -> str:
    """Where no column says what the values count, a flag, the title or the file's name may."""
    values = find(recipe.value_column or "", records.columns)
    marks = {names.meaning(flag.name).stream: set(map(text, flag.values)) for flag in flags(records, recipe)}
    hints = [stream for stream, cells in marks.items() if cells == {"1"}]
    hints += [names.stream_in_title(records.title), names.stream_in_title(file_name)]
    said = next((stream for stream in hints if stream and marks.get(stream) != {"0"}), None)
    if said == "hospitalized" and records.issues and records.issues.kind == "delays":
        said = "admissions"  # Only events are reported late.
    title, own = f"{records.title} {file_name}", Candidate(values.name, values)
    units = [text(column.values[0]) for column in records.columns if len(column.values) == 1 and column.name]
    share = values.fractional and not (relations.pairs(own) > 1).any()
    if word := names.other_than_counts(title):
        raise _not_counts(f"No column names a stream, and the title or the file's name says {word!r}", title, share)
    if unit := next(filter(names.is_rate, units), None):
        raise _not_counts(f"No column names a stream, and every row says {unit!r}", f"{title} {unit}")
    if values.fractional:
        label = "the table's body" if values.name == VALUE else repr(values.name)
        raise _not_counts(f"No column names a stream, and the figures in {label} are not whole numbers", title, share)
    if not records.headings:
        _check_no_rival(own, said or "cases", relations)
    cause = "Only the file's name, its title or a flag names a stream" if said else "No column names a stream"
    records.notes.append(UnnamedFigures(f"{cause}, so the counts were taken as {said or 'cases'} (--holds)."))
    return said or "cases"


def _check_no_rival(counts: Candidate, stream: str, relations: Relations) -> None:
    """A column such as "n" may only count the samples behind the figures beside it, which then move more than it."""
    before, after = own = relations.pairs(counts)
    # Counts of events vary at least as a Poisson variable does.
    steady = np.nansum((after - before) ** 2) < 0.7 * np.nansum(own) and relations.falls(counts) > 0.1
    rivals = [
        each
        for each in relations.candidates
        if each.label != counts.label
        and each.about.stream is None
        and (each.about.countable or "per" in names.words(each.label))
        and not names.is_rate(each.label)
        and (each.own.fractional or (relations.pairs(each) > own).any())
        and 0.1 < relations.falls(each) < 0.9
        and not relations.in_proportion(counts, each)
        and relations.swing(each) > relations.swing(counts) * (0.5 if steady else 2.5)
    ]
    if shown := listed(repr(each.label) for each in rivals):
        raise Doubt(
            f"{counts.label!r} names no stream, and may only count the samples behind {shown}.",
            offers(rivals, relations) + ([] if steady else [taking(stream, counts.label)]),
            "--column STREAM=NAME takes any column.",
        )


def _not_counts(cause: str, name: str, share: bool = False) -> UnnamedStream:
    stream = "share" if share or names.share_scale(name) else names.rate_stream(name)
    return UnnamedStream(
        f"{cause}, {_NOT_COUNTS}",
        [{"holds": stream}] if share or names.is_rate(name) or not names.other_than_counts(name) else [],
        "A rate is of new figures per 100,000 people. --holds takes any stream, or a name of your own.",
    )
