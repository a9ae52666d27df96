"""The kinds of plot, as `results.plot(kind, **options)` and a study's `plots` name them."""

from collections.abc import Callable
from typing import Any

from simstudy.core.steps import resolve
from simstudy.report.canvas import Figure
from simstudy.report.finished_run import FinishedRun
from simstudy.report.plots.of_fits import distribution, paired, standard_errors, zip_plot
from simstudy.report.plots.of_grids import heatmap
from simstudy.report.plots.of_search import worst_case
from simstudy.report.plots.of_shares import stacked_bars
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
    "heatmap",
    "lines",
    "lollipop",
    "main_effects",
    "nested_loop",
    "paired",
    "printed",
    "stacked_bars",
    "standard_errors",
    "tradeoff",
    "worst_case",
    "zip_plot",
]


def draw_plot(
    results: FinishedRun, kind: str | Callable[..., Figure], options: dict[str, Any]
) -> Figure:
    """A plot of a built-in kind, or by a function of the user's."""
    return resolve({"_target_": kind, **options}, "plots")(results)
