"""R0, each group's part in transmission, and final sizes, for a model in groups."""

import warnings
from collections.abc import Mapping

import numpy as np

from bayesir.errors import InputError
from bayesir.models.analysis import formulas
from bayesir.models.analysis.findings import Analysis
from bayesir.models.declaration import Model
from bayesir.models.groups import rows
from bayesir.models.groups.values import initial_rows, known_by_group, parameter_rows
from bayesir.models.structure import eigenvalues

# Shares of a group: the seed that stands for "very small", and the infected at which an epidemic is over.
_SEED, _OVER = 1e-10, 1e-11
# The epidemic is run in stretches of so many days, for at most some 270 years.
_STRETCH, _MOST_STRETCHES = 100, 1000
# Step times rate. The final sizes are then right to about 1e-7.
_LIMIT = 0.05


def analyze_groups(
    model: Model, parameters: Mapping[str, object] | None, init: Mapping[str, object] | None
) -> Analysis:
    # Its warnings are about a run, and here an empty compartment is usual.
    with warnings.catch_warnings(action="ignore"):
        start = initial_rows(model, None, init)
    groups, structure, known = model.groups, model.structure, known_by_group(model, parameters)
    assert groups
    missing = tuple(name for name in model.parameters if any(name not in own for own in known))
    r0_formula = formulas.formula(structure, formulas.everyone_susceptible(structure))
    rt_formula = formulas.formula(structure, {})
    needed = formulas.needed(structure, (), growth=False).intersection(missing)
    # A missing parameter gets a stand-in, and every figure that could depend on it is left out.
    filled = {name: [own.get(name, 0.5) for own in known] for name in model.parameters}
    theta = parameter_rows(model, None, filled)
    names = (*model.compartments, *model.system.parameters)
    values = dict(zip(names, np.hstack([start, theta]).T, strict=True)) | {"t": np.zeros(len(groups))}
    table, found = {"population": groups.sizes}, {}
    notes = [
        f"Figures that need {', '.join(missing)} are left out. Give values as in --set {name}=0.1."
        for name in missing[:1]
    ]
    if not needed:
        table |= {"r0": rows.reproduction(model, values, basic=True), "rt": rows.reproduction(model, values)}
        if not np.isfinite(table["r0"]).all():
            raise InputError("with these rates R0 has no finite value. Check that the infected have a way out.")
        r0, rt = (float(rows.overall_reproduction(model, values, basic=basic)[0]) for basic in (True, False))
        found = {"r0": r0, "rt": rt}
        if groups.contacts:
            table |= _shares(model, values)
            found["herd_threshold"] = 1 - 1 / max(r0, 1)
            notes.append(
                "A group's r0 and rt count those, in all groups, whom one of its cases infects. The shares hold while "
                "the epidemic is small. The herd threshold is the same share of every group."
            )
        else:
            notes.append(
                "The groups do not meet. R0 and Rt are their means, weighted by the infectious or else by size."
            )
    if not missing:
        if groups.contacts:
            matrix = rows.routes_of(model).linearised(*rows.by_run(model, values))[0]
            found["growth_rate"] = float(eigenvalues(matrix.reshape(len(groups) * matrix.shape[1], -1)).real.max())
        if (sizes := _final_sizes(model, start, theta)) is not None:
            table |= {"final_size": sizes, "attack_rate": sizes / groups.sizes}
            found["final_size"] = float(sizes.sum())
    table |= {name: np.array(filled[name]) for name in filled if name not in missing and len(set(filled[name])) > 1}
    if any("t" in flow.uses for flow in model.flows.values()):
        notes.append("Rates that change with t are held at their values on day 0.")
    joined = "the spectral radius over the groups of {} times their contacts" if groups.contacts else "{} in each group"
    return Analysis(
        model=model.name,
        population=float(groups.sizes.sum()),
        parameters={name: value for name, value in known[0].items() if name not in (*table, *missing)},
        missing=missing,
        state=dict(zip(model.compartments, start.sum(axis=0).tolist(), strict=True)),
        r0_formula=joined.format(r0_formula),
        rt_formula=joined.format(rt_formula),
        groups={label: {name: float(own[i]) for name, own in table.items()} for i, label in enumerate(groups.labels)},
        notes=(*notes, "Equilibria are not derived for groups; a long simulation shows where they settle."),
        **found,  # type: ignore[arg-type]
    )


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
