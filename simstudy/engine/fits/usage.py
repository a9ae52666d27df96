"""What the user's code really reads while it runs: files, listings, variables and packages."""

import genericpath
import os
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from glob import escape
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple, TypeGuard

from simstudy.core.own_code import installed_version, is_local, mentions
from simstudy.core.privacy import without_home
from simstudy.study.inputs import (
    SCRATCH,
    UNSETTLED,
    Used,
    entries_of,
    file_state,
    is_the_users,
    state_of,
)

_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_EXCL
_WORD = re.compile(r"""\"[^"]*"|'[^']*'|[^\s"']+""")
_REMEMBERED_WRITES = 10_000
_MOST_LOOKS = 1000  # more would be names that fitting makes up as it goes
# What these look for is their own business, or has been noted as a pattern already.
_PLUMBING = {"importlib", "inspect", "linecache", "shutil", "simstudy", "tempfile", "zipimport"}

_ENVIRONMENT: Any = type(os.environ)
_USUAL_STAT, _USUAL_VARIABLE, _USUAL_VARIABLES = (
    os.stat,
    _ENVIRONMENT.__getitem__,
    _ENVIRONMENT.__iter__,
)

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
            if isinstance(arguments[0], str) and not os.access(arguments[0], os.F_OK):
                _note_test(arguments[0])
    elif event in ("os.rename", "os.mkdir"):
        watch.note_writing(arguments[event == "os.rename"])
    elif event in ("os.putenv", "os.unsetenv"):
        watch.looks[f"variable {os.fsdecode(arguments[0])}"] = SCRATCH
    elif pattern := _pattern(event, arguments):
        watch.note_listing(pattern)
    elif event in ("sqlite3.connect", "ctypes.dlopen"):
        watch.note_reading(arguments[0], may_be_output=True)
    elif event == "pickle.find_class" and arguments[0] != "__main__" and is_local(arguments[0]):
        watch.note_modules(arguments[:1])  # that of an object's class, which no code may name
    elif event in ("subprocess.Popen", "os.system"):
        watch.has_run_programs = True
        given = arguments[event == "subprocess.Popen"]
        # A script, as in ["Rscript", "fit.R"]. For a shell, and on Windows, they are one line.
        for argument in [given] if isinstance(given, str | bytes | os.PathLike) else given or ():
            watch.note_reading(argument)
            for word in _WORD.findall(argument) if isinstance(argument, str) else ():
                watch.note_reading(word.strip("'\""))


def _pattern(event: str, arguments: tuple[Any, ...]) -> str:
    """That of the files which an event lists, if it lists any."""
    if event == "glob.glob/2" and _caller():
        return os.path.join(escape(os.fsdecode(arguments[2] or "")), os.fsdecode(arguments[0]))  # noqa: PTH118
    if event in ("pathlib.Path.glob", "pathlib.Path.rglob") and _caller():
        depth = "**/" if event.endswith("rglob") else ""
        return f"{escape(str(arguments[0]))}/{depth}{arguments[1]}"
    is_listing = event in ("os.listdir", "os.scandir") and not isinstance(arguments[0], int)
    if is_listing and _caller("glob", "_select_from", "_iterate_directories"):
        return f"{escape(os.fsdecode(arguments[0] or '.'))}/*"
    return ""


def _caller(*ignored: str) -> FrameType | None:
    """The nearest frame outside Python's library, unless plumbing or the `ignored` come first."""
    frame: FrameType | None = sys._getframe(1)  # noqa: SLF001
    while frame and frame.f_globals is globals():
        frame = frame.f_back
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in (*_PLUMBING, *ignored) or frame.f_code.co_name in ignored:
            return None
        if package not in sys.stdlib_module_names or is_local(package):
            return frame
        frame = frame.f_back
    return None


def _is_users(frame: FrameType | None) -> TypeGuard[FrameType]:
    return frame is not None and is_local(frame.f_globals.get("__name__"))


def _note_test(name: object) -> None:
    """Of whether a file exists. A library's counts only if it fails within the project."""
    if _watching and (frame := _caller("glob", "_select_from")) and (path := _users_path(name)):
        is_missed = path.absolute().is_relative_to(Path.cwd()) and not os.access(path, os.F_OK)
        if is_missed or _is_users(frame):
            _watching[-1].note_listing(escape(str(path)))


def _stat(path: Any, *others: Any, **options: Any) -> os.stat_result:
    _note_test(path)
    return _USUAL_STAT(path, *others, **options)


def _variable(environment: Any, name: str) -> str:
    if _watching and environment is os.environ and _is_users(frame := _caller()):
        _watching[-1].note_variable(name, frame)
    return _USUAL_VARIABLE(environment, name)


def _variables(environment: Any) -> Iterator[str]:
    if _watching:
        _watching[-1].copying = set(_USUAL_VARIABLES(environment))
    return _USUAL_VARIABLES(environment)


# Python has no audit event for these. By owner and name: the usual function, and ours.
_STAND_INS = {
    (owner, name): (getattr(owner, name), ours)
    for owner, name, ours in [
        (os, "stat", _stat),
        (_ENVIRONMENT, "__getitem__", _variable),
        (_ENVIRONMENT, "__iter__", _variables),
        # On Windows the usual ones do without `os.stat`.
        (os.path, "exists", genericpath.exists),
        (os.path, "isfile", genericpath.isfile),
        (os.path, "isdir", genericpath.isdir),
    ]
}


def _intercept(on: bool) -> None:
    for (owner, name), (usual, ours) in _STAND_INS.items():
        setattr(owner, name, ours if on else usual)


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
        self.looks: Used = {}  # the first state of each listing and variable
        self.copying: set[str] = set()  # variables that a copy of the environment has yet to read

    @contextmanager
    def on(self, wanted: bool = True) -> Iterator[None]:
        if not wanted:
            yield
            return
        _listen()
        loaded = len(sys.modules)
        _watching.append(self)
        _intercept(on=True)
        try:
            yield
        finally:
            _watching.remove(self)
            if not _watching:
                _intercept(on=False)
            if len(sys.modules) > loaded:
                self.note_modules(list(sys.modules)[loaded:])  # the newest come last

    def note_modules(self, names: Sequence[str]) -> None:
        for name in names:
            if is_local(name):
                self.note_reading(getattr(sys.modules.get(name), "__file__", None))
            elif "." not in name and name != "simstudy":
                self.packages.add(name)

    def note_listing(self, pattern: str) -> None:
        if _users_path(pattern):
            self._look(f"listing {without_home(pattern)}")

    def note_variable(self, name: str, frame: FrameType) -> None:
        """Of a copy of them all, as for a subprocess, only those count that the code names."""
        is_copied = name in self.copying and name not in mentions(frame.f_code).texts
        self.copying.discard(name)
        if not is_copied and not name.endswith("_THREADS"):  # which workers set for themselves
            self._look(f"variable {name}")

    def _look(self, entry: str) -> None:
        if entry not in self.looks and len(self.looks) < _MOST_LOOKS:
            self.looks[entry] = state_of(entry)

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
        for entry, state in self.looks.items():  # what has changed meanwhile is fitting's own
            used[entry] = state if state == state_of(entry) else SCRATCH
        for path in self.wrote:
            used[f"listing {without_home(escape(str(path)))}"] = SCRATCH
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
        watch.looks = other.looks | watch.looks


@lru_cache(maxsize=4096)
def _version(package: str, run: float) -> str:
    return installed_version(package)
