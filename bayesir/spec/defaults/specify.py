"""Deciding everything that the user left open: which rates change, the priors, the initial state, and the step."""

from dataclasses import replace

import numpy as np

from bayesir.data import Series
from bayesir.errors import InputError
from bayesir.models import Model
from bayesir.models.groups.handwritten import check_written_groups
from bayesir.models.priors import Prior, read_prior
from bayesir.spec.closed_form.trend import lead_stream, smoothed
from bayesir.spec.defaults import refinements
from bayesir.spec.defaults.cut import with_assumptions
from bayesir.spec.defaults.draft import draft
from bayesir.spec.defaults.predictors import Formulas, with_changing
from bayesir.spec.defaults.priors import spelled_out
from bayesir.spec.formula import parse_formulas
from bayesir.spec.options import Choices
from bayesir.spec.specification import Specification

_MOST_STEPS = 256
# In days: with fewer than three weekly values a walk shows nothing, and a longer outbreak is seldom one wave.
_SHORTEST_WALK, _LONGEST_OUTBREAK = 20, 200


def candidates(series: Series, model: Model, chosen: Choices) -> list[Specification]:
    """The specification that the choices describe. Where a constant transmission rate might do, that one follows it."""
    if series.population is None:
        raise InputError("the population is not known. Give it with --population N, or population= in Python.")
    model.structure.infected  # noqa: B018 - refuses a model without infections
    chosen = replace(chosen, priors=spelled_out(chosen.priors, model))
    check_written_groups(model, chosen.priors)
    name, formulas = model.transmission, parse_formulas(chosen.formula)
    if chosen.changing is not None:
        changing = [chosen.changing] if isinstance(chosen.changing, str) else chosen.changing
        return [_spec(series, model, chosen, with_changing(formulas, changing, model))]
    if (
        name is None
        or name in (*chosen.schedules, *formulas)
        or (series.table["date"].iloc[-1] - series.table["date"].iloc[0]).days < _SHORTEST_WALK
        or not isinstance(read_prior(chosen.priors.get(name, model.parameters[name].prior), name), Prior)
        or any(key.startswith(f"{name}[") for key in chosen.priors)
    ):
        return [_spec(series, model, chosen, formulas)]
    weekly = _spec(series, model, chosen, with_changing(formulas, [name], model))
    if not model.groups and _one_outbreak(weekly) and f"volatility_{name}" not in chosen.priors:
        constant = _spec(series, model, chosen, formulas)
        note = f"{name} is constant: one rate explains this outbreak better than a weekly one"
        return [weekly, replace(constant, notes=(*constant.notes, note))]
    return [weekly]


def _one_outbreak(spec: Specification) -> bool:
    """Whether the series is short, has one peak, and is not the rest of something that began before it."""
    stream = lead_stream(spec.streams)
    if spec.days - spec.seeding_days > _LONGEST_OUTBREAK or spec.series.earlier_cases > 0.05 * stream.counts.sum():
        return False
    counts = smoothed(stream, spec.days, 5.0)
    lower_peak = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool((lower_peak < 2 * counts + 1).all())


def _spec(series: Series, model: Model, chosen: Choices, formulas: Formulas) -> Specification:
    spec, given = draft(series, model, chosen, formulas)
    spec = refinements.with_imports(spec, given)
    spec = refinements.with_fractions(spec, given, model.transmission in formulas)
    spec = refinements.with_wider_gamma(spec, given)
    spec = refinements.with_initial_state(spec, given)
    if not spec.priors and not any(each.free and each.role != "pattern" for each in spec.parameters.values()):
        raise InputError(
            "every parameter is fixed, so there is nothing to fit. Use `bayesir simulate`, or give a prior."
        )
    spec = spec if chosen.joint else with_assumptions(spec, chosen.priors)
    spec = replace(spec, steps=chosen.steps) if chosen.steps else refinements.with_enough_steps(spec)
    if spec.steps > _MOST_STEPS:
        raise InputError(
            f"the solver would take {spec.steps} steps a day, and can take 1 to {_MOST_STEPS}. "
            "Check that rates are per day, and merge any stage that lasts only minutes with the next."
        )
    return spec
