"""What the commands that look ahead share: their flags, lists of values, notes and picture files."""

import argparse
import datetime
import math
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from bayesir.base.output import atomic
from bayesir.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")


def add_scenario_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scenario", action="append", default=[], metavar="FILE", help="a TOML file of scenarios; repeatable"
    )


def add_projection_argument(parser: argparse.ArgumentParser) -> None:
    about = "hold transmission where it is, instead of letting it follow what was learned"
    parser.add_argument("--projection", action="store_true", help=about)


def spread(text: str, flag: str) -> list[str] | list[float] | list[datetime.date]:
    """The values in "1,2,5" or in "FROM:TO:STEP", both ends included. FROM and TO may be dates."""
    from bayesir.data.series import as_day
    from bayesir.models.expressions import number

    if ":" not in text:
        return [part.strip() for part in text.split(",")]
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f"{flag} takes values such as 1,2,5 or FROM:TO:STEP, and was given {text!r}.")
    # Read as arithmetic, 2020-10-11 would be 1999.
    dated = any(part.count("-") == 2 and "e" not in part for part in parts[:2])
    first, last = (as_day(part, flag).toordinal() if dated else number(part, flag) for part in parts[:2])  # type: ignore[union-attr]
    step = number(parts[2], f"the step of {flag}")
    if step <= 0 or not 0 <= (last - first) / step <= 10_000 or (dated and step % 1):
        raise InputError(f"{flag} {text} must rise from FROM to TO in at most 10,000 steps, whole ones for dates.")
    values = [float(f"{first + k * step:.12g}") for k in range(math.floor((last - first) / step + 1e-9) + 1)]
    return [datetime.date.fromordinal(int(value)) for value in values] if dated else values


def notes(texts: Iterable[str]) -> None:
    for text in texts:
        print(f"note: {text}", file=sys.stderr)


def check_picture(*paths: str | None) -> None:
    for path in paths:
        if path and Path(path).suffix.lower() not in _PICTURES:
            raise InputError(f"a plot cannot be written as {path}. End its name with {', '.join(_PICTURES)}.")


def save_plot(path: str | None, draw: Callable[["Figure"], object]) -> None:
    """If there is a path, let `draw` fill a figure and write it there."""
    if path:
        from bayesir.report.plots import style

        figure = style.figure()
        draw(figure)
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=150)
