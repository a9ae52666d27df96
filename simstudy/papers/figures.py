"""The papers' figures that are not one of the general kinds of plot."""

from typing import Any, Literal

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.sample import Sample
from simstudy.datasets.loader import load_dataset
from simstudy.estimators import mallows
from simstudy.models.response import probability
from simstudy.papers.curves import ten_points
from simstudy.report import canvas
from simstudy.report.canvas import Axes, Figure
from simstudy.report.finished_run import FinishedRun


def fitted_curves(results: FinishedRun) -> Figure:
    """Rousseeuw and Christmann's Figure 4: each estimator's curve through the artificial data."""
    record, summary = results.record, results.summary
    estimators, panels = list(summary["estimator"].unique()), list(summary["panel"].unique())
    caption = "Fitted probabilities. An estimate that does not exist has no curve."
    figure, axes = canvas.panels([f"({panel})" for panel in panels], caption, sharey=True)
    z = np.linspace(-6, 16, 300)
    for ax, panel in zip(axes, panels, strict=False):
        added = record.config["levels"]["panel"][panel]["model"]["added"]
        sample = ten_points(np.random.default_rng(), added)
        ax.plot(sample.x[:, 1], sample.y, "o", color=canvas.GREY, markersize=5)
        for name, rows in summary[summary["panel"] == panel].groupby("estimator"):
            intercept, slope = rows["value"]
            look = canvas.style(estimators.index(name), marker="")
            ax.plot(z, probability(intercept + slope * z, "logit"), **look)
    canvas.label_axes(figure, "x", "probability")
    canvas.legend(figure, dict(enumerate(record.labels.get(n, n) for n in estimators)), marker="")
    return figure


def weight_surface(sample: Sample, fit: Any, rows: np.ndarray) -> np.ndarray:
    """The weight that an unattenuated invariant Mallows fit would give to any rows."""
    fitted = probability(sample.x @ fit.estimate, "logit")
    m = (sample.x.T * (fitted * (1 - fitted) * fit.weights**2)) @ sample.x / len(fitted)
    norm = np.sqrt((rows * np.linalg.solve(m, rows.T).T).sum(axis=1))
    return np.minimum(
        1, fit.extra["bound"] / (norm * probability(abs(rows @ fit.estimate), "logit"))
    )


def _mark(ax: Axes, sample: Sample, x: np.ndarray, y: np.ndarray, numbered: np.ndarray) -> None:
    for response, marker, colour in ((1, "x", canvas.VERMILION), (0, "s", canvas.BLUE)):
        own = sample.y == response
        ax.plot(x[own], y[own], marker, color=colour, mfc="none", label=f"y = {response}")
    for row in numbered:
        offset = (-7, 0) if row == numbered[np.argmin(x[numbered])] else (7, 0)
        side = "right" if offset[0] < 0 else "left"
        ax.annotate(
            row + 1, (x[row], y[row]), offset, textcoords="offset points", ha=side, va="center"
        )
    ax.figure.legend(loc="outside lower center", ncols=2, frameon=False)


def vaso_diagnostics(
    results: FinishedRun, view: Literal["responses", "weights", "influence", "influence_by_logit"]
) -> Figure:
    """Stefanski's plots of the Mallows fit. Diagnostics are not stored, so it is fitted again."""
    options = results.record.cells[0].factors
    sample = load_dataset("vaso")
    fit = mallows(sample, step_size=1.0, **options)
    if fit.status != "ok":
        raise StudyError(f"the Mallows fit ended in {fit.status}")
    figure, (ax,) = canvas.panels([""], f"{results.record.title}.", 4.2)
    most = np.argsort(-fit.influence.round(6), kind="stable")[:3]
    if view.startswith("influence"):
        by_logit = view == "influence_by_logit"
        x = sample.x @ fit.estimate if by_logit else np.arange(1, len(sample.y) + 1)
        ax.vlines(x, 0, fit.influence, color=canvas.GREY, linewidth=0.6)
        _mark(ax, sample, x, fit.influence, most)
        names = "fitted logit" if by_logit else "observation", "normalised observed influence"
        canvas.label_axes(figure, *names)
        return figure
    volume, rate = np.meshgrid(np.linspace(-1.1, 1.5, 150), np.linspace(-1.4, 1.5, 150))
    rows = np.column_stack([np.ones(rate.size), volume.ravel(), rate.ravel()])
    ax.contour(rate, volume, (rows @ fit.estimate).reshape(rate.shape), [0], colors="black")
    if view == "weights":
        surface = weight_surface(sample, fit, rows).reshape(rate.shape)
        levels = [0.2, 0.3, 0.5, 0.75, 0.99]
        ax.clabel(ax.contour(rate, volume, surface, levels, colors=canvas.GREY, linewidths=0.8))
    _mark(ax, sample, sample.x[:, 2], sample.x[:, 1], most)
    figure.set_label(f"{figure.get_label()} The straight line is a fitted probability of one half.")
    canvas.label_axes(figure, "log rate", "log volume")
    return figure
