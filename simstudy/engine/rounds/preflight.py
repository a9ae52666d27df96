"""One trial sample of each source, to refuse bad settings and to compile before the work starts."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event

from simstudy.core.errors import StudyError, WorkerDied
from simstudy.core.factors import check_keys, listed
from simstudy.core.messages import say
from simstudy.core.notes import Doubt
from simstudy.engine.fits.axes import AxisCheck
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.fits.usage import Watch
from simstudy.engine.jit import on_compiling
from simstudy.engine.rounds.proof import ProofOfSamples, try_measures
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.draw import draw
from simstudy.engine.shipment import Functions, copy_of, shipment_of
from simstudy.engine.task import Task, TaskPart, in_cell, run_task
from simstudy.engine.workers.pool import Pool
from simstudy.engine.workers.processes import fitting_conditions
from simstudy.study.plan import Cell, Plan, Series

# With fewer, starting the workers takes about as long as they save.
_LEAST_MODULES = 4


@contextmanager
def announcing_compilation() -> Iterator[Event]:
    """Yields a flag that is set once anything has been compiled."""
    compiled = Event()

    def announce() -> None:
        if not compiled.is_set():
            say("Compiling the estimators that this study uses. Later runs skip this.")
        compiled.set()

    with on_compiling(announce, lambda: None, or_loading=False):
        yield compiled


def compile_in_workers(series: list[Series], pool: Pool) -> None:
    """Fill the cache of compiled code by fitting one sample of each series, a module a task.

    Whatever goes wrong here will do so again where it can be reported.
    """
    modules = defaultdict(list)
    for each in series:
        if not each.has_own_code:
            modules[each.method.estimator.function.__module__].append(each)
    # A cluster's workers may keep their cache on another disk.
    if len(modules) < _LEAST_MODULES or pool.backend.name == "dask" or pool.stays_here(False):
        return
    parts = [
        [TaskPart(Functions(None, s.source, [s.method]), [0]) for s in g] for g in modules.values()
    ]
    tasks = [Task(number, own, time.time(), math.inf) for number, own in enumerate(parts)]
    with suppress(WorkerDied):
        list(pool.map(run_task, tasks, small=False))


_Trial = tuple[str, Series, Batch, Plan, Cell]
_SAMPLES_IN_DOUBT = 300


def preflight(work: list[tuple[Plan, list[Cell]]], pool: Pool | None = None) -> dict[str, int]:
    """Try the given cells of each plan. Returns the size of a sample, by source key."""
    sizes: dict[str, int] = {}
    trials: dict[str, _Trial] = {}
    axes, began = AxisCheck(), time.time()
    for plan, cells in work:
        names: dict[str, None] = {}
        proof = ProofOfSamples(plan, cells)
        with shipment_of(plan).in_use():
            for cell in cells:
                batches: dict[str, Batch] = {}
                with _naming(cell), copy_of(plan, cell) as copy:
                    for name, series in copy.series.items():
                        key, drawing, fitting = series.source.key, Watch(), Watch()
                        with drawing.on(series.has_own_code):
                            batch = batches.get(key) or proof.draw(cell, name, series.source)
                        with fitting.on(series.has_own_code):
                            if not plan.is_proven:
                                axes.check(name, series)
                        # A cache keeps what it has loaded here, and does not load it again.
                        plan.inputs.note(series.recipe, drawing.used(began), fitting.used(began))
                        if key not in batches:
                            _settle_doubt(batch)
                        batches[key], sizes[key] = batch, batch.size
                        names |= dict.fromkeys(batch.names)
                        if series.method.built_in:
                            trials.setdefault(series.method.key, (name, series, batch, plan, cell))
        proof.conclude()
        if plan.study.coefficients and len(cells) == len(plan.cells):
            check_keys(listed(plan.study.coefficients)[:1], names, "coefficient")
    with fitting_conditions():
        _try_estimators(list(trials.values()), pool)
    return sizes


def _settle_doubt(first: Batch) -> None:
    """Counts may all be 0 or 1 in one sample, but not in so many."""
    if isinstance(doubt := first.notes.get(0), Doubt):
        for start in range(0, _SAMPLES_IN_DOUBT, 10):
            if list(draw(first.source, range(start, start + 10)).notes.values()) != [doubt] * 10:
                return
        raise StudyError(doubt)


@contextmanager
def _naming(cell: Cell) -> Iterator[None]:
    try:
        yield
    except StudyError as error:
        raise StudyError(in_cell(cell.factors, error)) from error


def _try_estimators(trials: list[_Trial], pool: Pool | None) -> None:
    with announcing_compilation() as compiled:
        for number, (name, series, batch, plan, cell) in enumerate(trials):
            # The first to compile has left in the cache most of what the others have in common.
            if pool and compiled.is_set():
                compile_in_workers([later for _, later, *_ in trials[number:]], pool)
                pool = None
            try:
                fits = Fitter(series.method, stops_at="errors")(batch)
            except StudyError as error:
                raise StudyError(f"estimators.{name}: {error}") from error
            if fits.first.lower is not None or cell.factors.keys() & {"alpha", "level"}:
                try_measures(plan, cell, name, fits)
