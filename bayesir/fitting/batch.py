"""What backtests and fits of many locations share: options, seeds, and knowing finished work again."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache, lru_cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from bayesir.base.log import log
from bayesir.base.output import atomic
from bayesir.base.types import FilePath, Options, Record
from bayesir.data import Series
from bayesir.errors import InputError, check_whole
from bayesir.fitting.one_place import fit_series
from bayesir.fitting.places import last_report
from bayesir.fitting.preparing import plain_options, prepare
from bayesir.fitting.study import Study
from bayesir.forecast.growth.learning import Regression
from bayesir.models import load_model
from bayesir.posterior.result import Result
from bayesir.spec.specification import Specification

# Older weeks hardly change a forecast, and take most of a fit's time.
_WINDOW = 16
# In weeks: the longest run of zeros that a window is widened to get past, and how far past it.
_LONGEST_LULL, _BEFORE_LULL = 52, 4


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker is told of one fit. Its series and regression hold nothing later than the forecast's date."""

    series: Series
    options: Options
    regression: Regression

    def run(self) -> Result:
        return fit_series(self.series, self.options, regression=self.regression)

    def __reduce__(self) -> tuple[object, ...]:
        others = {name: value for name, value in self.options.items() if name != "model"}
        return _received, (self.series, others, self.regression, cloudpickle.dumps(self.options["model"]))


def _received(series: Series, options: Record, regression: Regression, model: bytes) -> Job:
    return Job(series, options | {"model": _unpickled(model)}, regression)


# A worker's fits then share one model, and all that has been derived from it.
_unpickled = lru_cache(maxsize=4)(cloudpickle.loads)


def weeks_to_fit(window: int | None, options: Options) -> int:
    """The window that was given, or else the usual one. An initial state, a dated term or a season needs all weeks."""
    if window is not None:
        check_whole(window, "window", 0)
        return window
    initial = any(str(name).startswith("initial_") for name in options.get("priors", ()))
    return 0 if initial or re.search(r"\b(step|changepoint|season) *\(", str(options.get("formula"))) else _WINDOW


def recent(series: Series, date: pd.Timestamp, weeks: int) -> Series:
    """The `weeks` up to `date`, or all of them with 0. The notes are dropped, as they describe the whole file.

    Weeks that hold nothing but zeros, as a small place's do in summer, reach back to its last reports of that year.
    """
    table = series.table
    reported = table["date"][(table[list(series.streams)] > 0).any(axis=1) & (table["date"] <= date)]
    if weeks and len(reported) and weeks <= (quiet := (date - reported.iloc[-1]).days // 7) < _LONGEST_LULL:
        weeks = quiet + _BEFORE_LULL
    try:
        return replace(series.window(date + pd.Timedelta(days=1 - 7 * weeks) if weeks else None, date), notes=())
    except InputError:
        ends = last_report(series).date()
        raise InputError(f"the data end on {ends}. Choose dates that the series covers.") from None


def describe(found: Mapping[str, Series | InputError], *, latest: bool = True) -> None:
    """Say what was understood of the first location; the others' columns are read in the same way.

    Unless the `latest` version is the one that is fitted, the note that names it would mislead.
    """
    for note in next((series.notes for series in found.values() if isinstance(series, Series)), ()):
        if latest or "(--as-of)" not in note:
            log.info(note)


def shared_options(study: Study) -> Record:
    """The options as a worker needs them: with the model itself, since its file may not be there, and a seed."""
    return {"seed": 0} | study.options | {"model": load_model(study.options.get("model", "sir"))}


def first_spec(found: Iterable[Series | InputError], options: Options) -> Specification:
    """Of the first series that these options suit. If none does, the fault is the whole run's, and is raised."""
    errors = []
    for series in found:
        try:
            if isinstance(series, InputError):
                raise series
            return prepare(series, options)[0][0]
        except InputError as error:
            errors.append(error)
    raise errors[0]


def own_options(options: Options, *identity: str) -> Record:
    """One fit's options. Its seed follows from the run's and from what it is, whatever else runs and wherever."""
    digest = sha256(json.dumps([int(options["seed"]), *identity]).encode()).digest()
    # The regression holds what was learned from a history.
    kept = {name: value for name, value in options.items() if name != "history"}
    return {**kept, "seed": int.from_bytes(digest[:4]) >> 1, "cores": 1}


def fingerprint(job: Job, *more: object) -> str:
    """A name for a result that changes with its data, its settings, this package's code and the libraries."""
    series, options = job.series, job.options
    settings = plain_options({name: value for name, value in options.items() if name != "model"})
    data: list[object] = [
        [label, each.table.to_csv(), each.population, each.earlier_cases, each.name]
        for label, each in {"": series, **series.groups}.items()
    ]
    contacts = [Path(path) for path in [options.get("contacts")] if isinstance(path, str | Path)]
    data += [sha256(path.read_bytes()).hexdigest() for path in contacts if path.is_file()]
    parts = [_software(), data, options["model"].declaration, sorted(settings.items()), job.regression, more]
    return sha256(json.dumps(parts, default=_spelled).encode()).hexdigest()[:32]


def _spelled(value: object) -> object:
    """In full, since a repr may round or leave out."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    return plain_options(value) if hasattr(value, "owner") else repr(value)


@cache
def _software() -> list[str]:
    package = Path(__file__).parents[1]
    # The code and its tables, since a checkout changes without its version number.
    files = [path for path in sorted(package.rglob("*")) if path.suffix in (".py", ".json", ".toml")]
    code = sha256(b"".join(path.read_bytes() for path in files if path.parent.name != "cli"))
    return [code.hexdigest(), *(version(name) for name in ("nutpie", "numba", "numpy", "scipy", "pymc", "arviz"))]


class Finished:
    """A record of each finished fit, kept in the output folder. Without a folder nothing is kept."""

    def __init__(self, out: FilePath | None) -> None:
        self._folder = None if out is None else Path(out) / ".finished"

    def get(self, name: str, key: str) -> Any:
        """The record, or None if there is none, it is damaged, or it was made under another fingerprint."""
        try:
            stored = json.loads(self._path(name).read_bytes()) if self._folder else {}
            return stored["record"] if stored["key"] == key else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, name: str, key: str, record: Record) -> None:
        if self._folder:
            with atomic(self._path(name)) as scratch:
                scratch.write_text(json.dumps({"key": key, "record": record}), encoding="utf-8")

    def _path(self, name: str) -> Path:
        assert self._folder
        return self._folder / f"{sha256(name.encode()).hexdigest()[:24]}.json"
