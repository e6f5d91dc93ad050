"""The tables and lists of a declaration, with errors that point to the entry at fault."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from bayesir.errors import InputError, choices


class DeclarationError(InputError):
    """A mistake in a declaration. `where` is the path of keys to it, and `reason` is the message without them."""

    def __init__(self, message: str, where: tuple[str, ...] = (), reason: str | None = None) -> None:
        super().__init__(message)
        self.where, self.reason = where, reason or message


@contextmanager
def at_entry(*where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        inner, reason = (error.where, error.reason) if isinstance(error, DeclarationError) else ((), str(error))
        raise DeclarationError(f"{'.'.join(map(str, where))}: {error}", where + inner, reason) from None


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Points at one key of an entry, within `at_entry`."""
    try:
        yield
    except InputError as error:
        raise DeclarationError(str(error), (key,)) from None


def read_entries(given: object, what: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise DeclarationError(f"{what} must be a table of names, with at least one entry.", (what,))
    return given


def read_names(given: object, what: str) -> list[str]:
    if not isinstance(given, list | tuple) or not given or not all(isinstance(name, str) for name in given):
        raise InputError(f'{what} must be a list of names, such as ["S", "I", "R"].')
    return list(given)


def known_keys(entry: Mapping[str, Any], allowed: Sequence[str]) -> Mapping[str, Any]:
    for key in entry:
        if key not in allowed:
            raise DeclarationError(f"unknown key {key!r}. {choices(key, allowed)}", (key,))
    return entry
