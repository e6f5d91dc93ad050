"""A model's parameter: its value, prior and bounds, and those of any group that has its own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bayesir.errors import InputError
from bayesir.models.entries import at_key, known_keys
from bayesir.models.expressions import number
from bayesir.models.groups.labels import Groups, by_label
from bayesir.models.priors import Prior, in_range, read_prior


@dataclass(frozen=True)
class Parameter:
    """`value` serves simulation and analysis; `prior` serves fits, where a number means fixed.

    `by_group` has those groups, by label, that have a value or a prior of their own.
    """

    value: float | None
    prior: Prior | float
    lower: float
    upper: float
    about: str
    by_group: Mapping[str, "Parameter"] = field(default_factory=dict, hash=False, repr=False)


def read_parameter(name: str, given: object, groups: Groups | None = None) -> Parameter:
    if isinstance(given, Parameter):
        plain = replace(given, by_group={})
        return with_group_values(name, plain, given.by_group, groups) if given.by_group else given
    if given is None or (isinstance(given, str) and not given.strip()):
        given = {}
    entry = known_keys(
        given if isinstance(given, Mapping) else {"prior": given},
        ("value", "prior", "lower", "upper", "about", "by_group"),
    )
    if "value" not in entry and "prior" not in entry:
        raise InputError('it has no value and no prior. Give a number, or a prior such as "LogNormal(log(0.2), 0.5)".')
    bounds = {"lower": 0.0, "upper": math.inf}
    for key in bounds.keys() & entry.keys():
        with at_key(key):
            bounds[key] = entry[key] if entry[key] in (-math.inf, math.inf) else number(entry[key], key)
    lower, upper = bounds.values()
    if lower >= upper:
        raise InputError(f"lower ({lower:g}) must be below upper ({upper:g}). Unless it is given, lower is 0.")
    with at_key("value"):
        value = in_range(number(entry["value"], "value"), name, lower, upper) if "value" in entry else None
    with at_key("prior"):
        prior = read_prior(entry.get("prior", value), name, lower=lower, upper=upper)
    if value is None and isinstance(prior, float):
        value = prior
    parameter = Parameter(value, prior, lower, upper, str(entry.get("about", "")))
    with at_key("by_group"):
        return with_group_values(name, parameter, entry["by_group"], groups) if "by_group" in entry else parameter


def with_group_values(name: str, parameter: Parameter, given: object, groups: Groups | None) -> Parameter:
    """A parameter in which some groups have their own number, prior, or dict of `value` and `prior`."""
    if groups is None:
        raise InputError("it has values by group, and the model has no groups. Add them under `groups`.")
    if (listed := by_label(groups, name, given)) is None:
        example = {groups.labels[0]: 0.1}
        raise InputError(f"{name} by group is a table of labels and values, such as {example}, and not {given!r}.")
    limits, own = {"lower": parameter.lower, "upper": parameter.upper}, dict(parameter.by_group)
    for label, each in listed.items():
        entry = each if isinstance(each, Mapping) else {"prior": each}
        own[label] = each if isinstance(each, Parameter) else read_parameter(f"{name}[{label}]", {**entry, **limits})
    return replace(parameter, by_group=own)
