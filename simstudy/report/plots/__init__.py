"""Plots for any study. Each takes a finished run and returns a matplotlib figure."""

from typing import Any

from simstudy.core.steps import resolve
from simstudy.report.canvas import Figure
from simstudy.report.finished_run import FinishedRun
from simstudy.report.plots.of_fits import distribution, paired, zip_plot
from simstudy.report.plots.of_summary import (
    lines,
    lollipop,
    main_effects,
    nested_loop,
    printed,
    tradeoff,
)

__all__ = [
    "distribution",
    "lines",
    "lollipop",
    "main_effects",
    "nested_loop",
    "paired",
    "printed",
    "tradeoff",
    "zip_plot",
]


def draw_plot(results: FinishedRun, kind: Any, options: dict[str, Any]) -> Figure:
    """A plot of a built-in kind, or by a function of the user's."""
    return resolve({"_target_": kind, **options}, "plots")(results)
