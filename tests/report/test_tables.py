import re
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import toys
from rich.cells import cell_len

import simstudy
from simstudy.core.notes import Note
from simstudy.report.names import Levels
from simstudy.report.tables.grid import Grid, GridCell, Row
from simstudy.report.tables.latex import latex
from simstudy.report.tables.latex_text import escaped
from simstudy.report.tables.numbers import format_numbers
from simstudy.report.tables.text import text

PERCENT = {"scale": 100}


def overconfident(sample):
    return simstudy.Fit(sample.y.mean() + 1, se=0.1)


def cells(markdown):
    lines = [line for line in markdown.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def overflows(tables, tool):
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("t.tex").write_text(preamble + "\\clearpage\n".join(tables) + r"\end{document}", "utf-8")
    subprocess.run([tool("pdflatex"), "-halt-on-error", "t.tex"], check=True, capture_output=True)
    return re.findall("Overfull.*|Float too large.*", Path("t.log").read_text("latin-1"))


def test_any_layout_holds_the_summarys_values(run):
    results = run(toys.study(table={"blocks": ["n"], "rows": ["estimator"]}))
    table = results.table("markdown", rows="measure", columns=["n", "estimator"], digits=4)
    head, _, *rows = cells(table)
    shown = {
        (row[0], name): text for row in rows for name, text in zip(head[1:], row[1:], strict=True)
    }
    assert shown == {
        (r.measure, f"n = {r.n}, {r.estimator}"): f"{r.value:.4f} ({r.mcse:.4f})"
        for r in results.summary.itertuples()
    }


def test_listed_scenarios_are_rows_and_a_crossed_factor_goes_across(run):
    def model(rng, n, mu, a=0, b=0):
        return toys.normal(rng, n, mu + a + b)

    def table(design):
        study = toys.study(model=model, design=design, estimators=[toys.mean], measures=["bias"])
        head, _, *rows = cells(run(study).table("markdown"))
        return head, len(rows)

    listed = [{"n": 5 + k, "mu": k, "a": k, "b": k} for k in range(3)]
    assert table(listed) == (["n", "mu", "a", "b", "bias"], 3)
    assert table({"n": [5, 6], "mu": [0, 1]}) == (["n", "mu = 0", "mu = 1"], 2)


def test_a_measure_of_the_whole_fit_shares_the_row_of_the_only_estimand(run):
    study = toys.study(design={}, estimators=[toys.mean], measures=["bias", "failure_count"])
    head, _, *rows = cells(run(study).table("markdown"))
    assert head == ["estimator", "bias", "failure_count"] and len(rows) == 1 and all(rows[0])


def test_without_errors_a_note_gives_the_largest(run):
    results = run(toys.study(measures=["bias", "rmse"]))
    table = results.table("markdown", mcse=False, digits={"bias": 1})
    assert "(" not in table and "parentheses" not in table
    assert all(re.fullmatch(r"-?\d\.\d", row[2]) for row in cells(table)[2:])
    largest = results.summary.groupby("measure")["mcse"].max()
    said = re.search(r"largest Monte Carlo error is (\S+) for bias and (\S+) for rmse\.", table)
    assert [float(text) for text in said.groups()] == [float(f"{e:.2g}") for e in largest]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"rows": ["estimater"]}, "estimator"),
        ({"rows": ["n"], "columns": ["n"]}, "twice"),
        ({"digits": -1}, "digits"),
        ({"digits": {"bais": 2}}, "bias"),
        ({"mcse": "perhaps"}, "true or false"),
        ({"format": "word"}, "latex"),
    ],
)
def test_a_bad_layout_is_refused(run, options, complaint):
    results = run(toys.study(reps=2))
    with pytest.raises(simstudy.StudyError, match=complaint):
        results.table(**options)


def test_captions_are_sentences_and_percentages_say_so(run):
    study = toys.study(design={"n": 5}, measures={"coverage": PERCENT, "relative_efficiency": {}})
    study.labels = {"mean": "Mean"}
    table = run(study).table("latex")
    assert (
        r"\caption{Coverage and relative efficiency of Mean and jittered. Throughout, n = 5. "
        "Results are from 40 replications, with Monte Carlo errors in parentheses.}"
    ) in table
    assert r"coverage (\%)" in table and "efficiency (" not in table
    assert table.count("The reference for") == 1 and "relative efficiency is Mean." in table


def test_a_caption_names_the_only_measure_and_estimand(run):
    def named(rng):
        return simstudy.Sample(y=rng.normal(size=5), truth={"centre": 0})

    study = toys.study(model=named, design={}, measures=["bias"], coefficients="centre", title="T")
    table = run(study).table("latex", columns="estimator")
    assert "T. Each entry is the bias. Throughout, the estimand is centre." in table


