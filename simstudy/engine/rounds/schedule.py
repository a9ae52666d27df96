"""Cutting a round's work into tasks: large gaps are split, and small ones bundled.

A task stops when its time is up and leaves the rest to the next round, so a wrong guess at the
pace costs little. The number of tasks in a round is bounded whatever the guess.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise

from simstudy.engine.gaps import Gap
from simstudy.engine.samples.blocks import block_of, longest_block
from simstudy.engine.task import TASK_SECONDS

# Seconds a replication, by kind of work.
Paces = Mapping[tuple[str, ...], float]

_TASKS_A_WORKER = 16
_PIECES_A_WORKER = 8  # of one kind of work
_MAX_PIECE_REPS = 200_000


def _split(
    gaps: list[Gap], weight: Callable[[Gap], int], paces: Paces, workers: int
) -> Iterator[Gap]:
    least = math.ceil(2 * workers / len(gaps))
    of_kind = Counter(gap.kind for gap in gaps)
    for gap in gaps:
        kind, span = gap.kind, gap.span
        wanted = math.ceil(paces.get(kind, 0.0) * len(span) / (0.6 * TASK_SECONDS))
        count = max(1, min(max(least, wanted), _PIECES_A_WORKER * workers // of_kind[kind]))
        length = math.ceil(len(span) / count) if workers > 1 else len(span)
        cuts: Iterable[int] = span[length::length]
        if any(series.in_blocks for series in gap.series):
            longest = longest_block(weight(gap) // gap.fits)
            cuts = sorted({max(block_of(cut, longest).start, span.start) for cut in cuts})
        for start, stop in pairwise(dict.fromkeys([span.start, *cuts, span.stop])):
            yield Gap(gap.needs, range(start, stop)[:_MAX_PIECE_REPS])


def schedule(
    gaps: list[Gap],
    weight: Callable[[Gap], int],
    paces: Paces,
    workers: int,
) -> list[list[Gap]]:
    """The pieces of each task, the heaviest task first.

    A bundle holds neighbouring cells, so that the summary reads each file once.
    """
    pieces = [(piece, weight(piece)) for piece in _split(gaps, weight, paces, workers)]
    share = sum(own for _, own in pieces) / (_TASKS_A_WORKER * workers)
    heavy = sorted((pair for pair in pieces if pair[1] > share), key=lambda pair: -pair[1])
    bundles: list[list[Gap]] = []
    room = 0.0
    for piece, own in pieces:
        if own <= share:
            if room <= 0:
                bundles.append([])
                room = share
            bundles[-1].append(piece)
            room -= own
    return [[piece] for piece, _ in heavy] + bundles
