"""Some of a store's segments, read as one series of fits for each address."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from simstudy.core.fits import CallFits
from simstudy.store.header import Header, Segment
from simstudy.store.store import Store


def outside(covered: Iterable[range], wanted: range) -> list[range]:
    """The parts of `wanted` outside all of `covered`."""
    missing, position = [], wanted.start
    for span in sorted(covered, key=lambda span: span.start):
        missing.append(range(position, min(span.start, wanted.stop)))
        position = max(position, span.stop)
    return [span for span in (*missing, range(position, wanted.stop)) if span]


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


# The numbers of some segments, by file. A finished run keeps these to find its own fits.
Pins = dict[str, list[int]]


@dataclass(frozen=True, eq=False)
class FiledSegment:
    """A segment, and where it is."""

    file: str
    index: int
    header: Header
    segment: Segment


def segments_in(store: Store, file: str) -> list[FiledSegment]:
    header = store.header(file)
    return [
        FiledSegment(file, index, header, segment) for index, segment in enumerate(header.segments)
    ]


def pins_of(segments: Iterable[FiledSegment]) -> Pins:
    return joined({filed.file: [filed.index]} for filed in segments)


def joined(several: Iterable[Pins]) -> Pins:
    together = defaultdict(set)
    for pins in several:
        for file, indices in pins.items():
            together[file].update(indices)
    return {file: sorted(together[file]) for file in sorted(together)}


def standing(segments: list[FiledSegment], wanted: range) -> list[tuple[range, FiledSegment]]:
    """In order, which segment holds each of the replications: the latest revision."""
    covers = [(span, filed) for filed in segments if (span := overlap(filed.segment.span, wanted))]
    if len(covers) < 2:
        return covers
    edges = sorted({edge for span, _ in covers for edge in (span.start, span.stop)})
    owners: list[FiledSegment | None] = [None] * len(edges)
    for span, filed in sorted(covers, key=lambda cover: (cover[1].segment.revision, cover[1].file)):
        first, last = bisect_left(edges, span.start), bisect_left(edges, span.stop)
        owners[first:last] = [filed] * (last - first)
    pieces: list[tuple[range, FiledSegment]] = []
    for start, end, owner in zip(edges, edges[1:], owners, strict=False):
        if pieces and pieces[-1][1] is owner:
            start = pieces.pop()[0].start
        if owner is not None:
            pieces.append((range(start, end), owner))
    return pieces


class Selection:
    """Segments by address. `pieces` says which of them holds each run of replications."""

    def __init__(self, store: Store, segments: Iterable[FiledSegment] = ()) -> None:
        self.store = store
        self.by_address: dict[str, list[FiledSegment]] = defaultdict(list)
        for filed in segments:
            self.by_address[filed.segment.origin.address].append(filed)

    @classmethod
    def pinned(cls, store: Store, pins: Pins) -> "Selection":
        segments = []
        for file, indices in pins.items():
            in_file = segments_in(store, file)
            segments += [in_file[index] for index in indices]
        return cls(store, segments)

    def pieces(self, address: str, wanted: range) -> list[tuple[range, FiledSegment]]:
        return standing(self.by_address[address], wanted)

    def pins(self, addresses: Iterable[str], stop: int) -> Pins:
        """The segments that `read` would use."""
        return pins_of(filed for each in addresses for _, filed in self.pieces(each, range(stop)))

    def window(self, filed: FiledSegment, span: range) -> CallFits:
        fits, segment = self.store.fits(filed.file, filed.index), filed.segment
        if span == segment.span:
            return fits
        return fits.window(span.start - segment.start, span.stop - segment.start)

    def read(self, address: str, stop: int) -> CallFits:
        """Replications 0 up to `stop`, each once."""
        batches, position = [], 0
        for span, filed in self.pieces(address, range(stop)):
            if span.start == position:
                batches.append(self.window(filed, span))
                position = span.stop
        if position < stop:
            raise self.store.lacks(address, position)
        return CallFits.concatenate(batches)
