"""Starting values and feedback gains, from the closed-form estimators."""

from contextlib import suppress

import numpy as np

from bayesir.errors import InputError
from bayesir.inference.coordinates import Coordinates
from bayesir.inference.defaults import typical
from bayesir.inference.estimators import estimate
from bayesir.inference.response import Response
from bayesir.inference.setup import Setup
from bayesir.inference.trend import Trend, trend

# At this many counts a week, the feedback runs at half strength: sparse data pin incidence down only loosely.
HALF_GAIN_COUNTS = 10.0
# The share of an error in incidence that a week's feedback takes back. It is unstable past 2, and gamma is uncertain.
GAIN = 0.35


def closed_form(setup: Setup) -> tuple[dict[str, float], Response, Trend]:
    """Typical values with the day-by-day gamma where the data give one, and the course of infections under them."""
    values = typical(setup.priors | setup.fixed, setup.schedules)
    if "gamma" in setup.priors and "removals" in {stream.name for stream in setup.streams}:
        with suppress(InputError):
            values["gamma"] = _plausible(setup, "gamma", estimate(setup.series, method="day-by-day").gamma)
    response = Response(setup.model, values, setup.population)
    return values, response, trend(setup.streams, setup.days, response)


def starts(setup: Setup) -> tuple[Coordinates, np.ndarray]:
    """Coordinates suited to the data, and candidate starting points (rows, size) in them."""
    values, response, course = closed_form(setup)
    name, knots = setup.model.transmission, setup.knots
    gains = u = np.zeros(0)
    if setup.steered:
        growth, counts = course.growth[np.minimum(knots + 3, setup.days - 1)], 7 * course.counts[knots]
        gains = np.minimum(1, GAIN / (7 * response.leverage(growth))) * counts / (counts + HALF_GAIN_COUNTS)
        ratio = np.maximum(1 + growth * response.stay, 0.3)
        u = np.log(ratio) + gains * np.log(values["reporting"] * course.infections[knots] / ratio)
    coordinates = Coordinates(setup, gains)
    if name not in setup.priors:
        return coordinates, coordinates.point(values, u)[None]

    growths = [course.growth[setup.run_in]]
    if not setup.steered:
        # One rate has to serve every day, and the first days alone can mislead: try the whole rise too.
        peak = max(int(course.infections.argmax()), 1)
        rise = np.log(course.infections[peak] / course.infections[0]) / peak
        growths += [rise * factor for factor in (0.5, 0.75, 1, 1.25, 1.5, 2)]
    rates = [_plausible(setup, name, float(response.transmission(growth))) for growth in growths]
    return coordinates, np.array([coordinates.point(values | {name: rate}, u) for rate in [*rates, values[name]]])


def _plausible(setup: Setup, name: str, value: float) -> float:
    return float(np.clip(value, *setup.priors[name].quantile([0.001, 0.999])))
