"""Starting helper processes with one thread, keeping them current, and ending them."""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import NamedTuple

import psutil

from simstudy.core.user_code.modules import is_installed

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
