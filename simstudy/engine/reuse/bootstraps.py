"""The bootstrap errors of users' measures, kept so that a second run need not resample again.

Each measure has a file in the store, named by the same key as a step of a study has, with a line
for each set of fits. The files are only a saving of time: one that is lost or damaged is no error.
"""

import math
from collections.abc import Callable, Set
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from simstudy import __version__
from simstudy.core.steps import Step
from simstudy.engine.fits.usage import Watch
from simstudy.store.files import digest
from simstudy.store.store import BOOTSTRAPS_FOLDER
from simstudy.study.inputs import Changes, Used, states_of
from simstudy.study.keys import Keys


class _KeptErrors(msgspec.Struct):
    seen: str
    errors: list[float | None]  # JSON has no NaN
    used: Used


class _Ledger:
    """The errors of one measure."""

    def __init__(self, path: Path, files: Set[str]) -> None:
        self.path, self.files = path, files
        self.lines: dict[str, _KeptErrors] = {}
        with suppress(OSError):
            for text in path.read_bytes().splitlines():
                with suppress(msgspec.DecodeError):
                    line = msgspec.json.decode(text, type=_KeptErrors)
                    self.lines[line.seen] = line

    def add(self, line: _KeptErrors) -> None:
        self.lines[line.seen] = line
        with suppress(OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(b"\n" + msgspec.json.encode(line))  # after a torn line too


class KeptBootstraps:
    """An error stands while the function, the files that it read and its fits are all the same."""

    def __init__(self, store: Path) -> None:
        self._folder = store / BOOTSTRAPS_FOLDER
        self._ledgers: dict[Step, _Ledger | None] = {}
        self._keys, self._changes = Keys(), Changes()

    def _ledger(self, step: Step) -> _Ledger | None:
        """None for a function that holds something which cannot be copied."""
        if step not in self._ledgers:
            keys = self._keys(step)
            path = self._folder / f"{digest(keys.store, __version__, np.__version__)}.jsonl"
            self._ledgers[step] = None if keys.stranded else _Ledger(path, keys.files)
        return self._ledgers[step]

    def __call__(self, step: Step, seen: str, compute: Callable[[], list[float]]) -> list[float]:
        if (ledger := self._ledger(step)) is None:
            return compute()
        line = ledger.lines.get(seen := digest(seen))
        if line and self._changes.states(line.used) == line.used:
            return [math.nan if error is None else error for error in line.errors]
        watch, named = Watch(), states_of(ledger.files)
        with watch.on():
            errors = compute()
        ledger.add(_KeptErrors(seen, [*errors], named | watch.used(since=math.inf)))
        return errors
