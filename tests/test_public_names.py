"""No public name, argument or flag goes away. `python tests/test_public_names.py` adds today's to the list."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import bayesir
from bayesir.cli import COMMANDS, _parser
from bayesir.data import load_locations, read_covariates
from bayesir.data.archive import Archive
from bayesir.evaluate.calibration import Calibration
from bayesir.forecast.timing import Timing
from bayesir.models.analysis.findings import Analysis, Equilibrium
from bayesir.spec.closed_form.estimators import Estimate

PINNED = Path(__file__).with_name("public_names.txt")
CONSTRUCTED = ("data.archive.Archive", "Intervention", "Model", "Scenario", "Series")
# Of a class that users extend, only what they override is public.
OVERRIDDEN = {"Effects": ["columns"], "Likelihood": ["distribution", "kind", "log_density", "priors", "pymc"]}


def arguments(function):
    """Their names. One that can be given by position has that position before it."""
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    return [
        f"{i}:{each.name}" if each.kind is each.POSITIONAL_OR_KEYWORD else each.name for i, each in enumerate(given)
    ]


def interface():
    found = {}
    named = {name: getattr(bayesir, name) for name in bayesir.__all__}
    named |= {f"interventions.{name}": getattr(bayesir.interventions, name) for name in bayesir.interventions.__all__}
    named |= {kind.__name__: kind for kind in (Analysis, Calibration, Equilibrium, Estimate, Timing)}
    named |= {f"data.{each.__name__}": each for each in (load_locations, read_covariates)}
    named["data.archive.Archive"] = Archive
    for name, member in named.items():
        found[name] = arguments(member) if inspect.isfunction(member) or name in CONSTRUCTED else []
        if inspect.isclass(member) and not issubclass(member, Exception):
            fields = [field.name for field in dataclasses.fields(member)] if dataclasses.is_dataclass(member) else []
            for part in OVERRIDDEN.get(name) or sorted({*dir(member), *fields}):
                if not part.startswith("_"):
                    value = getattr(member, part, None)
                    found[f"{name}.{part}"] = arguments(value) if inspect.isfunction(value) else []
    for command in COMMANDS:
        (commands,) = (each for each in _parser([command])._actions if isinstance(each, argparse._SubParsersAction))
        found[f"bayesir {command}"] = [
            flag for each in commands.choices[command]._actions for flag in each.option_strings
        ]
    return found


def pinned():
    lines = (line.partition(" =") for line in PINNED.read_text().splitlines())
    return {name: parts.split() for name, _, parts in lines}


def test_every_pinned_name_is_still_there():
    today = interface()
    assert not pinned().keys() - today.keys()
    assert not [(name, part) for name, parts in pinned().items() for part in parts if part not in today[name]]


if __name__ == "__main__":
    before, today = pinned(), interface()
    merged = {name: dict.fromkeys(before.get(name, []) + today.get(name, [])) for name in sorted(before | today)}
    PINNED.write_text("".join(" ".join([name, "=", *parts]) + "\n" for name, parts in merged.items()))
