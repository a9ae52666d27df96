"""Plots of the summary.

`measure` defaults to the first, and `where` selects rows by their keys.
`target` defaults to the measure's own: zero for a bias, the nominal level for a coverage or a size.
"""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, label, listed
from simstudy.core.messages import series
from simstudy.core.options import Real, convert
from simstudy.measures.roster import method_names
from simstudy.measures.summary.frames import key_columns, key_labels
from simstudy.report import canvas
from simstudy.report.canvas import Axes, Figure, literal
from simstudy.report.finished_run import FinishedRun
from simstudy.report.names import Names, capitalised, levels_of, units

Where = dict[str, Any] | None
_MOST_TARGETS = 4


class _Rows:
    """One measure's rows, with their targets and the study's names for things."""

    def __init__(self, results: FinishedRun, measure: str | None, where: Where) -> None:
        frame, markings, record = results.summary, results.markings, results.record
        if frame.empty:
            raise StudyError("this run's summary has no rows")
        self.names = Names(record.labels, units(record, frame, markings))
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
        declared = method_names(record.estimators, record.parts)
        self.estimators = levels_of(frame["estimator"], declared).texts
        self.legend = [self.names.of(name) for name in self.estimators]
        self.varying = [
            key
            for key in key_columns(frame)
            if key != "estimator" and frame[key].nunique(dropna=False) > 1
        ]
        self.axis = self.names.level("measure", self.measure)
        self.subject = capitalised(self.names.measure(self.measure))
        self.bands = "" if record.exact else ", with 95% Monte Carlo intervals"
        self._fewest_drawn = min((cell.drawn for cell in record.cells), default=1)

    def groups(self, keys: list[str], rows: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
        rows = self.frame if rows is None else rows
        titles = [self.names.settings(keys, row) for row in key_labels(rows, keys)]
        return dict(list(rows.groupby(np.array(titles), sort=False)))

    def series(self, rows: pd.DataFrame) -> list[tuple[int, pd.DataFrame]]:
        return [(self.estimators.index(n), own) for n, own in rows.groupby("estimator", sort=False)]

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

    def finish(self, ax: Axes, rows: pd.DataFrame, target: float | None) -> None:
        """For a panel with the measure upright and a scale of its own."""
        self.annotate(ax, "y", rows, target)
        canvas.fit_scale(ax, "y", rows["value"])


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool(np.isfinite(column).all())


def _label_levels(ax: Axes, texts: list[str]) -> None:
    crowded = sum(map(len, texts)) > 36
    slant: dict[str, Any] = (
        {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    ax.set_xticks(range(len(texts)), [literal(text) for text in texts], **slant)


def lines(
    results: FinishedRun,
    x: str | None = None,
    measure: str | None = None,
    where: Where = None,
    log_x: bool | None = None,
    target: float | None = None,
) -> Figure:
    """A measure against a factor, with a line for each estimator and a panel for the rest."""
    rows, factors = _Rows(results, measure, where), results.record.factors
    if not factors:
        raise StudyError("a line plot needs a factor")
    x = x or max(factors, key=lambda factor: rows.frame[factor].nunique())
    check_keys([x], factors, "factor")
    levels = list(rows.frame[x].unique())
    numeric = _is_numeric(rows.frame[x])
    if log_x is None:
        log_x = numeric and min(levels) > 0 and max(levels) > 5 * float(np.median(levels))
    groups = rows.groups([key for key in rows.varying if key != x])
    caption = f"{rows.subject} against {rows.names.of(x)}{rows.bands}.{rows.about_targets(target)}"
    figure, axes = canvas.panels(list(groups), caption)
    markers = {"marker": ""} if len(levels) > 15 else {}
    for ax, group in zip(axes, groups.values(), strict=False):
        for index, own in rows.series(group):
            own = own.sort_values(x) if numeric else own
            at = own[x] if numeric else own[x].map(levels.index)
            value, half, look = own["value"], 1.96 * own["mcse"], canvas.style(index, **markers)
            ax.plot(at, value, **look)
            ax.fill_between(at, value - half, value + half, color=look["color"], alpha=0.15, lw=0)
        if log_x:
            canvas.log_scale(ax, "x")
        if not numeric:
            _label_levels(ax, [rows.names.level(x, label(level)) for level in levels])
        rows.finish(ax, group, target)
    canvas.label_axes(figure, rows.names.of(x), rows.axis)
    canvas.legend(figure, rows.legend, **markers)
    return figure


def lollipop(
    results: FinishedRun,
    measure: str | None = None,
    where: Where = None,
    target: float | None = None,
) -> Figure:
    """Each estimator's distance from a target value, with a panel for each cell."""
    rows = _Rows(results, measure, where)
    caption = f"{rows.subject} of each method{rows.bands}.{rows.about_targets(target)}"
    # Cells share a scale, which estimands and the levels of a test do not.
    quantities = rows.groups([key for key in rows.varying if key not in results.record.factors])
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
        half = 1.96 * group["mcse"]
        origin = rows.markings["target"][group.index].fillna(0) if target is None else target
        ax.hlines(at, origin, value, color=canvas.GREY, linewidth=0.8)
        ax.plot([*(value - half), *(value + half)], [*at, *at], "|", color="black", markersize=7)
        ax.plot(value, at, "o", color=canvas.BLUE, markersize=4.5)
        rows.annotate(ax, "x", group, target)
    for quantity, ax in first.items():
        ax.locator_params(axis="x", nbins=3)
        canvas.fit_scale(ax, "x", quantities[quantity]["value"])
    axes[0].set_yticks(range(len(rows.legend)), [literal(name) for name in rows.legend])
    axes[0].set_ylim(len(rows.legend) - 0.5, -0.5)
    canvas.label_axes(figure, rows.axis, "")
    return figure


def nested_loop(
    results: FinishedRun,
    measure: str | None = None,
    where: Where = None,
    target: float | None = None,
) -> Figure:
    """All cells in a row, with each factor's level traced below."""
    rows = _Rows(results, measure, where)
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
    rows.finish(top, frame, target)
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
    """A measure's mean at each level of each factor, for designs too large to show cell by cell."""
    rows = _Rows(results, measure, where)
    if not (keys := rows.varying or results.record.factors):
        raise StudyError("a plot of main effects needs a factor")
    caption = f"{rows.subject} at each level of a factor, averaged over the other factors."
    titles = [rows.names.of(key) for key in keys]
    figure, axes = canvas.panels(titles, caption + rows.about_targets(target), sharey=True)
    for ax, key in zip(axes, keys, strict=False):
        texts, codes = levels_of(rows.frame[key])
        numeric = _is_numeric(rows.frame[key])
        frame = rows.frame.assign(_position=rows.frame[key] if numeric else codes)
        markers = {"marker": ""} if len(texts) > 15 else {}
        for index, own in rows.series(frame):
            means = own.groupby("_position")["value"].mean()
            ax.plot(means.index.to_numpy(), means.to_numpy(), **canvas.style(index, **markers))
        if not numeric and len(texts) <= 15:
            _label_levels(ax, [rows.names.level(key, text) for text in texts])
        rows.finish(ax, frame, target)
    canvas.label_axes(figure, "", rows.axis)
    canvas.legend(figure, rows.legend)
    return figure


def printed(results: FinishedRun) -> Figure:
    """Our values against the paper's, with a panel for each measure."""
    if results.comparison is None or results.comparison.empty:
        raise StudyError("this run has no cell that a paper prints")
    groups = dict(list(results.comparison.groupby("measure", sort=False)))
    names = Names(results.record.labels, units(results.record, results.summary, results.markings))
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


def tradeoff(
    results: FinishedRun, efficiency: str, risk: str, clean: dict[str, Any], where: Where = None
) -> Figure:
    """Efficiency in the `clean` cells against the largest risk over the `clean` keys' values.

    The reference estimator, which has no row for a relative measure, is drawn at its own value,
    which for an efficiency is 1.
    """
    gains, risks = (
        _Rows(results, efficiency, {**(where or {}), **clean}),
        _Rows(results, risk, where),
    )
    keys = [key for key in risks.varying if key not in clean]
    gain_groups, groups = gains.groups(keys), risks.groups(keys)
    caption = (
        "Efficiency on clean data against the worst case under contamination; best is lower right."
    )
    figure, axes = canvas.panels(list(groups), caption, 3.4)
    neutral = next(iter(gains.targets(gains.frame, None)), 1.0)
    references = set(gains.markings["reference"]) - {""} or risks.estimators
    for ax, (title, group) in zip(axes, groups.items(), strict=False):
        gain = dict.fromkeys(references, neutral)
        gain |= gain_groups[title].set_index("estimator")["value"].to_dict()
        for index, own in risks.series(group):
            look = canvas.style(index, linestyle="", markersize=7)
            at = gain.get(risks.estimators[index], np.nan)
            ax.plot(at, own["value"].max(), **look, alpha=0.85)
        ax.set_ylim(bottom=0)
    canvas.label_axes(figure, f"{gains.axis}, clean", f"{risks.axis}, worst case")
    canvas.legend(figure, risks.legend, linestyle="", markersize=6)
    return figure
