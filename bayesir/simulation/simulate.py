"""Running a model with given parameters."""

import itertools
import math
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesir.base.types import NumberLike
from bayesir.data.series import Day, as_day
from bayesir.errors import InputError, choices
from bayesir.models import Model, load_model
from bayesir.models.expressions import number
from bayesir.models.files import ModelLike
from bayesir.models.groups.labels import group_index, split_name
from bayesir.models.groups.rows import flow_rates, group_count, stepper_of
from bayesir.models.groups.stratification import in_groups
from bayesir.models.groups.values import initial_rows, known_by_group, parameter_rows, sizes_of
from bayesir.models.priors import Prior
from bayesir.models.trajectory import Advance, runge_kutta, step_count
from bayesir.models.values import known_values
from bayesir.ode.solver import Stepper
from bayesir.simulation.engine import Engine
from bayesir.simulation.presets import with_disease
from bayesir.simulation.scenarios.files import ScenariosLike, load_scenarios
from bayesir.simulation.scenarios.plan import Calendar, ScenarioPlan, plan, whole
from bayesir.simulation.scenarios.scenario import BASELINE, Scenario, Steps, read_start
from bayesir.simulation.stochastic.model import StochasticModel, check_stochastic
from bayesir.simulation.stochastic.runs import stochastic_table
from bayesir.simulation.tables import MOST_ROWS, daily_table

METHODS = ("auto", "rk4", "euler")
TOLERANCE = 1e-6
_REFINEMENTS = 10


