"""Simulations in whole people: many runs of a model with given parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesir.errors import InputError
from bayesir.models import Model
from bayesir.models.groups.rows import group_sums
from bayesir.models.trajectory import total
from bayesir.simulation.engine import Engine
from bayesir.simulation.scenarios.plan import plan, whole
from bayesir.simulation.scenarios.scenario import Scenario
from bayesir.simulation.stochastic.endings import Endings, size_quantiles
from bayesir.simulation.stochastic.model import MOST_PEOPLE, StochasticModel, StochasticSolver
from bayesir.simulation.tables import MOST_ROWS, daily_table

RUNS = 100


def stochastic_table(
    engine: Engine,
    stochastic: StochasticModel,
    scenarios: Sequence[Scenario],
    states: np.ndarray,
    swept: pd.DataFrame,
    *,
    runs: int | None,
    seed: int | None,
    final_sizes: bool,
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `simulate`, and its notes. `states` and the engine's parameters have rows for each of `swept`."""
    model, days = engine.model, engine.calendar.end
    runs, seed = whole(RUNS if runs is None else runs, "the number of runs"), whole(seed or 0, "the seed", least=0)
    if len(scenarios) * len(states) * runs * (1 if final_sizes else days + 1) > MOST_ROWS:
        remedy = "" if final_sizes else ", or only for the final sizes (--final-sizes, or final_sizes=True)"
        raise InputError(f"the table would have over {MOST_ROWS:,} rows. Ask for fewer runs or days{remedy}.")
    if "run" in (*model.compartments, *swept.columns):
        raise InputError("`run` is the column that numbers stochastic runs. Give the model's `run` another name.")
    _check_whole(model, states)
    if final_sizes and not stochastic.infected:
        raise InputError(f"{model.name} has no infections, so it has no final size. Leave that option out.")
    notes = stochastic.notes(states, engine.theta(0.0))
    labels = swept.loc[swept.index.repeat(runs)].reset_index(drop=True)
    labels["run"] = np.tile(np.arange(1, runs + 1), len(swept))
    rows, theta = np.arange(len(states)).reshape(len(swept), -1).repeat(runs, axis=0), engine.theta
    states = _placed(states[rows], np.random.default_rng([seed, 1]))
    engine = replace(engine, theta=lambda time: theta(time).take(rows.ravel(), axis=0), pieces=2)
    tables = []
    for scenario in scenarios:
        planned = plan(scenario, model, engine.columns, engine.calendar, draws=len(labels), seed=seed)
        endings, kept = Endings(stochastic, states, stochastic.count(states, stochastic.infected_people), 0), []
        for day in StochasticSolver(stochastic, len(states), [seed]).driving(engine).run(planned, states, 0, days):
            endings.follow(day)
            if not final_sizes:
                kept.append(day.opening)
            elif not endings.going.any():
                break
        if final_sizes:
            end_day = pd.array(np.where(endings.going, np.nan, endings.time), dtype="Int64")
            table = labels.assign(final_size=endings.size.astype(np.int64), end_day=end_day)
        else:
            people = np.stack([*kept, day.closing], axis=1).astype(np.int64)
            table = daily_table(model, labels, np.arange(days + 1), people)
            # Any column of groups comes before that of runs.
            table.insert(table.columns.get_loc("day") - 1, "run", table.pop("run"))  # type: ignore[operator]
        if len(scenarios) > 1:
            table.insert(0, "scenario", scenario.name)
        tables.append(table)
        if len(swept) == 1 and runs > 1 and stochastic.count_infected(states).any():
            notes.append(f"scenario {scenario.name!r}: " * (len(scenarios) > 1) + _summary(endings, days))
    return pd.concat(tables, ignore_index=True), notes


def _check_whole(model: Model, states: np.ndarray) -> None:
    """Groups and stages may share a whole number of people, whom each run then places at random."""
    if states.sum(axis=1).max() > MOST_PEOPLE:
        raise InputError(f"a stochastic run counts at most {MOST_PEOPLE:g} people. Give a smaller population.")
    counts = {}
    for name in model.unsplit.compartments[1:]:
        places = [model.compartments.index(stage) for stage in model.stages_of(name)]
        counts[f"{name} starts with"] = group_sums(model, total(states, places))
    for what, people in (counts | {"a population is": states.sum(axis=1)}).items():
        if (broken := np.abs(people - people.round()) > 1e-6 + 1e-14 * people).any():
            raise InputError(
                f"a stochastic run counts whole people, and {what} {people[broken][0]:.10g}. "
                "Give the population and the start in whole numbers."
            )


def _placed(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of whole people with these means (runs, groups, compartments). Totals that are whole are kept exactly."""
    runs, groups, size = means.shape
    shared = means[:, :, 1:].swapaxes(1, 2).reshape(runs, -1)
    edges = np.floor((shared % 1).cumsum(axis=1).round(6) + rng.random((runs, 1)))
    others = (np.floor(shared) + np.diff(edges, axis=1, prepend=0)).reshape(runs, -1, groups).swapaxes(1, 2)
    first = np.maximum(means.sum(axis=2).round() - others.sum(axis=2), 0)
    return np.concatenate([first[:, :, None], others], axis=2).reshape(-1, size)


def _summary(endings: Endings, days: int) -> str:
    median, low, high = size_quantiles(endings.size, [0.5, 0.05, 0.95])
    going = int(endings.going.sum())
    return (
        f"{len(endings.size) - going:,} of {len(endings.size):,} runs ended by day {days}. With the first cases, the "
        f"median size {'so far ' * bool(going)}is {median:,}, and 90% of runs lie from {low:,} to {high:,}"
    )
