"""Tables, figures, numbers and the design section, as a paper takes them."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys

import simstudy
from simstudy import StudyError
from simstudy.study.plan import make_plan


@pytest.fixture
def results(run):
    def noisy(sample):
        np.log(-1.0)
        return toys.mean(sample)

    keys = {"design": {"n": [5, 10, 20, 40, 80, 160, 320]}, "measures": ["bias", "mse", "coverage"]}
    return run(
        toys.study(estimators=[noisy, toys.picky], **keys, labels={"picky": r"$\hat\beta_1$"})
    )


@pytest.fixture
def compiled(tool):
    def compiled(body, options=""):
        start = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
        Path("t.tex").write_text(f"{start}\n{body}\n\\end{{document}}", "utf-8")
        subprocess.run(
            [tool("pdflatex"), "-halt-on-error", "t.tex"], check=True, capture_output=True
        )
        return Path("t.log").read_text(errors="replace")

    return compiled


@pytest.mark.parametrize("options", ["12pt", "twocolumn", "twocolumn,12pt"])
def test_tables_fit_their_page_upright_under_labels_of_their_own(results, compiled, options):
    mse = results.select(measure="mse")
    tables = [
        results.table("latex"),
        mse.table("latex"),
        mse.table("latex", columns="n", marks=True),
    ]
    tables += [mse.select(n=[5, 10, 20, 40, 80]).table("latex", columns="n", float="column")]
    log = compiled("\n".join([*tables, results.design("latex")]), options)
    assert "Overfull \\hbox" not in log and "multiply defined" not in log
    assert len({re.search(r"\\label{.*}", table)[0] for table in tables}) == 4
    assert tables[2].count(r"\caption") == 1 and "rotatebox" not in tables[2]


def test_a_papers_table_has_a_short_legend_or_the_authors(results):
    table = results.table("latex", caption="Mine & 5%", label="tab:mse", marks=True)
    assert r"\caption{Mine \& 5\%}" in table and r"\label{tab:mse}" in table
    assert "Failed fits are left out: at most" in table and "invalid value" not in table
    assert "invalid value" in results.table("latex", notes=True)
    assert "Failed" not in results.table("latex", notes=False) + results.table(notes="Ours.")
    bare = results.table("latex", float=False)
    assert "{table" not in bare and bare.endswith("\\end{tabular}\n")
    with pytest.raises(StudyError, match="label"):
        results.table("latex", label="a}\\input{b")


def test_latex_in_labels_is_text_unless_the_author_says_otherwise(results, compiled):
    assert r"\$\textbackslash{}hat" in results.table("latex")
    table = results.table("latex", escape=False, caption=r"At $n_1$, 5% of \emph{all}")
    assert r"$\hat\beta_1$ &" in table and r"$n_1$, 5\% of \emph{all}" in table
    assert "Output written" in compiled(table)


def test_digits_agree_down_a_column():
    rng, scales = np.random.default_rng(0), np.repeat([0.5, 1, 2, 40, 1000], 50)
    table = pd.DataFrame({"scale": scales, "estimate": scales * rng.normal(size=250)})
    results = simstudy.from_table(table, truth=0, by="scale", measures="rmse", report=False)
    entries = re.findall(r"\d\.?(\d*) \(\d+\.?(\d*)\)", re.sub(r"\d+\.", "0.", results.table()))
    assert (
        len(entries) == 5 and len({len(decimals) for entry in entries for decimals in entry}) == 1
    )


def test_html_has_spanning_headings_and_its_styles_in_its_cells(results):
    page = results.select(n=[5, 10]).table("html", columns=["measure", "n"], caption="<β>")
    assert page.isascii() and "&lt;&#946;&gt;" in page and "class=" not in page
    assert re.findall(r'colspan="2"[^>]*>(\w+)', page) == ["bias", "MSE", "coverage"]


def test_a_figure_takes_the_width_of_its_column_and_a_log_scale(results):
    figure = results.plot("lines", x="n", measure="mse", width="8.5cm", log_y=True)
    assert (
        figure.get_figwidth() == pytest.approx(8.5 / 2.54) and figure.axes[0].get_yscale() == "log"
    )
    figure.savefig("figure.pdf")
    assert b"Type3" not in Path("figure.pdf").read_bytes()
    with pytest.raises(StudyError, match="logarithmic"):
        results.plot("lines", x="n", measure="bias", log_y=True)


def test_macros_are_rounded_by_their_errors(compiled):
    table = pd.DataFrame({"n": [1, 1, 2, 2], "estimate": [-1.2641, -1.2041, 5100, 5360]})
    results = simstudy.from_table(table, truth=0, by="n", measures="bias", report=False)
    worst = {"measure": {"_target_": "mae", "max_over": "n"}, "digits": 0}
    text = results.macros("numbers.tex", few={"n": 1}, many={"n": 2}, worst=worst).read_text()
    assert dict(re.findall(r"newcommand{\\(\w+)}{(.*)}", text)) == {
        **{"few": r"\ensuremath{-1.23}", "fewError": "0.03", "many": "5200"},
        **{"manyError": "100", "worst": "5230", "worstError": "130", "worstAt": "2"},
    }
    assert "Output written" in compiled(r"\input{numbers}\few, $\few$")
    for values, message in (({"all": {}}, "choose one n"), ({"n1": {"n": 1}}, "letters alone")):
        with pytest.raises(StudyError, match=message):
            results.macros("numbers.tex", **values)


def test_the_design_has_defaults_truths_and_the_absence_of_failures(run):
    keys = {"design": {"n": [20, 40]}, "estimators": ["huber"], "reps": 20, "plots": []}
    results = run(simstudy.Study(model={"_target_": "linear", "p": 2}, **keys))
    text = results.design()
    headings = re.findall(r"^\*\*(\w+)", text, re.M)
    assert headings[:5] == ["Aims", "Data", "Estimands", "Methods", "Performance"]
    for fact in (
        "sigma = 1",
        "1.345",
        "The true x2 is 0.5",
        "No fit failed",
        "seed is 1",
        "20 repl",
    ):
        assert fact in text
    assert results.design("html") in results.report().read_text("utf-8")


def test_a_dry_run_forecasts_a_precision_from_its_pilot(cli):
    study = (
        "model: toys.normal\nestimators: [toys.mean]\nmeasures: [bias, mse]\nreps: 400\nplots: []\n"
    )
    Path("study.yaml").write_text(study)
    aim = "precision=[{measure:bias,mcse:0.01},{measure:mse,relative:0.02}]"
    assert "first run the study" in cli("experiment=study", aim, "--dry-run")[1]
    cli("experiment=study")
    forecast = cli("experiment=study", aim, "--dry-run")[1]
    reps = int(re.search(r"about ([\d,]+) a cell", forecast)[1].replace(",", ""))
    assert reps == pytest.approx(1.1 * 2 / 0.02**2, rel=0.35) and "time" in forecast
    cli("experiment=study", aim)
    rows = pd.read_csv(next(Path("runs").glob("*precision*/summary.csv"))).set_index("measure")
    assert rows["mcse"]["mse"] <= 0.02 * rows["value"]["mse"] and rows["mcse"]["bias"] <= 0.01
    assert "to compute  0" in cli("experiment=study", aim, "--dry-run")[1]


@pytest.mark.parametrize(
    "name", ["gervini_table5", "robust_regression", "tutz_table1", "worst_linear"]
)
def test_a_shipped_studys_config_gives_the_same_fits(run, name):
    study = replace(simstudy.experiment(name), reps=2, title="${not} a reference")
    again = simstudy.experiment(str(run(study).folder / "config.yaml"))
    first, second = ([cell.addresses for cell in make_plan(own).cells] for own in (study, again))
    assert first == second and again.title == study.title


def test_a_forecast_allows_for_the_cells_that_wild_fits_prolong(cli):
    Path("own.py").write_text(
        "import simstudy\n"
        "def model(rng, far):\n"
        "    return simstudy.Sample(y=rng.normal() + far * (rng.random() < 0.005), truth=0)\n"
        "def y(sample): return sample.y"
    )
    study = "model: own.model\nestimators: [own.y]\nmeasures: [bias]\ndesign: {far: [0, 100]}"
    Path("study.yaml").write_text(study + "\nplots: []\njobs: 1")
    cli("experiment=study")
    forecast = cli("experiment=study", "precision={measure:bias,mcse:0.1}", "--dry-run")[1]
    assert int(re.search(r"about ([\d,]+) a cell", forecast)[1].replace(",", "")) > 1000
