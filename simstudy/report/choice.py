"""Which plots suit a study that does not list its own."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.measures.summary.frames import key_columns
from simstudy.report.canvas import MAX_PANELS
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import category_keys, levels_of, part_keys
from simstudy.report.plots.of_fits import has
from simstudy.report.plots.of_shares import MAX_BARS, MAX_CATEGORIES
from simstudy.report.plots.rows import line_key
from simstudy.store.record import Record

_FEW_PANELS = 6
_LARGE_DESIGN = 36  # cells
_MANY_CELLS = 500  # more than can be told apart in a row


def is_large(record: Record) -> bool:
    """Whether its table is too long to be read for the answer. A paper's keeps its printed form."""
    return len(record.cells) >= _LARGE_DESIGN and not (record.published or record.searched)


def suitable_plots(results: FinishedRun) -> list[dict[str, Any]]:
    record, summary = results.record, results.summary
    compared = results.comparison is not None and not results.comparison.empty
    plots: list[dict[str, Any]] = [{"_target_": "printed"}] if compared else []
    defined = summary["measure"][np.isfinite(summary["value"].astype(float))]
    measures = levels_of(defined, (entry.name for entry in record.descriptions.measures)).texts
    if not measures or (compared and record.exact):
        return plots
    if record.searched:
        curves = [{"_target_": "worst_case"}] if record.curves else []
        return [*curves, _overview(results, measures[0])]
    if (
        is_large(record)
        and summary[summary["measure"] == measures[0]][record.factors].nunique().max() > 1
    ):
        plots.append({"_target_": "heatmap", "measure": measures[0]})
    if len(record.cells) > _MANY_CELLS:
        return [*plots, {"_target_": "main_effects", "measure": measures[0]}]
    plots += [_overview(results, measure) for measure in measures[:3]]
    kinds = {record.measures[measure].plot for measure in measures}
    if record.exact or not any(kinds) or not has(results, "estimate"):
        return plots
    if "zip_plot" in kinds:
        plots.append({"_target_": "zip_plot"})
    elif not compared:
        plots.append({"_target_": "distribution"})
    if (record.findings or "standard_errors" in kinds) and has(results, "se"):
        plots.append({"_target_": "standard_errors"})
    return plots


def _overview(results: FinishedRun, measure: str) -> dict[str, Any]:
    record, rows = results.record, results.summary[results.summary["measure"] == measure]
    keys = [key for key in key_columns(rows) if key != "estimator"]
    sizes = {key: rows[key].nunique() for key in keys}
    cells = len(rows.drop_duplicates(keys))
    categories = sizes.get(category_keys(record, keys).get(measure, ""), 0)
    if 1 < categories <= MAX_CATEGORIES and cells <= MAX_BARS * categories:
        return {"_target_": "stacked_bars", "measure": measure}
    numeric = [key for key in record.factors if pd.api.types.is_numeric_dtype(rows[key])]
    factor = max(numeric, key=sizes.__getitem__, default=None)
    axes = [factor] if factor and sizes[factor] > 2 else []
    parts = part_keys(record, keys)
    axes += [key for key in parts if sizes[key] > 2 and pd.api.types.is_numeric_dtype(rows[key])]
    axes += [key for key in (*parts, "coefficient") if sizes.get(key, 0) > MAX_PANELS]
    for x in axes:
        others = [key for key in keys if key != x and key != line_key(record, rows, x)]
        if (panels := len(rows.drop_duplicates(others))) <= _FEW_PANELS and cells > panels:
            return {"_target_": "lines", "measure": measure, "x": x}
    few = cells <= MAX_PANELS or (record.exact and not axes)
    return {"_target_": "lollipop" if few else "nested_loop", "measure": measure}
