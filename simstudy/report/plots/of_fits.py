"""Plots of single replications."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Literal

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, label, listed
from simstudy.core.options import OpenProportion
from simstudy.measures.cell_fits import CellFits, method_names
from simstudy.measures.estimates import USUAL_LEVEL, Estimates
from simstudy.report import canvas
from simstudy.report.canvas import Axes, Figure, literal
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import UNNAMED_ESTIMANDS, Names
from simstudy.report.plots.rows import Where

_MAX_DRAWN = 500
_OUTERMOST = 10
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def _cells(results: FinishedRun, where: Where, limit: int) -> tuple[dict[str, CellFits], str]:
    """A few cells from across the design, by title, and a remark if there are more."""
    record, names = results.record, Names(results.record.labels)
    cells = list(results.cells(where))
    if not cells:
        raise StudyError(f"no cell matches {where}")
    chosen = np.unique(np.linspace(len(cells) - 1, 0, limit).round().astype(int))
    varying = [f for f in record.factors if len({label(c.factors[f]) for c in record.cells}) > 1]
    titled = {
        names.settings(varying, [label(cells[i].factors[f]) for f in varying]): cells[i]
        for i in chosen
    }
    remark = f" The plot shows {limit} of the {len(cells):,} cells." if len(cells) > limit else ""
    return titled, remark


def _cells_by_method(results: FinishedRun, where: Where) -> tuple[dict[str, CellFits], str, int]:
    """As `_cells`, where each method of a cell has a panel; and the number of panels across."""
    methods = results.summary["estimator"].nunique() or 1
    return *_cells(results, where, max(1, 8 // methods)), methods if methods in (2, 4) else 3


def _coefficient(
    results: FinishedRun, cells: Collection[CellFits], wanted: str | None
) -> str | None:
    """By default the last of those that most methods report; None if they report none."""
    reports = Counter(
        name for cell in cells for method in cell.estimators for name in cell.coefficients(method)
    )
    if wanted:
        check_keys([wanted], reports, "coefficient")
        return wanted
    chosen = [name for name in listed(results.record.coefficients) if name in reports]
    return max(reversed(chosen or list(reports)), key=reports.__getitem__, default=None)


def _methods(cell: CellFits, coefficient: str | None) -> list[str]:
    return [name for name in cell.estimators if coefficient in cell.coefficients(name)]


def _of_estimand(results: FinishedRun, coefficient: str | None) -> str:
    shown = Names(results.record.labels).of(coefficient or "")
    return "" if shown in ("", *UNNAMED_ESTIMANDS) else f" of {shown}"


def has(results: FinishedRun, field: Literal["estimate", "se"]) -> bool:
    """Whether some fit has an estimate, or one with a standard error. Tests need not have any."""
    try:
        cells = _cells(results, None, 2)[0].values()
        fits = (cell.fits(name) for cell in cells for name in cell.estimators)
        given = ((own.estimate, getattr(own, field)) for own in fits)
        return any(values is not None and np.isfinite(x + values).any() for x, values in given)
    except StudyError:  # the plot will say what is wrong with the store
        return True


def coverage_level(results: FinishedRun) -> float | None:
    """The level of the study's first measure of coverage."""
    nominal = results.markings["nominal"].dropna()
    names = [name for name, own in results.record.measures.items() if own.plot == "zip_plot"]
    coverages = results.summary["measure"][nominal.index].isin(names)
    return next(iter(nominal[coverages]), None)


