"""Default priors for the state in which the epidemic starts."""

import math
from collections.abc import Mapping

import numpy as np

from bayesir.data import Series
from bayesir.inference.response import Response
from bayesir.inference.streams import Layout
from bayesir.inference.trend import Trend
from bayesir.models.priors import Prior

INITIAL_SPREAD = 1.5


def initial_state(
    series: Series, layout: Layout, response: Response, course: Trend, given: Mapping[str, Prior | float]
) -> tuple[dict[str, Prior | float], dict[str, np.ndarray]]:
    """One unknown seeds all the short-stay compartments in their steady proportions; observed levels get their own."""
    names, population = response.model.compartments, response.values["N"]
    people = response.steady * course.infections[0] / max(1 + course.growth[0] * response.stay, 0.5)
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    lead = response.structure.infectious[0]
    own = {name for name in names if f"initial_{name}" in given} | {lead}
    own |= {names[i] for s in layout.streams if s.level and s.counts[0] > 0 for i in s.of if response.steady[i] > 0}
    placement = {f"initial_{name}": unit[name] for name in names if name in own}
    # A seed given as a number means those people and no others.
    if not isinstance(given.get(f"initial_{lead}"), float) and response.steady[names.index(lead)] > 0:
        tied = response.steady * [name not in own for name in names] / response.steady[names.index(lead)]
        placement[f"initial_{lead}"] = unit[lead] + tied
    beliefs: dict[str, Prior | float] = {}
    for name in (name for name in names if name in own):
        most = population / float(placement[f"initial_{name}"].sum())
        median = float(np.clip(people[names.index(name)], 1e-6, most / 10))
        beliefs[f"initial_{name}"] = Prior("LogNormal", (math.log(median), INITIAL_SPREAD), 0.0, most)
    # Of the cases before the window, the latest are infected during the run-in, or are still infected at its start.
    lag = layout.streams[0].mean_delay
    modelled = (course.infections[: max(round(layout.run_in - lag), 0)].sum() + people.sum()) * response.values[
        "reporting"
    ]
    earlier = series.earlier_cases - modelled
    if earlier > 0 and response.destination is not None and names[response.destination] not in own:
        if response.structure.reinfects:
            # Immunity wanes, so not all of them are still immune, and they may outnumber the population.
            earlier = min(earlier, 0.25 * population * response.values["reporting"])
        placement["earlier"] = earlier * unit[names[response.destination]]
    return beliefs, placement