def test_marks_are_an_option_except_in_the_report(run):
    study = toys.study(
        design={"n": 20},
        estimators={"one": toys.mean, "near": partial(toys.picky, above=3), "far": overconfident},
        measures=["rmse", "coverage"],
        plots=[],
    )
    results = run(study)
    rmse = results.summary.query("measure == 'rmse'")["value"].min()
    best, off = f"{rmse:.3f}", "0.000"
    for form, marked in {
        "text": [f"{best} ", "^", "!"],
        "markdown": [f"**{best}**", f"{off} (0.024)†"],
        "latex": [rf"\textbf{{{best}}}", r"\dagger"],
    }.items():
        plain, table = (results.table(form, digits=3, marks=marks) for marks in (False, True))
        assert all(mark in table for mark in marked) and marked[-1] not in plain
        legend = "Bold: best" if form == "latex" else "paired"
        assert legend in table and legend not in plain
    assert "textbf" not in (results.folder / "table.tex").read_text()
    page = results.report().read_text("utf-8")
    assert f"<b>{best}" in page and 'class="off"' in page and "far: 1 of 1" in page


@pytest.mark.parametrize(
    ("value", "mcse", "shown"),
    [
        ([0.3, 0.3], [1e-17, 0], ["0.3000 (0.0000)", "0.3000 (0.0000)"]),
        ([5e-17, 0], [0, 0], ["0.00 (0.00)", "0.00 (0.00)"]),
        ([0.2, 0.2, 0.123456], [1e-18, 1e-18, 0.02], [*["0.200 (0.000)"] * 2, "0.123 (0.020)"]),
        ([3.14e-9, 0], [2e-11, 0], ["3.14e-09 (2.00e-11)", "0 (0)"]),
        ([1, 2, 0.5], [0.1, 0.1, 1e-4], ["1.000 (0.100)", "2.000 (0.100)", "0.500 (<0.001)"]),
        ([1, 2, 3], [0.1, 0.1, 1e-4], ["1.00 (0.10)", "2.00 (0.10)", "3.00 (<0.01)"]),
        ([2736, 0.136], [900, 0.011], ["2736.000 (900.000)", "0.136 (0.011)"]),
        ([523, 264.62], [12, 5.655], ["523.0 (12.0)", "264.6 (5.7)"]),
        ([2736, 0.136], [np.nan, np.nan], ["2736.000 ()", "0.136 ()"]),
        ([1, 2, 3e-9], [0.1, 0.1, 1e-10], ["1.00 (0.10)", "2.00 (0.10)", "3.00e-09 (1.00e-10)"]),
        ([-0.001, np.nan, 2e9], [0.1, np.nan, 0.3], ["0.00 (0.10)", "-- ()", "2.00e+09 (0.30)"]),
    ],
)
def test_decimals_follow_the_errors(value, mcse, shown):
    codes = np.zeros(len(value), int)
    numbers = format_numbers(np.array(value), np.array(mcse), Levels(["m"], codes), codes, {})
    assert [f"{v} ({e})" for v, e in zip(*numbers, strict=True)] == shown


def test_an_estimand_on_another_scale_has_its_own_decimals():
    value, mcse = np.array([512.3, 498.7, 0.01234]), np.array([12, 12, 0.0012])
    measures, estimand = Levels(["m"], np.zeros(3, int)), np.array([0, 0, 1])
    assert format_numbers(value, mcse, measures, estimand, {}).values == ["512", "499", "0.0123"]


def test_wide_characters_and_accents_line_up(run):
    names = ["最小二乗法", "β̂₁", "plain"]
    table = run(toys.study(estimators=dict.fromkeys(names, toys.mean), reps=5)).table()
    rows = [line for line in table.splitlines() if line.endswith(")")]
    assert len(rows) == 6 and len({cell_len(row) for row in rows}) == 1


def test_values_line_up_when_their_errors_differ_in_length():
    entries = [
        GridCell("80.0", "12.6"),
        GridCell("100.0", "0.0", off_nominal=True),
        GridCell("1.0", "<0.1"),
    ]
    grid = Grid("t", "T", "", ["row"], [("a",)], [Row("", ["r"], [entry]) for entry in entries])
    assert len({line.index("(") for line in text(grid, 80).splitlines() if "(" in line}) == 1
    assert latex(grid, "t").count("phantom") == 1 and r"\dagger$}\phantom{1}" in latex(grid, "t")


def test_a_long_heading_is_broken_before_the_table_is_split():
    headers = [(f"Brown–Forsythe {number}",) for number in range(6)]
    rows = [Row("", [n, df], [GridCell("0.123")] * 6) for n in "12" for df in "34"]
    table = latex(Grid("t", "T", "", ["n", "df"], headers, rows), "t")
    assert table.count(r"\toprule") == 1 and table.count("shortstack") == 6
    assert table.count("addlinespace") == 1
    assert "shortstack" not in latex(
        Grid("t", "T", "", ["n", "df"], headers, rows).part(slice(2)), "t"
    )


