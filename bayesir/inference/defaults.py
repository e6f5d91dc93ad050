"""Deciding everything that the user left open: which rates change, the priors, the initial state, and the step."""

from dataclasses import replace

import numpy as np

from bayesir.data import Series
from bayesir.errors import InputError
from bayesir.inference import refinements
from bayesir.inference.assumed import with_assumptions
from bayesir.inference.beliefs import spelled_out
from bayesir.inference.choices import Choices
from bayesir.inference.draft import draft
from bayesir.inference.formula import parse_formulas
from bayesir.inference.setup import Setup
from bayesir.inference.shorthand import (
    Formulas,
    with_changing,
)
from bayesir.inference.trend import lead_stream, smoothed
from bayesir.models import Model
from bayesir.models.declaration import structure_of
from bayesir.models.priors import Prior, read_prior
from bayesir.models.written_groups import check_written_groups

_MOST_STEPS = 256
# In days: with fewer than three weekly values a walk shows nothing, and a longer outbreak is seldom one wave.
_SHORTEST_WALK, _LONGEST_OUTBREAK = 20, 200


def candidates(series: Series, model: Model, chosen: Choices) -> list[Setup]:
    """The setup that the choices describe. Where a constant transmission rate might do, that one follows it."""
    if series.population is None:
        raise InputError("the population is not known. Give it with --population N, or population= in Python.")
    structure_of(model).infected  # noqa: B018 - refuses a model without infections
    chosen = replace(chosen, priors=spelled_out(chosen.priors, model))
    check_written_groups(model, chosen.priors)
    name, formulas = model.transmission, parse_formulas(chosen.formula)
    if chosen.changing is not None:
        changing = [chosen.changing] if isinstance(chosen.changing, str) else chosen.changing
        return [_setup(series, model, chosen, with_changing(formulas, changing, model))]
    if (
        name is None
        or name in (*chosen.schedules, *formulas)
        or (series.table["date"].iloc[-1] - series.table["date"].iloc[0]).days < _SHORTEST_WALK
        or not isinstance(read_prior(chosen.priors.get(name, model.parameters[name].prior), name), Prior)
        or any(key.startswith(f"{name}[") for key in chosen.priors)
    ):
        return [_setup(series, model, chosen, formulas)]
    weekly = _setup(series, model, chosen, with_changing(formulas, [name], model))
    if not model.groups and _one_outbreak(weekly) and f"volatility_{name}" not in chosen.priors:
        constant = _setup(series, model, chosen, formulas)
        note = f"{name} is constant: one rate explains this outbreak better than a weekly one"
        return [weekly, replace(constant, notes=(*constant.notes, note))]
    return [weekly]


def _one_outbreak(setup: Setup) -> bool:
    """Whether the series is short, has one peak, and is not the rest of something that began before it."""
    stream = lead_stream(setup.streams)
    if setup.days - setup.run_in > _LONGEST_OUTBREAK or setup.series.earlier_cases > 0.05 * stream.counts.sum():
        return False
    counts = smoothed(stream, setup.days, 5.0)
    lower_peak = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    return bool((lower_peak < 2 * counts + 1).all())


def _setup(series: Series, model: Model, chosen: Choices, formulas: Formulas) -> Setup:
    setup, given = draft(series, model, chosen, formulas)
    setup = refinements.with_imports(setup, given)
    setup = refinements.with_fractions(setup, given, model.transmission in formulas)
    setup = refinements.with_wider_gamma(setup, given)
    setup = refinements.with_initial_state(setup, given)
    if not setup.priors and not any(each.free and each.role != "pattern" for each in setup.unknowns.values()):
        raise InputError(
            "every parameter is fixed, so there is nothing to fit. Use `bayesir simulate`, or give a prior."
        )
    setup = setup if chosen.joint else with_assumptions(setup, chosen.priors)
    setup = replace(setup, steps=chosen.steps) if chosen.steps else refinements.with_enough_steps(setup)
    if setup.steps > _MOST_STEPS:
        raise InputError(
            f"the solver would take {setup.steps} steps a day, and can take 1 to {_MOST_STEPS}. "
            "Check that rates are per day, and merge any stage that lasts only minutes with the next."
        )
    return setup
