"""The unit of work: some methods on some replications of some sources, for a few seconds."""

import math
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from simstudy.core.errors import StudyError
from simstudy.core.factors import describe
from simstudy.core.fit import ERROR
from simstudy.core.fits import CallFits
from simstudy.engine.fits.faults import mishaps
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.fits.usage import Watch
from simstudy.engine.gaps import Need
from simstudy.engine.samples.draw import blocks_of, draw
from simstudy.engine.shipment import Functions, shipment_of
from simstudy.engine.workers.watchdog import GuardedFitter
from simstudy.study.copies.parcels import Parcel
from simstudy.study.inputs import Used
from simstudy.study.plan import Method, Source

# A task hands back what it has after this long, which bounds the work that a kill can lose.
TASK_SECONDS = 2.5
# An estimator with nothing but errors in this many samples may be broken; see `Trial`.
TRIAL_SAMPLES = 10
_BATCH_SECONDS = 0.25
_BATCH_NUMBERS = 500_000  # enough to outweigh the cost of a call, and few enough to stay in cache
_PLAIN_SAMPLES = 250  # each has objects of its own, which keep the garbage collector busy


@dataclass(frozen=True)
class TaskPart:
    """A gap as a worker is told of it: some methods to fit to some replications of one source.

    Attributes:
        on_trial: The places among the methods of those that have not yet worked anywhere.
        guarded: Whether to run the user's estimators in a child process.
        watched: Whether to note what the code loads.
        sample_size: Roughly how many numbers a sample holds, if known.
    """

    functions: Functions
    replications: Sequence[int]
    on_trial: Sequence[int] = ()
    guarded: bool = False
    watched: bool = False
    sample_size: int = _BATCH_NUMBERS


@dataclass(frozen=True)
class Task:
    number: int
    parts: list[TaskPart]
    run_began: float
    seconds: float = TASK_SECONDS

    @property
    def obstacle(self) -> str:
        return max((part.functions.obstacle for part in self.parts), default="")

    def with_data(self) -> "Task":
        parts = [replace(part, functions=part.functions.with_data()) for part in self.parts]
        return replace(self, parts=parts)


@dataclass(frozen=True)
class MethodOutcome:
    """One method's fits in one part."""

    fits: CallFits
    broken: str  # the first traceback or message, if every fit was an error
    mishaps: dict[int, str]
    used: Used  # what was loaded in fitting


@dataclass(frozen=True)
class PartOutcome:
    """The fits of the first `count` replications of a part, by method.

    Attributes:
        pace: The seconds that each of the last ones took.
        used: What was loaded in drawing the samples.
    """

    count: int
    seconds: float
    pace: float
    results: list[MethodOutcome]
    used: Used


@dataclass(frozen=True)
class TaskOutcome:
    """As many parts as there was time for. An `error` is about the next one."""

    number: int
    done: list[PartOutcome] = field(default_factory=list)
    error: str = ""


def part_of(
    needs: Sequence[Need], replications: Sequence[int], parcel: Parcel | None = None, **options: Any
) -> TaskPart:
    """The needs must have one source. A time limit makes any part guarded."""
    quota, series = needs[0].quota, [need.series for need in needs]
    try:
        functions = shipment_of(quota.plan).functions(series, parcel)
    except StudyError as error:
        raise StudyError(in_cell(quota.cell.factors, error)) from error
    options["guarded"] = options.get("guarded") or any(each.method.time_limit for each in series)
    if options["guarded"] and functions.obstacle:
        raise StudyError(
            "a time limit needs a process of its own, to which the study cannot be sent: "
            + functions.obstacle
        )
    return TaskPart(functions, replications, watched=any(s.has_own_code for s in series), **options)


def in_cell(factors: dict[str, Any], error: Exception | str) -> str:
    return f"in the cell {describe(factors)}: {error}" if factors else str(error)


