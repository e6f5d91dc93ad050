"""Tables with a row for each case."""

from __future__ import annotations

import re

import numpy as np

from bayesir.data.detect import names
from bayesir.data.io.cells import fold, text
from bayesir.data.layouts.records import Records
from bayesir.errors import InputError

_VERDICT = re.compile("result|class|status|definition|diagnos")
_NOT_A_CASE = re.compile(r"negati\w+|neg|not (a )?case|non case|not detected|discarded|ruled out|descartado")
_CONFIRMED = re.compile(r"(is |lab |test |tested )?(confirmed|positive|case)")
_NO = re.compile("false|f|no|n")


def is_line_list(records: Records) -> bool:
    """Whether each row is one case. Counts under an unknown name must never pass for that."""
    if records.headings:
        return False
    per_day = np.unique(records.days, return_counts=True)[1]
    uneven = bool(np.ptp(per_day))
    serials = [
        column
        for column in records.columns
        if len(column.values) == len(records.days)
        and ("id" in names.words(column.name) or (uneven and fold(column.name) in ("case", "case number", "case no")))
    ]
    rest = [column for column in records.columns if column not in serials]
    personal = names.is_personal(records.date_name) or any(names.is_personal(column.name) for column in rest)
    # In a list of people, a column such as "died" is a flag; one named for cases is a weight.
    flags = [column for column in rest if personal and {text(cell) for cell in column.values} <= {"0", "1", ""}]
    for column in rest:
        about = names.meaning(column.name)
        if about.stream == "cases" and (column.numeric or not (personal and uneven)):
            return False
        if column.numeric and column.name and (about.generic or (about.stream and column not in flags)):
            return False
    if any(column not in flags + serials for column in records.figures):
        return bool(serials) and personal and uneven
    unread = any(column.numeric and re.search("cases|deaths", fold(column.name)) for column in rest)
    return not unread and (uneven or (bool(serials) and personal))


def check_all_are_cases(records: Records) -> None:
    """A laboratory's list holds those who tested negative too."""
    for column in records.columns:
        name = fold(column.name)
        denial = _NO if _CONFIRMED.fullmatch(name) else _NOT_A_CASE if _VERDICT.search(name) else None
        if denial and len(column.values) <= 30:
            ruled_out = [text(cell) for cell in column.values if denial.fullmatch(fold(cell))]
            if ruled_out:
                raise InputError(
                    f"Some rows have {ruled_out[0]!r} in {column.name!r}, and may not be cases. Keep the cases with "
                    f"--where '{column.name}=VALUE', or give --line-list to count every row."
                )


def note_repeated_ids(records: Records) -> None:
    for column in records.columns:
        if "id" in names.words(column.name) and not names.is_place(column.name):
            filled = column.map(lambda cell: text(cell) != "")
            repeats = int(filled.sum()) - len(np.unique(column.codes[filled]))
            if 0 < repeats < 0.3 * filled.sum():
                records.notes.append(f"{repeats:,} rows repeat another's {column.name!r}, and were counted too.")
