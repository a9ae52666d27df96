"""One run's view of the store: the fits that it may reuse, and those that it adds."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy import __version__
from simstudy.core.fits import Fits
from simstudy.core.messages import say
from simstudy.core.status import TIMEOUT
from simstudy.store import chunks
from simstudy.store.header import FORMAT, Header, Origin, Recipe, Segment
from simstudy.store.selection import Held, Selection, held_in, pins_of
from simstudy.store.spans import gaps, overlap
from simstudy.store.store import LostFits, Store, Withdrawal, folder_of

# Short segments share a file of up to about `_FILE_ROWS`; a long one is read alone, so stays alone.
_SHORT_ROWS, _FILE_ROWS = 25_000, 100_000


@dataclass(frozen=True)
class NewFits:
    """Fits to be stored, of the replications from `start` on."""

    recipe: Recipe
    origin: Origin
    factors: Mapping[str, Any]
    start: int
    fits: Fits
    study: str = ""
    mishaps: Sequence[int] = ()
    time_limit: float | None = None


@dataclass
class _Shelf:
    """What is known of one recipe."""

    recipe: Recipe
    withdrawn: dict[tuple[str, int], str]  # the reason, by file and number
    used: dict[str, str] = field(default_factory=dict)


class Catalogue(Selection):
    """`objection` says why a file's fits are out of date, or else returns ""."""

    def __init__(self, store: Store, objection: Callable[[Header], str] = lambda _: "") -> None:
        super().__init__(store)
        self._objection = objection
        self._shelves: dict[str, _Shelf] = {}
        self._listings: dict[str, list[str]] = {}
        self._known: set[str] = set()
        self._rejected: dict[str, list[tuple[Held, str]]] = defaultdict(list)  # by address
        self._unwritten: dict[str, list[Held]] = {}  # withdrawals, by reason
        self._again: dict[Held, list[int]] = {}

    def open(self, recipe: Recipe) -> None:
        """Take in the files of a recipe."""
        if recipe.key in self._shelves:
            return
        self._shelves[recipe.key] = _Shelf(recipe, self._withdrawn(folder_of(recipe)))
        for file in self._listing(recipe):
            if f"/{recipe.key}_" in file:
                self._take_in(file)

    def _listing(self, recipe: Recipe) -> list[str]:
        folder = folder_of(recipe)
        if folder not in self._listings:
            self._listings[folder] = self.store.files(folder)
        return self._listings[folder]

    def _readable(self, file: str) -> list[Held]:
        try:
            return held_in(self.store, file)
        except LostFits as lost:
            if "removed" not in lost.problem:
                say(f"{lost.problem}; what it held is computed again where it is needed.")
            return []

    def _take_in(self, file: str) -> None:
        shelf = self._shelves.get(file.partition("/")[2].partition("_")[0])
        if shelf is None or file in self._known:
            return
        self._known.add(file)
        segments = self._readable(file)
        objection = self._objection(segments[0].header) if segments else ""
        if segments and not objection:  # fitting may have cached these, and not load them again
            self.note_use(shelf.recipe, segments[0].header.used)
        for held in segments:
            address = held.segment.origin.address
            if reason := shelf.withdrawn.get((file, held.index), objection):
                self._rejected[address].append((held, reason))
            else:
                self.by_address[address].append(held)

    def refresh(self) -> None:
        """Take in what other runs have stored meanwhile."""
        for file in self.store.news():
            self._take_in(file)

    def forget(self, file: str) -> None:
        self._known.discard(file)
        for segments in self.by_address.values():
            segments[:] = [held for held in segments if held.file != file]

    def history(self, folder: str, files: int | None) -> list[Held]:
        """The segments of a folder's newest files, whatever their code, unless withdrawn."""
        withdrawn = self._withdrawn(folder)
        newest = [held for f in self.store.newest(folder, files) for held in self._readable(f)]
        return [held for held in newest if (held.file, held.index) not in withdrawn]

    def _withdrawn(self, folder: str) -> dict[tuple[str, int], str]:
        return {
            (file, index): withdrawal.reason
            for withdrawal in self.store.withdrawals(folder).values()
            for file, indices in withdrawal.segments.items()
            for index in indices
        }

    def rejected(self, address: str) -> list[tuple[Held, str]]:
        """The segments of an address that are not reused, each with the reason."""
        return self._rejected.get(address, [])

    def withdraw(self, segments: list[Held], reason: str) -> None:
        """Reuse these no more. Other runs are told only once this one stores something."""
        for held in segments:
            address = held.segment.origin.address
            if held in self.by_address[address]:
                self.by_address[address].remove(held)
                self._rejected[address].append((held, reason))
        self._unwritten.setdefault(reason, []).extend(segments)

    def try_again(self, held: Held, replications: list[int]) -> None:
        """Count some of a segment's fits as missing, for this run."""
        self._again[held] = replications

    def tried_again(self, held: Held) -> list[int]:
        return self._again.get(held, [])

    def missing(self, address: str, wanted: range) -> list[range]:
        covered = []
        for span, held in self.pieces(address, wanted):
            again = [range(r, r + 1) for r in self.tried_again(held) if r in span]
            covered += gaps(again, span) if again else [span]
        return gaps(covered, wanted)

    def note_use(self, recipe: Recipe, used: Mapping[str, str]) -> None:
        """Add to what fitting by a recipe has loaded, for the next files. The first sight holds."""
        shelf = self._shelves[recipe.key]
        shelf.used = {**used, **shelf.used}

    def add(self, entries: Sequence[NewFits]) -> None:
        """Store fits, less any that another run has stored since."""
        groups = defaultdict(list)
        for entry in entries:
            self.open(entry.recipe)
            groups[entry.recipe.key, entry.study, *entry.factors].append(entry)
        with self.store.writing():
            self._write_withdrawals()
            self.refresh()
            for group in groups.values():
                for together in _by_file(piece for entry in group for piece in self._new(entry)):
                    self._write(together)

    def _write_withdrawals(self) -> None:
        while self._unwritten:
            reason, segments = self._unwritten.popitem()
            by_folder = defaultdict(list)
            for held in segments:
                by_folder[folder_of(held.header.recipe)].append(held)
            for folder, own in by_folder.items():
                self.store.withdraw(folder, Withdrawal(reason, pins_of(own)))

    def _new(self, entry: NewFits) -> Iterator[tuple[NewFits, Segment, Fits]]:
        address, span = entry.origin.address, range(entry.start, entry.start + len(entry.fits))
        earlier = [*self.by_address[address], *(held for held, _ in self.rejected(address))]
        for gap in self.missing(address, span):
            fits = entry.fits.window(gap.start - span.start, gap.stop - span.start)
            revisions = [h.segment.revision for h in earlier if overlap(h.segment.span, gap)]
            segment = Segment(entry.origin, gap.start, gap.stop, chunks.blocks_of(fits))
            segment.revision = max(revisions, default=-1) + 1
            segment.mishaps = [replication for replication in entry.mishaps if replication in gap]
            statuses = [method.status for method in fits.parts.values()]
            segment.failed = int(np.count_nonzero(np.max(statuses, 0) if statuses else fits.status))
            if segment.failed:
                segment.timeouts = (gap.start + np.flatnonzero(fits.status == TIMEOUT)).tolist()
                segment.time_limit = entry.time_limit
            yield entry, segment, fits

    def _write(self, pieces: list[tuple[NewFits, Segment, Fits]]) -> None:
        first, segments = pieces[0][0], [segment for _, segment, _ in pieces]
        used = self._shelves[first.recipe.key].used
        header = Header(FORMAT, __version__, first.study, time.time(), first.recipe, used, segments)
        data = chunks.encode(header, [(entry.factors, fits) for entry, _, fits in pieces])
        file = self.store.write(header, data)
        self._known.add(file)
        for held in held_in(self.store, file):
            self.by_address[held.segment.origin.address].append(held)


def _by_file(
    pieces: Iterable[tuple[NewFits, Segment, Fits]],
) -> Iterator[list[tuple[NewFits, Segment, Fits]]]:
    together, total = [], 0
    for piece in pieces:
        rows = piece[1].rows
        if rows > _SHORT_ROWS:
            yield [piece]
            continue
        together.append(piece)
        total += rows
        if total > _FILE_ROWS:
            yield together
            together, total = [], 0
    if together:
        yield together
