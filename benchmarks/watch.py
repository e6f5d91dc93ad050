"""Wall time and memory of a run that has worker processes."""

import threading
import time
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def watched():
    """Print the block's time, and the resident memory of this process and its workers together."""
    me, sizes, stop = psutil.Process(), [], threading.Event()

    def sample():
        while not stop.is_set():
            with suppress(psutil.Error):
                sizes.append(sum(each.memory_info().rss for each in [me, *me.children(recursive=True)]) / 1e6)
            stop.wait(1)

    thread, began = threading.Thread(target=sample, daemon=True), time.perf_counter()
    thread.start()
    yield
    stop.set()
    thread.join()
    quarters = [max(sizes[k * len(sizes) // 4 :][: len(sizes) // 4 + 1]) for k in range(4)]
    print(f"wall time {(time.perf_counter() - began) / 60:.1f} min (of this run alone, if it resumed another)")
    print(f"peak memory {max(sizes):,.0f} MB; in each quarter of the run: {', '.join(f'{x:,.0f}' for x in quarters)}")
