"""The state of what fitting reads from outside, and whether it has changed."""

import os
import sys
import time
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from glob import glob
from hashlib import file_digest
from pathlib import Path

from simstudy.core.privacy import without_home
from simstudy.core.user_code.mentions import code_hash
from simstudy.core.user_code.modules import installed_version, is_installed
from simstudy.store.files import digest

# A hash or version, by "file PATH", "listing PATTERN", "variable NAME" or "package NAME".
Used = dict[str, str]
# In place of the hash of a file that changed while it was in use. No later state equals it.
UNSETTLED = "unsettled"
# In place of the hash of a file that fitting wrote, and that is therefore no input.
SCRATCH = "scratch"

_CLOCK_TICK = 0.05  # two edits this close together may leave a file with one time
_SYSTEM = ("/dev/", "/etc/", "/proc/", "/run/", "/sys/", "/usr/", "/bin/")
_COMPILED = (".pyc", ".nbc", ".nbi")
_OWN_SOURCE = str(Path(__file__).parents[2]) + os.sep


def is_the_users(path: Path) -> bool:
    """Whether a file is not part of Python, a library or the operating system."""
    name = str(path)
    if name.startswith(_OWN_SOURCE) or name.endswith(_COMPILED) or is_installed(name):
        return False
    if name == sys.executable:
        return False
    return path.is_relative_to(Path.cwd()) or not name.startswith(_SYSTEM)


def file_state(path: Path) -> str:
    """A hash of the file as it is now, or "" if there is none to read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            about = path.stat()
            if 0 <= time.time() - about.st_ctime < _CLOCK_TICK:
                return _content_hash.__wrapped__(path)
            return _content_hash(path, about.st_size, about.st_mtime_ns, about.st_ctime_ns)
    return ""


@lru_cache(maxsize=4096)
def _content_hash(path: Path, *_state: int) -> str:
    if path.suffix == ".py":  # so that a comment is no change
        with suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
            return code_hash(compile(path.read_bytes(), "", "exec"))
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()[:20]


def entries_of(path: Path) -> list[str]:
    """The entries under which a file is noted, given the path that it was opened by.

    An absolute path within the working directory gets two. The relative one finds the file when
    the project has been moved, and the absolute one when the study is run from elsewhere.
    """
    whole = path.absolute()
    forms = [whole.relative_to(Path.cwd())] if whole.is_relative_to(Path.cwd()) else []
    if path.is_absolute() or not forms:
        forms.append(whole)
    return [f"file {without_home(form.as_posix())}" for form in forms]


def states_of(names: Iterable[str]) -> Used:
    """Of those of the names that are files of the user's."""
    used: Used = {}
    for path in map(Path, names):
        if (state := file_state(path.absolute())) and is_the_users(path.absolute()):
            used |= dict.fromkeys(entries_of(path), state)
    return used


def state_of(entry: str) -> str:
    """Now. That of a file or a package is empty if there is none."""
    kind, _, name = entry.partition(" ")
    if kind == "file":
        return file_state(Path(name).expanduser().absolute())
    if kind == "listing":
        pattern = os.path.expanduser(name)  # noqa: PTH111
        return digest(*sorted(map(without_home, glob(pattern, recursive=True))))  # noqa: PTH207
    return (
        digest(name, repr(os.environ.get(name))) if kind == "variable" else installed_version(name)
    )


class Changes:
    """Says what has changed of the things that fitting once used. One that is gone says nothing."""

    def __init__(self) -> None:
        self._now: Used = {}

    def _current(self, entry: str) -> str:
        if entry not in self._now:
            self._now[entry] = state_of(entry)
        return self._now[entry]

    def states(self, entries: Iterable[str]) -> Used:
        """Of those that still exist."""
        return {entry: now for entry in entries if (now := self._current(entry))}

    def __call__(self, used: Mapping[str, str]) -> str:
        """The first change in words, or "" if there is none."""
        for entry, then in used.items():
            if (now := self._current(entry)) and now != then:
                return describe_change(entry, then, now)
        return ""


def describe_change(entry: str, then: str, now: str) -> str:
    if entry.startswith("package "):
        return f"{entry.removeprefix('package ')} went from {then or '?'} to {now or '?'}"
    if entry.startswith("listing "):
        return f"a file has come or gone at {entry.removeprefix('listing ')}"
    if entry.startswith("variable "):
        return f"the environment {entry} changed"
    return f"{entry.removeprefix('file ').removeprefix('__main__.')} changed"
