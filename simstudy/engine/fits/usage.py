"""What the user's code really loads while it runs: files, modules and installed packages."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.core.user_code.modules import is_local
from simstudy.study.hashes.files import (
    SCRATCH,
    UNSETTLED,
    Used,
    entries_of,
    file_state,
    is_the_users,
)
from simstudy.study.hashes.inputs import Inputs
from simstudy.study.hashes.packages import installed_version

_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_EXCL
_REMEMBERED_WRITES = 10_000

_watching: list["Watch"] = []
# When fitting in this process last wrote each file. A model may write one for an estimator to read.
_written: dict[Path, float] = {}


class _Sight(NamedTuple):
    """A file as it was first opened for reading.

    Attributes:
        state: Its hash then.
        written: When fitting had last written it, or 0.
        may_be_output: Whether it may have been written unseen, as by another program.
    """

    state: str
    written: float
    may_be_output: bool


def _overhear(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watching:
        return
    watch = _watching[-1]
    if event == "open":
        if arguments[2] & _WRITES:
            watch.note_writing(arguments[0])
        # Python reads a source file to show a traceback, and that is no input.
        elif sys._getframe(1).f_globals.get("__name__") != "tokenize":  # noqa: SLF001
            watch.note_reading(arguments[0], may_be_output=bool(arguments[2] & os.O_RDWR))
    elif event == "os.rename":
        watch.note_writing(arguments[1])
    elif event in ("sqlite3.connect", "ctypes.dlopen"):
        watch.note_reading(arguments[0], may_be_output=True)
    elif event == "pickle.find_class" and arguments[0] != "__main__" and is_local(arguments[0]):
        watch.note_modules(arguments[:1])  # that of an object's class, which no code may name
    elif event in ("subprocess.Popen", "os.system"):
        watch.has_run_programs = True
        for word in arguments[1] if event == "subprocess.Popen" else ():
            watch.note_reading(word)  # a script, as in ["Rscript", "fit.R"]


@cache
def _listen() -> None:
    """Once, since an audit hook cannot be removed."""
    sys.addaudithook(_overhear)


def _users_path(name: object) -> Path | None:
    with suppress(OSError, ValueError):
        if isinstance(name, str | bytes | os.PathLike):
            path = Path(os.fsdecode(name))
            return path if is_the_users(path.absolute()) else None
    return None


class Watch:
    """Collects what is loaded within each `with watch.on():`."""

    def __init__(self) -> None:
        self.has_run_programs = False
        self.read: dict[Path, _Sight | None] = {}
        self.wrote: set[Path] = set()
        self.packages: set[str] = set()

    @contextmanager
    def on(self, wanted: bool = True) -> Iterator[None]:
        if not wanted:
            yield
            return
        _listen()
        loaded = len(sys.modules)
        _watching.append(self)
        try:
            yield
        finally:
            _watching.remove(self)
            if len(sys.modules) > loaded:
                self.note_modules(list(sys.modules)[loaded:])  # the newest come last

    def note_modules(self, names: Sequence[str]) -> None:
        for name in names:
            if is_local(name):
                self.note_reading(getattr(sys.modules.get(name), "__file__", None))
            elif "." not in name and name != "simstudy":
                self.packages.add(name)

    def note_reading(self, name: object, may_be_output: bool = False) -> None:
        """The file is hashed at once, since it may be edited while the fits go on."""
        if (path := _users_path(name)) is None or path in self.read:
            return
        whole = path.absolute()
        is_new = whole not in self.read
        self.read[path] = self.read[whole] = None  # hashing opens it too
        state, written = file_state(whole), _written.get(whole, 0.0)
        sight = _Sight(state, written, may_be_output or self.has_run_programs)
        if is_new:
            del self.read[whole]
        self.read[path] = sight

    def note_writing(self, name: object) -> None:
        if (path := _users_path(name)) is not None:
            self.wrote.add(path)
            _written.pop(path.absolute(), None)
            _written[path.absolute()] = time.time()
            if len(_written) > _REMEMBERED_WRITES:
                del _written[next(iter(_written))]

    def used(self, since: float) -> Used:
        """`since` is when the run began. A file that the run wrote and then read is scratch."""
        versions = {f"package {name}": _version(name, since) for name in self.packages}
        used = {name: version for name, version in versions.items() if version}
        for path in filter(Path.exists, self.wrote):
            used |= dict.fromkeys(entries_of(path.absolute()), SCRATCH)
        for path, sight in self.read.items():
            if sight and sight.state and (now := file_state(path.absolute())):
                state = now if now == sight.state else UNSETTLED
                if sight.written >= since or (sight.may_be_output and _is_newer(path, since)):
                    state = SCRATCH
                used |= dict.fromkeys(entries_of(path), state)
        return used


def _is_newer(path: Path, since: float) -> bool:
    """A date in the future comes from another clock, and says nothing."""
    with suppress(OSError):
        return since <= path.stat().st_mtime <= time.time()
    return False


def overheard(other: Watch) -> None:
    """Count what a child process has loaded as loaded here."""
    if _watching:
        watch = _watching[-1]
        watch.read = other.read | watch.read
        watch.wrote |= other.wrote
        watch.packages |= other.packages


@contextmanager
def watched(inputs: Inputs) -> Iterator[None]:
    """Around fits that are not stored, since they may fill a cache that stored fits then use."""
    began, watch = time.time(), Watch()
    try:
        with watch.on():
            yield
    finally:
        inputs.note_for_all(watch.used(began))


@lru_cache(maxsize=4096)
def _version(package: str, run: float) -> str:
    return installed_version(package)
