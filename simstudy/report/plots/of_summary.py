"""Plots of the summary."""

import textwrap
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys
from simstudy.core.messages import series
from simstudy.measures.summary.across import extreme, signed_about
from simstudy.measures.summary.frames import key_columns, key_labels, plain
from simstudy.measures.summary.marks import Score, weighted_sum
from simstudy.measures.traits import Goal
from simstudy.report import canvas
from simstudy.report.canvas import Axes, Figure, literal
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import levels_of, names_in
from simstudy.report.plots.rows import MeasureRows, Where, line_key

_MOST_MARKED = 15  # points on a line, or labels on an axis


def _places(rows: MeasureRows, key: str) -> tuple[pd.Series, list[str]]:
    """Where each row goes along a key's axis and, unless its values are numbers, their labels."""
    column = rows.frame[key]
    if key == "coefficient":  # such as the points of a curve
        column = pd.to_numeric(column, errors="coerce")
    if column.dtype.kind in "iuf" and np.isfinite(column).all():
        return column, []
    texts, codes = levels_of(rows.frame[key])
    return pd.Series(codes, column.index), [rows.names.level(key, text) for text in texts]


def _label_levels(ax: Axes, texts: list[str]) -> None:
    places = range(0, len(texts), 1 if len(texts) <= _MOST_MARKED else len(texts) // 6)
    crowded = sum(len(texts[place]) for place in places) > 36
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(places, [literal(texts[place]) for place in places], minor=False, **slant)


def lines(
    results: FinishedRun,
    x: str | None = None,
    measure: str | None = None,
    where: Where = None,
    log_x: bool | None = None,
    target: float | None = None,
) -> Figure:
    """A measure against a factor, with a line for each method and a panel for the other factors.

    With a single method, the lines are the measure's parts or probabilities, if it has several.
    The panels of a proportion share a scale, as do those of one estimand unless that would flatten
    some of them.

    Args:
        results: A finished run.
        x: A factor, `coefficient`, or a measure's own column such as `prob`. Default: the factor
            with the most values.
        measure: Default: the first.
        where: The cells, methods or estimands to show, as in `{"n": [20, 50]}`.
        log_x: Default: if the values of `x` are positive and far from evenly spread.
        target: Where the dashed line goes. Default: the measure's own target or nominal level.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, n: Sample(y=rng.normal(size=n), truth=0)
        >>> methods = {"mean": lambda s: s.y.mean()}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10, 20]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> results.plot("lines", x="n", measure="rmse").get_label()
        'RMSE against n, with 95% Monte Carlo intervals.'
    """
    rows = MeasureRows(results, measure, where)
    keys = [key for key in key_columns(rows.frame) if key not in ("estimator", "measure")]
    keys = [key for key in keys if key in rows.factors or rows.frame[key].notna().all()]
    if not keys:
        raise StudyError("a line plot needs a factor")
    x = x or max(rows.factors or keys, key=lambda key: rows.frame[key].nunique())
    check_keys([x], keys, "factor")
    places, ticks = _places(rows, x)
    if log_x is None:
        log_x = not ticks and places.min() > 0 and places.max() > 5 * np.median(places.unique())
    by = line_key(results.record, rows.frame, x)
    drawn = list(rows.groups([by]))
    groups = rows.groups([key for key in rows.varying if key not in (x, by)])
    caption = f"{rows.subject} against {rows.names.of(x)}{rows.bands}.{rows.about_targets(target)}"
    figure, axes = canvas.panels(list(groups), caption)
    markers = {"marker": ""} if places.nunique() > _MOST_MARKED else {}
    apart = [] if rows.whole else [key for key in rows.quantities if key not in (x, by)]
    alike = defaultdict(list)
    for ax, group in zip(axes, groups.values(), strict=False):
        alike[key_labels(group, apart)[0]].append((ax, group))
        parts = [(drawn.index(name), own) for name, own in rows.groups([by], group).items()]
        for index, own in rows.series(group) if by == "estimator" else parts:
            at = places[own.index].sort_values()
            ordered, look = own.loc[at.index], canvas.style(index, **markers)
            ax.plot(at, ordered["value"], **look)
            edge = 4 if len(at) == 1 else 0  # or the band of a lone point would have no width
            ax.fill_between(at, *rows.limits(ordered), color=look["color"], alpha=0.15, lw=edge)
        if log_x:
            canvas.log_scale(ax, "x")
        if ticks:
            _label_levels(ax, ticks)
    canvas.share(axes, "x")
    for panels in alike.values():
        rows.finish(panels, target)
    canvas.label_axes(figure, rows.names.of(x), rows.axis)
    canvas.legend(figure, rows.legend if by == "estimator" else dict(enumerate(drawn)), **markers)
    return figure


def lollipop(
    results: FinishedRun,
    measure: str | None = None,
    where: Where = None,
    target: float | None = None,
) -> Figure:
    """Each method's distance from a target value, with a panel for each cell.

    The cells share a scale for each estimand.

    Args:
        results: A finished run.
        measure: Default: the first.
        where: The cells, methods or estimands to show, as in `{"n": [20, 50]}`.
        target: Where the dashed line goes. Default: the measure's own target or nominal level.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, n: Sample(y=rng.normal(size=n), truth=0)
        >>> methods = {"mean": lambda s: s.y.mean()}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> [ax.get_title() for ax in results.plot("lollipop", measure="bias").axes]
        ['n = 5', 'n = 10']
    """
    rows = MeasureRows(results, measure, where)
    caption = f"{rows.subject} of each method{rows.bands}.{rows.about_targets(target)}"
    # Cells share a scale, which estimands and the levels of a test do not.
    quantities = rows.groups(rows.quantities)
    defined = {title: own for title, own in quantities.items() if own["value"].notna().any()}
    if defined and (undefined := [title for title in quantities if title not in defined]):
        caption += f" It is undefined for {series(undefined)}."
    panels = [
        (title, group, quantity)
        for quantity, own in (defined or quantities).items()
        for title, group in rows.groups(rows.varying, own).items()
    ]
    height = 0.8 + 0.2 * len(rows.legend)
    across = 3 if len(panels) in (3, 5, 6, 9) else 4
    titles = [title for title, _, _ in panels]
    figure, axes = canvas.panels(titles, caption, height, across, sharey=True)
    first: dict[str, Axes] = {}
    for ax, (_, group, quantity) in zip(axes, panels, strict=False):
        if first.setdefault(quantity, ax) is not ax:
            ax.sharex(first[quantity])
        at, value = group["estimator"].map(rows.estimators.index), group["value"]
        low, high = rows.limits(group)
        origin = rows.markings["target"][group.index].fillna(0) if target is None else target
        ax.hlines(at, origin, value, color=canvas.GREY, linewidth=0.8)
        ax.plot([*low, *high], [*at, *at], "|", color="black", markersize=7)
        ax.plot(value, at, "o", color=canvas.BLUE, markersize=4.5)
        rows.annotate(ax, "x", group, target)
    for quantity, ax in first.items():
        ax.locator_params(axis="x", nbins=3)
        canvas.fit_scale(ax, "x", rows.to_show(quantities[quantity], target))
    axes[0].set_yticks(range(len(rows.legend)), [literal(name) for name in rows.legend.values()])
    axes[0].set_ylim(len(rows.legend) - 0.5, -0.5)
    canvas.label_axes(figure, rows.axis, "")
    return figure


def nested_loop(
    results: FinishedRun,
    measure: str | None = None,
    where: Where = None,
    target: float | None = None,
) -> Figure:
    """All cells in a row, with each factor's level traced below (Rücker and Schwarzer, 2014).

    Args:
        results: A finished run.
        measure: Default: the first.
        where: The cells, methods or estimands to show, as in `{"n": [20, 50]}`.
        target: Where the dashed line goes. Default: the measure's own target or nominal level.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, n, mu: Sample(y=rng.normal(mu, size=n), truth=mu)
        >>> methods = {"mean": lambda s: s.y.mean()}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10], "mu": [0, 1]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> len(results.plot("nested_loop", measure="rmse").axes[0].lines[0].get_ydata())
        4
    """
    rows = MeasureRows(results, measure, where)
    cells = key_labels(rows.frame, rows.varying)
    position = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
    frame = rows.frame.assign(_position=[position[cell] for cell in cells])
    caption = f"{rows.subject} in every cell; the steps below show the factors' levels."
    caption += rows.about_targets(target)
    ratios = [3, 0.1 + 0.4 * len(rows.varying)]
    figure, (top, key) = canvas.panels(
        ["", ""], caption, sum(ratios) / 2 + 0.3, across=1, sharex=True, height_ratios=ratios
    )
    centres, edges = np.arange(len(position)), np.arange(len(position) + 1) - 0.5
    markers = {"marker": ""} if len(position) > 40 else {}
    for index, own in rows.series(frame):
        value = own.set_index("_position")["value"].reindex(centres)
        top.plot(centres, value, drawstyle="steps-mid", **canvas.style(index, **markers))
    rows.finish([(top, frame)], target)
    top.set_ylabel(literal(rows.axis), fontsize=9)
    top.set_xticks([])
    for row, factor in enumerate(rows.varying):
        levels = list(dict.fromkeys(cell[row] for cell in position))
        steps = [0.4 * levels.index(cell[row]) / max(len(levels) - 1, 1) - row for cell in position]
        key.stairs(steps, edges, baseline=None, color=canvas.GREY)
        values = ", ".join(rows.names.level(factor, level) for level in levels)
        listing = textwrap.shorten(f"{rows.names.of(factor)}: {values}", 110, placeholder=" …")
        key.text(-0.5, 0.5 - row, literal(listing), fontsize=8)
    key.set_ylim(0.9 - max(len(rows.varying), 1), 0.9)
    key.set_axis_off()
    canvas.legend(figure, rows.legend, **markers)
    return figure


def main_effects(
    results: FinishedRun,
    measure: str | None = None,
    where: Where = None,
    target: float | None = None,
) -> Figure:
    """A measure's mean at each level of each factor, for designs too large to show cell by cell.

    Args:
        results: A finished run.
        measure: Default: the first.
        where: The cells, methods or estimands to show, as in `{"n": [20, 50]}`.
        target: Where the dashed line goes. Default: the measure's own target or nominal level.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, n, mu: Sample(y=rng.normal(mu, size=n), truth=mu)
        >>> methods = {"mean": lambda s: s.y.mean()}
        >>> study = Study(model=model, estimators=methods, design={"n": [5, 10], "mu": [0, 1]})
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> [ax.get_title() for ax in results.plot("main_effects", measure="rmse").axes]
        ['n', 'mu']
    """
    rows = MeasureRows(results, measure, where)
    if not (keys := rows.varying or rows.factors):
        raise StudyError("a plot of main effects needs a factor")
    caption = f"{rows.subject} at each level of a factor, averaged over the other factors."
    titles = [rows.names.of(key) for key in keys]
    figure, axes = canvas.panels(titles, caption + rows.about_targets(target), sharey=True)
    for ax, key in zip(axes, keys, strict=False):
        places, ticks = _places(rows, key)
        frame = rows.frame.assign(_position=places)
        markers = {"marker": ""} if places.nunique() > _MOST_MARKED else {}
        for index, own in rows.series(frame):
            means = own.groupby("_position")["value"].mean()
            ax.plot(means.index.to_numpy(), means.to_numpy(), **canvas.style(index, **markers))
        if ticks:
            _label_levels(ax, ticks)
        rows.finish([(ax, frame)], target)
    canvas.label_axes(figure, "", rows.axis)
    canvas.legend(figure, rows.legend)
    return figure


def printed(results: FinishedRun) -> Figure:
    """Our values against a published table's, with their tolerances and a panel for each measure.

    Args:
        results: A finished run of a study with `published`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from pandas import DataFrame
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng: Sample(y=rng.normal(size=4), truth=0)
        >>> paper = {"table": DataFrame({"value": ["0.50"]}), "reps": 1000}
        >>> methods = {"mean": lambda s: s.y.mean()}
        >>> study = Study(model=model, estimators=methods, measures=["rmse"], published=paper)
        >>> run(study, jobs=1, quiet=True, report=False).plot("printed").axes[0].get_title()
        'RMSE'
    """
    if results.comparison is None or results.comparison.empty:
        raise StudyError("this run has no cell that a paper prints")
    groups = dict(list(results.comparison.groupby("measure", sort=False)))
    names = names_in(results.record, results.summary, results.markings)
    titles = [names.level("measure", name) for name in groups]
    caption = "Our values against the printed ones. Grey bars show the tolerance; crosses differ."
    figure, axes = canvas.panels(titles, caption, 2.4, across=4 if len(titles) > 6 else 0)
    for ax, rows in zip(axes, groups.values(), strict=False):
        good, bad = rows[rows["agrees"]], rows[~rows["agrees"]]
        at, tolerance = rows["printed"], rows["tolerance"].replace(np.inf, np.nan)
        ends = [at.min(), at.max()]
        ax.plot(ends, ends, color=canvas.GREY, linewidth=0.8)
        ax.plot(good["printed"], good["value"], "o", color=canvas.BLUE, markersize=3, alpha=0.7)
        ax.plot(bad["printed"], bad["value"], "x", color=canvas.VERMILION, markersize=7, mew=1.6)
        if at.min() > 0 and at.max() > 20 * at.median():
            canvas.log_scale(ax, "x")
            canvas.log_scale(ax, "y")
        elif (typical := tolerance.median()) > 0:
            ax.update_datalim([(at.min(), at.min() - typical), (at.max(), at.max() + typical)])
        ax.set_ylim(ax.get_ylim())  # one enormous tolerance must not set the scale
        ax.vlines(at, at - tolerance, at + tolerance, color="#dddddd", linewidth=3, zorder=0)
    canvas.label_axes(figure, "printed", "ours")
    return figure


def _scores(results: FinishedRun, measure: str) -> dict[tuple[str, ...], Score]:
    """By the keys of their rows."""
    if not (entries := results.entries(measure)):
        return {}
    frame = pd.DataFrame(
        [{key: plain(v) for key, v in each.row.items() if v is not None} for each in entries]
    )
    keys = key_columns(results.summary)
    return dict(
        zip(key_labels(frame.reindex(columns=keys), keys), (e.score for e in entries), strict=True)
    )


def _paired(rows: pd.DataFrame, known: dict[tuple[str, ...], Score]) -> list[Score]:
    """Rows that cannot be paired, as those of a loaded run's own measure, are taken apart."""
    return [
        known.get(key) or Score(row.value, row.mcse, row.n_used, None, row.mcse**2)
        for key, row in zip(key_labels(rows, key_columns(rows)), rows.itertuples(), strict=True)
    ]


def _relative(
    rows: pd.DataFrame, known: dict[tuple[str, ...], Score]
) -> dict[str, tuple[float, float]]:
    """The first method's value over each one's, with its error by the delta method."""
    scores = _paired(rows, known)
    ratios = np.divide(scores[0].value, [score.value for score in scores])
    return {
        name: (ratio, weighted_sum([scores[0], own], np.divide([1, -ratio], own.value)).mcse)
        for name, own, ratio in zip(rows["estimator"], scores, ratios, strict=True)
    } | {rows["estimator"].iloc[0]: (1.0, 0.0)}


def _worst(risks: MeasureRows, rows: pd.DataFrame, known: dict[tuple[str, ...], Score]) -> Score:
    rows = rows.dropna(subset="value") if rows["value"].notna().any() else rows
    better, target, nominal = risks.markings.loc[rows.index[0]][:3]
    about = signed_about(Goal(better, target, None if pd.isna(nominal) else nominal))
    worst = extreme(_paired(rows, known), 1, about)[0]
    return worst if about is None else worst._replace(value=abs(worst.value - about))


def tradeoff(
    results: FinishedRun,
    risk: str,
    clean: dict[str, Any],
    efficiency: str | None = None,
    where: Where = None,
) -> Figure:
    """Each method's efficiency on clean data against its largest risk under contamination.

    The reference, which has no row for a relative measure, is drawn at its own value: for an
    efficiency, 1.

    Args:
        results: A finished run.
        risk: The measure that goes up, at its largest over all values of the factors in `clean`,
            as by `max_over`. Of a bias, that is its size.
        clean: The factors' values at which the data are clean, as in `{"epsilon": 0}`.
        efficiency: The measure that goes across. Default: the first method's risk over each one's.
        where: The cells, methods or estimands to show, as in `{"n": [20, 50]}`.

    Returns:
        The figure. Its `get_label()` is a caption.

    Example:
        >>> from simstudy import Sample, Study, run
        >>> model = lambda rng, df: Sample(y=rng.standard_t(df, 9), truth=0)
        >>> methods = {"mean": lambda s: s.y.mean(), "median": lambda s: sorted(s.y)[4]}
        >>> measures = ["relative_efficiency", "mse"]
        >>> design = {"df": [99, 3]}
        >>> study = Study(model=model, estimators=methods, design=design, measures=measures)
        >>> results = run(study, jobs=1, quiet=True, report=False)
        >>> options = {"efficiency": "relative_efficiency", "risk": "mse", "clean": {"df": 99}}
        >>> results.plot("tradeoff", **options).axes[0].get_ylabel()
        'MSE, worst case'
    """
    gains, risks = (
        MeasureRows(results, efficiency or risk, {**(where or {}), **clean}),
        MeasureRows(results, risk, where),
    )
    keys = [key for key in risks.varying if key not in clean]
    gain_groups, groups = gains.groups(keys), risks.groups(keys)
    caption = f"Efficiency on clean data against the worst case under contamination{risks.bands}."
    figure, axes = canvas.panels(list(groups), f"{caption} Best is lower right.", 3.4)
    paired = _scores(results, risk)
    neutral = next(iter(gains.targets(gains.frame, None)), 1.0)
    references = set(gains.markings["reference"]) - {""} or risks.estimators
    for ax, (title, group) in zip(axes, groups.items(), strict=False):
        gain = dict.fromkeys(references, (neutral, 0.0))
        if (clean_rows := gain_groups.get(title)) is not None:
            gain |= {row.estimator: (row.value, row.mcse) for row in clean_rows.itertuples()}
            if efficiency is None:
                gain = _relative(clean_rows, paired)
        for index, own in risks.series(group):
            x, x_error = gain.get(own["estimator"].iloc[0], (np.nan, np.nan))
            y, y_error = _worst(risks, own, paired)[:2]
            look = canvas.style(index, linestyle="", markersize=7, alpha=0.85)
            ax.errorbar(x, y, 1.96 * y_error, 1.96 * x_error, elinewidth=0.8, **look)
        ax.set_ylim(bottom=min(ax.dataLim.y0, 0))
    canvas.label_axes(
        figure, f"{gains.axis if efficiency else 'efficiency'}, clean", f"{risks.axis}, worst case"
    )
    canvas.legend(figure, risks.legend, linestyle="", markersize=6)
    return figure
