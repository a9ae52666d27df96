"""What the user's code really loads while it runs: files, modules and installed packages."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from hashlib import file_digest
from pathlib import Path
from typing import Any

from simstudy.core.modules import is_installed, is_local
from simstudy.study.hashes.code import module_hash
from simstudy.study.hashes.packages import installed_version

# A hash or version, by "file PATH" or "package NAME".
Used = dict[str, str]

_HASHED_BYTES = 50_000_000  # a larger file goes by its size and time
_SYSTEM = ("/dev/", "/etc/", "/proc/", "/run/", "/sys/", "/usr/", "/bin/")
_COMPILED = (".pyc", ".nbc", ".nbi")
_OWN_SOURCE = str(Path(__file__).parents[2]) + os.sep

_watching: list["Watch"] = []


def _overhear(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watching:
        return
    if event == "open":
        paths = [] if arguments[2] & os.O_WRONLY else arguments[:1]
    elif event == "sqlite3.connect":
        paths = arguments[:1]
    elif event == "subprocess.Popen":  # a script, as in ["Rscript", "fit.R"]
        paths = arguments[1] if isinstance(arguments[1], list | tuple) else []
    else:
        return
    named = [os.fsdecode(path) for path in paths if isinstance(path, str | bytes | os.PathLike)]
    _watching[-1].paths.update(named)


@cache
def _listen() -> None:
    """Once, since an audit hook cannot be removed."""
    sys.addaudithook(_overhear)


class Watch:
    """Collects what is loaded within each `with watch.on():`."""

    def __init__(self) -> None:
        self.paths: set[str] = set()
        self.packages: set[str] = set()

    @contextmanager
    def on(self) -> Iterator[None]:
        _listen()
        loaded = len(sys.modules)
        _watching.append(self)
        try:
            yield
        finally:
            _watching.remove(self)
            if len(sys.modules) > loaded:
                self._note_modules(list(sys.modules)[loaded:])  # the newest come last

    def _note_modules(self, names: list[str]) -> None:
        for name in names:
            if is_local(name):
                self.paths.add(getattr(sys.modules.get(name), "__file__", None) or "")
            elif "." not in name and name != "simstudy":
                self.packages.add(name)

    def used(self, since: float) -> Used:
        versions = {f"package {name}": _version(name, since) for name in self.packages}
        known = {name: version for name, version in versions.items() if version}
        return known | file_states(self.paths, since)


def file_states(names: Iterable[str], since: float) -> Used:
    """Leaves out the files written after `since`: they are the run's own scratch."""
    used = {}
    for name in names:
        with suppress(OSError, ValueError):
            path = Path(name).absolute()
            if _is_the_users(path) and path.stat().st_mtime < since and path.is_file():
                here = path.is_relative_to(Path.cwd())
                shown = path.relative_to(Path.cwd()) if here else path
                used[f"file {shown.as_posix()}"] = _file_hash(path)
    return used


def overheard(other: Watch) -> None:
    """Count what a child process has loaded as loaded here."""
    if _watching:
        _watching[-1].paths |= other.paths
        _watching[-1].packages |= other.packages


@lru_cache(maxsize=4096)
def _version(package: str, run: float) -> str:
    return installed_version(package)


def _is_the_users(path: Path) -> bool:
    name = str(path)
    if name.startswith(_OWN_SOURCE) or name.endswith(_COMPILED) or is_installed(name):
        return False
    return path.is_relative_to(Path.cwd()) or not name.startswith(_SYSTEM)


def _file_hash(path: Path) -> str:
    if not path.is_file():
        return ""
    about = path.stat()
    if about.st_size > _HASHED_BYTES:
        return f"{about.st_size} {int(about.st_mtime)}"
    return _content_hash(path, about.st_size, about.st_mtime_ns, about.st_ctime_ns)


@lru_cache(maxsize=4096)
def _content_hash(path: Path, *_state: int) -> str:
    if path.suffix == ".py":
        return module_hash(path)
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()[:20]


class Changes:
    """Says what has changed of the things that fitting once used. One that is gone says nothing."""

    def __init__(self) -> None:
        self._now: Used = {}

    def _current(self, entry: str) -> str:
        if entry not in self._now:
            kind, _, name = entry.partition(" ")
            self._now[entry] = ""
            with suppress(OSError):
                found = _file_hash(Path(name).absolute()) if kind == "file" else ""
                self._now[entry] = installed_version(name) if kind == "package" else found
        return self._now[entry]

    def states(self, entries: Iterable[str]) -> Used:
        """Of those that still exist."""
        return {entry: now for entry in entries if (now := self._current(entry))}

    def __call__(self, used: Mapping[str, str]) -> str:
        for entry, then in used.items():
            if (now := self._current(entry)) and now != then:
                return describe_change(entry, then, now)
        return ""


def describe_change(entry: str, then: str, now: str) -> str:
    if entry.startswith("package "):
        return f"{entry.removeprefix('package ')} went from {then or '?'} to {now or '?'}"
    return f"{entry.removeprefix('file ').removeprefix('__main__.')} changed"
