"""Which plots suit a study that does not list its own."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.measures.summary.frames import key_columns
from simstudy.report.canvas import MAX_PANELS
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import levels_of
from simstudy.report.plots.of_fits import coverage_level, has_estimates

_FEW_PANELS = 6
_MANY_CELLS = 500  # more than can be told apart in a row


def suitable_plots(results: FinishedRun) -> list[dict[str, Any]]:
    record, summary = results.record, results.summary
    compared = results.comparison is not None and not results.comparison.empty
    plots: list[dict[str, Any]] = [{"_target_": "printed"}] if compared else []
    defined = summary["measure"][np.isfinite(summary["value"].astype(float))]
    measures = levels_of(defined, (entry.name for entry in record.descriptions.measures)).texts
    if not measures or (compared and record.exact):
        return plots
    if len(record.cells) > _MANY_CELLS:
        return [*plots, {"_target_": "main_effects", "measure": measures[0]}]
    for measure in measures[: 1 if compared else 3]:
        plots.append(
            _overview(summary[summary["measure"] == measure], record.factors, record.exact)
        )
    if not record.exact and has_estimates(results):
        if coverage_level(results) or any("coverage" in measure for measure in measures):
            plots.append({"_target_": "zip_plot"})
        elif not compared:
            plots.append({"_target_": "distribution"})
    return plots


def _overview(rows: pd.DataFrame, factors: list[str], exact: bool) -> dict[str, Any]:
    measure = rows["measure"].iloc[0]
    keys = [key for key in key_columns(rows) if key != "estimator"]
    numeric = [name for name in factors if pd.api.types.is_numeric_dtype(rows[name])]
    x = max(numeric, key=lambda name: rows[name].nunique(), default=None)
    cells = len(rows.drop_duplicates(keys))
    if x and rows[x].nunique() > 2:
        panels = len(rows.drop_duplicates([key for key in keys if key != x]))
        if panels <= _FEW_PANELS and cells > panels:
            return {"_target_": "lines", "measure": measure, "x": x}
    elif exact:
        return {"_target_": "lollipop", "measure": measure}
    return {"_target_": "lollipop" if cells <= MAX_PANELS else "nested_loop", "measure": measure}
