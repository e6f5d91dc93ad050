"""From a series and the options of `fit` to the specifications to sample, with every check that needs no compiling."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesir.base.types import Options, Record
from bayesir.data import Series, read_covariates
from bayesir.errors import InputError, check_whole, choices
from bayesir.fitting.study import MODEL_OPTIONS, SAMPLER_OPTIONS
from bayesir.forecast.growth.learning import Regression, describe_late, truncation_of
from bayesir.inference.sampling import Sampler
from bayesir.models import Model
from bayesir.models.groups.labels import group_index
from bayesir.models.groups.stratification import in_groups
from bayesir.models.priors import Prior, read_prior
from bayesir.spec.defaults.disease import assume
from bayesir.spec.defaults.specify import candidates
from bayesir.spec.options import Choices
from bayesir.spec.parameters import in_group
from bayesir.spec.specification import Specification

# The saved model holds these, or the regression does.
_NOT_RECORDED = ("model", "contacts", "contacts_place", "history")


def prepare(
    series: Series, options: Options, *, regression: Regression | None = None, progress: bool = False
) -> tuple[list[Specification], Sampler]:
    """Check `options` against the series, before anything compiles. A `regression` knows the late reports."""
    sampler = Sampler(**{name: options[name] for name in SAMPLER_OPTIONS if name in options}, progress=progress)
    chosen = Choices(**{name: options[name] for name in (*MODEL_OPTIONS, "joint") if name in options})
    check_whole(window := options.get("window", 0), "window", 0)
    dates = series.table["date"]
    if 0 < 7 * window <= (dates.iloc[-1] - dates.iloc[0]).days:
        series = series.window(dates.iloc[-1] - pd.Timedelta(days=7 * window - 1))
    assumed = assume(series, options)
    chosen = replace(chosen, usual_reporting=assumed.reporting, usual_delays=assumed.delays)
    series, model = _in_groups(series, assumed.model, options)
    if (source := options.get("covariates")) is not None:
        if not chosen.formula:
            raise InputError(
                "covariates were given, and no formula uses them. Add one, such as 'beta ~ NAME + walk()'."
            )
        source = pd.DataFrame(source) if isinstance(source, Mapping) else source
        table = read_covariates(source, series.name or None, model.groups.labels if model.groups else None)
        chosen = replace(chosen, covariates=table)
    late = truncation_of(regression) if regression else {}
    # Each group's reports are taken to fill up as their total does.
    groups = (None, *series.groups)
    chosen = replace(chosen, completeness={in_group(name, group): late[name] for name in late for group in groups})
    specs = candidates(series, model, chosen)
    # The last weeks of a longer series are no whole outbreak, so a constant rate is not tried on them.
    if (
        regression
        and regression.get("weeks", 0) > (series.table["date"].iloc[-1] - series.table["date"].iloc[0]).days / 7 + 2
    ):
        specs = specs[:1]
    revised = dict.fromkeys(stream.signal for stream in specs[0].streams if stream.truncation_sd.any())
    notes = [*assumed.notes, *(describe_late(regression, name) for name in revised if regression)]
    return [replace(spec, notes=(*notes, *spec.notes), regression=regression) for spec in specs], sampler


def _in_groups(series: Series, model: Model, options: Options) -> tuple[Series, Model]:
    """The model in the series' groups, and the series with its groups in the model's order."""
    contacts = options.get("contacts"), options.get("contacts_place")
    if missing := [label for label, group in series.groups.items() if group.population is None]:
        raise InputError(
            f"the group {missing[0]!r} has no population. Give --population a table of groups and their `population`."
        )
    if len(series.groups) == 1 and not model.groups:
        raise InputError(f"there is only one group, {next(iter(series.groups))!r}. Fit it without --groups.")
    people = {label: group.population for label, group in series.groups.items()}
    model = in_groups(model, people if people and not model.groups else None, *contacts)
    if not model.groups:
        return series, model
    if not series.groups:
        in_groups(model, series.population)
        return replace(series, population=float(model.groups.sizes.sum())), model
    labels = {group_index(model.groups, label): label for label in series.groups}
    if lacking := [label for index, label in enumerate(model.groups.labels) if index not in labels]:
        raise InputError(f"the data have no group {lacking[0]!r}, and the model has. {choices(lacking[0], people)}")
    return replace(series, groups={labels[index]: series.groups[labels[index]] for index in sorted(labels)}), model


def recorded_options(options: Options) -> Record:
    """What a fit keeps of its options, so that it can be made again."""
    return plain_options({key: own for key, own in options.items() if key not in _NOT_RECORDED})


def plain_options(value: Any) -> Any:
    """Options as JSON holds them, and as `prepare` takes them again."""
    if isinstance(value, pd.DataFrame):
        table = value.reset_index(drop=value.index.name is None and not isinstance(value.index, pd.DatetimeIndex))
        return {str(name): column.astype(str).where(column.notna(), "").tolist() for name, column in table.items()}
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain_options(item) for key, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain_options(item) for item in value]
    if isinstance(value, str | bool | int | float | os.PathLike):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    prior = read_prior(value, "an option")
    return prior.saved() if isinstance(prior, Prior) else int(prior) if prior.is_integer() else prior