def test_symbols_become_mathematics():
    assert escaped("β̂₁") == r"$\hat{\beta}_{1}$"
    assert escaped("σ² ≤ -1") == r"$\sigma^{2}$ $\leq$ $-$1"


def test_wide_and_long_tables_fit_the_page(run, tool):
    names = ["β̂₁ × √n", "x̄ ≥ χ²₀.₉₅", "Łoś–Þór", "小"]
    estimators = {name: partial(toys.jittered, spread=i) for i, name in enumerate(names)}
    results = run(toys.study(estimators=estimators, design={"n": range(2, 9)}, reps=5))
    layouts = [
        {"rows": ["estimator", "measure"], "columns": ["n"], "digits": 3, "mcse": False},
        {"rows": ["estimator", "measure"], "columns": ["n"], "digits": 3, "marks": True},
        {"rows": ["measure"], "columns": ["n", "estimator"]},
        {"rows": ["n", "estimator", "measure"]},
    ]
    tables = [results.table("latex", **layout) for layout in layouts]
    assert [table.count(r"\toprule") > 1 for table in tables] == [False, True, True, True]
    assert not overflows(tables, tool)


def test_a_heading_says_what_its_values_are_multiplied_by(run):
    scales = {"mse": 1000, "bias": "sqrt_n", "variance": "n", "coverage": 100, "mae": 10, "rmse": 1}
    measures = {name: {"scale": scale} for name, scale in scales.items()}
    results = run(toys.study(measures=measures, labels={"mae": "10 MAE"}, reps=5))
    headings = ["mse (×1,000)", "bias (×√n)", "variance (×n)", "coverage (%)", "10 MAE", "rmse"]
    assert cells(results.table("markdown"))[0][2:] == headings
    assert results.plot("lines", measure="mse").axes[0].get_ylabel() == "MSE (×1,000)"
    alone = run(toys.study(measures={"mse": {"scale": 1000}}, reps=5))
    assert "Each entry is the mse (×1,000)." in alone.table(width=200)


def test_a_withheld_mark_is_explained_and_counted(run):
    def narrow(sample):
        return simstudy.Fit(sample.y.mean(), se=0.01)

    methods = {"mean": toys.mean, "{narrow}": narrow}
    measures = ["coverage", "interval_length", "median_interval_length"]
    results = run(toys.study(estimators=methods, measures=measures, design={"n": 30}, plots=[]))
    (note,) = re.findall("Not marked.*", results.table(marks=True, width=999))
    assert "interval_length and median_interval_length" in note and note.endswith(": {narrow}.")
    page = results.report().read_text("utf-8")
    assert page.count('data-heading="Mark withheld"><div>{narrow}: 1 of 1') == 2
    assert 'best"><div>{narrow}' not in page


def test_each_finding_is_said_once_in_every_format(run):
    results = run(toys.study(estimators={"<i>": toys.mean, "b": toys.mean}, plots=[]))
    (finding,) = results.checks["message"].unique()
    assert len(results.checks) > 1 and "<i>" in finding
    page, ending = results.report().read_text("utf-8"), finding.partition("<i>")[2][:25]
    forms = [results.table(form, width=999) for form in ("text", "markdown", "latex")]
    assert [shown.count(ending) for shown in (*forms, results._repr_html_(), page)] == [1] * 5
    assert "<i>" not in page and '<h2 id="checks">' in page
    assert 'id="checks"' not in run(toys.study(plots=[])).report().read_text("utf-8")


@pytest.mark.parametrize("count", [3, 40])
def test_findings_never_run_off_a_latex_page(count, tool):
    stories = [f"Cause {number} " + "is a long story. " * 15 for number in range(count)]
    findings = [Note("wild_fits", story, ((0, "a"),)) for story in stories]
    rows = [Row("", ["r"], [GridCell("1.0")])] * 30
    table = latex(Grid("t", "T", "", ["row"], [("a",)], rows, findings=findings), "t")
    assert table.count("Cause") == count and not overflows([table], tool)


def test_warnings_are_counted_beside_failures(run):
    def uneasy(sample):
        if sample.y[0] < 0.5:
            np.log(0 * sample.y)
        return toys.picky(sample, above=2)

    results = run(toys.study(estimators=[uneasy], plots=[]))
    warned, failed = results.warnings["count"].sum(), results.failures["count"].sum()
    for shown in (results.table(width=200), results.report().read_text("utf-8")):
        assert f"uneasy {failed} (no convergence)" in shown
        assert f"same: uneasy {warned} of 80 (RuntimeWarning: divide by zero" in shown
