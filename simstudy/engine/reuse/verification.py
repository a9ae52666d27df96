"""Computing a few stored fits again, to see whether the code still gives them."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy.core.errors import StudyError, WorkerDied
from simstudy.core.fit import OK, RESULTS, TIMEOUT
from simstudy.core.fits import PER_COEFFICIENT, CallFits, as_text, is_text
from simstudy.engine.gaps import Need
from simstudy.engine.samples.blocks import LONGEST_BLOCK
from simstudy.engine.task import Task, TaskPart, part_of, run_task
from simstudy.engine.workers.pool import Pool
from simstudy.engine.workers.watchdog import retire_children
from simstudy.store.header import Recipe
from simstudy.store.selection import FiledSegment, outside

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


# The rounding allowed between processors, as shares of the fits' spread and of the value.
_OF_SPREAD, _OF_SIZE = 1e-6, 1e-8
# A built-in solver stops near its solution, and where it stops differs between releases.
_OF_SPREAD_IF_SOLVED = 1e-3
_QUICK_SECONDS = 2.0  # so little work is over before a worker has started
_REPEATS = 16


@dataclass(frozen=True)
class Verdict:
    verdict: Literal["same", "different", "irreproducible", "unchecked"]
    detail: str = ""
    differing: Sequence[Pick] = ()


class _Unchecked(Exception):
    """The fits could not be computed again, for a reason that says nothing of the code."""


def _numbers(fits: CallFits, keys: Sequence[str | None]) -> Iterator[tuple[str, np.ndarray]]:
    """Every value that a fit stands for, one row a fit, by the method's and its own name."""
    for key in keys:
        method = fits.method(key)
        arrays = method.arrays(("status", *PER_COEFFICIENT, "level", "alpha")) | method.extra
        if "omitted" in arrays:
            arrays["omitted"] = np.where(arrays["omitted"] == 1, 1, np.nan)
        for field, values in arrays.items():
            yield f"{key or ''} {field}".strip(), values.reshape(len(fits), -1)


def _spread(values: np.ndarray) -> np.ndarray:
    """The interquartile range of each column, which a few wild fits do not move."""
    spreads = []
    for column in values[:1000].T:
        finite = column[np.isfinite(column)]
        spreads.append(np.ptp(np.quantile(finite, [0.25, 0.75])) if finite.size else 0)
    return np.array(spreads)


def differences(
    first: CallFits, second: CallFits, neighbours: CallFits, recipe: Recipe
) -> set[str]:
    """The fields in which fits of the same samples differ by more than rounding.

    The `neighbours` show how much fits vary.
    """
    if tuple(first.first.names) != tuple(second.first.names):
        return {"names"}
    methods = list[str | None](dict.fromkeys(first.keys + second.keys)) or [None]
    ours, theirs = dict(_numbers(first, methods)), dict(_numbers(second, methods))
    is_solved = any(map(_is_built_in_estimator, recipe.ingredients))
    share, fields = _OF_SPREAD_IF_SOLVED if is_solved else _OF_SPREAD, set()
    for field in ours.keys() | theirs.keys():
        a, b = ours.get(field, np.nan), theirs.get(field, np.nan)
        if is_text(np.asarray(a)) or is_text(np.asarray(b)):
            if as_text(np.ravel(a)).tolist() != as_text(np.ravel(b)).tolist():
                fields.add(field)
            continue
        equal = (a == b) | (np.isnan(a) & np.isnan(b))
        if np.all(equal):
            continue
        usual = dict(_numbers(neighbours, methods)).get(field)
        spread = 0 if usual is None or is_text(usual) else _spread(usual)
        with np.errstate(invalid="ignore", over="ignore"):
            gap = np.abs(a - b)
            close = np.isfinite(gap) & (gap <= share * spread + _OF_SIZE * np.abs(a))
        if not np.all(equal | close):
            fields.add(field)
    return fields


def _is_built_in_estimator(ingredient: str) -> bool:
    return ": simstudy.estimators." in ingredient


def _differences(first: CallFits, second: CallFits, pick: Pick) -> set[str]:
    return differences(first, second, pick.neighbours, pick.need.series.recipe)


