"""Runs' folders that are not beside the store, which has a note of where each of them is."""

import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import msgspec

from simstudy.core.errors import StudyError
from simstudy.core.privacy import without_home
from simstudy.store.files import write_atomically
from simstudy.store.store import STORE_FOLDER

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
