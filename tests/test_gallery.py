"""The gallery in examples/ runs at a few replications, and gives what theory says it should."""

import ast
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import simstudy

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(run):
    def example(name, **changes):
        shutil.copytree(EXAMPLES / name, ".", dirs_exist_ok=True)
        script = runpy.run_path(f"{name}.py")
        results = run(replace(script["study"], **changes))
        assert results.failures.empty
        return script, results

    return example


def is_near(rows, expected):
    return len(rows) > 0 and (abs(rows["value"] - expected) < 3.5 * rows["mcse"]).all()


def test_examples_are_listed_and_use_the_public_interface():
    listing = (EXAMPLES / "README.md").read_text("utf-8")
    for script in EXAMPLES.glob("*/*.py"):
        assert f"]({script.parent.name})" in listing
        for node in ast.walk(ast.parse(script.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.module.startswith("simstudy")
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "simstudy":
                assert node.attr in simstudy.__all__


def test_morris_agrees_with_print(example):
    _, results = example("morris", reps=40)
    assert len(results.comparison) == 40 and results.comparison["agrees"].all()
    assert "40 of 40 cells agree" in results.table()


def test_the_paper_compiles_with_nothing_out_of_place(example, tool):
    script, results = example("paper", reps=60)
    script["write_parts"](results)
    for _ in range(2):
        subprocess.run(
            [tool("pdflatex"), "-halt-on-error", "paper.tex"], check=True, capture_output=True
        )
    log = Path("paper.log").read_text(errors="replace")
    assert "Output written" in log and "Overfull" not in log and "undefined" not in log


def test_f_has_its_exact_size_only_under_equal_variances(example):
    _, results = example("anova", reps=150)
    rows = results.summary.query("estimator == 'F' and alpha == 0.05")
    assert len(results.summary) == 5 * 3 * 2
    assert is_near(rows.query("sds == '[1, 1, 1]'"), 5)
    assert results.markings["off_nominal"][rows.query("sds == '[4, 2, 1]'").index].item()


def test_least_squares_predicts_as_theory_says_and_the_lasso_better(example):
    _, results = example("lasso", reps=10, design={"p": [8, 200], "n": 50})
    errors = results.summary.query("measure == 'test error'").set_index(["p", "estimator"])
    n, p = 50, 8
    assert is_near(errors.loc[[(p, "OLS")]], 3**2 * (1 + 1 / n) * (n - 2) / (n - p - 2))
    assert errors["value"][200].idxmin() == "lasso"


def test_bonferronis_screen_has_its_exact_number_of_false_positives(example):
    _, results = example("selection", reps=150, design={"n": 100, "p": 50, "signal": 1.0})
    rows = results.summary.set_index(["estimator", "measure"])
    assert is_near(rows.loc[[("screen", "false_positives")]], 0.05 * 45 / 50)
    assert rows["value"]["lasso", "true_positives"] == 5


def test_conformal_intervals_cover_for_any_errors_and_normal_ones_do_not(example):
    design = {"n": 78, "level": 0.5, "errors": ["normal", "t3"]}
    rows = example("prediction", reps=150, design=design)[1].select(measure="coverage").summary
    exact = (rows["estimator"] == "conformal") | (rows["errors"] == "normal")
    assert is_near(rows[exact], 0.5) and not is_near(rows[~exact], 0.5)


def test_the_doubly_robust_estimator_survives_a_wrong_propensity(example):
    design = {"n": 4000, "propensity": "wrong", "outcome": "right"}
    script, results = example("causal", reps=10, design=design)
    risk = script["risk"]
    effect = integrate.quad(lambda z: (risk(z, 1) - risk(z, 0)) / 4, -2, 2)[0]
    assert results.fits()["truth"].to_numpy() == pytest.approx(effect, abs=1e-4)
    bias = results.summary.query("measure == 'bias'").set_index("estimator")
    assert is_near(bias.loc[["doubly robust"]], 0) and not is_near(bias.loc[["IPW"]], 0)


def test_only_the_mixed_model_estimates_the_variance(example):
    script, results = example("mixed", reps=3, design={"clusters": 30, "variance": 0.5})
    fits = results.fits().set_index(["replication", "estimator", "coefficient"])["estimate"][0]
    y = simstudy.replay(script["study"], 0, clusters=30, variance=0.5).sample.y
    # With equal clusters REML is the analysis of variance.
    means = y.groupby(["treated", "cluster"])["y"].mean().groupby("treated")
    effect = means.mean().diff()[1]
    variance = means.var().mean() - y.groupby("cluster")["y"].var().mean() / 10
    assert fits.to_dict() == pytest.approx(
        {
            ("OLS", "treated"): effect,
            ("mixed model", "treated"): effect,
            ("mixed model", "cluster variance"): variance,
        },
        rel=1e-3,
    )


def test_benjamini_hochberg_has_its_exact_rate_and_bonferroni_its_bound(example):
    _, results = example("multiple_testing", reps=200, design={"correlation": 0, "null_share": 0.8})
    rows = results.summary.set_index(["estimator", "measure"])
    assert len(rows) == 4 * 3
    assert is_near(rows.loc[[("Benjamini–Hochberg", "fdr")]], 0.05 * 0.8)
    assert is_near(rows.loc[[("Bonferroni", "fwer")]], 1 - (1 - 0.05 / 200) ** 160)
    best = results.summary["estimator"][results.markings["mark"] == "best"]
    assert list(best) == ["Benjamini–Hochberg"]


def test_the_critical_values_are_mackinnons(example):
    from statsmodels.tsa.adfvalues import mackinnoncrit

    _, results = example("critical_values", reps=10_000, design={"n": 25})
    for estimator, terms in {"constant": "c", "constant and trend": "ct"}.items():
        rows = results.summary[results.summary["estimator"] == estimator]
        assert is_near(rows, mackinnoncrit(1, terms, nobs=25))


def test_median_regression_resists_vertical_outliers_but_not_leverage(run):
    shutil.copytree(EXAMPLES / "robust_regression", ".", dirs_exist_ok=True)
    results = run(replace(simstudy.experiment("with_lad"), reps=10))
    distance = results.summary.query("measure == 'distance' and estimator == 'lad'")
    clean, vertical, leverage = distance["value"]
    assert vertical < 2 * clean < leverage / 2


@pytest.mark.skipif(not (shutil.which("R") and find_spec("rpy2")), reason="needs R and rpy2")
def test_a_method_written_in_r_is_reproducible():
    # R takes over the signals of the process that embeds it, so it gets one of its own.
    program = (
        "import r_method, simstudy\n"
        "r_method.study.reps = 8\n"
        "for runs in ('one', 'other'):\n"
        "    simstudy.run(r_method.study, jobs=1, runs=runs, report=False)\n"
    )
    shutil.copy(EXAMPLES / "r_method" / "r_method.py", ".")
    subprocess.run([sys.executable, "-c", program], check=True)
    one, other = (simstudy.load(next(Path(runs).glob("r_method*"))) for runs in ("one", "other"))
    assert np.array_equal(one.fits()["estimate"], other.fits()["estimate"])
    bias = one.summary.query("measure == 'bias' and outliers == 0.2").set_index("estimator")
    assert is_near(bias.loc[["LTS (R)"]], 0) and bias["value"]["OLS"] < -1