class Verifier:
    """Fits picked samples again. What the code loads meanwhile is noted in its plan's inputs."""

    def __init__(self, pool: Pool, began: float) -> None:
        self._pool, self._began = pool, began

    def check(self, picks: list[Pick], refitted_before: bool = False) -> Verdict:
        """Compute the picks again, and compare.

        Code may differ from one process to the next and yet agree with itself within each. So if
        the fits were `refitted_before`, a new process is tried before they are refitted once more.
        """
        try:
            fitted = list(zip(picks, self._fit(picks), strict=True))
            found = [_differences(pick.stored, fits, pick) for pick, fits in fitted]
            if not (fields := set().union(*found)):
                return Verdict("same")
            # Those that differ come first.
            order = sorted(range(len(picks)), key=lambda index: not found[index])
            unsteady = self._unsteady([fitted[index] for index in order], refitted_before)
        except _Unchecked as reason:
            return Verdict("unchecked", str(reason))
        # A failure takes every number with it.
        if fields <= unsteady or any(field.endswith("status") for field in unsteady):
            return Verdict("irreproducible", ", ".join(sorted(fields)))
        differing = list(itertools.compress(picks, found))
        detail = f"a difference in {len(differing)} of the {len(picks)} computed again"
        return Verdict("different", detail, differing)

    def _unsteady(self, fitted: list[tuple[Pick, CallFits]], in_new_process: bool) -> set[str]:
        """The fields in which the code disagrees with itself."""
        # Several times if that is quick, since a random yes or no repeats itself by chance.
        count = int(min(_REPEATS, max(1, _QUICK_SECONDS / 4 / max(fitted[0][0].seconds, 1e-9))))
        repeated = list(itertools.islice(itertools.cycle(fitted), count))
        # The first comes twice in one task, as a generator at module level restarts in each.
        repeated = [repeated[0], *repeated]
        again = self._fit([pick for pick, _ in repeated], together=True)
        if in_new_process:
            retire_children()
            again += self._fit([fitted[0][0]], guarded=True)
            repeated.append(fitted[0])
        pairs = zip(repeated, again, strict=True)
        return set().union(*(_differences(fits, new, p) for (p, fits), new in pairs))

    def _fit(
        self, picks: list[Pick], together: bool = False, guarded: bool = False
    ) -> list[CallFits]:
        if not picks:
            return []
        try:
            self._pool.expect(seconds := len(picks) * picks[0].seconds)
            small = seconds < _QUICK_SECONDS or self._pool.hesitates
            small |= any(part.functions.obstacle for part in _parts(picks, guarded))
            local = self._pool.stays_here(small)
            length = len(picks) if local or together else math.ceil(len(picks) / self._pool.workers)
            shares = [picks[start : start + length] for start in range(0, len(picks), length)]
            tasks = [
                Task(number, list(_parts(share, guarded)), self._began, math.inf)
                for number, share in enumerate(shares)
            ]
            outcomes = sorted(self._pool.map(run_task, tasks, small), key=lambda o: o.number)
        except WorkerDied:
            raise _Unchecked("a worker died") from None
        except StudyError as error:
            raise _Unchecked(str(error)) from None
        fits = []
        for share, outcome in zip(shares, outcomes, strict=True):
            if outcome.error:
                raise _Unchecked(outcome.error.strip().splitlines()[-1])
            needs = (need for need, _ in itertools.groupby(pick.need for pick in share))
            for need, done in zip(needs, outcome.done, strict=True):
                (result,) = done.results
                need.inputs.note(need.series.recipe, done.used, result.used)
                for index, text in result.fits.first.messages.items():
                    if index in result.mishaps or result.fits.status[index] == TIMEOUT:
                        raise _Unchecked(text)
                fits += [result.fits.window(i, i + 1) for i in range(len(result.fits))]
        return fits


def _parts(picks: list[Pick], guarded: bool) -> Iterator[TaskPart]:
    for need, own in itertools.groupby(picks, key=lambda pick: pick.need):
        yield part_of([need], [pick.replication for pick in own], guarded=guarded)
