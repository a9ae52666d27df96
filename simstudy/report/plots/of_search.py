"""The plots of searches: for where a measure reaches a target, and for where it is worst."""

import math
from typing import Any, NamedTuple

import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import label
from simstudy.core.messages import series
from simstudy.measures.summary.frames import rows_frame
from simstudy.report import canvas
from simstudy.report.canvas import Axes, Figure, literal
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import Names
from simstudy.report.plots.rows import MeasureRows, Where

_NEAR = 8  # widths of the interval


class Crossing(NamedTuple):
    factor: str
    target: float
    value: float
    lower: float
    upper: float


def _draw(ax: Axes, rows: pd.DataFrame, crossing: Crossing) -> None:
    x = rows[crossing.factor]
    ax.axhline(crossing.target, color=canvas.GREY, linewidth=0.8)
    ax.axvline(crossing.value, color=canvas.VERMILION, linewidth=1)
    ax.errorbar(x, rows["value"], 1.96 * rows["mcse"], fmt="o", color=canvas.BLUE, ms=3.5, lw=1)
    if math.isfinite(crossing.upper - crossing.lower):
        ax.axvspan(crossing.lower, crossing.upper, color=canvas.VERMILION, alpha=0.2, lw=0)
    if x.min() > 0 and x.max() > 10 * x.min():
        canvas.log_scale(ax, "x")


def search_plot(
    results: FinishedRun, where: dict[str, Any], crossing: Crossing, answer: str
) -> Figure:
    rows, names = results.summary, Names(results.record.labels)
    for key in where:
        if key in rows and key not in results.record.factors:
            rows = rows[rows[key].map(label) == label(where[key])]
    distance = (rows[crossing.factor] - crossing.value).abs()
    near = rows[
        distance <= max(_NEAR * (crossing.upper - crossing.lower), distance.nsmallest(3).max())
    ]
    caption = f"{answer} Each value tried has its 95% Monte Carlo interval."
    figure, axes = canvas.panels(["All values tried", "Near the answer"], caption)
    _draw(axes[0], rows, crossing)
    _draw(axes[1], near, crossing)
    canvas.label_axes(figure, names.of(crossing.factor), names.measure(rows["measure"].iloc[0]))
    return figure


def worst_case(results: FinishedRun, where: Where = None) -> Figure:
    """Each method's curve along the settings that `worst_case` searched, with its worst point.

    The curves rest on the search's first few replications. With several settings, each is that of
    the worst over the others.

    Args:
        results: Those of `simstudy.worst_case`.
        where: The cells, methods or estimands to show, as in `{"n": [20, 50]}`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, worst_case
        >>> model = lambda rng, k: Sample(y=rng.normal(k, size=4), truth=0)
        >>> study = Study(model=model, estimators={"mean": lambda s: s.y.mean()}, reps=50)
        >>> quickly = {"jobs": 1, "quiet": True, "report": False}
        >>> results = worst_case(study, {"k": (0, 1)}, measure="mse", **quickly)
        >>> results.plot("worst_case").axes[0].get_xlabel()
        'k'
    """
    record = results.record
    if not record.curves:
        raise StudyError("this plot needs the results of simstudy.worst_case, by its own measure")
    rows = MeasureRows(results, None, where)
    curves = rows_frame(record.curves, record.factors, None)
    by_panel = rows.groups(rows.varying, curves.reindex(columns=list({*curves, *rows.varying})))
    panels = [
        (title, worst, by_panel[title], setting)
        for title, worst in rows.groups(rows.varying).items()
        if title in by_panel
        for setting in record.searched
    ]
    caption = (
        f"{rows.subject} along {series(map(rows.names.of, record.searched))}, as the search saw it "
        f"on few replications. The points are the worst cases{rows.bands}."
    )
    across = len(record.searched) if record.searched[1:] else 0
    figure, axes = canvas.panels([title for title, *_ in panels], caption, across=across)
    for ax, (_, worst, own, setting) in zip(axes, panels, strict=False):
        own = own[(own["_setting"] == setting) & own["estimator"].isin(rows.estimators)]
        for index, curve in rows.series(own):
            ax.plot(curve["_level"], curve["value"], **canvas.style(index, marker=""))
        for index, point in rows.series(worst):
            errors = 1.96 * point["mcse"].fillna(0)
            look = canvas.style(index, linestyle="", markersize=6, clip_on=False, zorder=3)
            ax.errorbar(point[setting], point["value"], errors, **look)
        rows.finish([(ax, worst)], None)
        ax.set_xlabel(literal(rows.names.of(setting)), fontsize=9)
    for ax in axes:
        if (spec := ax.get_subplotspec()) and spec.is_first_col():
            ax.set_ylabel(literal(rows.axis), fontsize=9)
    canvas.legend(figure, rows.legend)
    return figure
