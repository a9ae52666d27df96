"""What each recipe's fits have read from outside: files, listings, variables and packages.

A file is read once by a setup or a cached loader, and its content then serves fits that never open
it. So a file counts for every step that shares a function or an object with the one that read it.
"""

import os
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from glob import glob
from hashlib import file_digest
from pathlib import Path

from simstudy.core.own_code import code_hash, installed_version, is_installed
from simstudy.core.privacy import without_home
from simstudy.store.files import digest
from simstudy.store.header import Recipe

# A hash or version, by "file PATH", "listing PATTERN", "variable NAME" or "package NAME".
Used = dict[str, str]
# In place of the hash of a file that changed while it was in use. No later state equals it.
UNSETTLED = "unsettled"
# In place of the hash of a file that fitting wrote, and that is therefore no input.
SCRATCH = "scratch"

_CLOCK_TICK = 0.05  # two edits this close together may leave a file with one time
_SYSTEM = ("/dev/", "/etc/", "/proc/", "/run/", "/sys/", "/usr/", "/bin/")
_COMPILED = (".pyc", ".nbc", ".nbi")
_OWN_SOURCE = str(Path(__file__).parents[1]) + os.sep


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
            changed = about.st_mtime if os.name == "nt" else about.st_ctime  # there, of creation
            if 0 <= time.time() - changed < _CLOCK_TICK:
                return _content_hash.__wrapped__(path)
            return _content_hash(path, about.st_size, about.st_mtime_ns, about.st_ctime_ns)
    return ""


def doubt_file_states() -> None:
    """Windows shows no trace of an edit that kept a file's size and date, so it is read again."""
    if os.name == "nt":
        _content_hash.cache_clear()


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


@dataclass
class Inputs:
    """What a study's own code has loaded so far. It travels with the plan.

    Attributes:
        by_holder: What was loaded while a step ran that reaches this function or object.
        holders: For each recipe's key, the holders that its samples reach, and those of its fits.
        _files: By recipe's key, the files that its code names.
        _inherited: By recipe's key, what its stored fits loaded when they were made.
        _named: By recipe's key, the state of the files that its code names.
        _scratch: The files that fitting has written, which are no inputs.
    """

    by_holder: dict[str, Used] = field(default_factory=lambda: defaultdict(dict))
    holders: dict[str, tuple[set[str], set[str]]] = field(default_factory=dict)
    _files: dict[str, set[str]] = field(default_factory=dict)
    _inherited: dict[str, Used] = field(default_factory=dict)
    _named: dict[str, Used] = field(default_factory=dict)
    _scratch: set[str] = field(default_factory=set)

    def add(
        self, recipe: Recipe, of_samples: set[str], of_fits: set[str], files: Iterable[str]
    ) -> None:
        known = self.holders.setdefault(recipe.key, (set(), set()))
        known[0].update(of_samples)
        known[1].update(of_fits)
        self._files.setdefault(recipe.key, set()).update(files)

    def _note(self, holders: Iterable[str], used: Mapping[str, str]) -> None:
        for entry, state in used.items():
            if state == SCRATCH:
                self._scratch.add(entry)
                continue
            for holder in holders:
                if self.by_holder[holder].setdefault(entry, state) != state:
                    self.by_holder[holder][entry] = UNSETTLED

    def note(self, recipe: Recipe, by_samples: Used, by_fits: Used) -> None:
        """What was loaded in drawing samples for a recipe, and in fitting them."""
        for holders, used in zip(
            self.holders.get(recipe.key, ()), (by_samples, by_fits), strict=False
        ):
            if used:
                self._note([recipe.key, *holders], used)

    def inherit(self, recipe: Recipe, used: Used) -> None:
        """What earlier fits loaded. New ones depend on it too, even if it is not loaded again."""
        self._inherited.setdefault(recipe.key, {}).update(used)

    def look_at_named(self, recipe: Recipe) -> None:
        """Before fitting: take the state of the files that compiled code may read unnoticed."""
        if recipe.key not in self._named:
            self._named[recipe.key] = states_of(self._files.get(recipe.key, ()))

    def loaded(self, recipe: Recipe) -> Used:
        """What a recipe's steps were seen to load, or share with a step that was."""
        loaded = dict(self.by_holder[recipe.key])
        for holder in sorted(set().union(*self.holders[recipe.key])):
            for entry, state in self.by_holder[holder].items():
                if loaded.setdefault(entry, state) != state:
                    loaded[entry] = UNSETTLED
        return {entry: state for entry, state in loaded.items() if entry not in self._scratch}

    def of(self, recipe: Recipe) -> Used:
        """All that fits made now depend on, with relative paths first as they read better."""
        named = self._named.get(recipe.key, {})
        used = {entry: state for entry, state in named.items() if entry not in self._scratch}
        used |= self._inherited.get(recipe.key, {}) | self.loaded(recipe)
        return dict(sorted(used.items(), key=lambda item: len(item[0])))

    def changed_files(self) -> list[str]:
        """The names of those that are not as they were when they were first loaded or named."""
        named = [
            (e, s) for own in self._named.values() for e, s in own.items() if e not in self._scratch
        ]
        seen = {*named, *(item for used in self.by_holder.values() for item in used.items())}
        now = Changes().states(entry for entry, _ in seen if entry.startswith("file "))
        changed = {entry for entry, state in seen if now.get(entry, state) != state}
        return sorted((entry.removeprefix("file ") for entry in changed), key=len)
