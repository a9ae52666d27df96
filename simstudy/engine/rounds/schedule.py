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
_PARTS_A_WORKER = 8  # of one kind of work
_MAX_PART_REPS = 200_000


def _split(
    gaps: list[Gap], weight: Callable[[Gap], int], paces: Paces, workers: int
) -> Iterator[Gap]:
    least = math.ceil(2 * workers / len(gaps))
    of_kind = Counter(gap.kind for gap in gaps)
    for gap in gaps:
        kind, span = gap.kind, gap.span
        wanted = math.ceil(paces.get(kind, 0.0) * len(span) / (0.6 * TASK_SECONDS))
        count = max(1, min(max(least, wanted), _PARTS_A_WORKER * workers // of_kind[kind]))
        length = math.ceil(len(span) / count) if workers > 1 else len(span)
        cuts: Iterable[int] = span[length::length]
        if any(series.in_blocks for series in gap.series):
            longest = longest_block(weight(gap) // gap.fits)
            cuts = sorted({max(block_of(cut, longest).start, span.start) for cut in cuts})
        for start, stop in pairwise(dict.fromkeys([span.start, *cuts, span.stop])):
            yield Gap(gap.needs, range(start, stop)[:_MAX_PART_REPS])


def schedule(
    gaps: list[Gap],
    weight: Callable[[Gap], int],
    paces: Paces,
    workers: int,
) -> list[list[Gap]]:
    """The gaps, or parts of gaps, of each task, the heaviest task first.

    A bundle holds neighbouring cells, so that the summary reads each file once.
    """
    parts = [(part, weight(part)) for part in _split(gaps, weight, paces, workers)]
    share = sum(own for _, own in parts) / (_TASKS_A_WORKER * workers)
    heavy = sorted((pair for pair in parts if pair[1] > share), key=lambda pair: -pair[1])
    bundles: list[list[Gap]] = []
    room = 0.0
    for part, own in parts:
        if own <= share:
            if room <= 0:
                bundles.append([])
                room = share
            bundles[-1].append(part)
            room -= own
    return [[part] for part, _ in heavy] + bundles
