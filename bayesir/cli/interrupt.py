"""Ctrl-C that does not wait for the compiler."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_at_once() -> Iterator[None]:
    """In this block Ctrl-C ends the process on the spot, so it must leave nothing half written.

    Python raises KeyboardInterrupt only between its own instructions. LLVM can keep it waiting for seconds, and
    swallows one that is raised inside a callback. Here another thread hears the signal instead.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        yield
        return
    heard, told = socket.socketpair()
    told.setblocking(False)

    def listen() -> None:
        with heard:
            while signals := heard.recv(64):
                if signal.SIGINT in signals:
                    # A spinner hides the cursor.
                    os.write(2, b"\x1b[?25h\n" * sys.stderr.isatty() + b"interrupted\n")
                    os._exit(130)

    threading.Thread(target=listen, daemon=True).start()
    wakeup = signal.set_wakeup_fd(told.fileno())
    handler = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        signal.set_wakeup_fd(wakeup)
        told.close()
