"""Finding a model by name or in a TOML file."""

import os
import tomllib
from functools import cache
from pathlib import Path

from bayesir.errors import InputError, choices
from bayesir.models.declaration import Model
from bayesir.models.library import LIBRARY

ModelLike = Model | str | os.PathLike[str]


def load_model(source: ModelLike) -> Model:
    """A built-in model by name, or the model in a TOML file."""
    if isinstance(source, Model):
        return source
    if isinstance(source, str) and source.lower() in LIBRARY:
        return _built_in(source.lower())
    path = Path(source)
    if not path.is_file():
        raise InputError(f"unknown model {str(source)!r}, and no such file. {choices(source, LIBRARY)}")
    return Model(**{"name": path.stem} | tomllib.loads(path.read_text()))


@cache
def _built_in(name: str) -> Model:
    return Model(name=name, **LIBRARY[name])
