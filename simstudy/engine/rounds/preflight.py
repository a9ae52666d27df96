"""One trial sample of each source, to refuse bad settings and to compile before the work starts."""

import time

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.engine.fits.axes import AxisCheck
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.fits.usage import Watch
from simstudy.engine.rounds.compilation import announcing_compilation, compile_in_workers
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.draw import draw
from simstudy.engine.task import in_cell
from simstudy.engine.workers.backends import Pool
from simstudy.study.plan import Cell, Plan, Series


def preflight(work: list[tuple[Plan, list[Cell]]], pool: Pool | None = None) -> dict[str, int]:
    """Try the given cells of each plan. Returns the size of a sample, by source key."""
    sizes: dict[str, int] = {}
    trials: dict[str, tuple[str, Series, Batch]] = {}
    axes, began = AxisCheck(), time.time()
    for plan, cells in work:
        batches: dict[str, Batch] = {}
        names: dict[str, None] = {}
        for cell in cells:
            batches.clear()
            for name, series in cell.series.items():
                key, drawing, fitting = series.source.key, Watch(), Watch()
                try:
                    with drawing.on(series.has_own_code):
                        batches[key] = batch = batches.get(key) or draw(series.source, [0])
                    with fitting.on(series.has_own_code):
                        axes.check(name, series)
                except StudyError as error:
                    raise StudyError(in_cell(cell.factors, error)) from error
                # A setup or a cache keeps what it has loaded here, and does not load it again.
                plan.inputs.note(series.recipe, drawing.used(began), fitting.used(began))
                sizes[key] = batch.size
                names |= dict.fromkeys(batch.names)
                if series.method.built_in:
                    trials.setdefault(series.method.key, (name, series, batch))
        if plan.study.coefficients and len(cells) == len(plan.cells):
            check_keys(listed(plan.study.coefficients)[:1], names, "coefficient")
    _try_estimators(list(trials.values()), pool)
    return sizes


def _try_estimators(trials: list[tuple[str, Series, Batch]], pool: Pool | None) -> None:
    with announcing_compilation() as compiled:
        for number, (name, series, batch) in enumerate(trials):
            # The first to compile has left in the cache most of what the others have in common.
            if pool and compiled.is_set():
                compile_in_workers([later for _, later, _ in trials[number:]], pool)
                pool = None
            try:
                Fitter(series.method).strictly(batch)
            except StudyError as error:
                raise StudyError(f"estimators.{name}: {error}") from error
