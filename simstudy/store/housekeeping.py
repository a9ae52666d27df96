"""Seeing what a store holds, and removing what no run's folder uses."""

import os
import shutil
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.store import format1
from simstudy.store.folders import is_store, linked_folders, runs_root
from simstudy.store.pending import PENDING_FILE, Pending, shard_notes
from simstudy.store.record import RECORD_FILE, Record
from simstudy.store.selection import outside
from simstudy.store.store import BOOTSTRAPS_FOLDER, LostFits, Store

_ABANDONED_SECONDS = 3600


@dataclass(frozen=True)
class _Stored:
    """A segment, with its share of its file's size."""

    file: str
    index: int
    address: str
    fits: int
    size: float


def _open(root: Path) -> Store:
    store = Store(root)
    if not store.root.is_dir():
        raise StudyError(f"there is no store in {root}; name its parent folder with runs=...")
    return store


def _contents(store: Store) -> list[_Stored]:
    found = []
    for file in store.files():
        try:
            segments = store.header(file).segments
        except LostFits as lost:
            say(f"{lost.problem}.")
            continue
        size = (store.root / file).stat().st_size / sum(len(segment.span) for segment in segments)
        for index, segment in enumerate(segments):
            fits = len(segment.span)
            found.append(_Stored(file, index, segment.origin.address, fits, fits * size))
    for folder in store.root.glob("*/"):
        for address, spans in format1.listing(folder).items():
            for span in spans:
                file = format1.file_name(address, span)
                size = (store.root / file).stat().st_size
                found.append(_Stored(file, 0, address, len(span), size))
    return found


def _folders(root: Path) -> dict[Path, str]:
    """The folders that may be runs of this store, with the name to show for each."""
    folders = {folder: folder.name for folder in sorted(root.glob("*/"))}
    for parent, inner, files in os.walk(root):
        inner[:] = sorted(name for name in inner if not is_store(Path(parent, name)))
        if RECORD_FILE in files or PENDING_FILE in files:
            folders[Path(parent)] = Path(parent).relative_to(root).as_posix()
    for places in linked_folders(root).values():
        if found := [place for place in places if place.is_dir()]:
            folders |= {place: str(place) for place in found}
        else:
            say(f"The run in {places[-1]} is no longer there, so it counts as deleted.")
    return folders


def _in_use(store: Store, contents: list[_Stored]) -> dict[str, set[_Stored]]:
    """By folder. A record that cannot be read is an error, lest its fits pass for stale."""
    by_place = {(stored.file, stored.index): stored for stored in contents}
    by_address = defaultdict(list)
    for stored in contents:
        by_address[stored.address].append(stored)
    used, folders = {}, _folders(store.runs)
    for folder, name in folders.items():
        if not (folder / RECORD_FILE).exists():
            continue
        if (record := Record.read(folder)).estimates:  # made elsewhere, and kept in the folder
            continue
        places = {(file, index) for file, indices in record.pins.items() for index in indices}
        used[name] = {by_place[place] for place in places & by_place.keys()}
        if record.format == 1:
            addresses = [a for cell in record.cells for a in cell.addresses.values()]
            used[name] = {stored for a in addresses for stored in by_address[a]}
    notes = {folder / PENDING_FILE: f"{name} (unfinished)" for folder, name in folders.items()}
    for path in shard_notes(store):
        notes[path] = f"shards that no run has used yet; to give them up, delete {path}"
    for path in filter(Path.exists, notes):
        used[notes[path]] = {s for a in Pending.read(path).wanted for s in by_address[a]}
    return used


def _stale(contents: list[_Stored], used: dict[str, set[_Stored]]) -> set[_Stored]:
    """A file stays whole for as long as any of its segments is used."""
    needed = {stored.file for own in used.values() for stored in own}
    return {stored for stored in contents if stored.file not in needed}


def _amount(segments: set[_Stored]) -> str:
    fits, size = sum(s.fits for s in segments), sum(s.size for s in segments)
    return f"{fits:>13,} fits {size / 1e6:>9,.1f} MB"


def progress_of(folder: Path) -> str:
    """How far an unfinished run got, and how to finish it."""
    pending, spans = Pending.read(folder / PENDING_FILE), defaultdict(list)
    store = Store(runs_root(folder), folder)
    for file in store.files():
        with suppress(LostFits):
            for segment in store.header(file).segments:
                spans[segment.origin.address].append(segment.span)
    total = sum(pending.wanted.values())
    gaps = (gap for a, count in pending.wanted.items() for gap in outside(spans[a], range(count)))
    stored = f", with {total - sum(map(len, gaps)):,} of its {total:,} fits stored" if total else ""
    how = f"To finish it: {pending.command}" if pending.command else "Run it again to finish it"
    return f"{folder} has not finished{stored}. {how}"


def inventory(root: Path) -> str:
    contents = _contents(store := _open(root))
    used = _in_use(store, contents)
    used["stale: used by no folder"] = _stale(contents, used)
    used["the whole store"] = set(contents)
    return "\n".join(f"{_amount(segments)}  {name}" for name, segments in used.items())


def prune(root: Path, confirmed: bool) -> str:
    store = _open(root)
    with store.locked():
        contents = _contents(store)
        stale = _stale(contents, _in_use(store, contents))
        amount = " ".join(_amount(stale).split())
        if not confirmed and not stale:
            return f"Every stored fit is used by a run's folder in {root}."
        if not confirmed:
            return f"No run's folder in {root} uses {amount}. Add --yes to delete them."
        for file in {stored.file for stored in stale}:
            (store.root / file).unlink()
        for path, withdrawal in store.withdrawals().items():
            if not any((store.root / file).exists() for file in withdrawal.segments):
                path.unlink()
        for note, places in linked_folders(root).items():
            if not any(place.is_dir() for place in places):
                note.unlink()
        for leftover in (*store.root.glob("*/.*.tmp"), *store.root.glob("*/_*.damaged")):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                leftover.unlink()
        # Nothing says which of these a run used, and they are only a saving of time.
        shutil.rmtree(store.root / BOOTSTRAPS_FOLDER, ignore_errors=True)
        for folder in {(store.root / stored.file).parent for stored in stale}:
            with suppress(OSError):  # unless it has other fits
                folder.rmdir()
    return f"Deleted {amount}."
