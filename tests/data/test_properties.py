"""Seeded random epidemics, written in random forms and read back."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesir.base.output import csv_text
from bayesir.data import load
from bayesir.errors import InputError


def pick(rng, *options):
    return options[rng.integers(len(options))]


def epidemic(rng, days):
    """New cases of a discrete SIR, with no noise, Poisson noise or more."""
    people, growth = 10 ** rng.uniform(3, 7), rng.uniform(0.02, 0.3)
    susceptible, infected, means = people, 10 ** rng.uniform(0, 1.5), []
    for _ in range(days):
        means.append((growth + 0.15) * susceptible * infected / people)
        susceptible, infected = susceptible - means[-1], 0.85 * infected + means[-1]
    return pick(rng, np.round(means).astype(int), rng.poisson(means), rng.poisson(means * rng.gamma(10, 0.1, days)))


def zipped(data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", data)
    return packed.getvalue()


def write(rng, path, header, body):
    """Save a table with random clutter round it, as text or as a workbook."""
    rows = [pick(rng, list, lambda names: [name.upper() for name in names])(header), *body]
    if rng.random() < 0.3:
        rows.insert(rng.integers(1, len(rows)), [])
    rows = (
        pick(rng, [], [["Surveillance report"], []], [["Exported", "2024-01-05"], ["Source", "Health office"]]) + rows
    )
    rows += pick(rng, [], [[], ["Figures are provisional, and may change."]])
    if rng.random() < 0.15:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    mark = pick(rng, "", "", ",", ".", "\u00a0", "'")
    rows = [[f"{cell:,}".replace(",", mark) if isinstance(cell, int) else cell for cell in row] for row in rows]
    text = io.StringIO()
    style = {"delimiter": pick(rng, *",;\t|"), "lineterminator": pick(rng, "\n", "\r\n", "\r")}
    csv.writer(text, quoting=pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_ALL), **style).writerows(rows)
    data = text.getvalue().encode(pick(rng, "utf-8", "utf-8-sig", "utf-16", "cp1252"))
    path.write_bytes(pick(rng, bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped)(data))


@pytest.mark.parametrize("seed", range(150))
def test_a_table_in_any_form_reads_back(seed, tmp_path):
    rng = np.random.default_rng(seed)
    step, count = pick(rng, 1, 1, 7), rng.integers(32, 60)
    dates = pd.date_range("2019-12-01", periods=700)[rng.integers(200) :: step][:count]
    if step == 7:
        dates += pd.Timedelta(days=6 - dates[0].weekday())
    truth = {place: rng.poisson(rng.uniform(300, 3000) * rng.gamma(2, 0.5, count)) for place in ("Süd", "Nord", "Ost")}
    truth["Süd"][0] = 0
    cumulative = rng.random() < 0.5
    figures = {place: (new.cumsum() if cumulative else new).tolist() for place, new in truth.items()}
    pattern = pick(rng, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%G-W%V" if step == 7 else "%Y%m%d")
    labels = list(dates.strftime(pattern))
    summed = rng.random() < 0.5
    if summed and rng.random() < 0.5:
        figures["Total"] = np.sum(list(figures.values()), axis=0).tolist()
    place_name = "County" if summed else pick(rng, "Country", "region", "location")
    if rng.random() < 0.3:
        header, body = [place_name, *labels], [[place, *values] for place, values in figures.items()]
    else:
        name = pick(
            rng, "cases", "Fälle", *(("cumulative_cases", "Total cases") if cumulative else ("NewCases", "count"))
        )
        body = [
            [day, place, value] for place, values in figures.items() for day, value in zip(labels, values, strict=True)
        ]
        order = rng.permutation(3)
        header = [[pick(rng, "date", "Datum", "report_date"), place_name, name][at] for at in order]
        body = [[body[row][at] for at in order] for row in rng.permutation(len(body))]
    path = tmp_path / "table.xlsx"
    write(rng, path, header, body)

    location = None if summed else "Süd"
    try:
        series = load(path, location=location)
    except InputError as error:
        # A lone accent can be taken for another code page. The refusal must then give the remedy.
        assert "is not UTF-8" in str(error) and "--encoding" in str(error)
        series = load(path, location=location, encoding="cp1252")
    expected = np.sum(list(truth.values()), axis=0) if summed else truth["Süd"]
    table = series.table
    assert table["date"].tolist() == list(dates)
    assert set(table["days"]) == {step}
    assert table["cases"].fillna(series.earlier_cases).tolist() == expected.tolist()
    path.write_text(csv_text(table))
    assert load(path).table.equals(table)


@pytest.mark.parametrize("cumulative", [False, True])
def test_unlabelled_counts_are_read_rightly_or_not_at_all(cumulative):
    rng, read = np.random.default_rng(1), 0
    for _ in range(120):
        new = epidemic(rng, pick(rng, 15, 40, 100, 250))
        dates = pd.date_range("2020-03-01", periods=len(new))
        try:
            series = load(pd.DataFrame({"date": dates, "cases": new.cumsum() if cumulative else new}))
        except InputError as error:
            assert "--counts" in str(error)
            # Once an outbreak is well past its peak, its new counts leave no doubt.
            assert cumulative or new[-5:].max() > 0.5 * new.max()
            continue
        read += 1
        assert series.table["cases"].fillna(series.earlier_cases).tolist() == new.tolist() or not new[1:].any()
    assert read >= 25


@pytest.mark.parametrize("seed", range(5))
def test_parquet_and_frames(seed, tmp_path):
    rng = np.random.default_rng(seed)
    new = epidemic(rng, 50)
    dates = pd.date_range("2020-03-01", periods=50, name="date")
    dates = [dates, dates.tz_localize("Asia/Tokyo"), dates.to_period(), dates.astype(str), pd.Index(dates.date)][seed]
    frame = pd.DataFrame({"new_cases": pd.array(new, dtype="Int64"), "state": "Utah"}, index=dates).sample(
        frac=1, random_state=seed
    )
    frame.to_parquet(tmp_path / "table.parquet")
    for source in (frame, tmp_path / "table.parquet"):
        series = load(source)
        assert series.table["cases"].tolist() == new.tolist()
        assert (series.name, series.table["date"][0]) == ("Utah", pd.Timestamp("2020-03-01"))


@pytest.mark.parametrize("seed", range(4))
def test_damaged_files_raise_only_input_errors(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "table"
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=6).repeat(2), "county": ["A", "B"] * 6})
    frame["cases"] = rng.poisson(9, 12)
    wide = frame.pivot(index="county", columns="date", values="cases").to_csv().encode()
    whole = [frame.to_csv(index=False).encode(), wide, gzip.compress(wide, mtime=0), frame.to_parquet()][seed]
    refused = 0
    for _ in range(40):
        at, length = rng.integers(len(whole)), rng.integers(12)
        path.write_bytes(whole[:at] + pick(rng, b"", b",", b"\n", b'"', b"-", rng.bytes(length)) + whole[at + length :])
        try:
            load(path)
        except InputError:
            refused += 1
    assert refused > 0
