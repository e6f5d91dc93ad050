import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from bayesir import InputError
from bayesir.base import parallel
from bayesir.base.parallel import Failure, run_each

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")


def test_errors_and_killed_workers_cost_only_their_own_item(tmp_path):
    def work(item):
        marker = tmp_path / "tried"
        if item == "always dies" or (item == "dies once" and not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if item == "bad":
            raise InputError("no good")
        return item.upper()

    results = dict(run_each(work, ["dies once", "a", "bad", None, "always dies", "b"], cores=2))
    assert [results[index] for index in (0, 1, 2, 5)] == ["DIES ONCE", "A", Failure("no good"), "B"]
    assert results[3].message.startswith("AttributeError")
    assert "worker died" in results[4].message


def test_items_are_taken_as_needed_and_workers_are_replaced(monkeypatch):
    monkeypatch.setattr(parallel, "_ITEMS_A_WORKER", 3)
    items = iter(range(1000))
    results = run_each(lambda _: os.getpid(), items, cores=1)
    pids = [next(results)[1] for _ in range(6)]
    results.close()
    assert next(items) == 7
    assert len(set(pids)) == 2
    assert not any(map(psutil.pid_exists, pids))


@pytest.mark.parametrize("how", ["interrupt", "kill"])
def test_an_unguarded_script_works_and_leaves_no_worker_behind(tmp_path, how):
    (tmp_path / "script.py").write_text(
        "import os, signal, time\n"
        "from bayesir.base.parallel import run_each\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n"
        "    for _, pid in run_each(lambda seconds: time.sleep(seconds) or os.getpid(), [0, 100], cores=1):\n"
        "        print(pid, flush=True)\n"
        "except KeyboardInterrupt:\n"
        "    pass\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], start_new_session=True, **pipes) as script:
        worker = int(script.stdout.readline())
        assert worker != script.pid
        time.sleep(0.2)
        if how == "kill":
            script.kill()
        else:
            os.killpg(script.pid, signal.SIGINT)
        # The pipes close only once the worker, which shares them, has gone too.
        _, errors = script.communicate(timeout=20)
    assert "Traceback" not in errors