def simulate(
    model: ModelLike,
    *,
    population: object = None,
    parameters: Mapping[str, NumberLike] | None = None,
    init: Mapping[str, NumberLike] | None = None,
    days: int = 200,
    scenarios: ScenariosLike = (),
    sweep: Mapping[str, Iterable[object]] | None = None,
    schedules: Mapping[str, Steps] | None = None,
    method: str = "auto",
    step: float | None = None,
    start_date: Day | None = None,
    stochastic: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    superspreading: float | str | None = None,
    final_sizes: bool = False,
    contacts: object = None,
    contacts_place: str | None = None,
    disease: str | None = None,
) -> pd.DataFrame:
    """A row for each day from 0 to `days`: `day`, then the people in each compartment. Notes are in `attrs["notes"]`.

    Args:
        population: the number of people, or a table of groups and theirs, which adds a `group` column.
        parameters: values by name. With groups, a value may be a dict by label, and a name may be as "gamma[80+]".
        init: people at the start. The first compartment takes the rest. Groups share a number by their sizes.
        scenarios: scenarios or their files. With several, a `scenario` column comes first.
        sweep: values to try for parameters, or for `initial_I` and the like. Each gets a column, and every
            combination is run.
        schedules: for a parameter, {day: value}; each value holds from its day until the next.
        method: "auto" refines its step until each compartment is right to 1e-6 of its peak. "rk4" and "euler"
            keep to `step` (1 day by default), and their error is noted.
        start_date: the date of day 0, for interventions and schedules that use dates.
        stochastic: run the stochastic model, in whole people. The table gains a column, `run`.
        runs, seed: how many stochastic runs to make (100 by default), and their seed.
        superspreading: the dispersion k of the number whom one case infects. A smaller k means more.
        final_sizes: give instead a row for each stochastic run, with its `final_size` and its `end_day`.
        contacts, contacts_place: how the groups meet; see `stratify`.
        disease: such as "ebola": stages and rates for its generation time, and its superspreading where known.

    Returns:
        A DataFrame with a row for each day of each run, and a column for each compartment.

    Raises:
        InputError: for an unknown name, or a parameter that has no value.

    Examples:
        >>> rates = {"beta": 0.2, "gamma": 0.1}
        >>> bayesir.simulate("sir", population=10_000, parameters=rates, init={"I": 10}, days=100)
    """
    model, notes = with_disease(load_model(model), disease)
    model, days = in_groups(model, population, contacts, contacts_place), whole(days, "days")
    check_stochastic(stochastic, runs=runs, seed=seed, superspreading=superspreading, final_sizes=final_sizes or None)
    if stochastic and (method != "auto" or step is not None):
        raise InputError("a stochastic run chooses its own steps. Leave out the method and the step.")
    steps, stride = _steps(method, step, days)
    listed = load_scenarios(scenarios) or [Scenario(BASELINE)]
    swept = _combinations(model, sweep, most=MOST_ROWS // ((days + 1) * len(listed) * group_count(model)))
    columns, calendar = model.system.parameters, Calendar(0, days, 0, as_day(start_date, "start date"))
    scheduled = _schedules(model, schedules, calendar)
    states, theta = _runs(model, population, parameters, init, swept, scheduled)
    plans = [plan(scenario, model, columns, calendar, seed=None) for scenario in listed]
    stepper = stepper_of(model)
    engine = Engine(
        model,
        columns,
        calendar,
        _scheduled(model, theta, scheduled),
        runge_kutta(stepper, steps=steps, limit=math.inf),
        sorted({time for times, _ in scheduled.values() for time in times}),
    )
    if stochastic:
        table, found = stochastic_table(
            engine,
            StochasticModel(model, superspreading, disease),
            listed,
            states,
            swept,
            runs=runs,
            seed=seed,
            final_sizes=final_sizes,
        )
        return _finished(model, table, notes + found)
    if method == "euler":
        engine = replace(engine, advance=_euler(model, steps))
    times = np.array([*range(0, days, stride), days])
    tables = []
    for scenario, planned in zip(listed, plans, strict=True):
        where = f"scenario {scenario.name!r}: " if scenario.interventions else ""
        solved = _accurate(engine, stepper, planned, states, where)
        if method != "auto":
            with np.errstate(all="ignore"):
                rough = _solve(engine, planned, states, stride)
            notes += _judged(rough, solved[:, times], f"{where}{method} with a step of {1 / steps:g}")
            solved = rough
        if any(isinstance(value, Prior) for each in scenario.interventions for value in vars(each).values()):
            notes.append(f"{where}an effect that is a distribution was set to its median.")
        table = daily_table(model, swept, times, solved)
        if len(listed) > 1:
            table.insert(0, "scenario", scenario.name)
        tables.append(table)
    return _finished(model, pd.concat(tables, ignore_index=True), notes)


def _finished(model: Model, result: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    for name in model.stages if "day" in result else ():
        result[name] = result[list(model.stages_of(name))].sum(axis=1)
    structure = model.structure
    result.attrs = {"notes": notes, "susceptible": structure.susceptible[:1], "infectious": structure.infectious}
    return result


def _steps(method: str, step: float | None, days: int) -> tuple[float, int]:
    """Steps a day, and days a row."""
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. {choices(method, METHODS)}")
    if step is None:
        return 1, 1
    if method == "auto":
        raise InputError("the default method chooses its own step. To set one, choose the method rk4 or euler.")
    if (size := number(step, "the step")) < 1e-4:
        raise InputError(f"the step must be at least 0.0001 days, and is {size:g}.")
    ratio = max(size, 1 / size)
    if abs(ratio - round(ratio)) > 1e-9 * ratio or size > days:
        raise InputError(
            f"a step of {size:g} does not land on the days shown. "
            "Use a whole number of days within the run, or a part of a day such as 0.25 or 1/3."
        )
    return (round(ratio), 1) if size < 1 else (1 / round(ratio), round(ratio))


def _combinations(model: Model, sweep: Mapping[str, Iterable[object]] | None, *, most: int) -> pd.DataFrame:
    known = [*model.parameters, *(f"initial_{name}" for name in (*model.compartments, *model.stages))]
    if not isinstance(sweep, Mapping | None):
        raise InputError('sweep must be a dict of names and lists, such as {"beta": [0.2, 0.3]}.')
    axes = {}
    for name, values in (sweep or {}).items():
        if split_name(name)[0] not in known:
            raise InputError(f"{name!r} cannot be swept. {choices(name, known)}")
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not listed:
            raise InputError(f"the sweep of {name} needs a list of values, such as [0.2, 0.3].")
        axes[name] = list(dict.fromkeys(number(value, name) for value in listed))
    if math.prod(map(len, axes.values())) > most:
        raise InputError(f"the table would have over {MOST_ROWS:,} rows. Ask for fewer days or values.")
    return pd.DataFrame(list(itertools.product(*axes.values())), columns=list(axes))


def _schedules(model: Model, given: object, calendar: Calendar) -> dict[str, tuple[list[float], list[float]]]:
    """For each scheduled parameter, its days in order and its values."""
    example = 'such as {"beta": {0: 0.3, 50: 0.1}}'
    if not isinstance(given, Mapping | None):
        raise InputError(f"schedules must be a dict, {example}.")
    scheduled = {}
    for name, schedule in (given or {}).items():
        if not isinstance(schedule, Mapping | pd.Series) or not len(schedule):
            raise InputError(f"the schedule of {name} must give a value for each day on which it changes, {example}.")
        own = split_name(name)[0]
        try:
            pairs = sorted(
                (calendar.day(read_start(day)), known_values(model, {own: value})[own])
                for day, value in schedule.items()
            )
            times = [time for time, _ in pairs]
            calendar.time(times[0])
            if len(set(times)) < len(times):
                raise InputError("a day has two values. Keep one.")
        except InputError as error:
            raise InputError(f"the schedule of {name}: {error}") from None
        scheduled[name] = times, [value for _, value in pairs]
    return scheduled


def _runs(
    model: Model,
    population: object,
    parameters: Mapping[str, NumberLike] | None,
    init: Mapping[str, NumberLike] | None,
    swept: pd.DataFrame,
    scheduled: Mapping[str, tuple[list[float], list[float]]],
) -> tuple[np.ndarray, np.ndarray]:
    """The first state and the parameters of each combination, with a row for each group."""
    sizes_of(model, population)
    known_by_group(model, parameters)
    from_start = {name: values[0] for name, (times, values) in scheduled.items() if times[0] == 0}
    for name in from_start:
        if name in swept:
            raise InputError(f"{name} is swept, and its schedule replaces it from day 0. Keep one of the two.")
    starts: dict[tuple[object, ...], np.ndarray] = {}
    states, rows = [], []
    for values in swept.to_numpy().tolist():
        chosen = dict(zip(swept.columns, values, strict=True))
        placed = {name.removeprefix("initial_"): chosen.pop(name) for name in swept if name.startswith("initial_")}
        if (key := tuple(placed.values())) not in starts:
            starts[key] = initial_rows(model, population, {**(init or {}), **placed} if placed else init)
        states.append(starts[key])
        rows.append(parameter_rows(model, population, {**(parameters or {}), **from_start, **chosen}))
    return np.concatenate(states), np.concatenate(rows)


def _scheduled(
    model: Model, theta: np.ndarray, scheduled: Mapping[str, tuple[list[float], list[float]]]
) -> Callable[[float], np.ndarray]:
    places = {}
    # A group's own schedule is applied last, over one for all groups.
    for name in sorted(scheduled, key=lambda name: "[" in name):
        own, label = split_name(name)
        rows = slice(None) if label is None else slice(group_index(model.groups, label), None, group_count(model))
        places[name] = rows, model.system.parameters.index(own)

    def at(time: float) -> np.ndarray:
        result = theta.copy() if scheduled else theta
        for name, place in places.items():
            times, values = scheduled[name]
            if passed := bisect_right(times, time):
                result[place] = values[passed - 1]
        return result

    return at


def _solve(engine: Engine, planned: ScenarioPlan, states: np.ndarray, stride: int = 1) -> np.ndarray:
    """(runs, rows, compartments)."""
    days = list(engine.run(planned, states, 0, engine.calendar.end, stride=stride))
    return np.stack([*(day.opening for day in days), days[-1].closing], axis=1)


def _accurate(engine: Engine, stepper: Stepper, planned: ScenarioPlan, states: np.ndarray, where: str) -> np.ndarray:
    """Halve the step until that changes no compartment by more than the tolerance."""
    coarse = None
    for level in range(_REFINEMENTS):
        advance = runge_kutta(stepper, steps=4 << level, limit=0.25 / 2**level)
        with np.errstate(invalid="ignore"):
            fine = _solve(replace(engine, advance=advance, pieces=2 << level), planned, states)
            if coarse is not None and _error(coarse, fine) <= TOLERANCE:
                if _negative(fine):
                    raise InputError(f"{where}a compartment turns negative. Look for a flow whose rate can be below 0.")
                return fine
        if coarse is not None and not np.isfinite(fine).all():
            break
        coarse = fine
    raise InputError(
        f"{where}the model cannot be solved accurately with these values: a rate is too fast (thousands a day), "
        "or has no finite value. Check that rates are per day, and that a contact rate is divided by N."
    )


def _error(rough: np.ndarray, exact: np.ndarray) -> float:
    """The largest difference, as a share of that compartment's peak in that run."""
    return float((np.abs(rough - exact).max(axis=1) / np.maximum(np.abs(exact).max(axis=1), 1e-300)).max())


def _negative(solved: np.ndarray) -> bool:
    return bool((solved.min(axis=1) < -1e-9 * solved.max(axis=1)).any())


def _judged(rough: np.ndarray, exact: np.ndarray, what: str) -> list[str]:
    """A note of a teaching method's error, or a warning if the result is not to be believed."""
    remedy = "Use a smaller step, or the default method."
    if not np.isfinite(rough).all():
        raise InputError(f"{what} is unstable here, and the numbers overflow. {remedy}")
    error = _error(rough, exact)
    note = f"{what} is off by up to {100 * error:.2g}% of a compartment's peak."
    if _negative(rough):
        warnings.warn(f"{what} is unstable here: a compartment turns negative. {remedy}", stacklevel=3)
    elif error > 0.1:
        warnings.warn(f"{what} is too coarse here: it is off by over a tenth of a peak. {remedy}", stacklevel=3)
    return [note] if error < 1 else []


def _euler(model: Model, steps: float) -> Advance:
    system = model.system
    rates = flow_rates(model)
    change = np.array([[(b == name) - (a == name) for name in system.states] for a, b, _ in system.flows], dtype=float)

    def advance(states: np.ndarray, theta: np.ndarray, start: float, length: float) -> tuple[np.ndarray, np.ndarray]:
        count = step_count(steps, length)
        values = dict(zip(system.parameters, theta.T, strict=True))
        flows = np.zeros((len(states), len(change)))
        for index in range(count):
            values |= dict(zip(system.states, states.T, strict=True), t=start + length * index / count)
            passed = rates(values) * (length / count)
            states, flows = states + passed @ change, flows + passed
        return states, flows

    return advance
