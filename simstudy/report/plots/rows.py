"""The rows of the summary that a plot of one measure shows."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, label, listed
from simstudy.core.options import Real, convert
from simstudy.measures.cell_fits import method_names
from simstudy.measures.summary.frames import key_columns, key_labels
from simstudy.report import canvas
from simstudy.report.canvas import Axes
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import (
    capitalised,
    levels_of,
    names_in,
    part_keys,
)
from simstudy.store.record import Record

Where = dict[str, Any] | None
_MOST_TARGETS = 4
_MOST_LINES = 11


def line_key(record: Record, rows: pd.DataFrame, x: str) -> str:
    """What has a line each: the methods or, if there is only one, the parts of the measure."""
    parts = [key for key in part_keys(record, list(rows)) if key != x and rows[key].nunique() > 1]
    alone = rows["estimator"].nunique() == 1
    return parts[0] if alone and parts and rows[parts[0]].nunique() <= _MOST_LINES else "estimator"


class MeasureRows:
    """One measure's rows, with their targets and the study's names for things."""

    def __init__(self, results: FinishedRun, measure: str | None, where: Where) -> None:
        frame, markings, record = results.summary, results.markings, results.record
        if frame.empty:
            raise StudyError("this run's summary has no rows")
        self.names = names_in(record, frame, markings)
        self.measure = measure or frame["measure"].iloc[0]
        check_keys([self.measure], frame["measure"].unique(), "measure")
        check_keys(where or {}, key_columns(frame), "factor")
        for key, wanted in {**(where or {}), "measure": self.measure}.items():
            texts, codes = levels_of(frame[key])
            frame = frame[np.isin(texts, [*map(label, listed(wanted))])[codes]]
        if frame.empty:
            raise StudyError(f"no results match {where}")
        self.frame = frame.replace({"value": [np.inf, -np.inf], "mcse": [np.inf]}, np.nan)
        self.markings = markings.loc[frame.index]
        self.factors = [key for key in record.factors if frame[key].notna().any()]
        declared = method_names(record.estimators, record.parts)
        self.estimators = levels_of(frame["estimator"], declared).texts
        # By their place in the whole study, so that a method looks the same in every plot.
        every = dict.fromkeys([*declared, *results.summary["estimator"].unique()])
        self._styles = {name: index for index, name in enumerate(every)}
        self.legend = {self._styles[name]: self.names.of(name) for name in self.estimators}
        self.varying = [
            key
            for key in key_columns(frame)
            if key != "estimator" and frame[key].nunique(dropna=False) > 1
        ]
        self.axis = self.names.level("measure", self.measure)
        self.subject = capitalised(self.names.measure(self.measure))
        self.bands = "" if record.exact else ", with 95% Monte Carlo intervals"
        self._fewest_drawn = min((cell.drawn for cell in record.cells), default=1)
        self.whole = record.measures[self.measure].whole
        self.quantities = [key for key in self.varying if key not in record.factors]

    def limits(self, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """Of the 95% Monte Carlo intervals. Those of a proportion end at 0 and 1."""
        low, high = (rows["value"] + z * rows["mcse"] for z in (-1.96, 1.96))
        return (low.clip(0), high.clip(upper=self.whole)) if self.whole else (low, high)

    def groups(self, keys: list[str], rows: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
        rows = self.frame if rows is None else rows
        titles = [self.names.settings(keys, row) for row in key_labels(rows, keys)]
        return dict(list(rows.groupby(np.array(titles), sort=False)))

    def series(self, rows: pd.DataFrame) -> list[tuple[int, pd.DataFrame]]:
        """Each method's rows, with the number of its style."""
        return [(self._styles[n], own) for n, own in rows.groupby("estimator", sort=False)]

    def targets(self, rows: pd.DataFrame, given: float | None) -> list[float]:
        """What these rows' values should be, or the reference's own value."""
        if given is not None:
            return [convert(given, Real, "target")]
        targets = self.markings["target"][rows.index].dropna().unique()
        return list(targets) if len(targets) <= _MOST_TARGETS else []

    def about_targets(self, given: float | None) -> str:
        if not (targets := self.targets(self.frame, given)):
            return ""
        references = self.markings["reference"].unique()
        if given is None and len(references) == 1 and references[0]:
            return f" The dashed line is the reference, {self.names.of(references[0])}."
        what = "target"
        if given is None and self.markings["nominal"].notna().any():
            what = "nominal level"
        return f" The dashed line is the {what}, {' or '.join(f'{t:g}' for t in targets)}."

    def annotate(self, ax: Axes, axis: str, rows: pd.DataFrame, target: float | None) -> None:
        """Draw a panel's targets, or say why it is empty."""
        if rows["value"].isna().all():
            failed = (rows["n_failed"] >= self._fewest_drawn).all()
            canvas.remark(ax, "no usable fits" if failed else "undefined")
            return
        rule = ax.axvline if axis == "x" else ax.axhline
        for value in self.targets(rows, target):
            rule(value, color=canvas.GREY, linestyle="--", linewidth=0.8, zorder=1)

    def to_show(self, rows: pd.DataFrame, target: float | None) -> list[float]:
        """What a scale must hold. A target of zero rules out a logarithmic one."""
        return [*rows["value"], *self.targets(rows, target)]

    def finish(self, panels: list[tuple[Axes, pd.DataFrame]], target: float | None) -> None:
        """For panels of one quantity, with the measure upright."""
        for ax, rows in panels:
            self.annotate(ax, "y", rows, target)
        axes = [ax for ax, _ in panels]
        if self.whole:
            canvas.share(axes, "y")
        else:
            canvas.fit_scales(axes, "y", [self.to_show(rows, target) for _, rows in panels])
