"""Progress on standard error: live on a terminal, plain lines elsewhere."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

T = TypeVar("T")


@contextmanager
def stage(text: str, *, show: bool) -> Iterator[None]:
    """A spinner while the block runs."""
    if show and sys.stderr.isatty():
        with Console(stderr=True).status(text):
            yield
    else:
        if show:
            print(f"{text} ...", file=sys.stderr)
        yield


def counted(items: Iterable[T], total: int, text: str, *, show: bool) -> Iterator[T]:
    """`items`, with a bar; off a terminal, with a line at each tenth."""
    if show and sys.stderr.isatty():
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
            yield from bar.track(items, total=total, description=text)
        return
    for done, item in enumerate(items, start=1):
        if show and done * 10 // total > (done - 1) * 10 // total:
            print(f"{text}: {done} of {total}", file=sys.stderr)
        yield item
