"""Study files: a source, how to read it and how to fit it, in one TOML file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayesir import data
from bayesir.base.tomlfile import read_toml
from bayesir.base.types import Record
from bayesir.data import Series
from bayesir.data.opening import SourceLike
from bayesir.data.series import Day
from bayesir.errors import choices

MODEL_OPTIONS = (
    *("observe", "priors", "changing", "formula", "schedules"),
    *("delay", "truncation", "weekday", "artefacts", "steps"),
)
# These name files or tables that the statistical model reads.
TABLE_OPTIONS = ("covariates", "contacts", "contacts_place")
SAMPLER_OPTIONS = ("draws", "tune", "chains", "target_accept", "seed", "cores")
# These choose what is fitted and learned from, and are no part of the statistical model.
PAST_OPTIONS = ("history", "window")
FIT_OPTIONS = (
    "model",
    "disease",
    "generation_time",
    "joint",
    *MODEL_OPTIONS,
    *TABLE_OPTIONS,
    *PAST_OPTIONS,
    *SAMPLER_OPTIONS,
)
# For `backtest` and `submission`. Other commands ignore them, so that one study file serves all.
HUB_OPTIONS = ("truth", "against", "against_target", "hub", "model_id", "reference_date", "horizon_zero")


@dataclass(frozen=True)
class Study:
    """`reading` holds keywords for `data.load`, `options` those for `fit`, and `hub_options` any of `HUB_OPTIONS`."""

    source: SourceLike
    reading: Record
    options: Record
    hub_options: Record = field(default_factory=dict)

    def series(self) -> Series:
        return data.load(self.source, **self.reading)


def open_study(source: SourceLike, given: Mapping[str, object]) -> Study:
    """Any source as a study. What is `given` overrides a study file; priors and schedules do so name by name."""
    only = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    study = Study(source, {}, {})
    if isinstance(only, str | os.PathLike) and Path(only).suffix.lower() == ".toml":
        study = _read(Path(only))
    for name, value in given.items():
        if value is None:
            continue
        if name in ("priors", "schedules") and isinstance(value, Mapping) and isinstance(study.options.get(name), dict):
            value = study.options[name] | dict(value)
        (study.options if name in FIT_OPTIONS else study.reading)[name] = value
    # A disease picks its counts out of a file of several, and sets what the fit assumes.
    if (disease := study.options.get("disease", study.reading.get("disease"))) is not None:
        study.options["disease"] = study.reading["disease"] = disease
    return study


def load(
    source: SourceLike,
    *,
    location: str | int | None = None,
    population: float | None = None,
    start: Day | None = None,
    end: Day | None = None,
    **overrides: object,
) -> Series:
    """Read one location's counts into a `Series`, whose `notes` say what was understood.

    Args:
        source: "north-dakota", "texas", "germany", a data file, a study file, a DataFrame, or a list of data files
            and DataFrames.
        location: a place in the source, by name or code.
        population: the people at risk, unless the source has them.
        start, end: the first and last day to keep.
        overrides: one for each guess, such as `columns`, `counts` or `date_format`; `bayesir data --help` lists
            them. A table that reads two ways raises `InputError`, which names the one that settles it.

    Returns:
        A `Series`.

    Raises:
        InputError: if the source cannot be read, or can be read in two ways.

    Examples:
        >>> bayesir.load("texas", start="2021-03-01").notes
    """
    reading = {"location": location, "population": population, "start": start, "end": end} | overrides
    study = open_study(source, {})
    study.reading.update({name: value for name, value in reading.items() if value is not None})
    return study.series()


def _read(path: Path) -> Study:
    file = read_toml(path)
    options = dict(file.data)
    for key in options:
        if key not in (known := ("data", *FIT_OPTIONS, *HUB_OPTIONS)):
            raise file.error(f"unknown key {key!r} in a study file. {choices(key, known)}", [key])
    reading = options.pop("data", None)
    if not isinstance(reading, dict) or "source" not in reading:
        raise file.error('a study file needs a [data] table with a source, such as source = "texas".', ["data"])
    if not isinstance(options.get("model", ""), str):
        raise file.error("model is the name of a model, or the path of a model file.", ["model"])

    def beside(item: Any) -> Any:
        """Paths count from the study file, so that it works from any folder."""
        if isinstance(item, list):
            return [beside(part) for part in item]
        if isinstance(item, dict):
            return item | {"source": beside(item.get("source"))}
        return str(path.parent / item) if isinstance(item, str) and Path(item).suffix else item

    for key in options.keys() & {"model", "covariates", "contacts", "history"}:
        options[key] = beside(options[key])
    for key in options.keys() & {"delay", "truncation"}:
        delays = options[key] if isinstance(options[key], dict) else {None: options[key]}
        delays = {
            name: beside(own) if str(own).lower().endswith((".csv", ".txt")) else own for name, own in delays.items()
        }
        options[key] = delays.get(None, delays)
    if "population" in reading:
        reading["population"] = beside(reading["population"])
    hub = {key: table.pop(key) for table in (reading, options) for key in HUB_OPTIONS if key in table}
    for key in hub.keys() & {"truth", "against", "hub"}:
        paths = [str(path.parent / str(item)) for item in (hub[key] if isinstance(hub[key], list) else [hub[key]])]
        hub[key] = paths if isinstance(hub[key], list) and key != "hub" else paths[0] if paths else ""
    return Study(beside(reading.pop("source")), reading, options, hub)
