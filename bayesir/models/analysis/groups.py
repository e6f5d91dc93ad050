"""R0, each group's part in transmission, and final sizes, for a model in groups."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesir.errors import InputError
from bayesir.models.analysis import formulas, thresholds
from bayesir.models.declaration import Model
from bayesir.models.groups import rows
from bayesir.models.groups.values import initial_rows, parameter_rows
from bayesir.models.structure import eigenvalues

# Shares of a group: the seed that stands for "very small", and the infected at which an epidemic is over.
_SEED, _OVER = 1e-10, 1e-11
# The epidemic is run in stretches of so many days, for at most some 270 years.
_STRETCH, _MOST_STRETCHES = 100, 1000
# Step times rate. The final sizes are then right to about 1e-7.
_LIMIT = 0.05


def group_figures(
    model: Model,
    parameters: Mapping[str, list[float]],
    missing: Sequence[str],
    init: Mapping[str, object] | None,
    common: Mapping[str, Any],
) -> dict[str, Any]:
    """The fields of `Analysis` that groups add, or change from those in `common`. Parameters are by group."""
    groups = model.groups
    assert groups
    # Its warnings are about a run, and here an empty compartment is usual.
    with warnings.catch_warnings(action="ignore"):
        start = initial_rows(model, None, init)
    theta = parameter_rows(model, None, parameters)
    names = (*model.compartments, *model.system.parameters)
    values = dict(zip(names, np.hstack([start, theta]).T, strict=True)) | {"t": np.zeros(len(groups))}
    table, found = {"population": groups.sizes}, {}
    if not formulas.needed(model.structure, (), growth=False).intersection(missing):
        table |= {"r0": rows.reproduction(model, values, basic=True), "rt": rows.reproduction(model, values)}
        if not np.isfinite(table["r0"]).all():
            raise InputError("with these rates R0 has no finite value. Check that the infected have a way out.")
        r0, rt = (rows.overall_reproduction(model, values, basic=basic)[0] for basic in (True, False))
        found = {"r0": float(r0), "rt": float(rt)}
        if groups.contacts:
            table |= _shares(model, values)
            found["herd_threshold"] = float(thresholds.herd_threshold(r0))
    if not missing:
        if groups.contacts:
            matrix = rows.routes_of(model).linearised(*rows.by_run(model, values))[0]
            found["growth_rate"] = float(eigenvalues(matrix.reshape(len(groups) * matrix.shape[1], -1)).real.max())
        if (sizes := _final_sizes(model, start, theta)) is not None:
            table |= {"final_size": sizes, "attack_rate": sizes / groups.sizes}
            found["final_size"] = float(sizes.sum())
    table |= {name: np.array(own) for name, own in parameters.items() if name not in missing and len(set(own)) > 1}
    joined = "the spectral radius over the groups of {} times their contacts" if groups.contacts else "{} in each group"
    return {
        **found,
        "population": float(groups.sizes.sum()),
        "parameters": {name: value for name, value in common["parameters"].items() if name not in (*table, *missing)},
        "state": dict(zip(model.compartments, start.sum(axis=0).tolist(), strict=True)),
        "r0_formula": joined.format(common["r0_formula"]),
        "rt_formula": joined.format(common["rt_formula"]),
        "groups": {
            label: {name: float(own[i]) for name, own in table.items()} for i, label in enumerate(groups.labels)
        },
    }


def _shares(model: Model, values: rows.Values) -> dict[str, np.ndarray]:
    """In steady growth from the start: each group's share of those infected, and of the infections caused."""
    matrix = rows.next_generation(model, values)[0]
    groups, entries = matrix.shape[:2]
    matrix = matrix.reshape(groups * entries, -1)
    roots, vectors = np.linalg.eig(matrix)
    infected = np.abs(vectors[:, roots.real.argmax()])
    caused = matrix.sum(axis=0) * infected
    if not caused.sum() > 0:
        return {}
    shares = {"share_of_infections": infected, "share_of_transmission": caused}
    return {name: own.reshape(groups, entries).sum(axis=1) / own.sum() for name, own in shares.items()}


def _final_sizes(model: Model, start: np.ndarray, theta: np.ndarray) -> np.ndarray | None:
    """Everyone infected at the start or later, from running the epidemic to its end; None if it has no end."""
    structure = model.structure
    if structure.reinfects or len(structure.hosts) > 1 or any("t" in flow.uses for flow in model.flows.values()):
        return None
    infected, people = np.isin(model.compartments, structure.infected), start.sum(axis=1)
    states, sizes = start.copy(), start[:, infected].sum(axis=1)
    if not sizes.any():
        # With vaccination under way, the outcome depends on how long a seed takes to grow.
        if any(flow.source in structure.susceptible for flow in structure.transitions):
            return None
        states[:, model.compartments.index(structure.infectious[0])] = _SEED * people
    stepper, infections = rows.stepper_of(model), np.isin([*model.flows, ""], model.infections)
    for _ in range(_MOST_STRETCHES):
        states, flows = stepper.advance(states, theta, start=0, length=_STRETCH, steps=4 * _STRETCH, limit=_LIMIT)
        sizes = sizes + flows[:, infections].sum(axis=1)
        if (states[:, infected].sum(axis=1) < _OVER * people).all():
            return sizes
    return None
