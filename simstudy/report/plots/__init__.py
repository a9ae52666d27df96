"""The kinds of plot, as `results.plot(kind, **options)` and a study's `plots` name them."""

import re
from collections.abc import Callable
from typing import Any

from simstudy.core.errors import StudyError
from simstudy.core.steps import Step, accepted_settings, find_function, resolve
from simstudy.report import canvas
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


_INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}


def _inches(width: object) -> float:
    found = re.fullmatch(r"(\d*\.?\d+) *(in|cm|mm|pt)?", str(width))
    inches = float(found[1]) * _INCHES[found[2] or "in"] if found else 0
    if not 1.5 <= inches <= 40:
        raise StudyError(f"width={width} must be from 1.5 to 40 inches, as in 3.3 or '8.5cm'")
    return inches


def plot_step(kind: object, options: dict[str, Any]) -> tuple[Step, dict[str, Any]]:
    """The plot with its own options, and apart from it those that every built-in kind takes."""
    function = find_function(kind, "plots")
    general = {"width", "escape", "log_x", "log_y"} - accepted_settings(function, "plots").keys()
    if not str(getattr(function, "__module__", "")).startswith(f"{__name__}."):
        general = set()
    own = {key: value for key, value in options.items() if key not in general}
    shared = {key: options[key] for key in general & options.keys() if options[key] is not None}
    if "width" in shared:
        shared["width"] = _inches(shared["width"])
    return resolve({"_target_": function, **own}, "plots"), shared


def draw_plot(
    results: FinishedRun, kind: str | Callable[..., Figure], options: dict[str, Any]
) -> Figure:
    """A plot of a built-in kind, or by a function of the user's."""
    step, general = plot_step(kind, options)
    token = canvas.page.set(canvas.Page(general.pop("width", None), general.pop("escape", True)))
    try:
        figure = step(results)
    finally:
        canvas.page.reset(token)
    for option, is_logged in general.items():
        canvas.choose_scale(figure, option[-1], is_logged)
    return figure
