"""The heat map of a measure over two factors, or two groups of them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.measures.summary.frames import key_columns
from simstudy.report import canvas
from simstudy.report.canvas import Axes, Figure, literal
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import combined, levels_of
from simstudy.report.plots.rows import MeasureRows, Where

_MOST_TICKS = 16
_MOST_NUMBERS = 6, 10  # across and down, in a panel that shows its values


class _Axis:
    """The combinations of some keys' levels, of which the first varies slowest."""

    def __init__(self, rows: MeasureRows, keys: list[str]) -> None:
        frame, levels = rows.frame, []
        for key in keys:
            is_numeric = pd.api.types.is_numeric_dtype(frame[key])
            first = levels_of(frame[key].sort_values()).texts if is_numeric else rows.estimators
            levels.append(levels_of(frame[key], first))
        examples, numbers = combined(levels, len(frame))
        self.places = pd.Series(numbers, frame.index)
        self.title = ", ".join(rows.names.of(key) for key in keys if key != "estimator")
        self.ticks = [
            ", ".join(
                rows.names.level(k, own.texts[own.codes[row]])
                for k, own in zip(keys, levels, strict=True)
            )
            for row in examples
        ]

    def label(self, ax: Axes, axis: str) -> None:
        places = range(0, len(self.ticks), math.ceil(len(self.ticks) / _MOST_TICKS))
        texts = [literal(self.ticks[place]) for place in places]
        slant = {"rotation": 90} if axis == "x" and sum(map(len, texts)) > 24 else {}
        getattr(ax, f"set_{axis}ticks")(places, texts, fontsize=7, **slant)


def _sides(rows: MeasureRows, x: list[str], y: list[str]) -> tuple[list[str], list[str]]:
    """A side that is not given takes the keys that are left, so that the map is nearly square."""
    sides = [own for own in (x, y) if not own]
    free = [key for key in rows.varying if key not in x + y]
    for key in sorted(free, key=lambda key: -rows.frame[key].nunique()) if sides else ():
        min(sides, key=lambda own: math.prod(rows.frame[k].nunique() for k in own)).append(key)
    for own in sides:
        own.sort(key=free.index)
    if not x + y:
        raise StudyError("a heat map needs a factor with several levels")
    return x or ["estimator"], y or ["estimator"]


def _colouring(rows: MeasureRows) -> tuple[Any, str]:
    from matplotlib.colors import CenteredNorm, LogNorm, Normalize

    values, targets = rows.frame["value"].dropna(), rows.targets(rows.frame, None)
    if len(targets) == 1 and rows.markings["target"].notna().all():
        return CenteredNorm(targets[0], (values - targets[0]).abs().max() or 1), "RdBu_r"
    is_spread = len(values) and values.min() > 0 and values.max() > 30 * values.min()
    scale = LogNorm if is_spread and not rows.whole else Normalize
    return scale(values.min(), values.max()), "viridis"


def heatmap(
    results: FinishedRun,
    x: str | list[str] | None = None,
    y: str | list[str] | None = None,
    measure: str | None = None,
    where: Where = None,
) -> Figure:
    """A measure by colour over two factors, with a panel for each method and the other factors.

    All panels have one scale, which is centred on the measure's target if it has one.

    Args:
        results: A finished run.
        x: The factor that goes across, or several, nested. Default: about half of those left.
        y: Likewise, upwards. It may be `estimator`.
        measure: Default: the first.
        where: The cells, methods or estimands to show, as in `{"n": [20, 50]}`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, n, mu: Sample(y=rng.normal(mu, size=n), truth=mu)
        >>> methods = {"mean": lambda s: s.y.mean()}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10], "mu": [0, 1]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> results.plot("heatmap", x="n", y="mu", measure="rmse").get_label()
        'RMSE by n and mu.'
    """
    rows, given = MeasureRows(results, measure, where), [listed(own or []) for own in (x, y)]
    check_keys(given[0] + given[1], key_columns(rows.frame), "factor")
    sides = _sides(rows, *given)
    across, upwards = (_Axis(rows, keys) for keys in sides)
    apart = [key for key in (*rows.varying, "estimator") if key not in sides[0] + sides[1]]
    groups, (norm, colours) = rows.groups(apart), _colouring(rows)
    caption = f"{rows.subject} by {' and '.join(filter(None, [across.title, upwards.title]))}."
    if colours != "viridis":
        caption += f" White is {norm.vcenter:g}."
    height = 1.8 + 0.1 * min(len(upwards.ticks), _MOST_TICKS)
    figure, axes = canvas.panels(list(groups), caption, height, sharey=True)
    for ax, group in zip(axes, groups.values(), strict=False):
        values = np.full((len(upwards.ticks), len(across.ticks)), np.nan)
        values[upwards.places[group.index], across.places[group.index]] = group["value"]
        ax.set_facecolor("#cccccc")  # where there is no value
        image = ax.imshow(
            values, colours, norm, aspect="auto", origin="lower", interpolation="none"
        )
        if np.less_equal(values.T.shape, _MOST_NUMBERS).all():
            for row, column in np.argwhere(~np.isnan(values)):
                is_dark = np.dot(image.to_rgba(values[row, column])[:3], [0.3, 0.6, 0.1]) < 0.5
                look: Any = {"color": "white" if is_dark else "black", "fontsize": 6.5}
                ax.text(column, row, f"{values[row, column]:.2g}", ha="center", va="center", **look)
        across.label(ax, "x")
        upwards.label(ax, "y")
    canvas.label_axes(figure, across.title, upwards.title)
    bar = figure.colorbar(image, ax=axes, aspect=30)
    bar.set_label(literal(rows.axis), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure
