"""Runs' folders: names that stay apart on any file system, and their links with the store."""

import os
import re
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import msgspec

from simstudy.core.errors import StudyError
from simstudy.core.privacy import without_home
from simstudy.store.files import safe_name, with_hash, write_atomically
from simstudy.store.pending import PENDING_FILE, Pending
from simstudy.store.record import RECORD_FILE, Record
from simstudy.store.store import STORE_FOLDER

# Windows reserves some names, and neither it nor macOS tells `a` from `A`. Linux follows the same
# rules, so that its folders can be copied there.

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


_LINK_FILE = "store_link.json"  # up to format 3, in such a folder: where its store is
_NOTES = "_folders"


class _Link(msgspec.Struct):
    relative: str  # holds when both ends move together
    absolute: str  # and this when only the note moves


def _write(note: Path, origin: Path, target: Path) -> None:
    absolute = relative = without_home(str(target))
    # From outside the home folder, a relative path into it would spell it out.
    if origin.is_relative_to(Path.home()) or not target.is_relative_to(Path.home()):
        with suppress(ValueError):  # on another drive
            relative = Path(os.path.relpath(target, origin)).as_posix()
    write_atomically(note, msgspec.json.encode(_Link(relative, absolute)))


def _places(note: Path, origin: Path) -> list[Path]:
    try:
        link = msgspec.json.decode(note.read_bytes(), type=_Link)
    except (OSError, msgspec.MsgspecError):
        raise StudyError(f"{note} is damaged; run that study again, or delete it") from None
    return [(origin / Path(link.relative).expanduser()).resolve(), Path(link.absolute).expanduser()]


def link(folder: Path, runs: Path) -> None:
    """Tell the store in `runs` of a run's folder, if lying there does not say it."""
    is_beside = folder.parent == runs and not folder.is_symlink()
    folder, runs = folder.resolve(), runs.resolve()
    if not is_beside and folder.parent != runs:
        name = sha256(os.fsencode(folder)).hexdigest()[:20]
        _write(runs / STORE_FOLDER / _NOTES / f"{name}.json", runs, folder)


def runs_root(folder: Path) -> Path:
    """The folder that holds a run's store, which has the fits of those up to format 3."""
    linked = _places(folder / _LINK_FILE, folder) if (folder / _LINK_FILE).exists() else []
    places = (place for place in (*linked, *folder.parents) if is_store(place / STORE_FOLDER))
    return next(places, folder.parent)


def is_store(folder: Path) -> bool:
    """Not any folder of that name is. Format 1 has only its cells' folders to show."""
    marks = ("_format", "fits-*", "[0-9a-f]" * 20)
    return folder.name == STORE_FOLDER and any(any(folder.glob(mark)) for mark in marks)


def linked_folders(runs: Path) -> dict[Path, list[Path]]:
    """For each note in a store, the places where its run's folder may be."""
    notes = sorted((runs / STORE_FOLDER / _NOTES).glob("*.json"))
    return {note: _places(note, runs) for note in notes}
