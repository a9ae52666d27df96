"""Sharing a few slow, independent chores with copies of this process.

A copy has matplotlib and the results already, where a fresh worker would spend longer on its
imports than on a figure. Nothing is sent back: a chore leaves files, and the caller checks them.
"""

import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

_MOST_CHORES = 256  # so that a chore's number is one byte
# A copy inherits the locks of other threads, and may wait for one for ever.
_PATIENCE_SECONDS = 20.0


def _work(chores: Sequence[Callable[[], object]], queue: int) -> None:
    while number := os.read(queue, 1):
        chores[number[0]]()


def _fork(chores: Sequence[Callable[[], object]], queue: int) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about those locks
        if pid := os.fork():
            return pid
        try:
            # Whatever a user should hear of is left undone, for the caller to meet again.
            warnings.simplefilter("error", UserWarning)
            _work(chores, queue)
        finally:
            os._exit(0)


def _await(pid: int, deadline: float) -> None:
    with suppress(ChildProcessError):  # the program reaps its children itself
        while not os.waitpid(pid, os.WNOHANG)[0]:
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
            time.sleep(0.002)


def share_out(chores: Sequence[Callable[[], object]], jobs: int) -> None:
    """Attempt the chores in up to `jobs` processes, this one included. Some may be left undone.

    Only Linux can copy a process safely, so elsewhere all of them are.
    """
    chores = chores[:_MOST_CHORES]
    if sys.platform != "linux" or (copies := min(jobs, len(chores)) - 1) < 1:
        return
    queue, inlet = os.pipe()
    os.write(inlet, bytes(range(len(chores))))
    os.close(inlet)
    pids, deadline = list[int](), 0.0
    try:
        with suppress(OSError):  # no room for another process
            pids += (_fork(chores, queue) for _ in range(copies))
        _work(chores, queue)
        deadline = time.monotonic() + _PATIENCE_SECONDS
    finally:
        os.close(queue)
        for pid in pids:
            _await(pid, deadline)
