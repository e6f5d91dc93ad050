"""Scenarios from TOML files, and from whatever else users hand over."""

import inspect
import os
from collections.abc import Iterable
from dataclasses import fields

from bayesir.base.tomlfile import TomlFile, read_toml
from bayesir.base.types import FilePath, Record
from bayesir.errors import InputError, choices
from bayesir.simulation.scenarios import interventions
from bayesir.simulation.scenarios.scenario import TIMING, Intervention, Scenario, naming

OneScenario = Scenario | Intervention | FilePath
ScenariosLike = OneScenario | Iterable[OneScenario]


def load_scenarios(source: ScenariosLike) -> list[Scenario]:
    """The scenarios of a TOML file, or of a list of files and scenarios. A lone intervention is a scenario too."""
    given = source if isinstance(source, Iterable) and not isinstance(source, str | dict) else [source]
    found: list[Scenario] = []
    for item in given:
        if isinstance(item, Scenario):
            found.append(item)
        elif isinstance(item, Intervention):
            found.append(Scenario(item.kind or "intervention", [item]))
        elif isinstance(item, str | os.PathLike):
            found += _read(read_toml(item))
        else:
            raise InputError(f"a scenario is a Scenario, an Intervention or a file's path, and not {item!r}.")
    names = [scenario.name for scenario in found]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two scenarios are called {name!r}. Give each its own name.")
    return found


def _read(file: TomlFile) -> list[Scenario]:
    for key in file.data:
        if key != "scenario":
            raise file.error(f"unknown key {key!r}. Each scenario begins with [[scenario]].", [key])
    if not (entries := _tables(file.data.get("scenario"))):
        raise file.error("there is no scenario here. Each begins with [[scenario]].", ["scenario"])
    scenarios = []
    for index, entry in enumerate(entries):
        where: list[str | int] = ["scenario", index]
        try:
            with naming(entry.get("name", f"number {index + 1}")):
                _check_keys(entry, ["name", "intervention"], where)
                if (listed := _tables(entry.get("intervention", []))) is None:
                    raise InputError("each intervention begins with [[scenario.intervention]].")
            name, made = Scenario(entry.get("name", "")).name, []
            for position, options in enumerate(listed):
                where = ["scenario", index, "intervention", position]
                with naming(name, position):
                    made.append(_intervention(options, where))
            where = ["scenario", index]
            scenarios.append(Scenario(name, made))
        except InputError as error:
            raise file.error(error, where) from None
    return scenarios


def _intervention(options: Record, where: list[str | int]) -> Intervention:
    if "kind" not in options:
        _check_keys(options, [field.name for field in fields(Intervention)], where)
        return Intervention(**options)
    kind = str(options["kind"]).replace("-", "_")
    if kind not in interventions.__all__:
        where.append("kind")
        raise InputError(f"unknown kind {options['kind']!r}. {choices(kind, interventions.__all__)}")
    make = getattr(interventions, kind)
    own = [p for p in inspect.signature(make).parameters.values() if p.kind is p.KEYWORD_ONLY]
    _check_keys(options, ["kind", *(p.name for p in own), *TIMING], where)
    for parameter in own:
        if parameter.default is parameter.empty and parameter.name not in options:
            meaning = str(inspect.getdoc(make)).partition("\n")[0]
            raise InputError(f"{kind} needs `{parameter.name}`. {meaning}")
    return make(**{key: value for key, value in options.items() if key != "kind"})


def _check_keys(entry: Record, allowed: list[str], where: list[str | int]) -> None:
    """Refuse an unknown key, and point `where` at it."""
    for key in entry:
        if key not in allowed:
            where.append(key)
            raise InputError(f"unknown key {key!r}. {choices(key, allowed)}")


def _tables(given: object) -> list[Record] | None:
    listed = [given] if isinstance(given, dict) else given
    return listed if isinstance(listed, list) and all(isinstance(entry, dict) for entry in listed) else None
