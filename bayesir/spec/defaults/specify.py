"""Deciding everything that the user left open: which rates change, the priors, the initial state, and the step."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesir.data import Series, read_covariates
from bayesir.errors import InputError, choices
from bayesir.models import Model
from bayesir.models.groups.handwritten import check_written_groups
from bayesir.models.groups.labels import group_index
from bayesir.models.groups.stratification import in_groups
from bayesir.models.priors import Prior, read_prior
from bayesir.spec.closed_form.trend import lead_stream, smoothed
from bayesir.spec.defaults import refinements
from bayesir.spec.defaults.cut import with_cut
from bayesir.spec.defaults.disease import Basis, basis_of
from bayesir.spec.defaults.draft import draft
from bayesir.spec.defaults.predictors import Formulas, with_changing
from bayesir.spec.defaults.priors import spelled_out
from bayesir.spec.formula import parse_formulas
from bayesir.spec.options import ModelOptions, Options, RateOptions
from bayesir.spec.specification import Specification
from bayesir.spec.streams.layout import Truncation

_MOST_STEPS = 256
# In days: with fewer than three weekly values a walk shows nothing, and a longer outbreak is seldom one wave.
_SHORTEST_WALK, _LONGEST_OUTBREAK = 20, 200


def specify(series: Series, options: Options, learned: Truncation | None = None) -> list[Specification]:
    """The specification that the options describe. Where a constant transmission rate might do, that one follows it.

    This makes every check that needs no compiling, and raises `InputError`.
    """
    basis = basis_of(series, options)
    series, model = _in_groups(series, basis.model, options)
    if series.population is None:
        raise InputError("the population is not known. Give it with --population N, or population= in Python.")
    model.structure.infected  # noqa: B018 - refuses a model without infections
    covariates = _covariates(series, model, options)
    options = replace(options, priors=spelled_out(options.priors, model), covariates=covariates)
    check_written_groups(model, options.priors)
    with_formulas = partial(_decided, series, replace(basis, model=model), options, learned or {})
    name, formulas = model.transmission, parse_formulas(options.formula)
    if options.changing is not None:
        return [with_formulas(with_changing(formulas, options.changing, model))]
    if (
        name is None
        or name in (*options.schedules, *formulas)
        or (series.table["date"].iloc[-1] - series.table["date"].iloc[0]).days < _SHORTEST_WALK
        or not isinstance(read_prior(options.priors.get(name, model.parameters[name].prior), name), Prior)
        or any(key.startswith(f"{name}[") for key in options.priors)
    ):
        return [with_formulas(formulas)]
    weekly = with_formulas(with_changing(formulas, [name], model))
    if not model.groups and _one_outbreak(weekly) and f"volatility_{name}" not in options.priors:
        constant = with_formulas(formulas)
        note = f"{name} is constant: one rate explains this outbreak better than a weekly one"
        return [weekly, replace(constant, notes=(*constant.notes, note))]
    return [weekly]


def _in_groups(series: Series, model: Model, options: ModelOptions) -> tuple[Series, Model]:
    """The model in the series' groups, and the series with its groups in the model's order."""
    if missing := [label for label, group in series.groups.items() if group.population is None]:
        raise InputError(
            f"the group {missing[0]!r} has no population. Give --population a table of groups and their `population`."
        )
    if len(series.groups) == 1 and not model.groups:
        raise InputError(f"there is only one group, {next(iter(series.groups))!r}. Fit it without --groups.")
    people = {label: group.population for label, group in series.groups.items()}
    model = in_groups(model, people if people and not model.groups else None, options.contacts, options.contacts_place)
    if not model.groups:
        return series, model
    if not series.groups:
        in_groups(model, series.population)
        return replace(series, population=float(model.groups.sizes.sum())), model
    labels = {group_index(model.groups, label): label for label in series.groups}
    if lacking := [label for index, label in enumerate(model.groups.labels) if index not in labels]:
        raise InputError(f"the data have no group {lacking[0]!r}, and the model has. {choices(lacking[0], people)}")
    return replace(series, groups={labels[index]: series.groups[labels[index]] for index in sorted(labels)}), model


def _covariates(series: Series, model: Model, options: RateOptions) -> pd.DataFrame | None:
    """With the groups' labels as the model spells them."""
    if options.covariates is None:
        return None
    if not options.formula:
        raise InputError("covariates were given, and no formula uses them. Add one, such as 'beta ~ NAME + walk()'.")
    return read_covariates(options.covariates, series.name or None, model.groups.labels if model.groups else None)


def _one_outbreak(spec: Specification) -> bool:
    """Whether the series is short, has one peak, and is not the rest of something that began before it."""
    stream = lead_stream(spec.streams)
    if spec.days - spec.seeding_days > _LONGEST_OUTBREAK or spec.series.earlier_cases > 0.05 * stream.counts.sum():
        return False
    counts = smoothed(stream, spec.days, 5.0)
    lower_peak = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool((lower_peak < 2 * counts + 1).all())


def _decided(series: Series, basis: Basis, options: Options, learned: Truncation, formulas: Formulas) -> Specification:
    spec, given = draft(series, basis, options, formulas, learned)
    spec = refinements.with_imports(spec, given)
    spec = refinements.with_fractions(spec, given, spec.model.transmission in formulas)
    spec = refinements.with_wider_gamma(spec, given)
    spec = refinements.with_initial_state(spec, given)
    if not spec.priors and not any(each.free and each.role != "pattern" for each in spec.parameters.values()):
        raise InputError(
            "every parameter is fixed, so there is nothing to fit. Use `bayesir simulate`, or give a prior."
        )
    spec = spec if options.joint else with_cut(spec, options.priors)
    spec = replace(spec, steps=options.steps) if options.steps else refinements.with_enough_steps(spec)
    if spec.steps > _MOST_STEPS:
        raise InputError(
            f"the solver would take {spec.steps} steps a day, and can take 1 to {_MOST_STEPS}. "
            "Check that rates are per day, and merge any stage that lasts only minutes with the next."
        )
    return spec
