"""Showing, before a run, that a replication depends on its number alone.

A few are computed in one copy of the study, and in the opposite order in a fresh one.
"""

import math
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError, WorkerDied
from simstudy.core.factors import describe, label
from simstudy.core.fit import TIMEOUT
from simstudy.core.fits import CallFits
from simstudy.core.sample import Sample
from simstudy.core.sections import Failures
from simstudy.engine.gaps import Gap
from simstudy.engine.reuse.verification import differences
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.draw import draw
from simstudy.engine.shipment import run_setup, shipment_of
from simstudy.engine.task import Task, TaskOutcome, part_of, run_task
from simstudy.engine.workers.pool import Pool
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.summary.entries import Summariser
from simstudy.study.plan import Cell, Plan, Series, Source

# More replications are tried where they take less than this, as a yes or no agrees by chance.
_QUICK_SECONDS = 0.2
_MOST_REPLICATIONS, _MOST_CELLS = 16, 8
_ALL_CELLS_UP_TO = 500
_ADVICE = (
    "Draw every random number from {rng}, and not from a generator of your own. Keep nothing from "
    "one call to the next; what a cell's samples share, such as a fixed design, comes from `setup`"
)


def _arrays(value: Any, depth: int = 4) -> Iterator[np.ndarray]:
    """The data in a value, however it holds them."""
    if hasattr(value, "columns"):
        value = [value[name] for name in value.columns]
    if hasattr(value, "toarray"):
        value = value.data
    if isinstance(value, int | float | complex | str) or hasattr(value, "__array__"):
        yield np.asarray(value)
    elif depth and isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _arrays(item, depth - 1)
    elif depth and not callable(value):
        public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
        yield from _arrays(public, depth - 1)


def _marks(value: Any) -> list[float]:
    """A few numbers that any change to its data would move, and rounding would hardly."""
    marks: list[float] = []
    for array in _arrays(value):
        if array.dtype.kind in "biufc":
            numbers = np.nan_to_num(np.real(array).astype(float).ravel(), posinf=0, neginf=0)
            weights = 2 + np.cos(np.arange(numbers.size))
            marks += [weights @ np.maximum(numbers, 0), weights @ np.minimum(numbers, 0)]
        else:  # a path may be that of a scratch file
            texts = (v for v in array.ravel().tolist() if isinstance(v, str | int | float))
            marks.append(zlib.crc32(ascii([v for v in texts if not _is_path(v)]).encode()))
    return marks


def _is_path(value: object) -> bool:
    return isinstance(value, str) and ("/" in value or "\\" in value)


def _of_sample(sample: Sample) -> list[float]:
    return _marks([sample.y, sample.x, sample.truth, sample.extra])


def _agree(first: list[float], second: list[float]) -> bool:
    return len(first) == len(second) and np.allclose(first, second, 1e-9, 1e-12, equal_nan=True)


def _covering(cells: list[Cell]) -> set[int]:
    """The numbers of all cells, or of a spread of very many with every level of every factor."""
    firsts = {(k, label(v)): cell for cell in reversed(cells) for k, v in cell.factors.items()}
    spread = cells[:: math.ceil(len(cells) / _ALL_CELLS_UP_TO) or 1]
    return {cell.number for cell in (*spread, *firsts.values())}


class ProofOfSamples:
    """Takes each source's first samples from the copy that will run, and then from a fresh one."""

    def __init__(self, plan: Plan, cells: list[Cell]) -> None:
        self._plan, self._cells = plan, _covering(cells)
        self._drawn: dict[str, tuple[Cell, Series, list[list[float]]]] = {}

    def draw(self, cell: Cell, name: str, source: Source) -> Batch:
        """Returns replication 0."""
        began, batch = time.perf_counter(), draw(source, [0])
        steps, series = (source.model, source.contamination), cell.series[name]
        is_own = series.source.setup or not all(step.built_in for step in steps if step)
        is_due = is_own and not self._plan.is_proven and source.key not in self._drawn
        if is_due and cell.number in self._cells and (reps := cell.reps or self._plan.reps) > 1:
            affordable = _QUICK_SECONDS / len(self._cells) / (time.perf_counter() - began)
            count = int(min(max(2, affordable), _MOST_REPLICATIONS, reps))
            samples = [*batch.singles, *draw(source, range(1, count)).singles]
            self._drawn[source.key] = cell, series, list(map(_of_sample, samples))
        return batch

    def conclude(self) -> None:
        shipment = shipment_of(self._plan)
        if not self._drawn or not shipment.parcel:
            return
        with shipment.in_use(fresh := shipment.parcel.fresh()):
            for cell, series, marks in reversed(self._drawn.values()):
                with shipment.functions([series], fresh).opened() as (source, _):
                    again = draw(source, range(len(marks))[::-1]).singles[::-1]
                if not all(map(_agree, marks, map(_of_sample, again))):
                    steps = (source.model, source.contamination)
                    names = " or ".join(s.name for s in steps if s and not s.built_in)
                    raise _refusal(f"the model ({names}) gives one replication", cell)
        with shipment.in_use():
            # One of each function, since a setup may cost more than the rest of the run.
            setups = {
                s.source.setup.step.name: (c, s)
                for c, s, _ in self._drawn.values()
                if s.source.setup
            }
            for name, (cell, series) in setups.items():
                copy, entries = shipment.parcel.copy(), shipment.functions([series]).entries
                first = entries and entries.load(copy.shared).value
                if not _agree(
                    _marks(first), _marks(run_setup(copy.value[series.source.key].setup))
                ):
                    raise _refusal(f"the setup ({name}) gives", cell)


