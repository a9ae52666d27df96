"""The plot of outcomes that are categories."""

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys
from simstudy.report import canvas
from simstudy.report.canvas import Figure, literal
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import category_keys, levels_of
from simstudy.report.plots.rows import MeasureRows, Where
from simstudy.report.tables.numbers import largest_error

MAX_CATEGORIES = 8
MAX_BARS = 24  # in a panel


def stacked_bars(results: FinishedRun, measure: str | None = None, where: Where = None) -> Figure:
    """The shares of an outcome's categories: a bar for each cell, and a panel for each method.

    With a single cell, the bars are the methods.

    Args:
        results: A finished run.
        measure: A `share`. Default: the first.
        where: The cells or methods to show, as in `{"n": [20, 50]}`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Fit, Sample, Study, run
        >>> model = lambda rng, mu: Sample(y=rng.normal(mu), truth=mu)
        >>> sign = lambda s: Fit(extra={"sign": "up" if s.y > 0 else "down"})
        >>> shares = {"share": {"of": "sign"}}
        >>> study = Study(model=model, estimators={"z": sign}, design={"mu": 1}, measures=shares)
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> [text.get_text() for text in results.plot("stacked_bars").legends[0].texts]
        ['sign = down', 'sign = up']
    """
    from matplotlib import colormaps

    if not (shares := category_keys(results.record, list(results.summary))):
        raise StudyError("stacked bars need values of a measure such as {share: {of: NAME}}")
    measure = measure or next(iter(shares))
    check_keys([measure], shares, "measure of shares")
    rows, key = MeasureRows(results, measure, where), shares[measure]
    names, cell_keys = rows.names, [own for own in rows.varying if own != key]
    categories, codes = levels_of(rows.frame[key])
    frame = rows.frame.assign(_category=codes)
    bars = list(rows.groups(bar_keys := cell_keys or ["estimator"]))
    panels = rows.groups(["estimator"] if cell_keys and len(rows.estimators) > 1 else [], frame)
    caption = f"{rows.subject} of each value of {names.of(key)}."
    if error := largest_error(frame["value"].to_numpy(float), frame["mcse"].to_numpy(float)):
        caption += f" The largest Monte Carlo error is {error}."
    if len(bars) > MAX_BARS:
        caption += f" These are the first {MAX_BARS} of {len(bars):,} bars."
        bars = bars[:MAX_BARS]
    figure, axes = canvas.panels(list(panels), caption, 0.9 + 0.25 * len(bars), sharey=True)
    # From dark to light, which keeps an order and survives printing in grey.
    colours = colormaps["Blues"](np.linspace(1, 0.25, len(categories)))
    for ax, panel in zip(axes, panels.values(), strict=False):
        widths = np.zeros((len(categories), len(bars)))
        for bar, own in rows.groups(bar_keys, panel).items():
            if bar in bars:
                widths[own["_category"], bars.index(bar)] = own["value"].fillna(0)
        starts = widths.cumsum(axis=0) - widths
        for width, start, colour in zip(widths, starts, colours, strict=True):
            ax.barh(range(len(bars)), width, 0.7, start, color=colour, ec="white", linewidth=0.5)
        ax.margins(x=0)
        rows.annotate(ax, "x", panel, None)
    axes[0].set_yticks(range(len(bars)), [literal(bar) for bar in bars])
    axes[0].set_ylim(len(bars) - 0.5, -0.5)
    canvas.label_axes(figure, rows.axis, "")
    texts = [names.setting(key, category) for category in categories]
    canvas.legend_of(figure, axes[0].containers, texts)
    return figure
