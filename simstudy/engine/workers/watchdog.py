"""Running a user's estimator in a child process, so that a hang or a crash costs only one fit."""

import atexit
import faulthandler
import math
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any

from simstudy.core.errors import Bug, StudyError
from simstudy.core.fit import ERROR, TIMEOUT
from simstudy.core.fits import CallFits
from simstudy.engine.fits.faults import DIED, failed_fits
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.fits.usage import Watch, overheard
from simstudy.engine.jit import on_compiling
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.draw import blocks_of, draw
from simstudy.engine.workers.processes import (
    end_descendants,
    fitting_conditions,
    follow_parent,
    helper_command,
    helper_environment,
    surroundings,
)
from simstudy.study.plan import Method

_GRACE_SECONDS = 5
_POLL_SECONDS = 0.5


class _Child:
    def __init__(self) -> None:
        self.surroundings = surroundings()
        self.functions: object = None  # the last that it was sent
        self.process = subprocess.Popen(
            helper_command(serve, os.getpid()),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=helper_environment(),
            start_new_session=True,  # so that even what it has orphaned can be found
        )
        self._replies: SimpleQueue[Any] = SimpleQueue()
        Thread(target=self._listen, args=(self.process.stdout,), daemon=True).start()

    def _listen(self, pipe: IO[bytes]) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
            while True:
                self._replies.put(pickle.load(pipe))
        self._replies.put(None)

    def ask(self, functions: object, *request: int) -> None:
        assert self.process.stdin
        with suppress(OSError):  # a dead child shows as a reply of None
            new = None if functions is self.functions else functions
            pickle.dump((new, *request), self.process.stdin)
            self.process.stdin.flush()
        self.functions = functions

    def reply(self, seconds: float = math.inf) -> Any:
        """The next reply, or None if the child has died. Raises `Empty` when time runs out."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            with suppress(Empty):
                return self._replies.get(timeout=min(left, _POLL_SECONDS))
            if self.process.poll() is not None:  # a fork of it may hold the pipe open
                return None
        raise Empty

    def result(self, seconds: float | None) -> Any:
        """The reply to a fit that has started. Time spent compiling does not count."""
        deadline = time.monotonic() + (seconds or math.inf)
        while (reply := self.reply(deadline - time.monotonic())) == "compiling":
            paused = time.monotonic()
            if self.reply() is None:
                return None
            deadline += time.monotonic() - paused
        return reply

    def end(self) -> int:
        """Kill the child and whatever it started. Returns its exit code."""
        if self.process.poll() is None:
            end_descendants(self.process.pid)
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        assert self.process.stdin
        with suppress(OSError):
            self.process.stdin.close()
        return self.process.wait()


_idle_children: list[_Child] = []


@atexit.register
def retire_children() -> None:
    """End the idle children, so that the next guarded fit runs in a new process."""
    while _idle_children:
        _idle_children.pop().end()


class GuardedFitter(Fitter):
    """A `Fitter` whose fits run in a child, which draws the same samples from the `functions`."""

    def __init__(self, method: Method, functions: object) -> None:
        super().__init__(method)
        self.functions = functions
        self._crashed = range(0)  # a vectorised block, whose samples now go alone
        if any(child.surroundings != surroundings() for child in _idle_children):
            retire_children()

    def __call__(self, batch: Batch) -> CallFits:
        return CallFits.concatenate(
            [self._fit_one(batch.one(index)) for index in range(len(batch))]
        )

    def _fit_one(self, batch: Batch) -> CallFits:
        child = _idle_children.pop() if _idle_children else _Child()
        replication = batch.streams.replications[0]
        try:
            child.ask(self.functions, replication, replication in self._crashed)
            # Starting up and drawing the sample do not count against the limit.
            if (start := child.reply()) != "started":
                died = "the process for an estimator died before it could start a fit"
                raise StudyError(start or died)
            reply = child.result(self.method.time_limit)
        except Empty:
            child.end()
            return failed_fits(batch, TIMEOUT, f"no result in {self.method.time_limit:g} s")
        except BaseException:
            child.end()
            raise
        if reply is None:
            with suppress(subprocess.TimeoutExpired):  # for its own exit code
                child.process.wait(_GRACE_SECONDS)
            code = child.end()
            if self.method.in_blocks and replication not in self._crashed:
                self._crashed = next(blocks_of(batch.source, [replication]))[0]
                return self._fit_one(batch)
            return failed_fits(batch, ERROR, f"{DIED} with code {code}")
        _idle_children.append(child)
        if isinstance(reply, Bug):
            raise reply
        fits, traceback, watch = reply
        overheard(watch)
        self.faults.traceback = self.faults.traceback or traceback
        return fits


def serve(parent: int) -> None:
    """The child's loop. It ends when its parent does, by the timer if a fit holds the GIL."""
    follow_parent(parent)
    # What the estimator reads and prints must not mix with the requests and replies.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)

    fitter: Fitter

    def start() -> None:
        if limit := fitter.method.time_limit:
            faulthandler.dump_traceback_later(limit + _GRACE_SECONDS, exit=True, file=nowhere)
        replies.write(pickle.dumps("started"))

    def pause() -> None:
        faulthandler.cancel_dump_traceback_later()
        replies.write(pickle.dumps("compiling"))

    with suppress(EOFError, BrokenPipeError), fitting_conditions(), ExitStack() as opened:
        while True:
            functions, replication, alone = pickle.load(requests)
            try:
                if functions:  # or else the last, whose fitter may hold a vectorised block's fits
                    opened.close()
                    source, (method,) = opened.enter_context(functions.opened())
                    fitter = Fitter(method)
                with Watch().on():  # so that a file written for the estimator is known as scratch
                    batch = draw(source, [replication])
            except StudyError as error:
                replies.write(pickle.dumps(str(error)))
                continue
            start()
            try:
                with (watch := Watch()).on(), on_compiling(pause, start):
                    fits = (fitter.directly(batch) if alone else fitter(batch)).window(0, 1)
                reply: object = fits, fitter.faults.traceback, watch
            except Bug as bug:
                reply = bug
            faulthandler.cancel_dump_traceback_later()
            replies.write(pickle.dumps(reply))
    end_descendants(os.getpid())
