"""Which stored fits to compute again: few, and as unlike each other as possible."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.extras import is_text
from simstudy.core.fit import RESULTS
from simstudy.core.fits import Fits
from simstudy.core.status import OK, TIMEOUT
from simstudy.engine.samples.blocks import LONGEST_BLOCK
from simstudy.engine.work import Need

_SHARE, _MOST = 0.02, 200
# Fits that are over in no time are checked a little more, so that a small study gets several.
_NO_TIME, _FEW, _FEW_CELLS = 0.2, 3, 12


@dataclass(frozen=True)
class Stretch:
    """Stored fits of consecutive replications. Those in `skipped` say nothing of the code."""

    span: range
    read: Callable[[], Fits]
    has_failures: bool
    skipped: Collection[int] = ()


@dataclass(frozen=True)
class Claim:
    """That these fits are what a series gives."""

    need: Need
    stretches: list[Stretch]


@dataclass(frozen=True)
class Pick:
    """One replication, as stored and among its neighbours, which show how much fits vary."""

    need: Need
    replication: int
    neighbours: Fits
    index: int

    @property
    def stored(self) -> Fits:
        return self.neighbours.window(self.index, self.index + 1)

    @property
    def seconds(self) -> float:
        return _usual_seconds(self.neighbours)


def _methods(fits: Fits) -> list[Fits]:
    return list(fits.parts.values()) or [fits]


def _usual_seconds(fits: Fits) -> float:
    """Infinite if no time is stored."""
    times = [own.seconds[own.seconds >= 0] for own in _methods(fits) if own.seconds is not None]
    return max((float(np.median(own)) for own in times if len(own)), default=math.inf)


def _spread_over(items: Sequence[Stretch], count: int) -> list[Stretch]:
    places = np.linspace(len(items) - 1, 0, min(count, len(items))).round().astype(int)
    return [items[place] for place in places]


def _eligible(stretch: Stretch, fits: Fits) -> np.ndarray:
    eligible = fits.status != TIMEOUT
    eligible[[r - stretch.span.start for r in stretch.skipped if r in stretch.span]] = False
    return eligible


def _by_size(stretch: Stretch, fits: Fits, count: int, turn: int) -> list[int]:
    """Fits with different values, from the smallest to the largest. `turn` varies a single one."""
    eligible = _eligible(stretch, fits)
    usable = np.flatnonzero(eligible & (fits.status == OK))
    if not len(usable):
        return np.flatnonzero(eligible)[:1].tolist()
    method = _methods(fits)[0]
    extras = [values for values in method.extra.values() if not is_text(values)]
    columns = [*method.arrays(RESULTS).values(), *extras]
    totals = np.nansum(np.column_stack(columns)[usable], axis=1)
    distinct = usable[np.unique(totals, return_index=True)[1]]
    shares = np.linspace(0, 1, count) if count > 1 else np.array([(1, 0, 0.5)[turn % 3]])
    chosen = distinct[(shares * (len(distinct) - 1)).round().astype(int)].tolist()
    # A decision takes two values, and the same one on many samples says more than on one.
    return list(dict.fromkeys([*chosen, *usable[:count].tolist()]))[:count]


def _failures(claims: list[Claim], count: int) -> Iterator[Pick]:
    """One of each kind, from the first few stretches that have any."""
    failing = [(claim.need, s) for claim in claims for s in claim.stretches if s.has_failures]
    kinds: set[tuple[int, int, str]] = set()
    for need, stretch in failing[: 4 * count]:
        fits = stretch.read()
        eligible = _eligible(stretch, fits)
        for number, method in enumerate(_methods(fits)):
            for index in np.flatnonzero(eligible & (method.status != OK)).tolist():
                kind = number, method.status[index], method.messages.get(index, "").split(":")[0]
                if kind not in kinds and len(kinds) < count:
                    kinds.add(kind)
                    yield Pick(need, stretch.span[index], fits, index)


def pick(claims: list[Claim], cells: int | None = None) -> list[Pick]:
    """About 2% of one estimator's fits. `cells`, if given, is how many cells they come from."""
    total = sum(len(stretch.span) for claim in claims for stretch in claim.stretches)
    # A vectorised fit is computed again with the whole of its block.
    in_blocks = claims[0].need.series.method.in_blocks
    together = min(LONGEST_BLOCK, total // len(claims)) if in_blocks else 1
    count = max(1, min(round(_SHARE * total / together), _MOST), cells or 0)
    several = max(_FEW, min(len(claims), _FEW_CELLS))
    if several * together * _usual_seconds(claims[0].stretches[0].read()) < _NO_TIME:
        count = max(count, several)
    # Shuffled, since every k-th cell of a crossed design would miss some factor's levels.
    order = np.random.default_rng(0).permutation(len(claims))
    picks = list(_failures([claims[index] for index in order], max(1, count // 4)))
    left = max(1, count - len(picks), cells or 0)
    chosen = sorted(order[: min(left, cells or left)].tolist())
    for turn, claim in enumerate(claims[index] for index in chosen):
        own = len(range(turn, left, len(chosen)))
        stretches = _spread_over(claim.stretches, math.ceil(own / 2))
        for place, stretch in enumerate(stretches):
            fits, share = stretch.read(), len(range(place, own, len(stretches)))
            for index in _by_size(stretch, fits, share, turn):
                picks.append(Pick(claim.need, stretch.span[index], fits, index))
    return list({(each.need, each.replication): each for each in picks}.values())


def pick_like(others: Sequence[Pick], claims: list[Claim]) -> list[Pick]:
    """A few fits to the same samples as `others`."""
    by_source = {claim.need.series.source.key: claim for claim in claims}
    picks: list[Pick] = []
    for other in others:
        claim, number = by_source.get(other.need.series.source.key), other.replication
        if claim is None or len(picks) >= _FEW:
            continue
        for stretch in claim.stretches:
            if number in stretch.span:
                fits, index = stretch.read(), number - stretch.span.start
                if _eligible(stretch, fits)[index]:
                    picks.append(Pick(claim.need, number, fits, index))
    return picks
