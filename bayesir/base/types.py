"""Names for the kinds of argument that several layers take. Nothing here imports a numerical library.

Input that has not been checked yet is annotated `object`, so that mypy asks for the check.
"""

import os
from typing import Any, Protocol

FilePath = str | os.PathLike[str]


class Distribution(Protocol):
    """A PyMC distribution, such as `pm.LogNormal.dist(0, 1)`."""

    @property
    def owner(self) -> object: ...


# A number, or arithmetic in text such as "1/7".
NumberLike = float | str
# Text such as "LogNormal(0, 1)", a PyMC distribution, or a number that fixes the value.
PriorLike = NumberLike | Distribution
# What JSON or TOML holds: text, numbers, lists and more records.
Record = dict[str, Any]
