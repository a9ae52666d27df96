"""Plots for any study. Each takes `Results` and returns a matplotlib figure."""

from simstudy.report.plots.of_fits import distribution, paired, zip_plot
from simstudy.report.plots.of_summary import lines, lollipop, nested_loop, printed, tradeoff

__all__ = [
    "distribution",
    "lines",
    "lollipop",
    "nested_loop",
    "paired",
    "printed",
    "tradeoff",
    "zip_plot",
]