def distribution(
    results: FinishedRun, coefficient: str | None = None, where: Where = None
) -> Figure:
    """Each method's median estimate and central 50% and 95%, which heavy tails cannot distort.

    Args:
        results: A finished run.
        coefficient: Default: the last of those that most methods report.
        where: The cells to show, as in `{"n": 20}`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, n: Sample(y=rng.normal(size=n), truth=0)
        >>> methods = {"mean": lambda s: s.y.mean()}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> [ax.get_title() for ax in results.plot("distribution", where={"n": 5}).axes]
        ['n = 5']
    """
    cells, remark = _cells(results, where, 6)
    name, names = _coefficient(results, cells.values(), coefficient), Names(results.record.labels)
    estimators = list(dict.fromkeys(e for cell in cells.values() for e in _methods(cell, name)))
    caption = "The estimates' median and central 50% and 95%; the dashed line is the truth."
    height = 0.8 + 0.25 * len(estimators)
    figure, axes = canvas.panels(list(cells), caption + remark, height, sharey=True)
    for ax, cell in zip(axes, cells.values(), strict=True):
        ends, samples = [], {e: cell.estimates(e, name) for e in _methods(cell, name)}
        for estimator, fits in samples.items():
            at, estimates = estimators.index(estimator), fits.estimate[np.isfinite(fits.estimate)]
            if len(estimates):
                low, lower, middle, upper, high = np.quantile(estimates, _QUANTILES)
                ax.plot([low, high], [at, at], color=canvas.BLUE, linewidth=1)
                ax.plot([lower, upper], [at, at], color=canvas.BLUE, lw=6, solid_capstyle="butt")
                ax.plot(middle, at, "|", color="black", markersize=11, mew=1.5)
                ax.axvline(fits.truth.mean(), color=canvas.GREY, linestyle="--", linewidth=0.8)
                ends += [low, high]
        canvas.fit_scale(ax, "x", ends)
        if not ends:
            failed = samples and not any(map(len, samples.values()))
            canvas.remark(ax, "no usable fits" if failed else "no estimates")
    axes[0].set_yticks(range(len(estimators)), [literal(names.of(e)) for e in estimators])
    axes[0].set_ylim(max(len(estimators), 1) - 0.5, -0.5)
    canvas.label_axes(figure, f"estimate{_of_estimand(results, name)}", "")
    return figure


def _limits(fits: Estimates, level: float) -> np.ndarray:
    """The lower and the upper limits, less the truth, of the fits that have an interval."""
    limits = np.array([limit - fits.truth for limit in fits.interval(level)])
    return limits[:, ~np.isnan(limits).any(axis=0) & np.isfinite(limits).any(axis=0)]


def _reaches(methods: list[np.ndarray]) -> list[float]:
    """The half-widths of a cell's panels: the same, unless a method's limits dwarf the others'."""
    sizes = [np.abs(limits[np.isfinite(limits)]) for limits in methods]
    own = [1.3 * float(np.quantile(size, 0.975)) if len(size) else 0.0 for size in sizes]
    least = min(filter(None, own), default=1.0)
    common = max((reach for reach in own if 0 < reach <= canvas.COMPARABLE * least), default=1.0)
    return [max(reach, common) for reach in own]


def _zip(ax: Axes, limits: np.ndarray, reach: float, level: float) -> None:
    if not limits.size:
        canvas.remark(ax, "no intervals")
        return
    # An open end runs off the panel.
    lower, upper = np.nan_to_num(limits, posinf=reach, neginf=-reach)
    misses = (lower > 0) | (upper < 0)
    order = np.lexsort([np.abs(lower + upper) / np.maximum(upper - lower, 1e-300), misses])
    ranks = np.unique(np.linspace(0, len(order) - 1, _MAX_DRAWN).astype(int))
    drawn, centiles = order[ranks], 100 * (ranks + 0.5) / len(order)
    for own, colour in ((~misses[drawn], "#9CC7E2"), (misses[drawn], canvas.VERMILION)):
        ends, heights = (lower[drawn[own]], upper[drawn[own]]), (centiles[own], centiles[own])
        canvas.segments(ax, ends, heights, color=colour, linewidth=0.6)
        if (short := ends[1] - ends[0] < reach / 100).any():  # which would leave no trace
            ax.plot(ends[0][short], heights[0][short], "s", color=colour, ms=2.5, mew=0, zorder=3)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.axhline(100 * level, color="black", linestyle="--", linewidth=0.8)
    ax.axhline(100 * (1 - misses.mean()), color="black", linewidth=0.8)
    ax.set(xlim=(-reach, reach), ylim=(0, 100))


