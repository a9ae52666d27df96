"""A small paper, from its study to paper.pdf. Every number in it comes from the results."""

import subprocess
from pathlib import Path

import numpy as np

import simstudy


def student(rng, n, df):
    """Independent draws from Student's t distribution."""
    return simstudy.Sample(y=rng.standard_t(df, n), truth={"centre": 0})


def mean(sample):
    """The sample mean, with its t interval."""
    return simstudy.Fit(
        sample.y.mean(), se=sample.y.std(ddof=1) / len(sample.y) ** 0.5, df=len(sample.y) - 1
    )


def trimmed(sample, share=0.2):
    """The trimmed mean, with the interval of Tukey and McLaughlin."""
    y, cut = np.sort(sample.y), int(share * len(sample.y))
    winsorised, kept = y.clip(y[cut], y[-cut - 1]), len(y) - 2 * cut
    se = winsorised.std(ddof=1) * len(y) ** 0.5 / kept
    return simstudy.Fit(y[cut : len(y) - cut].mean(), se=se, df=kept - 1)


study = simstudy.Study(
    name="paper",
    aims="To find what trimming costs under light tails, and gains under heavy ones.",
    model=student,
    design={"n": [20, 100], "df": [3, 5, 10, 30]},
    estimators=[mean, trimmed],
    measures={"mse": {"scale": "n"}, "coverage": {"scale": 100}, "interval_length": {}},
    labels={"n": "$n$", "df": r"$\nu$", "trimmed": "trimmed mean"},
    reps=2000,
)


def write_parts(results):
    small = results.select(n=20, measure="mse")
    caption = r"$n \times \mathrm{MSE}$ at $n = 20$."
    options = {"marks": True, "escape": False}
    Path("mse.tex").write_text(
        small.table("latex", caption=caption, label="tab:mse", **options), "utf-8"
    )
    intervals = results.select(measure=["coverage", "interval_length"])
    layout = {
        "rows": ["n", "estimator"],
        "columns": ["measure", "df"],
        "digits": {"coverage": 1, "interval_length": 3},
    }
    table = intervals.table(
        "latex", caption="Intervals at 95%.", label="tab:intervals", **layout, **options
    )
    Path("intervals.tex").write_text(table, "utf-8")
    results.plot("lines", x="df", measure="mse", width="8cm", log_x=True, escape=False).savefig(
        "mse.pdf"
    )
    Path("design.tex").write_text(results.design("latex", escape=False), "utf-8")
    gain = {"measure": "relative_efficiency", "estimator": "trimmed", "n": 100}
    lowest = {"measure": {"_target_": "coverage", "min_over": ["n", "df"], "scale": 100}}
    results.macros(
        "numbers.tex",
        gainHeavy=gain | {"df": 3},
        gainLight=gain | {"df": 30},
        lowestCoverage=lowest | {"estimator": "trimmed"},
    )


if __name__ == "__main__":
    write_parts(simstudy.run(study))
    for _ in range(2):  # the second pass fills in the references
        subprocess.run(
            ["pdflatex", "-interaction=batchmode", "-halt-on-error", "paper.tex"], check=True
        )
