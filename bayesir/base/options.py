"""Options that are declared once, as the fields of a dataclass. Keywords, flags and study keys follow from those.

Nothing here imports a numerical library, so that `--help` answers at once.
"""

import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

from bayesir.errors import InputError, check_whole, choices

Group = TypeVar("Group")
Function = TypeVar("Function", bound=Callable[..., object])
# Takes an option's name and what was given for it, and returns the checked value. It reads any file that is named.
Reader = Callable[[str, Any], Any]
# How a flag is written. The last five may be repeated; cli/options.py reads them.
Form = Literal["text", "whole", "number", "switch", "list", "names", "pairs", "by_name", "schedules"]


@dataclass(frozen=True)
class Option:
    """What is declared of an option, besides its name, type and default.

    Attributes:
        help: for `--help` and `help()` alike.
        flag: if it is not the name with dashes.
        paths: in a study file, which text is a path and so counts from that file: none, what ends in a file's
            extension, or all.
        by_name: whether what is given overrides a study file name by name, and not as a whole.
    """

    help: str
    form: Form = "text"
    metavar: str | None = None
    read: Reader | None = None
    flag: str | None = None
    paths: Literal["none", "files", "all"] = "none"
    by_name: bool = False


def option(default: object, help: str, form: Form = "text", metavar: str | None = None, **more: Any) -> Any:
    """A field of a group of options. The other arguments are those of `Option`."""
    metadata = {"option": Option(help, form, metavar, **more)}
    return (
        field(default_factory=dict, metadata=metadata) if default == {} else field(default=default, metadata=metadata)
    )


def declared(group: Any) -> dict[str, Option]:
    return {each.name: each.metadata["option"] for each in fields(group)}


def read_options(group: type[Group], given: Mapping[str, object]) -> Group:
    """The group, from those entries that are its own. None leaves the default."""
    values = {}
    for name, own in declared(group).items():
        if (value := given.get(name)) is not None:
            read = own.read or _USUAL_READERS.get(own.form)
            values[name] = read(name, value) if read else value
    return group(**values)


def check_known(given: Iterable[str], known: Collection[str], function: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{function} has no option {name!r}. {choices(name, known)}")


def changed(options: Any) -> dict[str, Any]:
    """The options that are not at their defaults."""
    usual = vars(type(options)())
    return {
        name: value
        for name, value in vars(options).items()
        if value is not None and (usual[name] is None or value != usual[name])
    }


def takes(*groups: type) -> Callable[[Function], Function]:
    """Decorates a function whose `**keywords` take these groups' options, so that `help()` shows each of them."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        lines = []
        for each in (each for group in groups for each in fields(group) if each.name not in signature.parameters):
            named.append(inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=None))
            lines += textwrap.wrap(f"{each.name}: {each.metadata['option'].help}.", 110, subsequent_indent="    ")
        vars(function)["__signature__"] = signature.replace(parameters=[*named, rest])
        arguments = textwrap.indent("\n".join(lines), "    ")
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
            "\n\nReturns:", f"\n{arguments}\n\nReturns:"
        )
        return function

    return decorate


def whole(least: int) -> Reader:
    def read(name: str, value: Any) -> int:
        check_whole(value, name, least)
        return int(value)

    return read


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, and is {value!r}.")
    return value


def _texts(name: str, value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{name} must be text, or a list of texts, and is {value!r}.")
    return tuple(items)


def _table(name: str, value: object) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of names, and is {value!r}.")
    return dict(value)


_USUAL_READERS: dict[Form, Reader] = {
    "switch": _switch,
    "list": _texts,
    "names": _texts,
    "pairs": _table,
    "schedules": _table,
}