def zip_plot(
    results: FinishedRun,
    coefficient: str | None = None,
    where: Where = None,
    level: OpenProportion | None = None,
) -> Figure:
    """Confidence intervals, ranked by how nearly they miss the truth (Morris et al., 2019).

    The methods in a cell share a scale, unless one's intervals are over five times as wide as the
    narrowest.

    Args:
        results: A finished run.
        coefficient: Default: the last of those that most methods report.
        where: The cells to show, as in `{"n": 20}`.
        level: Of the intervals. Default: that of the study's coverage, or else 0.95.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Fit, Sample, Study, run
        >>> model = lambda rng, n: Sample(y=rng.normal(size=n), truth=0)
        >>> methods = {"t": lambda s: Fit(s.y.mean(), se=s.y.std(ddof=1) / len(s.y) ** 0.5)}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> results.plot("zip_plot", level=0.9).get_label()[:13]
        '90% intervals'
    """
    level, names = level or coverage_level(results) or USUAL_LEVEL, Names(results.record.labels)
    cells, remark, across = _cells_by_method(results, where)
    estimand = _coefficient(results, cells.values(), coefficient)
    intervals = {}
    for title, cell in cells.items():
        own = {e: _limits(cell.estimates(e, estimand), level) for e in _methods(cell, estimand)}
        for (name, limits), reach in zip(own.items(), _reaches(list(own.values())), strict=True):
            intervals[", ".join(filter(None, [names.of(name), title]))] = limits, reach
    caption = (
        f"{100 * level:g}% intervals{_of_estimand(results, estimand)}, less the truth; those above "
        f"the solid line miss it. The dashed line is the nominal level.{remark}"
    )
    figure, axes = canvas.panels(list(intervals), caption, across=across, sharey=True)
    for ax, (limits, reach) in zip(axes, intervals.values(), strict=False):
        _zip(ax, limits, reach, level)
    if not intervals:
        canvas.remark(axes[0], "no intervals")
    canvas.label_axes(figure, "interval less the truth", "centile")
    return figure


def _sparse(*coordinates: np.ndarray) -> np.ndarray:
    """The positions of a sample of the points, and of all the outermost."""
    orders = [np.argsort(values) for values in coordinates]
    ends = [end for order in orders for end in (order[:_OUTERMOST], order[-_OUTERMOST:])]
    return np.unique(np.concatenate([np.arange(len(orders[0]))[:_MAX_DRAWN], *ends]))


