"""A few seconds' pure-Python work, such as drawing a report, shared with copies of this process.

A new process would spend longer importing than it saved. A forked one starts with everything in place, but forking is
safe only on Linux, and only in a program whose threads we know. So the command line asks for it, and the library never.
"""

import gc
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TypeVar

T = TypeVar("T")
# Each copy costs memory, and past this many the jobs are too few to share.
_MOST_PROCESSES = 4


def share_out(jobs: Sequence[Callable[[], T]], *, cores: int, first: Callable[[], object] = lambda: None) -> list[T]:
    """Each job's result, which must pickle. This process runs `first`, and then joins the others at the jobs.

    A job must do no harm if it is run twice. If a copy fails or dies, its jobs are run here, and so raise here.
    """
    if cores < 2 or sys.platform != "linux":
        first()
        return [job() for job in jobs]
    context = multiprocessing.get_context("fork")
    copies: list[tuple[multiprocessing.process.BaseProcess, Connection]] = []
    # Shared with no lock, which a dying copy could leave held. Now and then two processes run one job.
    taken, results = context.RawArray("b", len(jobs)), {}

    def untaken() -> Iterator[int]:
        for index in range(len(jobs)):
            if not taken[index]:
                taken[index] = 1
                yield index

    def work(reader: Connection, writer: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # With no reader left, sending fails instead of waiting for ever if this process's parent is killed.
        for connection in (reader, *(earlier for _, earlier in copies)):
            connection.close()
        with suppress(Exception):
            writer.send({index: jobs[index]() for index in untaken()})

    try:
        # A copy must not collect this process's garbage: a stopped sampler would wait there for threads that it lacks.
        gc.freeze()
        # Python warns of any thread at all. Ours only draw the spinner or idle in a library's pool.
        with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            for _ in range(min(cores - 1, _MOST_PROCESSES - 1, len(jobs))):
                reader, writer = context.Pipe(duplex=False)
                process = context.Process(target=work, args=(reader, writer), daemon=True)
                process.start()
                writer.close()
                copies.append((process, reader))
        gc.unfreeze()
        first()
        results = {index: jobs[index]() for index in untaken()}
        for _, reader in copies:
            with suppress(EOFError, OSError):
                results |= reader.recv()
    finally:
        for copy, reader in copies:
            copy.kill()
            copy.join()
            reader.close()
    return [results[index] if index in results else job() for index, job in enumerate(jobs)]
