"""Processes that compute the same fits: their conditions, installation, start and end."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from threading import RLock, Thread
from typing import NamedTuple

import numpy as np
import psutil

import simstudy
from simstudy.core.garbage import AS_USUAL, collecting
from simstudy.core.own_code import is_installed

# What is changed here is shared by a process's threads, so they take turns.
_TURN = RLock()
_held: list[bool] = []


@contextmanager
def fitting_conditions() -> Iterator[None]:
    """One thread for numerical libraries, and nested joblib calls made one after another."""
    from joblib import parallel_config
    from threadpoolctl import threadpool_limits

    with _TURN:
        if _held:  # looking for the libraries again would take longer than a small task
            yield
            return
        # In other processes or threads, `np.random` would not follow the fit's stream.
        with threadpool_limits(1), parallel_config("sequential"), collecting(AS_USUAL):
            _held.append(True)
            try:
                yield
            finally:
                _held.clear()


class Installation(NamedTuple):
    python: str
    simstudy: str
    numpy: str

    def refusal(self, other: "Installation") -> str:
        """Why `other` may not run what this one has packed, if it may not.

        The user's code travels as bytecode. Built-in code does not travel, and its fits are
        stored under the hash of this copy of it.
        """
        if other.python != self.python:
            return f"has Python {other.python}, and needs {self.python}"
        if other.simstudy != self.simstudy:
            return f"has simstudy {other.simstudy}, and needs this same simstudy, {self.simstudy}"
        return ""

    def doubt(self, other: "Installation") -> str:
        if other.numpy == self.numpy:
            return ""
        return f"has NumPy {other.numpy}, not {self.numpy}, and so may draw other samples"


@cache
def installation() -> Installation:
    files = sorted(Path(simstudy.__file__).parent.rglob("*.py"), key=Path.as_posix)
    code = sha256("".join(path.read_text("utf-8") for path in files).encode()).hexdigest()
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return Installation(python, f"{simstudy.__version__} (code {code[:12]})", np.__version__)


ONE_THREAD = {
    "BLIS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "NUMEXPR_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}


class Surroundings(NamedTuple):
    """What a process takes from its parent as it starts, and must keep up with if it is reused."""

    pid: int
    folder: Path
    environment: dict[str, str]
    import_path: list[str]
    last_installs: list[int]  # a process cannot catch up with these, and must be replaced

    def adopt(self) -> None:
        os.chdir(self.folder)
        sys.path[:] = self.import_path
        environment = self.environment | ONE_THREAD
        if environment != os.environ:
            os.environ.clear()
            os.environ.update(environment)


def surroundings() -> Surroundings:
    libraries = [Path(entry) for entry in sys.path if entry and is_installed(str(entry))]
    changed = [folder.stat().st_mtime_ns for folder in libraries if folder.is_dir()]
    return Surroundings(os.getpid(), Path.cwd(), dict(os.environ), list(sys.path), changed)


def helper_command(function: Callable[..., None], *arguments: int | str) -> list[str]:
    """Calls a function of simstudy's in a new Python, whose prints are not held back."""
    name = function.__name__
    program = f"from {function.__module__} import {name}; {name}(*{arguments!r})"
    return [sys.executable, "-P", "-u", "-c", program]


def helper_environment() -> dict[str, str]:
    return {**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}


def end_descendants(pid: int) -> None:
    """Kill whatever a process has started, at any depth."""
    with suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                descendant.kill()


def follow_parent(pid: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed outright."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        end_descendants(os.getpid())
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()
