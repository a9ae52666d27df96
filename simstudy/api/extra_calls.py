"""Calls of a study's functions outside its run, for what the stored fits cannot tell."""

import pickle
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import cloudpickle
import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import describe
from simstudy.core.fits import CallFits
from simstudy.core.notes import Note
from simstudy.core.sections import Failures
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.replay import replay_cell
from simstudy.engine.samples.draw import draw
from simstudy.engine.shipment import copy_of, shipment_of
from simstudy.engine.workers.processes import fitting_conditions
from simstudy.measures.cell_fits import CellFits, find_parts, method_names
from simstudy.measures.checks.sheet import Spot
from simstudy.store.record import Record
from simstudy.study.plan import Cell, Plan, Series, Source

_TRIALS = 3


def _trial(plan: Plan, cell: Cell) -> CellFits:
    def fit(call: str) -> CallFits:
        # On a fresh copy, since what this one would read is noted nowhere.
        parcel = shipment_of(plan).parcel
        functions = shipment_of(plan).functions([cell.series[call]], parcel and parcel.fresh())
        with fitting_conditions(), functions.opened() as (source, (method,)):
            return Fitter(method)(draw(source, range(_TRIALS)))

    return CellFits(cell.factors, list(cell.series), fit, Failures())


def check_method_names(plan: Plan) -> None:
    """Only a name that is no estimator's costs a few trial fits."""
    with suppress(StudyError):
        plan.check_methods([])
        return
    parts = find_parts((_trial(plan, cell) for cell in plan.cells), plan.estimators)
    if len(parts) == len(plan.estimators):  # else one failed, and may be what is meant
        plan.check_methods(method_names(plan.estimators, parts))


_COMMON_STREAM = "checks"


class Redraws:
    """A `Redraw` for the cells of a plan. Built-in models are known to use their settings."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __call__(
        self, spots: Sequence[Spot], replications: Sequence[int], common: bool = False
    ) -> list[list[bytes]] | None:
        cells = [self._plan.cells[spot.cell] for spot in spots]
        if all(_is_built_in(one.source) for cell in cells for one in cell.series.values()):
            return None
        found = []
        try:
            for spot, cell in zip(spots, cells, strict=True):
                with copy_of(self._plan, cell) as copy, warnings.catch_warnings(action="ignore"):
                    own = copy.series.get(spot.estimator or "")
                    found.append(
                        _data([own] if own else [*copy.series.values()], replications, common)
                    )
        except (StudyError, pickle.PicklingError, AttributeError, TypeError):
            return None
        return found


def _data(series: list[Series], replications: Sequence[int], common: bool) -> list[bytes]:
    sources = list({one.source.key: one.source for one in series}.values())
    if common:  # a setup keeps its own stream and result, as it may cost more than the run
        sources = [replace(source, stream=_COMMON_STREAM) for source in sources]
    methods = [one.method.key for one in series]
    return [
        cloudpickle.dumps([methods, [(sample.y, sample.x, sample.extra) for sample in own]])
        for own in zip(*(draw(source, replications).singles for source in sources), strict=True)
    ]


def _is_built_in(source: Source) -> bool:
    steps = source.model, source.contamination, source.setup and source.setup.step
    return all(step.built_in for step in steps if step)


def _diagnoses(cell: Cell, record: Record) -> dict[str, list[str]]:
    """What built-in estimators have to say beyond the record, and which of them say it."""
    speakers = defaultdict(list)
    for name, series in cell.series.items():
        estimator = series.method.estimator
        if not (diagnose := getattr(estimator.function, "diagnose", None)):
            continue
        with np.errstate(all="ignore"):
            text = diagnose(draw(series.source, [0]).stacked, estimator.settings)
        for row in (*record.failures, *record.warnings):
            if row["estimator"] == name:
                text = text.removeprefix(row["message"]).strip()
        if text:
            speakers[text].append(name)
    return speakers


def _lowest(weights: np.ndarray, rows: np.ndarray, count: int) -> str:
    """A row of grouped counts has a weight for each trial, of which the lowest is shown."""
    by_row: dict[int, float] = {}
    for position in np.argsort(weights, kind="stable"):
        by_row.setdefault(rows[position], weights[position] / weights.max())
    lowest = [f"{row} ({weight:.2f})" for row, weight in by_row.items() if weight < 0.995]
    shown = ", ".join(lowest[:count]) or "none"
    zeros = list(by_row.values()).count(0)
    return f"{shown}; {zeros} rows have weight 0" if zeros > count else shown


def notes_on_fits(cell: Cell, count: int, record: Record) -> Iterator[Note]:
    """Weights are not stored, so the first replication is fitted again."""
    where = f" at {describe(cell.factors)}" if cell.factors else ""
    for text, names in _diagnoses(cell, record).items():
        yield Note("diagnosis", f"{', '.join(names)}{where}: {text}")
    for name, fit in replay_cell(cell, 0).fits.items():
        if fit.status == "ok" and fit.weights is not None:
            extra = draw(cell.series[name].source, [0]).singles[0].extra
            rows = extra.get("row", np.arange(1, len(fit.weights) + 1))
            lowest = _lowest(fit.weights, rows, count)
            yield Note("downweighted", f"Rows most downweighted by {name}{where}: {lowest}.")
