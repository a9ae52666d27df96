"""Which stored fits to compute again: few, unlike each other, and others on each run."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.extras import is_text
from simstudy.core.fit import RESULTS
from simstudy.core.fits import CallFits
from simstudy.core.status import OK, TIMEOUT
from simstudy.engine.gaps import Need
from simstudy.engine.samples.blocks import LONGEST_BLOCK
from simstudy.store.selection import FiledSegment
from simstudy.store.spans import outside

_SHARE, _MOST = 0.02, 200
# Fits that are over in no time are checked a little more, so that a small study gets several.
_NO_TIME, _FEW, _FEW_CELLS = 0.2, 3, 12


@dataclass(frozen=True)
class Stretch:
    """Stored fits of consecutive replications.

    Attributes:
        filed: The segment that has them. Format 1 has none.
        tried_again: Replications whose failed fits this run replaces.
    """

    span: range
    read: Callable[[], CallFits]
    filed: FiledSegment | None = None
    tried_again: Collection[int] = ()

    @property
    def may_have_failures(self) -> bool:
        return self.filed is None or self.filed.segment.failed > 0

    @property
    def final_spans(self) -> list[range]:
        return outside((range(r, r + 1) for r in self.tried_again if r in self.span), self.span)


@dataclass(frozen=True)
class StoredSeries:
    """The stored fits that would serve a need, if they pass the check."""

    need: Need
    stretches: list[Stretch]

    @property
    def segments(self) -> list[FiledSegment]:
        return [stretch.filed for stretch in self.stretches if stretch.filed]


@dataclass(frozen=True)
class Pick:
    """One replication, as stored and among its neighbours, which show how much fits vary."""

    need: Need
    replication: int
    neighbours: CallFits
    index: int

    @property
    def stored(self) -> CallFits:
        return self.neighbours.window(self.index, self.index + 1)

    @property
    def seconds(self) -> float:
        return _usual_seconds(self.neighbours)


def _chance() -> np.random.Generator:
    """Unseeded, so that what one run's check misses is not missed for ever."""
    return np.random.default_rng()


def _usual_seconds(fits: CallFits) -> float:
    """Infinite if no time is stored."""
    times = [own.seconds[own.seconds >= 0] for own in fits if own.seconds is not None]
    return max((float(np.median(own)) for own in times if len(own)), default=math.inf)


def _spread_over(items: Sequence[Stretch], count: int) -> list[Stretch]:
    return [items[place] for place in _chance().permutation(len(items))[:count]]


def _eligible(stretch: Stretch, fits: CallFits) -> np.ndarray:
    """Which fits are worth checking: not timeouts and mishaps, which depend on the machine."""
    eligible = fits.status != TIMEOUT
    skipped = [*stretch.tried_again, *(stretch.filed.segment.mishaps if stretch.filed else ())]
    eligible[[r - stretch.span.start for r in skipped if r in stretch.span]] = False
    return eligible


def _by_size(stretch: Stretch, fits: CallFits, count: int, turn: int) -> list[int]:
    """The places of `count` fits, spread from the smallest value to the largest.

    A single one is the largest, the smallest or any one, according to `turn`.
    """
    eligible = _eligible(stretch, fits)
    usable = np.flatnonzero(eligible & (fits.status == OK))
    if not len(usable):
        return np.flatnonzero(eligible)[:1].tolist()
    method = fits.first
    extras = [values for values in method.extra.values() if not is_text(values)]
    columns = [*method.arrays(RESULTS).values(), *extras]
    totals = np.nansum(np.column_stack(columns)[usable], axis=1)
    distinct = usable[np.unique(totals, return_index=True)[1]]
    shares = (np.arange(count) + _chance().random(count)) / count
    if count > 2:
        shares[[0, -1]] = 0, 1
    elif count == 1:
        shares[0] = (1, 0, shares[0], shares[0])[turn % 4]
    chosen = distinct[(shares * (len(distinct) - 1)).round().astype(int)].tolist()
    # A decision takes two values, and the same one on many samples says more than on one.
    return list(dict.fromkeys([*chosen, *_chance().permutation(usable)[:count].tolist()]))[:count]


def _failures(group: list[StoredSeries], count: int) -> Iterator[Pick]:
    """One failed fit of each kind, from the first few stretches that have any."""
    failing = [
        (stored.need, s) for stored in group for s in stored.stretches if s.may_have_failures
    ]
    kinds: set[tuple[int, int, str]] = set()
    for need, stretch in failing[: 4 * count]:
        fits = stretch.read()
        eligible = _eligible(stretch, fits)
        for number, method in enumerate(fits):
            for index in np.flatnonzero(eligible & (method.status != OK)).tolist():
                kind = number, method.status[index], method.messages.get(index, "").split(":")[0]
                if kind not in kinds and len(kinds) < count:
                    kinds.add(kind)
                    yield Pick(need, stretch.span[index], fits, index)


def pick(group: list[StoredSeries], most_cells: int = _MOST) -> list[Pick]:
    """About 2% of one estimator's fits, and at least one from each of up to `most_cells` cells."""
    total = sum(len(stretch.span) for stored in group for stretch in stored.stretches)
    # A vectorised fit is computed again with the whole of its block.
    in_blocks = group[0].need.series.method.in_blocks
    together = min(LONGEST_BLOCK, total // len(group)) if in_blocks else 1
    count = max(1, min(round(_SHARE * total / together), _MOST))
    several = max(_FEW, min(len(group), _FEW_CELLS))
    if several * together * _usual_seconds(group[0].stretches[0].read()) < _NO_TIME:
        count = max(count, several)
    # Shuffled, since every k-th cell of a crossed design would miss some factor's levels.
    order = _chance().permutation(len(group)).tolist()
    picks = list(_failures([group[index] for index in order], max(1, count // 4)))
    left = max(1, count - len(picks), 0 if in_blocks else min(len(group), most_cells))
    chosen, first_turn = sorted(order[:left]), int(_chance().integers(4))
    for turn, stored in enumerate(group[index] for index in chosen):
        own = len(range(turn, left, len(chosen)))
        stretches = _spread_over(stored.stretches, math.ceil(own / 2))
        for place, stretch in enumerate(stretches):
            fits, share = stretch.read(), len(range(place, own, len(stretches)))
            for index in _by_size(stretch, fits, share, turn + first_turn):
                picks.append(Pick(stored.need, stretch.span[index], fits, index))
    # The other cells of a vectorised estimator give their first fit, whose block is the shortest.
    for stored in (group[index] for index in sorted(order[left:most_cells])):
        stretch = stored.stretches[0]
        for index in np.flatnonzero(_eligible(stretch, fits := stretch.read()))[:1].tolist():
            picks.append(Pick(stored.need, stretch.span[index], fits, index))
    return list({(each.need, each.replication): each for each in picks}.values())


def pick_like(others: Sequence[Pick], group: list[StoredSeries]) -> list[Pick]:
    """A few fits to the same samples as `others`."""
    by_source = {stored.need.series.source.key: stored for stored in group}
    picks: list[Pick] = []
    for other in others:
        stored, number = by_source.get(other.need.series.source.key), other.replication
        if stored is None or len(picks) >= _FEW:
            continue
        for stretch in stored.stretches:
            if number in stretch.span:
                fits, index = stretch.read(), number - stretch.span.start
                if _eligible(stretch, fits)[index]:
                    picks.append(Pick(stored.need, number, fits, index))
    return picks
