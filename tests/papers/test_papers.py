"""Every shipped experiment at a few replications, the exact tables in full, and the figures."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.cli.main import main
from simstudy.config.files import shipped_experiments
from simstudy.datasets.loader import load_dataset
from simstudy.papers.figures import weight_surface
from simstudy.papers.printed import printed_table, printed_tables


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    root = tmp_path_factory.mktemp("all")
    assert main(["reproduce-all", "reps=4", "jobs=2", f"runs={root}"]) == 0
    return root


@pytest.fixture
def load(runs):
    return lambda name: simstudy.load(runs / f"{name},reps=4")


def test_all_printed_numbers_ship():
    cells = [cell for table in printed_tables() for cell in printed_table(table).cells]
    assert len(printed_tables()) == 31
    assert sum(cell.value is not None for cell in cells) == 4537


@pytest.mark.parametrize("table", printed_tables())
def test_every_printed_cell_has_its_row(load, table):
    keys, cells = printed_table(table).keys, printed_table(table).cells
    results = load(table)
    assert set(results.summary) == {*keys, "value", "mcse", "n_used", "n_failed"}
    assert len(results.comparison) == len(cells)


@pytest.mark.parametrize(
    ("table", "known_misses"),
    [
        ("gervini_table1", 0),
        ("gervini_table2", 8),
        ("rousseeuw_table3", 0),
        ("rousseeuw_table4", 0),
        ("stefanski_table5_1", 0),
        ("stefanski_examples", 1),
        ("tutz_table6", 6),
    ],
)
def test_exact_tables_in_full(load, table, known_misses):
    comparison = load(table).comparison
    misses = comparison[~comparison["agrees"]]
    assert len(misses) == known_misses
    assert not misses["note"].str.contains("No cause").any()
    assert comparison["mcse"].isna().all()


def test_table5_and_its_errors_agree_with_print(run):
    comparison = run(simstudy.experiment("gervini_table5")).comparison
    assert comparison["agrees"].mean() >= 0.97
    assert (comparison["mcse"] / comparison["printed_se"]).median() == pytest.approx(1, abs=0.05)
    # One sample near separation can change the error of the harshest rejection rule by half.
    steady = comparison.query("estimator != 'fixed_hard_25'")
    assert_allclose(steady["mcse"], steady["printed_se"], rtol=0.2, atol=0.005)


@pytest.mark.parametrize(
    ("table", "design"),
    [
        ("gervini_table6", {"beta": "C", "epsilon": 0.2, "k": 5}),
        ("hobza_table4_7", {"n": 500, "epsilon": 0.1}),
        ("rousseeuw_table2", {"case": "E", "n": 100}),
        ("tutz_table5", {}),
    ],
)
def test_one_block_of_each_paper_agrees_with_print(run, table, design):
    assert run(simstudy.experiment(table, reps=200, design=design)).comparison["agrees"].all()


def test_the_comparison_can_fail(run):
    study = simstudy.experiment("gervini_table6", reps=200, reading="text", design={"k": 5})
    assert run(study).comparison["agrees"].mean() < 0.7
    assert (
        run(simstudy.experiment("rousseeuw_table3", reading="text")).comparison["agrees"].sum() < 75
    )


@pytest.mark.parametrize("name", [n for n in shipped_experiments() if "_table" in n] + ["shootout"])
def test_the_text_reading_runs(run, name):
    study = simstudy.experiment(name, reps=3, reading="text")
    if "n" in study.design:
        study.design["n"] = int(np.min(study.design["n"]))
    assert run(study).summary["value"].notna().any()


def test_a_method_that_fails_as_worded_is_reported_as_failing(run):
    results = run(simstudy.experiment("tutz_table3", reps=20, reading="text", design={"n": 10}))
    assert "Failed fits" in results.table()
    assert results.failures.query("estimator == 'ml'")["count"].sum() == 20


def test_an_agreement_that_means_nothing_is_pointed_out(run):
    assert (
        "agrees only because" in run(simstudy.experiment("tutz_table3", design={"n": 20})).table()
    )


def test_the_measurement_error_study_matches_a_separate_implementation(run):
    study = simstudy.experiment("stefanski_table2", reps=1000, design={"errors": "b", "n": 600})
    bias = run(study).summary.query("measure == 'bias'")
    expected = [-0.51, -0.01, -0.17, -0.18, -0.18, -0.18, 0.10, 0.03, 0.02]
    expected += [-0.43, 0.14, -0.11, -0.12, -0.12, -0.12, 0.09, 0.02, 0.02]
    # Those values are rounded to two decimals, and come from four times as many replications.
    assert (np.abs(bias["value"] - expected) < 0.005 + 3 * bias["mcse"] * 1.25**0.5).all()


def test_figures_match_their_reference_values(load):
    def values(name, query):
        return load(name).summary.query(query)["value"]

    mse = values("tutz_figure1", "alpha in (0.01, 0.05, 0.1, 0.2, 0.3, 0.5)")
    assert_allclose(mse, [1.0170, 0.2959, 0.3314, 0.8114, 1.4841, 3.2104], atol=1e-4)
    panel_c = [-1.653, 0.231, -1.633, 0.228, -5.278, 0.928, -3.368, 0.569]
    assert_allclose(values("rousseeuw_figure4", "panel == 'c'"), panel_c, atol=1e-3)
    panel_a = [np.nan, np.nan, -20.313, 3.693, -21.665, 3.939, np.nan, np.nan]
    assert_allclose(values("rousseeuw_figure4", "panel == 'a'"), panel_a, atol=1e-3)
    intercept = "coefficient == 'intercept'"
    foodstamp = [0.926, 0.923, 0.910, 0.894, 0.773, 0.641]
    assert_allclose(values("rousseeuw_figure5", intercept), foodstamp, atol=1e-3)
    banknote = [870.49, 282.55, 120.42, 147.09, 157.53, 140.90]
    assert_allclose(values("rousseeuw_figure6", intercept), banknote, atol=0.01)
    smoothed = [-1.657, 3.405, 2.763, -1.948, 3.768, 3.074]
    assert_allclose(values("tutz_figure5", "strength == 0.1"), smoothed, atol=1e-3)
    assert_allclose(values("hobza_figure1_1", "z == 1.5"), [0.9, 0.6])
    assert_allclose(values("hobza_figure1_2", "p == 0.2"), [0.625, 1 - 1 / 1.4])
    gauss = "beta == 'A' and alpha == 0.25 and estimator == 'gauss'"
    assert values("gervini_figure1", gauss).max() == pytest.approx(0.83, abs=0.01)


def test_the_weight_contours_pass_through_the_fitted_weights():
    vaso = load_dataset("vaso")
    fit = simstudy.estimators.mallows(vaso)
    assert_allclose(weight_surface(vaso, fit, vaso.x), fit.weights, rtol=1e-6)


def test_the_index_links_every_report_and_every_plot_is_drawn(runs):
    links = re.findall(r'href="([^"]+report.html)"', (runs / "index,reps=4.html").read_text())
    of_no_paper = {
        "fit",
        "fit_linear",
        "robust_regression",
        "shootout",
        "worst_linear",
        "worst_logistic",
    }
    assert len(links) == len(shipped_experiments().keys() - of_no_paper)
    for link in links:
        page = (runs / link.replace("%2C", ",").replace("%3D", "=")).read_text()
        assert "data:image/png" in page and "Not drawn" not in page


def test_every_table_fits_80_columns_without_losing_a_number(runs):
    for folder in runs.glob("*,reps=4"):
        table = simstudy.load(folder).table()
        assert max(map(len, table.splitlines())) <= 80, folder
        numbers = re.findall(r"\| (-?\d+\.\d+) ", (folder / "table.md").read_text())
        assert all(number in table for number in numbers)
        assert pd.read_csv(folder / "summary.csv")["value"].notna().any()


def test_every_latex_table_compiles_and_fits_the_page(runs, tool):
    tables = r"\clearpage".join(path.read_text() for path in sorted(runs.glob("*/table.tex")))
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("all.tex").write_text(preamble + tables + r"\end{document}")
    subprocess.run([tool("pdflatex"), "-halt-on-error", "all.tex"], check=True, capture_output=True)
    assert not re.findall("Overfull.*|Float too large.*", Path("all.log").read_text("latin-1"))
