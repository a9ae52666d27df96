"""The plot of a search for the value of a factor at which a measure reaches a target."""

import math
from typing import Any, NamedTuple

import pandas as pd

from simstudy.core.factors import label
from simstudy.report import canvas
from simstudy.report.canvas import Axes, Figure
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import Names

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
