"""Notes on the fits to one data set: why some fail, and which rows the others downweight."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simstudy.core.factors import describe
from simstudy.core.notes import Note
from simstudy.engine.replay import replay_cell
from simstudy.engine.samples.draw import draw
from simstudy.store.record import Record
from simstudy.study.plan import Cell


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
