"""The defaults that look at the course of the epidemic. Each takes a setup, and decides one more thing."""

import math
from dataclasses import replace

import numpy as np

from bayesir.errors import InputError
from bayesir.inference import fractions
from bayesir.inference.assumed import held
from bayesir.inference.beliefs import Beliefs
from bayesir.inference.coordinates import known_generation
from bayesir.inference.initial import given_to, initial_state, with_shared_seeds
from bayesir.inference.predictor import Predictor
from bayesir.inference.schedules import imported_cases
from bayesir.inference.selection import places_of
from bayesir.inference.setup import Setup
from bayesir.inference.shorthand import (
    has_own_fraction,
    level_name,
)
from bayesir.inference.terms import Frame
from bayesir.inference.terms.imports import Imports
from bayesir.inference.timeline import Timeline
from bayesir.inference.trend import lead_stream, typical_outlooks
from bayesir.inference.unknowns import Unknown, in_group
from bayesir.models import load_model
from bayesir.models.priors import Prior
from bayesir.models.rows import mixing_of

# Step times the fastest rate. It is a first guess: the fit is checked afterwards at half the step.
_STEP = 0.85
# Where the sampler cannot move the rates of the stages, no room is needed for draws with faster ones. RK4 is stable to
# 2.8, and at this step its error on weekly admissions was a thousandth of what the check allows.
_HELD_STEP = 1.6


def with_imports(setup: Setup, given: Beliefs) -> Setup:
    """Let a stream of imported cases give the infections from outside."""
    if "imported" not in setup.series.streams or "importation" in (*given, *setup.varying):
        return setup
    if setup.model.groups:
        raise InputError("imported cases cannot be fitted with groups. Leave that column out, and give importation.")
    response, _ = typical_outlooks(setup)[None]
    cases = lead_stream(setup.streams)
    daily = imported_cases(setup.series, setup, cases.mean_delay + response.days_until(cases.of, cases.level))
    after = float(daily[~np.isnan(daily)][-14:].mean())
    coupled = "reporting" not in setup.varying
    share = 1.0 if coupled else response.values["reporting"]
    term = Imports((np.nan_to_num(daily, nan=after) / share).tolist(), after / share, "reporting" if coupled else None)
    time = Timeline(setup.first_day, setup.days, setup.run_in, setup.informed_from, setup.knots)
    reporting = replace(setup.unknowns["reporting"], link="log") if coupled else setup.unknowns["reporting"]
    return replace(
        setup,
        unknowns=setup.unknowns | {"reporting": reporting},
        predictors=setup.predictors
        | {"importation": Predictor(Frame("importation", "importation", "log", time), (term,))},
        notes=(*setup.notes, "imported cases count among the cases, and infect others, but were not infected here"),
    )


def with_fractions(setup: Setup, given: Beliefs, varies: bool) -> Setup:
    """Priors for the streams that have a fraction or a scale of their own. The lead stream's sets the size."""
    model, lead = setup.model, lead_stream(setup.streams).signal
    for signal in sorted({stream.signal for stream in setup.streams}, key=lambda signal: (signal != lead, signal)):
        base, found = level_name(signal, model), {}
        upper = 1.0 if base.startswith("fraction_") else math.inf
        for name, unknown in setup.unknowns.items() if has_own_fraction(signal, model) else ():
            streams = [s for s in setup.streams if s.signal == signal and unknown.group in (None, s.group)]
            if unknown.base == base and unknown.prior is not None and not {name, base} & set(given) and streams:
                found[name] = (
                    fractions.leading_fraction(setup.series, model, streams, upper, varies)
                    if signal == lead
                    else fractions.following_fraction(streams, typical_outlooks(setup), upper)
                )
        setup = setup.with_priors(found) if found else setup
    return setup


def with_wider_gamma(setup: Setup, given: Beliefs) -> Setup:
    """A week's infectiousness is no safe default for a short outbreak that grew by more than 25% a day."""
    belief = setup.priors.get("gamma")
    if "gamma" in given or setup.model.groups or belief != load_model("sir").parameters["gamma"].prior:
        return setup
    counts = np.log(typical_outlooks(setup)[None][1].counts[setup.run_in :] + 1)
    if not belief or len(counts) > 90 or not 4 <= (peak := int(counts.argmax())) < len(counts) - 4:
        return setup
    reach = math.log(max(float((counts[4 : peak + 1] - counts[: peak - 3]).max()) / 4 / 0.25, 1)) / 2
    if reach <= 0.02:
        return setup
    wider = Prior("LogNormal", (belief.arguments[0] + reach, belief.arguments[1] + reach), 0.0)
    note = f"this outbreak is fast, so the prior for gamma is widened to {wider}. Give one if you know it"
    return replace(setup.with_priors({"gamma": wider}), notes=(*setup.notes, note))


def with_initial_state(setup: Setup, given: Beliefs) -> Setup:
    unknowns, placement, places = {}, dict[str, np.ndarray](), places_of(setup.series, setup.model)
    initial = {name: prior for name, prior in given.items() if name.startswith("initial_")}
    for group, (response, course) in typical_outlooks(setup).items():
        own = given_to(group, initial, setup.model)
        streams = [stream for stream in setup.streams if stream.group == group] or [lead_stream(setup.streams)]
        size = response.values["N"]
        earlier = places[group].earlier_cases if places else setup.series.earlier_cases * size / setup.population
        beliefs, rows = initial_state(streams, earlier, response, course, own)
        for name, prior in beliefs.items():
            about = f"people in {name.removeprefix('initial_')} on {setup.first_day.date()}"
            unknowns[in_group(name, group)] = Unknown(name, "initial", prior, group=group, about=about)
        placement |= {in_group(name, group): row for name, row in rows.items()}
        people = np.array([name not in setup.model.vectors for name in setup.model.compartments])
        placed = sum(prior * (rows[name] @ people) for name, prior in beliefs.items() if isinstance(prior, float))
        if placed >= size:
            raise InputError(f"the initial state places {placed:,.0f} of {size:,.0f} people. Leave some susceptible.")
    if mixing_of(setup.model):
        unknowns, placement = with_shared_seeds(unknowns, placement, setup.model, initial)
    notes = [f"the initial state is that of {setup.first_day.date()}, before the data by the longest delay"]
    notes *= bool(setup.run_in and initial)
    return replace(setup, unknowns=unknowns | setup.unknowns, placement=placement, notes=(*setup.notes, *notes))


def with_enough_steps(setup: Setup) -> Setup:
    """At least as many steps a day as the growth that the counts show asks for."""
    speeds = [
        response.speed(float(np.quantile(course.growth, 0.98))) for response, course in typical_outlooks(setup).values()
    ]
    step = _HELD_STEP if known_generation(held(setup)) else _STEP
    return replace(setup, steps=max(setup.steps, math.ceil(max(speeds) / step)))
