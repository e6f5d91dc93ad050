"""Groups that a model's author has written out by hand, as S1, I1, S2, I2."""

import warnings
from collections.abc import Collection

from bayesir.errors import InputError
from bayesir.models.declaration import Model

_STRATIFY = "write the model for one group and stratify it (bayesir.stratify, or --groups with --contacts)"


def written_groups(model: Model) -> list[str]:
    """The susceptible compartments, other than the first, that head a group of people of their own.

    Either no flow joins them to the first, or people age into them, infected or not. The vaccinated do neither.
    """
    structure, first = model.structure, model.compartments[0]
    moves = {(flow.source, flow.target) for flow in structure.transitions}
    entry = {flow.source: flow.target for flow in structure.new_infections}

    def aged_into(name: str) -> bool:
        return any((earlier, name) in moves and (entry[earlier], entry[name]) in moves for earlier in entry)

    return [
        name
        for name in structure.susceptible
        if name != first and name not in model.vectors and (name not in structure.hosts[0] or aged_into(name))
    ]


def empty_groups_warning(model: Model, empty: Collection[str]) -> list[str]:
    """For a simulation in which these compartments start empty."""
    structure = model.structure
    return [
        f"{name} starts empty, as {model.compartments[0]} takes everyone who is not placed. "
        f"Give its people with --init, or {_STRATIFY}."
        for name in written_groups(model)
        if name in empty and not any(flow.source is None and flow.target == name for flow in structure.transitions)
    ]


def check_written_groups(model: Model, given: Collection[str]) -> None:
    """Refuse a fit that would leave a group empty, and warn of a group that no stream counts.

    `given` names the values and priors that the user has set.
    """
    if missing := [name for name in written_groups(model) if f"initial_{name}" not in given]:
        raise InputError(
            f"{model.name} has groups written out by hand, and {', '.join(missing)} would start empty, with everyone "
            f"in {model.compartments[0]}. Give their people, as in --prior initial_{missing[0]}=20000, or {_STRATIFY}. "
            "If they are not people, list them under `vectors`."
        )
    seen = {part for stream in model.observe.values() for part in stream.of}
    seen |= {str(model.flows[part].target) for part in seen & model.flows.keys()}
    for kind in model.structure.hosts:
        if seen.isdisjoint(kind) and not set(kind).isdisjoint(written_groups(model)):
            warnings.warn(
                f"no stream counts the group {', '.join(kind)}. If the data include its cases, say so under `observe`, "
                f'as in cases = "{" + ".join(model.infections)}".',
                stacklevel=2,
            )