def run_task(task: Task) -> TaskOutcome:
    done: list[PartOutcome] = []
    deadline = time.perf_counter() + task.seconds
    try:
        for parcel, parts in groupby(task.parts, lambda part: part.functions.parcel):
            with parcel.copy().in_use() if parcel else nullcontext():
                for part in parts:
                    if done and time.perf_counter() > deadline:
                        return TaskOutcome(task.number, done)
                    # A quick part suggests that its neighbour need not begin with a single sample.
                    size = _next_size(1, done[-1].pace, part.sample_size) if done else 1
                    with part.functions.opened() as (source, methods):
                        done.append(_run_part(task, part, source, methods, size, deadline))
    except StudyError as error:
        return TaskOutcome(task.number, done, str(error))
    return TaskOutcome(task.number, done)


def _next_size(size: int, pace: float, sample_size: int) -> int:
    return max(1, min(16 * size, int(_BATCH_SECONDS / pace), _BATCH_NUMBERS // sample_size))


def _all_errors(batches: list[CallFits]) -> bool:
    return all((fits.status >= ERROR).all() for fits in batches)


def _run_part(
    task: Task, part: TaskPart, source: Source, methods: list[Method], size: int, deadline: float
) -> PartOutcome:
    fitters = [
        GuardedFitter(method, replace(part.functions, methods=[key]))
        if part.guarded and not method.built_in
        else Fitter(method)
        for method, key in zip(methods, part.functions.methods, strict=True)
    ]
    batches: list[list[CallFits]] = [[] for _ in fitters]
    drawing, watches = Watch(), [Watch() for _ in fitters]
    began = now = time.perf_counter()
    count, pace, slowest = 0, math.inf, 0.0
    in_blocks = source.vectorised or any(fitter.method.in_blocks for fitter in fitters)
    at_once = not part.guarded and all(f.method.in_blocks or f.method.built_in for f in fitters)
    while count < len(part.replications):
        if part.watched and not in_blocks:
            size = min(size, _PLAIN_SAMPLES)
        with drawing.on(part.watched):
            ahead = part.replications[count:]
            if in_blocks:
                ahead = ahead[: len(next(blocks_of(source, ahead))[1])]
            batch = draw(source, ahead if in_blocks and at_once else ahead[:size], in_blocks)
        for fitter, own, watch in zip(fitters, batches, watches, strict=True):
            with watch.on(part.watched and not fitter.method.built_in):
                own.append(fitter(batch).window(0, len(batch)))
        count += len(batch)
        # By the last batch alone, as the first may have paid for an import or a compilation.
        before, now = now, time.perf_counter()
        pace = max(now - before, 1e-9) / len(batch)
        slowest = max(slowest, now - before)
        # The rest of a block is computed already, and would have to be computed again.
        grace = 4 * slowest if in_blocks and len(batch) < len(ahead) else 0.0
        if any(_all_errors(batches[index]) for index in part.on_trial):
            if count >= TRIAL_SAMPLES:
                break
        elif now > deadline + grace:
            break
        size = _next_size(size, pace, batch.size)
    results = [
        _result(fitter, own, watch.used(task.run_began))
        for fitter, own, watch in zip(fitters, batches, watches, strict=True)
    ]
    return PartOutcome(count, now - began, pace, results, drawing.used(task.run_began))


def _result(fitter: Fitter, batches: list[CallFits], used: Used) -> MethodOutcome:
    if len({tuple(fits.first.names) for fits in batches}) > 1:
        raise StudyError("every sample of a cell needs the same coefficients")
    fits = CallFits.concatenate(batches)
    broken = (
        (fitter.faults.traceback or fits.first.messages.get(0, "error"))
        if _all_errors([fits])
        else ""
    )
    # The fits that failed for want of a file are tried again, and the others need not be.
    passing = mishaps(fits)
    wanted = {f"listing {name}" for text in set(passing.values()) for name in text.split("'")}
    return MethodOutcome(fits, broken, passing, {k: v for k, v in used.items() if k not in wanted})
