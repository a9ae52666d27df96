"""Names for runs' folders that stay apart on any file system.

Windows reserves some names, and neither it nor macOS tells `a` from `A`. Linux follows the same
rules, so that its folders can be copied there.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

from simstudy.core.errors import StudyError
from simstudy.store.files import safe_name, with_hash
from simstudy.store.pending import PENDING_FILE, Pending
from simstudy.store.record import RECORD_FILE, Record

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


class Folders:
    """The folders in `root`, with those that were claimed but are not yet made."""

    def __init__(self, root: Path) -> None:
        self._root, self._names = root, set[str]()
        with suppress(OSError):  # reported when something is written
            self._names = {path.name for path in root.iterdir()}
        self._folded = {name.casefold() for name in self._names}

    def find(self, text: str) -> Path | None:
        """The folder that is already in use for this text, under either of its names."""
        name = safe_name(text)
        return next((self._root / n for n in (name, _set_apart(name)) if n in self._names), None)

    def claim(self, text: str, origin: str = "") -> Path:
        """A study from another `origin` than the one that has the name gets a name of its own."""
        if found := self.find(text):
            return self.claim(with_hash(text, origin)) if is_anothers(found, origin) else found
        name = safe_name(text)
        if _DEVICE.fullmatch(name) or name.casefold() in self._folded:
            name = _set_apart(name)
        self._names.add(name)
        self._folded.add(name.casefold())
        return self._root / name


def is_run(folder: Path) -> bool:
    return (folder / RECORD_FILE).is_file() or (folder / PENDING_FILE).is_file()


def is_anothers(folder: Path, origin: str) -> bool:
    """Whether a folder has a run, finished or not, of a study that is written somewhere else."""
    if origin:
        with suppress(StudyError):
            return Record.read(folder).origin not in ("", origin)
        with suppress(StudyError):
            return Pending.read(folder / PENDING_FILE).origin not in ("", origin)
    return False


def _set_apart(name: str) -> str:
    # A device's name stays reserved whatever follows its first dot.
    return with_hash(name.replace(".", "_", 1) if _DEVICE.fullmatch(name) else name, name)


def seen_from(runs: Path, path: Path) -> str:
    """A path in a form that lasts when a project is moved with its results."""
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(path.resolve(), runs.resolve())).as_posix()
    return str(path)
