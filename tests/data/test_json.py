"""JSON in the forms that APIs and pandas write."""

import json
import time

import pandas as pd
import pytest

from bayesir.data import load
from bayesir.data.io import limits
from bayesir.errors import InputError

COUNTS = [3, 9, 20, 7, 12, 2, 5, 1]
DAYS = pd.date_range("2024-03-01", periods=8)
FRAME = pd.DataFrame({"date": DAYS.strftime("%F"), "cases": COUNTS})
ROWS = FRAME.to_dict("records")
FORMS = {
    "records": ROWS,
    "records of text": FRAME.astype(str).to_dict("records"),
    "in an envelope": {"result": 1, "epidata": ROWS, "message": "success"},
    "features": {
        "fields": [{"name": "date", "type": "date"}, {"name": "cases", "type": "int"}],
        "features": [{"attributes": row | {"date": day.value // 10**6}} for row, day in zip(ROWS, DAYS, strict=True)],
    },
    "nested fields": [{"date": row["date"], "cases": {"new": row["cases"], "rate": 0.5}, "tags": []} for row in ROWS],
    "records of a place": [{"country": "Chad", "timeline": ROWS}],
    "after a page's note": [{"page": 1}, ROWS],
    "keyed by date": {"country": "Chad", "timeline": {"cases": dict(FRAME.to_numpy().tolist())}},
    "lists of columns": FRAME.to_dict("list"),
    "lists of rows": [["date", "cases"], *FRAME.to_numpy().tolist()],
    "lines": FRAME.to_json(orient="records", lines=True),
    "fenced": f"```json\n{json.dumps(ROWS)}\n```",
    **{orient: FRAME.to_json(orient=orient) for orient in ("columns", "split", "index", "table")},
}


def written(file, content):
    return file(content if isinstance(content, str) else json.dumps(content), name="answer.json")


@pytest.mark.parametrize("form", FORMS)
def test_forms(file, form):
    table = load(written(file, FORMS[form])).table
    assert (table["date"].tolist(), table["cases"].tolist()) == (list(DAYS), COUNTS)


def test_one_of_several_tables_is_chosen(file):
    path = written(file, {"Chad": ROWS, "Mali": [row | {"cases": 2 * row["cases"]} for row in ROWS]})
    with pytest.raises(InputError, match="--sheet: 'Chad', 'Mali'"):
        load(path)
    assert load(path, sheet="mali").table["cases"].sum() == 2 * sum(COUNTS)


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ({"next": "?page=2"}, {"next": None}),
        ({"count": 8, "next": "?page=2"}, {"count": 8, "next": None, "previous": "?page=1"}),
        ({"meta": {"total": 8, "offset": 0}}, {"meta": {"total": 8, "offset": 5}}),
        ({"links": {"next": "?page=2"}}, {"links": {}}),
        ({"exceededTransferLimit": True}, {}),
    ],
)
def test_one_page_of_many_is_refused_without_the_others(file, first, last):
    pages = [
        file(json.dumps(said | {"results": rows}), name=f"{len(rows)}.json")
        for said, rows in [(first, ROWS[:5]), (last, ROWS[5:])]
    ]
    with pytest.raises(InputError, match="one page"):
        load(pages[0])
    assert load(pages, counts="new").table["cases"].tolist() == COUNTS
    assert load(written(file, last | {"results": ROWS})).table["cases"].tolist() == COUNTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"result": -2, "message": "no results"}, "no list of records. It says: 'no results'"),
        ("[]", "no list of records"),
        (json.dumps(ROWS)[:-30], "cut short.*line"),
        ([*ROWS[:7], ROWS[7] | {"cases": True}], "row 8.*'True' is not a count"),
        ([*ROWS[:7], ROWS[7] | {"cases": 10**400}], "row 8.*is not a count"),
        ([*ROWS[:7], ROWS[7] | {"cases": [1, 2]}], "row 8.*is not a count"),
        ('[{"date": "2024-03-01", "cases": 1, "cases": 2}]', "'cases' twice"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        load(written(file, content))


OVERSIZED = {
    "20 levels": lambda: "[" * 10**6,
    "bytes of JSON": lambda: '[{"a":"' + "x" * limits.JSON_BYTES + '"}]',
    "values in a JSON file": lambda: "[" + "[]," * limits.JSON_VALUES + "[]]",
    "cells in the tables": lambda: [{f"field{at}": 1} for at in range(5000)],
    "tables in a JSON file": lambda: {f"place{at}": ROWS[:1] for at in range(2000)},
    "cut short": lambda: '[{"a": "' + '\\"' * 10**6,
}


@pytest.mark.parametrize("limit", OVERSIZED)
def test_limits_refuse_quickly(file, limit):
    path, started = written(file, OVERSIZED[limit]()), time.process_time()
    with pytest.raises(InputError, match=limit):
        load(path)
    # A generous bound: what it rules out is parsing the whole, or work that grows with the square of the size.
    assert time.process_time() - started < 10
