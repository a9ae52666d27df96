"""Sharing a few slow, independent drawings with copies of this process.

A copy has matplotlib and the results already, where a fresh worker would spend longer on its
imports than on a figure. Nothing is sent back: a drawing leaves files for the caller to check.
"""

import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

_MOST_DRAWINGS = 256  # so that a drawing's number is one byte
# A copy inherits the locks of other threads, and may wait for one for ever.
_PATIENCE_SECONDS = 20.0


def _work(drawings: Sequence[Callable[[], object]], queue: int) -> None:
    while number := os.read(queue, 1):
        drawings[number[0]]()


def _fork(work: Callable[[], object]) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about those locks
        if pid := os.fork():
            return pid
        try:
            # Whatever a user should hear of is left undone, for the caller to meet again.
            warnings.simplefilter("error", UserWarning)
            work()
        finally:
            os._exit(0)


def _await(pid: int, deadline: float) -> None:
    with suppress(ChildProcessError):  # the program reaps its children itself
        while not os.waitpid(pid, os.WNOHANG)[0]:
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
            time.sleep(0.002)


def share_out(drawings: Sequence[Callable[[], object]], jobs: int) -> None:
    """Attempt them in up to `jobs` processes, this one included. Some may be left undone.

    Only Linux can copy a process safely, so elsewhere all of them are.
    """
    drawings = drawings[:_MOST_DRAWINGS]
    if sys.platform != "linux" or (copies := min(jobs, len(drawings)) - 1) < 1:
        return
    queue, inlet = os.pipe()
    os.write(inlet, bytes(range(len(drawings))))
    os.close(inlet)
    pids, deadline = list[int](), 0.0
    try:
        with suppress(OSError):  # no room for another process
            pids += (_fork(partial(_work, drawings, queue)) for _ in range(copies))
        _work(drawings, queue)
        deadline = time.monotonic() + _PATIENCE_SECONDS
    finally:
        os.close(queue)
        for pid in pids:
            _await(pid, deadline)


@contextmanager
def standing_by(
    prepare: Callable[[], object], work: Callable[[], object]
) -> Iterator[Callable[[], None] | None]:
    """A copy of this process prepares at once, and attempts the work if it is called upon."""

    (signals, inlet), pid, deadline = os.pipe(), 0, 0.0

    def copy() -> None:
        os.close(inlet)
        prepare()
        if os.read(signals, 1):
            work()

    def call() -> None:
        nonlocal deadline
        os.write(inlet, b".")
        deadline = time.monotonic() + _PATIENCE_SECONDS

    try:
        with suppress(OSError):  # no room for another process
            pid = _fork(copy) if sys.platform == "linux" else 0
        yield call if pid else None
    finally:
        os.close(inlet)
        os.close(signals)
        if pid:
            _await(pid, deadline)
