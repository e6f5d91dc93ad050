"""The MODEL argument and the flags that give it values, shared by `simulate` and `analyze`."""

import argparse
from collections.abc import Iterable

from bayesir.errors import InputError


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a built-in model, such as sir or seirs, or a TOML model file")
    parser.add_argument("--population", type=float, metavar="N", help="the number of people")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value, such as beta=0.2 or gamma=1/7; repeatable",
    )
    parser.add_argument(
        "--init",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a compartment at the start, such as I=10; repeatable. The first compartment takes the rest",
    )


def pairs(texts: Iterable[str] | None, flag: str) -> dict[str, str]:
    """The NAME=VALUE texts given to one flag. A name given twice is refused, since either value could be meant."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag} takes NAME=VALUE, and was given {text!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice, as {found[name]} and as {value}. Keep one.")
    return found
