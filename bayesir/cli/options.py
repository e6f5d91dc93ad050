"""Flags from the groups in which options are declared, and the keywords that those flags give."""

import argparse
import shlex
from collections.abc import Callable, Collection
from typing import Any

from bayesir.base.options import Form, declared
from bayesir.base.types import Record
from bayesir.cli.values import names, one_or_pairs, pairs, schedules
from bayesir.errors import InputError
from bayesir.spec.options import GROUPS, ModelOptions, Options, RateOptions, SamplerOptions

_SETTINGS: dict[Form, Record] = {
    "text": {},
    "whole": {"type": int},
    "number": {"type": float},
    "switch": {"action": argparse.BooleanOptionalAction},
}
# For the flags that may be repeated: from all their texts, and the flag, to the keyword's value.
_REPEATED: dict[Form, Callable[[list[str], str], object]] = {
    "list": lambda texts, _: texts,
    "names": lambda texts, _: names(texts),
    "pairs": pairs,
    "by_name": one_or_pairs,
    "schedules": lambda texts, _: schedules(texts),
}


def add_options(parser: argparse.ArgumentParser, group: type, *, without: Collection[str] = ()) -> Any:
    """A flag for each option of a group, in a section of the help that is returned."""
    section = parser.add_argument_group(group.__doc__)
    for name, option in declared(group).items():
        if name not in without:
            settings = _SETTINGS.get(option.form, {"action": "append"})
            settings = settings | ({"metavar": option.metavar} if option.metavar else {})
            about = option.help.replace("%", "%%") + "; repeatable" * (option.form in _REPEATED)
            section.add_argument(_flag(group, name), dest=name, help=about, **settings)
    return section


def given_options(args: argparse.Namespace, group: type) -> Record:
    """The keywords of a group whose flags the user gave."""
    found = {}
    for name, option in declared(group).items():
        if (value := getattr(args, name, None)) is not None:
            found[name] = _REPEATED[option.form](value, _flag(group, name)) if option.form in _REPEATED else value
    return found


def add_fit_arguments(parser: argparse.ArgumentParser, *, without: Collection[str] = ("disease",)) -> None:
    """The flags of every command that fits. They override a study file. SOURCE's flags have the disease."""
    add = {group: add_options(parser, group, without=without).add_argument for group in GROUPS}
    add[ModelOptions]("--set", action="append", metavar="NAME=VALUE", help="fix a parameter, such as gamma=1/7")
    add[ModelOptions](
        "--init", action="append", metavar="NAME=VALUE", help="a compartment at the start, such as I=1, or its prior"
    )
    add[RateOptions]("--constant", action="store_true", help="no rate changes")
    add[SamplerOptions]("--scheduler", metavar="ADDRESS", help="run many fits on this Dask cluster, not on local cores")
    add[SamplerOptions]("--quiet", action="store_true", help="show no progress or notes")


def fit_options(args: argparse.Namespace) -> Record:
    """The keywords of `bayesir.fit` that the user gave, with --set, --init and --constant spelled out."""
    from bayesir.models.expressions import number

    given = given_options(args, Options)
    fixed = {name: number(text, f"--set {name}") for name, text in pairs(args.set, "--set").items()}
    initial = {f"initial_{name}": text for name, text in pairs(args.init, "--init").items()}
    for name, value in (*fixed.items(), *initial.items()):
        if name in given.setdefault("priors", {}):
            raise InputError(f"{name} is given by more than one of --prior, --set and --init. Keep one.")
        given["priors"][name] = value
    if args.constant and "changing" in given:
        raise InputError("--constant and --changing contradict each other. Keep one.")
    return given | ({"changing": []} if args.constant else {})


def command(args: argparse.Namespace, seed: int) -> str:
    """The command that repeats this run."""
    return shlex.join(["bayesir", args.argv[0], *(["--seed", str(seed)] * (args.seed is None)), *args.argv[1:]])


def _flag(group: type, name: str) -> str:
    return declared(group)[name].flag or f"--{name.replace('_', '-')}"
