import io
import re
import shlex
from typing import NamedTuple

import pandas as pd
import pytest

from bayesir.cli import main


@pytest.fixture
def file(tmp_path):
    """Write rows, given as text or as sequences of cells, and return the path."""

    def write(*rows, name="table.csv", encoding="utf-8"):
        lines = [row if isinstance(row, str) else ",".join(map(str, row)) for row in rows]
        path = tmp_path / name
        path.write_text("\n".join(lines) + "\n", encoding=encoding)
        return path

    return write


class Outcome(NamedTuple):
    """What `bayesir data` printed, which is nothing after a refusal, and what it said."""

    out: str
    said: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.out)) if self.out else None

    @property
    def advice(self):
        """The flags that a refusal offers, each with the total that it shows."""
        offered = re.split(r"\. (?:Choose one:|Give) (?=--)", self.said, maxsplit=1)[1:]
        found = re.findall(r"(--.*?) \(total (-?[\d,.]*\d)", "".join(offered))
        return [(flags, float(total.replace(",", ""))) for flags, total in found]


class Command:
    """`bayesir data`, as a user runs it."""

    def __init__(self, capsys, folder):
        self.capsys, self.folder = capsys, folder

    def __call__(self, source, flags=""):
        if isinstance(source, pd.DataFrame):
            source.to_csv(source := self.folder / "table.csv", index=False)
        status = main(["data", str(source), *shlex.split(flags)])
        outcome = Outcome(*self.capsys.readouterr())
        assert status == (0 if outcome.out else 2), outcome.said
        return outcome

    def answered(self, source, flags=""):
        """The series, after the first advice if there is a refusal; and the flags that gave it."""
        if not (outcome := self(source, flags)).out:
            assert outcome.advice, outcome.said
            # A second --location takes the place of the first.
            flags = flags.replace("--location all", "") if "--location" in outcome.advice[0][0] else flags
            outcome = self(source, flags := f"{flags} {outcome.advice[0][0]}")
        assert outcome.out, outcome.said
        return outcome.table, flags

    def recipe(self, source, flags=""):
        (path := self.folder / "recipe.toml").write_text(self(source, f"{flags} --recipe").out, encoding="utf-8")
        return path

    def by_recipe(self, source, flags=""):
        outcome = self(self.recipe(source, flags))
        assert outcome.out, outcome.said
        return outcome.table


@pytest.fixture
def command(capsys, tmp_path):
    return Command(capsys, tmp_path)
