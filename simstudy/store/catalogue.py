"""One run's view of the store: the fits that it may reuse, and those that it adds."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from simstudy import __version__
from simstudy.core.fit import TIMEOUT
from simstudy.core.fits import CallFits
from simstudy.core.messages import say
from simstudy.store import chunks
from simstudy.store.header import FORMAT, Header, Origin, Recipe, Segment, machine
from simstudy.store.selection import FiledSegment, Selection, outside, overlap, pins_of, segments_in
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
    fits: CallFits
    study: str = ""
    mishaps: Sequence[int] = ()
    time_limit: float | None = None
    used: dict[str, str] = field(default_factory=dict)  # as in `Header`


class Catalogue(Selection):
    """The reusable segments of the recipes that have been opened, by address.

    Args:
        store: The store.
        objection: Given a file's header, says why its fits are out of date, or else returns "".
    """

    def __init__(self, store: Store, objection: Callable[[Header], str] = lambda _: "") -> None:
        super().__init__(store)
        self._objection = objection
        self._opened: set[str] = set()  # the keys of recipes
        self._listings: dict[str, list[str]] = {}
        self._withdrawn = cache(self._read_withdrawals)
        self._known: set[str] = set()
        self._rejected: dict[str, list[tuple[FiledSegment, str]]] = defaultdict(list)  # by address
        self._unwritten: dict[str, list[FiledSegment]] = {}  # withdrawals, by reason
        self._again: dict[tuple[str, int], list[int]] = {}  # by file and number

    def open(self, recipe: Recipe) -> None:
        """Take in the files of a recipe."""
        if recipe.key in self._opened:
            return
        self._opened.add(recipe.key)
        for file in self._listing(recipe):
            if _recipe_key(file) == recipe.key:
                self._take_in(file)

    def _listing(self, recipe: Recipe) -> list[str]:
        folder = folder_of(recipe)
        if folder not in self._listings:
            self._listings[folder] = self.store.files(folder)
        return self._listings[folder]

    def _readable(self, file: str) -> list[FiledSegment]:
        try:
            return segments_in(self.store, file)
        except LostFits as lost:
            if "removed" not in lost.problem:
                say(f"{lost.problem}; what it held is computed again where it is needed.")
            return []

    def _judged(self, file: str) -> Iterator[tuple[FiledSegment, str]]:
        """A file's segments, each with the reason not to reuse it, or ""."""
        segments, withdrawn = self._readable(file), self._withdrawn(file.partition("/")[0])
        objection = self._objection(segments[0].header) if segments else ""
        for filed in segments:
            yield filed, withdrawn.get((file, filed.index), objection)

    def _take_in(self, file: str) -> None:
        if _recipe_key(file) not in self._opened or file in self._known:
            return
        self._known.add(file)
        for filed, reason in self._judged(file):
            if reason:
                self._rejected[filed.segment.origin.address].append((filed, reason))
            else:
                self.by_address[filed.segment.origin.address].append(filed)

    def refresh(self) -> None:
        """Take in what other runs have stored meanwhile."""
        for file in self.store.news():
            self._take_in(file)

    def history(self, folder: str, files: int | None) -> list[FiledSegment]:
        """The segments of a folder's newest files, whatever their code, unless withdrawn."""
        withdrawn = self._withdrawn(folder)
        newest = [filed for f in self.store.newest(folder, files) for filed in self._readable(f)]
        return [filed for filed in newest if (filed.file, filed.index) not in withdrawn]

    def _read_withdrawals(self, folder: str) -> dict[tuple[str, int], str]:
        """The reason for each withdrawn segment, by its file and number."""
        return {
            (file, index): withdrawal.reason
            for withdrawal in self.store.withdrawals(folder).values()
            for file, indices in withdrawal.segments.items()
            for index in indices
        }

    def rejected(self, address: str) -> list[tuple[FiledSegment, str]]:
        """The segments of an address that are not reused, each with the reason."""
        return self._rejected.get(address, [])

    def withdraw(self, segments: list[FiledSegment], reason: str) -> None:
        """Reuse these no more. Other runs are told only once this one stores something."""
        for filed in segments:
            self.by_address[filed.segment.origin.address].remove(filed)
            self._rejected[filed.segment.origin.address].append((filed, reason))
        self._unwritten.setdefault(reason, []).extend(segments)

    def try_again(self, filed: FiledSegment, replications: list[int]) -> None:
        """Count some of a segment's fits as missing, for this run."""
        self._again[filed.file, filed.index] = replications

    def tried_again(self, filed: FiledSegment) -> list[int]:
        return self._again.get((filed.file, filed.index), [])

    def missing(self, address: str, wanted: range) -> list[range]:
        if len(segments := self.by_address[address]) == 1 and not self._again:  # the usual case
            only = segments[0].segment
            if only.start <= wanted.start and wanted.stop <= only.stop:
                return []
        covered = []
        for span, filed in self.pieces(address, wanted):
            again = [range(r, r + 1) for r in self.tried_again(filed) if r in span]
            covered += outside(again, span) if again else [span]
        return outside(covered, wanted)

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
            for filed in segments:
                by_folder[folder_of(filed.header.recipe)].append(filed)
            for folder, own in by_folder.items():
                self.store.withdraw(folder, Withdrawal(reason, pins_of(own)))

    def _new(self, entry: NewFits) -> Iterator[tuple[NewFits, Segment, CallFits]]:
        address, span = entry.origin.address, range(entry.start, entry.start + len(entry.fits))
        earlier = [*self.by_address[address], *(filed for filed, _ in self.rejected(address))]
        for gap in self.missing(address, span):
            fits = entry.fits.window(gap.start - span.start, gap.stop - span.start)
            revisions = [h.segment.revision for h in earlier if overlap(h.segment.span, gap)]
            segment = Segment(entry.origin, gap.start, gap.stop, chunks.blocks_of(fits))
            segment.revision = max(revisions, default=-1) + 1
            segment.mishaps = [replication for replication in entry.mishaps if replication in gap]
            segment.failed = int(np.count_nonzero(np.max([method.status for method in fits], 0)))
            if segment.failed:
                segment.timeouts = (gap.start + np.flatnonzero(fits.status == TIMEOUT)).tolist()
                segment.time_limit = entry.time_limit
            yield entry, segment, fits

    def _write(self, pieces: list[tuple[NewFits, Segment, CallFits]]) -> None:
        first, segments = pieces[0][0], [segment for _, segment, _ in pieces]
        used = pieces[-1][0].used  # what a run has loaded only grows
        header = Header(FORMAT, __version__, first.study, time.time(), first.recipe, used, segments)
        header.machine = machine()
        data = chunks.encode(header, [(entry.factors, fits) for entry, _, fits in pieces])
        file = self.store.write(header, data)
        self._known.add(file)
        for filed in segments_in(self.store, file):
            self.by_address[filed.segment.origin.address].append(filed)


def _recipe_key(file: str) -> str:
    return file.partition("/")[2].partition("_")[0]


def _by_file(
    pieces: Iterable[tuple[NewFits, Segment, CallFits]],
) -> Iterator[list[tuple[NewFits, Segment, CallFits]]]:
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
