"""Starting values and feedback gains, from the closed-form estimators."""

from contextlib import suppress

import numpy as np

from bayesir.errors import InputError
from bayesir.inference.coordinates import Coordinates, unconstrain
from bayesir.inference.defaults import typical
from bayesir.inference.estimators import estimate
from bayesir.inference.response import Response
from bayesir.inference.setup import Setup
from bayesir.inference.trend import Trend, trend

# The share of an error in level that a week's feedback takes back.
GAIN = 0.7
# Over more weeks than this, errors that no feedback takes back grow past what any map can follow.
SHORT_WEEKS = 30
# At this many counts a week, the feedback runs at half strength: sparse data pin the level down only loosely.
# A long series needs it through its lulls all the same.
HALF_GAIN_COUNTS = {"short": 10.0, "long": 0.4}


def closed_form(setup: Setup) -> tuple[dict[str, float], Response, Trend]:
    """Typical values with the day-by-day gamma where the data give one, and the course of infections under them."""
    values = typical(setup.priors | setup.fixed, setup.schedules)
    if "gamma" in setup.priors and "removals" in {stream.name for stream in setup.streams}:
        with suppress(InputError):
            values["gamma"] = _plausible(setup, "gamma", estimate(setup.series, method="day-by-day").gamma)
    response = Response(setup.model, values, setup.population)
    return values, response, trend(setup.streams, setup.days, response)


def starts(setup: Setup, *, from_start: bool = True, feedback: bool = True) -> tuple[Coordinates, np.ndarray]:
    """Coordinates suited to the data, and candidate starting points (rows, size) in them."""
    values, response, course = closed_form(setup)
    values |= {name: setup.priors[name].median for name in setup.schedules if name in setup.priors}
    name = setup.model.transmission
    if name is None or name not in setup.priors:
        coordinates = Coordinates(setup, np.zeros(0))
        return coordinates, coordinates.point(values, np.zeros(0))[None]

    def weekly_growth(rate: np.ndarray | float) -> np.ndarray:
        return 7 * (rate / response.transmission(0.0) - 1) / response.stay

    # The solver keeps a steered value until the next one, so a first week alone cannot be steered.
    from_start = from_start and (feedback or name not in setup.changing)
    feedback = feedback and name in setup.changing
    knots = setup.knots if feedback else np.arange(0)
    rates, counts = response.transmission(course.growth[knots + 3]), 7 * course.counts[knots + 6]
    gains = GAIN * counts / (counts + HALF_GAIN_COUNTS["short" if len(knots) <= SHORT_WEEKS else "long"])
    removals = values["reporting"] * course.infections[knots] * response.transmission(0.0) / rates
    u = weekly_growth(rates) + gains * np.log(removals)

    growths = [course.growth[setup.run_in]]
    if not feedback:
        # One rate has to serve every day, and the first days alone can mislead: try the whole rise too.
        peak = max(int(course.infections.argmax()), 1)
        rise = np.log(course.infections[peak] / course.infections[0]) / peak
        growths += [rise * factor for factor in (0.5, 0.75, 1, 1.25, 1.5, 2)]
    firsts = [*(_plausible(setup, name, float(response.transmission(growth))) for growth in growths), values[name]]

    prior, seeds = setup.priors[name], [f"initial_{source}" for source in response.structure.infectious]
    unbounded = (prior.lower, prior.upper) == (0, np.inf) and name not in setup.schedules
    from_start = from_start and unbounded and any(values.get(seed, 0) > 0 for seed in seeds)
    coordinates = Coordinates(setup, np.append([0.0] * from_start, gains), from_start)
    points = [coordinates.point(values | {name: r}, np.append([weekly_growth(r)] * from_start, u)) for r in firsts]
    if from_start and not feedback and "gamma" in setup.priors:
        # A short illness and a low R0 can give much the same curve as a long one and a high R0: start near both.
        prior, slot = setup.priors["gamma"], coordinates.slices["gamma"]
        others = [unconstrain(float(gamma), prior) for gamma in prior.quantile([0.15, 0.85])]
        points += [np.concatenate([point[: slot.start], [x], point[slot.stop :]]) for x in others for point in points]
    return coordinates, np.array(points)


def _plausible(setup: Setup, name: str, value: float) -> float:
    return float(np.clip(value, *setup.priors[name].quantile([0.001, 0.999])))