def _refusal(subject: str, cell: Cell) -> StudyError:
    where = f" at {describe(cell.factors)}" if cell.factors else ""
    return StudyError(
        f"{subject} other data when it is called again{where}, so the study could not be repeated "
        f"and its samples might be. {_ADVICE.format(rng='the argument rng')}"
    )


def prove_methods(gaps: list[Gap], pool: Pool, stays_here: bool = False) -> None:
    """Refuse a method that carries state from fit to fit, and note one that is merely unseeded."""
    by_plan: dict[Plan, list[Gap]] = {}
    for gap in gaps:
        quota, is_own = gap.needs[0].quota, not all(s.method.built_in for s in gap.series)
        if quota.drawn > 1 and is_own and not quota.plan.is_proven:
            by_plan.setdefault(quota.plan, []).append(gap)
    for plan, own in by_plan.items():
        first = {(n.name, n.series.recipe.key): gap for gap in reversed(own) for n in gap.needs}
        work = [(gap, 2) for gap in {id(gap): gap for gap in first.values()}.values()]
        with suppress(WorkerDied):  # as it will in the run, which knows what to do then
            pace = _prove(plan, [*work, (own[-1], 1)], pool, stays_here)
            spread = own[:: math.ceil(len(own) / _MOST_CELLS)]
            count = int(min(_QUICK_SECONDS / pace / len(spread), _MOST_REPLICATIONS))
            if count > 2:
                _prove(plan, [(gap, count) for gap in spread], pool, stays_here)


def _prove(plan: Plan, work: list[tuple[Gap, int]], pool: Pool, stays_here: bool) -> float:
    """`work` has gaps with a number of replications. Returns the seconds that one takes."""
    parcel, began = shipment_of(plan).parcel, time.time()
    assert parcel

    def both_ways(times: int) -> list[TaskOutcome]:
        tasks = []
        for number in range(2 * times):
            fresh, step = parcel.fresh(), -1 if number % 2 else 1
            reps = [range(min(count, gap.needs[0].quota.drawn))[::step] for gap, count in work]
            parts = [
                part_of(gap.needs, own, fresh) for (gap, _), own in zip(work, reps, strict=True)
            ]
            tasks.append(Task(number, parts[::step], began, math.inf))
        outcomes: list[TaskOutcome] = []
        while tasks and pool.hesitates:
            outcomes += pool.map(run_task, [tasks.pop(0)], small=True)
            pool.expect(len(tasks) * sum(done.pace * done.count for done in outcomes[-1].done))
        outcomes += pool.map(run_task, tasks, stays_here) if tasks else ()
        return sorted(outcomes, key=lambda outcome: outcome.number)

    forwards, backwards = both_ways(1)
    for (gap, _), done in zip(work, forwards.done, strict=False):
        for need, result in zip(gap.needs, done.results, strict=True):  # a package loads only once
            need.inputs.note(need.series.recipe, done.used, result.used)
            try_measures(plan, need.quota.cell, need.name, result.fits)
    if forwards.error or backwards.error:
        return math.inf  # the run reports it
    differing = _differing(work, forwards, backwards)
    if differing.keys() - plan.unseeded.keys():
        for again in both_ways(2):
            plan.unseeded |= _differing(work, backwards if again.number % 2 else forwards, again)
    for name in differing.keys() - plan.unseeded.keys():
        raise StudyError(
            f"estimator '{name}' gives one sample another {differing[name]} after other samples "
            "than before them, so it or a loss carries something from fit to fit. Build a learner "
            "or a starting value anew in each call, and draw every random number from sample.rng"
        )
    return max(done.pace for done in (forwards.done[-1], backwards.done[-1]))


def try_measures(plan: Plan, cell: Cell, name: str, fits: CallFits) -> None:
    """Refuse a measure that asks of an estimator's first fits what they do not say."""
    measures = [each for each in plan.measures if each.built_in and each.of is None]
    first = CellFits(cell.factors, [name], lambda _: fits, Failures(), excluded=cell.excluded)
    summariser = Summariser(measures, plan.study.coefficients)
    for method in first.estimators:
        summariser.entries(first, method)


def _differing(work: list[tuple[Gap, int]], *outcomes: TaskOutcome) -> dict[str, str]:
    """The fields in which two tasks' fits differ, by estimator."""
    found = {}
    in_order = (each.done[:: -1 if each.number % 2 else 1] for each in outcomes)
    for (gap, _), *done in zip(work, *in_order, strict=False):
        for need, *results in zip(gap.needs, *(each.results for each in done), strict=True):
            if any(each.mishaps or TIMEOUT in each.fits.status for each in results):
                continue
            first, second = (
                _turned(result.fits) if outcome.number % 2 else result.fits
                for result, outcome in zip(results, outcomes, strict=True)
            )
            if fields := differences(first, second, first, need.series.recipe):
                found[need.name] = ", ".join(sorted(fields))
    return found


def _turned(fits: CallFits) -> CallFits:
    return CallFits.concatenate([fits.window(at, at + 1) for at in reversed(range(len(fits)))])
