"""Finding a model by name or in a TOML file."""

import inspect
import os
from functools import cache
from pathlib import Path

from bayesir.base.tomlfile import read_toml
from bayesir.errors import InputError, choices
from bayesir.models.declaration import Model
from bayesir.models.entries import DeclarationError
from bayesir.models.library import LIBRARY

ModelLike = Model | str | os.PathLike[str]

_KEYS = tuple(inspect.signature(Model).parameters)
_SETTINGS = ("compartments", "infections", "transmission", "doses", "name", "vectors")
_REQUIRED = {
    "compartments": 'compartments = ["S", "I", "R"], above the first [table]',
    "flows": '[flows] with lines such as removal = "I -> R: gamma*I"',
    "parameters": "[parameters] with lines such as gamma = 0.1",
}


def load_model(source: ModelLike) -> Model:
    """A built-in model by name, or the model in a TOML file whose keys are the arguments of `Model`.

    Returns:
        A `Model`.

    Raises:
        InputError: for an unknown name, or a mistake in the file, which is shown with its key.

    Examples:
        >>> bayesir.load_model("sihrd").parameters["gamma"].prior
    """
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a name, a file or a bayesir.Model, and this is {source!r}.")
    if isinstance(source, str) and source.lower() in LIBRARY:
        return _built_in(source.lower())
    path = Path(os.path.expanduser(source))
    if not os.path.isfile(path):
        raise InputError(f"unknown model {str(source)!r}, and no such file. {choices(source, LIBRARY)}")
    return _from_file(path)


@cache
def _built_in(name: str) -> Model:
    return Model(name=name, **LIBRARY[name])


def _from_file(path: Path) -> Model:
    file = read_toml(path)
    for key, value in file.data.items():
        if key not in _KEYS:
            raise file.error(f"unknown key {key!r}. {choices(key, _KEYS)}", [key])
        # In TOML a key written below a [table] belongs to that table.
        for inner in _SETTINGS if isinstance(value, dict) else ():
            if inner in value and _is_setting(value[inner]):
                raise file.error(f"{inner} has become part of [{key}]. Move it above the first [table].", [key, inner])
    for key, example in _REQUIRED.items():
        if key not in file.data:
            raise file.error(f"the model has no {key}. Add {example}.")
    if not isinstance(file.data.get("name", ""), str):
        raise file.error("name must be text in quotes.", ["name"])
    declaration = dict(file.data, name=file.data.get("name", path.stem))
    if "groups" in declaration:
        declaration["groups"] = _beside(path, declaration["groups"])
    try:
        return Model(**declaration)
    except DeclarationError as error:
        raise file.error(error.reason, error.where) from None


def _beside(path: Path, groups: object) -> object:
    """The groups, with the files that they name looked for in the model file's folder."""

    def found(value: object) -> object:
        return path.parent / os.path.expanduser(value) if isinstance(value, str) else value

    if not isinstance(groups, dict):
        return groups
    contacts = groups.get("contacts")
    contacts = {key: found(each) for key, each in contacts.items()} if isinstance(contacts, dict) else found(contacts)
    return groups | {"contacts": contacts} | {key: found(groups[key]) for key in groups.keys() & {"population"}}


def _is_setting(value: object) -> bool:
    """Whether a value is a list or a bare name, which no flow or parameter can be."""
    return isinstance(value, list) or (isinstance(value, str) and value.isidentifier() and value != "pi")