def _scatter_errors(ax: Axes, fits: Estimates, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """Returns what the two scales must hold."""
    estimate, se = fits.error if centred else fits.estimate, fits.se
    known = np.isfinite(estimate + se)
    estimate, se = estimate[known], se[known]
    if not known.any():
        canvas.remark(ax, "no standard errors")
        return estimate, se
    drawn = _sparse(estimate, se)
    ax.plot(estimate[drawn], se[drawn], "o", color=canvas.BLUE, markersize=2.5, mew=0, alpha=0.5)
    ax.axvline(0 if centred else fits.truth[0], color=canvas.GREY, linestyle="--", linewidth=0.8)
    if len(estimate) > 1:
        se = np.append(se, estimate.std(ddof=1))
        ax.axhline(se[-1], color="black", linewidth=0.8)
    return estimate, se


def standard_errors(
    results: FinishedRun, coefficient: str | None = None, where: Where = None
) -> Figure:
    """Each fit's standard error against its estimate, with a panel for each method and cell.

    It shows wild fits, and standard errors that are too small or that move with the estimate.
    The methods in a cell share their scales, unless that would flatten some of them.

    Args:
        results: A finished run.
        coefficient: Default: the last of those that most methods report.
        where: The cells to show, as in `{"n": 20}`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Fit, Sample, Study, run
        >>> model = lambda rng, n: Sample(y=rng.normal(size=n), truth=0)
        >>> methods = {"t": lambda s: Fit(s.y.mean(), se=s.y.std(ddof=1) / len(s.y) ** 0.5)}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> [ax.get_title() for ax in results.plot("standard_errors").axes]
        ['t, n = 5', 't, n = 10']
    """
    cells, remark, across = _cells_by_method(results, where)
    names, estimand = (
        Names(results.record.labels),
        _coefficient(results, cells.values(), coefficient),
    )
    clouds = {
        (names.of(name), title): cell.estimates(name, estimand)
        for title, cell in cells.items()
        for name in _methods(cell, estimand)
    }
    centred = any(len(np.unique(fits.truth)) > 1 for fits in clouds.values())
    x = f"estimate{_of_estimand(results, estimand)}{' less the truth' if centred else ''}"
    caption = (
        f"Each fit's standard error against its {x}. The solid line is the empirical standard "
        f"error, and the dashed line the truth.{remark}"
    )
    if any(len(fits) > _MAX_DRAWN for fits in clouds.values()):
        caption += f" A panel has the first {_MAX_DRAWN} fits and the most extreme."
    titles = [", ".join(filter(None, heading)) for heading in clouds]
    figure, axes = canvas.panels(titles, caption, across=across)
    by_cell = defaultdict(list)
    for ax, ((_, title), fits) in zip(axes, clouds.items(), strict=False):
        by_cell[title].append((ax, *_scatter_errors(ax, fits, centred)))
    for own, estimates, errors in (zip(*panels, strict=True) for panels in by_cell.values()):
        canvas.fit_scales(own, "x", estimates)
        canvas.fit_scales(own, "y", errors)
    if not clouds:
        canvas.remark(axes[0], "no standard errors")
    canvas.label_axes(figure, x, "standard error")
    return figure


def paired(results: FinishedRun, of: str | list[str] | None = None, where: Where = None) -> Figure:
    """Each sample's loss under each method against its loss under the study's first.

    Args:
        results: A finished run.
        of: One or more of the study's losses or extras. Default: the squared error.
        where: The cells to show, as in `{"n": 20}`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, n: Sample(y=rng.normal(size=n), truth=0)
        >>> methods = {"mean": lambda s: s.y.mean(), "first": lambda s: s.y[0]}
        >>> study = Study(model=model, estimators=methods, design={"n": 5})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> results.plot("paired").axes[0].get_xlabel()
        'mean'
    """
    cells, remark = _cells(results, where, canvas.MAX_PANELS)
    names, clouds = Names(results.record.labels), {}
    declared = results.record.shown or method_names(results.record.estimators, results.record.parts)
    reference = (declared or next(results.cells()).estimators)[0]
    estimand = _coefficient(results, cells.values(), None) if of is None else None
    for title, cell in cells.items():
        for name in _methods(cell, estimand) if of is None else cell.estimators:
            if (pair := cell.estimates(name, estimand, reference).paired()) is None:
                continue
            for loss in listed(of):
                heading = [names.of(name), loss and names.of(loss), title]
                values = [fits.error**2 if loss is None else fits.extra(loss) for fits in pair]
                clouds[", ".join(filter(None, heading))] = [v[: 4 * _MAX_DRAWN] for v in values]
    if not clouds:
        raise StudyError(f"a paired plot needs a cell with {reference} and another estimator")
    reference = names.of(reference)
    caption = f"Each sample's loss against that of {reference}; points below the line are better."
    figure, axes = canvas.panels(list(clouds), caption + remark, 3.2)
    for ax, (own, other) in zip(axes, clouds.values(), strict=False):
        ax.plot(other, own, "o", color=canvas.BLUE, markersize=2.5, alpha=0.6)
        both = np.concatenate([own, other])
        if len(both := both[np.isfinite(both) & (both > 0)]):
            ax.plot(*[[both.min(), both.max()]] * 2, color=canvas.GREY, linewidth=0.8)
            if both.max() > 8 * np.median(both):
                canvas.log_scale(ax, "x")
                canvas.log_scale(ax, "y")
    canvas.label_axes(figure, reference, "loss")
    return figure
