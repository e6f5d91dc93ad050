"""Oversized input is refused quickly, in a process whose memory and processor time are capped."""

import bz2
import gzip
import io
import os
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (15, 15))
from bayesir.cli import main
sys.exit(main(sys.argv[1:]))
"""
ROWS = b"2020-03-01,1\n" * 2**20

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")


def capped(*arguments):
    command = [sys.executable, "-c", CAPPED, "data", *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    return subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)


def zip_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("table.csv", "w") as member:
        for _ in range(6):
            member.write(ROWS)


def sparse_file(path):
    with path.open("wb") as file:
        file.truncate(2**31)


def workbook(path, cell):
    book = openpyxl.Workbook()
    book.active["A1"], book.active[cell] = "date", "x" * 30_000
    book.save(path)


def repeated_text(path):
    workbook(source := io.BytesIO(), "B1")
    rows = "".join(f'<row r="{row}"><c r="A{row}" t="s"><v>0</v></c></row>' for row in range(1, 100_000))
    parts = {name: zipfile.ZipFile(source).read(name) for name in zipfile.ZipFile(source).namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst><si><t>{'x' * 30_000}</t></si></sst>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def long_parquet(path):
    pq.write_table(pa.table({"cases": np.zeros(21_000_000, bool)}), path)


def repeated_text_in_parquet(path):
    texts = pa.DictionaryArray.from_arrays(np.zeros(1_000_000, "i4"), ["x" * 100_000])
    pq.write_table(pa.table({"date": texts}), path, write_statistics=False)


OVERSIZED = {
    "gzip of 14 GB": (lambda path: path.write_bytes(gzip.compress(ROWS) * 1000), "times its size"),
    "bzip2 of 16 GB": (lambda path: path.write_bytes(bz2.compress(bytes(2**24)) * 1000), "times its size"),
    "gzip in gzip": (lambda path: path.write_bytes(gzip.compress(gzip.compress(ROWS) * 500)), "times its size"),
    "zip": (zip_bomb, "times its size"),
    "bytes": (sparse_file, "1,073,741,824 bytes"),
    "rows": (lambda path: path.write_bytes(gzip.compress(b"date\n" + b"\n" * 21_000_000)), "20,000,000 rows"),
    "columns": (lambda path: path.write_text("date" + ",x" * 30_000), "20,000 columns"),
    "ragged": (lambda path: path.write_text("date" + ",x" * 10_000 + "\n1" * 100_000), "100,000,000 cells"),
    "long cell": (lambda path: path.write_text("date,cases\n" + "9" * 500_000), "131,072 characters"),
    "far cell": (lambda path: workbook(path, "XFD1048576"), "cells in a workbook"),
    "repeated text": (repeated_text, "bytes of text"),
    "repeated text in parquet": (repeated_text_in_parquet, "bytes of text"),
    "parquet": (long_parquet, "20,000,000 rows"),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_past_a_limit(case, tmp_path):
    make, message = OVERSIZED[case]
    make(tmp_path / "table")
    result = capped(tmp_path / "table")
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_column_for_each_of_many_places_loads_under_the_same_caps(tmp_path):
    days = np.datetime64("2020-01-01") + np.arange(40)
    rows = "".join(f"{day}{f',{at % 7}' * 8000}\n" for at, day in enumerate(days))
    (tmp_path / "places.csv").write_text("date" + "".join(f",P{at}" for at in range(8000)) + "\n" + rows)
    assert capped(tmp_path / "places.csv", "--location", "P7").stdout.splitlines()[-1] == "2020-02-09,1,4"


def test_a_large_county_file_loads_under_the_same_caps(tmp_path):
    days = np.datetime64("2020-01-01") + np.arange(500)
    rows = (
        f"{day},C{county},S{county % 50},{at * 3}\n"
        for at, day in enumerate(days.astype(str))
        for county in range(1000)
    )
    (tmp_path / "counties.csv").write_text("date,county,state,cumulative_cases\n" + "".join(rows))
    lines = capped(tmp_path / "counties.csv", "--location", "S7").stdout.splitlines()
    assert (len(lines), lines[-1]) == (501, "2021-05-14,1,60")
