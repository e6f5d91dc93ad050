"""The MODEL argument, and reading the flags that give names and values."""

import argparse
import os
import re
from collections.abc import Iterable

from bayesir.base.types import Record
from bayesir.errors import InputError


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a built-in model, such as sir or seirs, or a TOML model file")
    parser.add_argument(
        "--population",
        type=people_or_path,
        metavar="N",
        help="the number of people, or a table of groups and `population`",
    )
    parser.add_argument(
        "--contacts",
        action="append",
        metavar="[SETTING=]FILE",
        help="how many of each group one person of each group meets",
    )
    parser.add_argument("--contacts-place", metavar="NAME", help="whose matrix to take, if that file holds several")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value, such as beta=0.2 or gamma=1/7, or one group's, as gamma[80+]=0.1; repeatable",
    )
    parser.add_argument(
        "--init",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a compartment at the start, such as I=10 or I[80+]=1; repeatable. The first compartment takes the rest",
    )


def people_or_path(given: str) -> float | str:
    """What --population is given, in every command: a number, with any commas between its thousands, or a file."""
    if not re.fullmatch(r"[-+\d.,_eE]+", given):
        return given
    if re.fullmatch(r"\d{1,3}(\.\d{3})+", given):
        raise argparse.ArgumentTypeError(f"write {given} without points, as {given.replace('.', '')}")
    try:
        return float(given.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", given) else given)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{given!r} is not a number of people, such as 779094") from None


def pairs(texts: Iterable[str] | None, flag: str) -> dict[str, str]:
    """The NAME=VALUE texts given to one flag. A name given twice is refused, since either value could be meant."""
    found: dict[str, str] = {}
    for text in texts or ():
        # A group's label may hold the sign too, as in gamma[>=65]=0.1.
        labelled = re.fullmatch(r"(\s*\w+\[.*?\]\s*)(=)(.*)", text)
        name, _, value = (part.strip() for part in (labelled.groups() if labelled else text.partition("=")))
        if not name or not value:
            raise InputError(f"{flag} takes NAME=VALUE, and was given {text!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice, as {found[name]} and as {value}. Keep one.")
    return found


def one_or_pairs(texts: list[str] | None, flag: str) -> str | dict[str, str] | None:
    """One value, or NAME=VALUE for each of several."""
    if texts is None:
        return None
    single = len(texts) == 1 and ("=" not in texts[0] or os.path.isfile(texts[0]))
    return texts[0] if single else pairs(texts, flag)


def model_arguments(args: argparse.Namespace) -> Record:
    """The keywords that the flags of `add_model_arguments` give."""
    return {
        "population": args.population,
        "parameters": pairs(args.set, "--set"),
        "init": pairs(args.init, "--init"),
        "contacts": one_or_pairs(args.contacts, "--contacts"),
        "contacts_place": args.contacts_place,
    }


def names(texts: list[str] | None) -> list[str] | None:
    """The names given to a flag that takes commas and may be repeated."""
    return None if texts is None else [name.strip() for text in texts for name in text.split(",")]


def schedules(texts: list[str] | None) -> dict[str, dict[str, str]]:
    """For each name given to --schedule, its value from each day or date on."""
    found = {}
    for name, text in pairs(texts, "--schedule").items():
        steps = [[part.strip() for part in step.split(":")] for step in text.split(",")]
        if any(len(step) != 2 or not all(step) for step in steps) or len({step[0] for step in steps}) < len(steps):
            raise InputError(
                f"--schedule takes NAME=DATE:VALUE,DATE:VALUE (days in a simulation), each once; not {text!r}."
            )
        found[name] = dict(steps)
    return found
