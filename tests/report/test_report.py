import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import toys
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright

import simstudy
from simstudy.report import plots
from simstudy.report.canvas import render
from simstudy.report.choice import suitable_plots

LABELS = [
    "a_b & <c> 50%",
    r"$x^2$ | *y* \z {w} #1 ~ ε",
    "[1] _under_",
    "<script>alert(1)</script>",
    "=1+1",
]


@pytest.fixture
def awkward(run):
    estimators = {label: partial(toys.jittered, spread=i) for i, label in enumerate(LABELS)}
    return run(toys.study(estimators=estimators, title=LABELS[0], name="../up"))


def test_labels_stay_text_in_terminal_markdown_and_csv(awkward):
    assert awkward.folder.parent == Path("runs").resolve()
    assert all(label in awkward.table() for label in LABELS)
    tokens = MarkdownIt("commonmark").enable("table").parse(awkward.table("markdown"))
    cells = [[(c.type, c.content) for c in token.children] for token in tokens if token.children]
    assert all([("text", label)] in cells for label in LABELS)
    names = pd.read_csv(awkward.folder / "summary.csv")["estimator"].unique()
    assert list(names) == [*LABELS[:-1], "'=1+1"]


def test_labels_stay_text_in_latex(awkward, tool):
    table = awkward.table("latex")
    assert r"a\_b \& \textless{}c\textgreater{} 50\%" in table
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("t.tex").write_text(preamble + table + r"\end{document}")
    subprocess.run([tool("pdflatex"), "-halt-on-error", "t.tex"], check=True, capture_output=True)


def test_reports_in_a_browser_wide_and_narrow(awkward, run, tool):
    across = {"rows": ["measure"], "columns": ["n", "estimator"]}
    wide = run(toys.study(design={"n": range(2, 14)}, table=across, plots=["lines"], reps=5))
    paper = run(simstudy.experiment("gervini_table2"))
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=tool("chromium"), args=quiet).new_page()
        requests, dialogs = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("dialog", lambda dialog: (dialogs.append(dialog), dialog.dismiss()))
        for results in (awkward, wide, paper):
            page.goto(results.report().resolve().as_uri())
            for width in (360, 1300):
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
            hidden = "boxes => boxes.map(box => box.scrollWidth - box.clientWidth)"
            assert not any(page.locator(".scroll").evaluate_all(hidden))
            assert page.evaluate(
                "document.images.length && [...document.images].every(i => i.naturalWidth)"
            )
            if results is awkward:
                assert page.title() == LABELS[0]
                assert set(LABELS) <= set(page.locator("table.results th").all_inner_texts())
        marked = page.locator("td.differs").first
        assert "*" in marked.inner_text() and "[2.92]" in marked.inner_text()
        assert (
            "hard rejection" in page.locator(marked.locator("a").get_attribute("href")).inner_text()
        )
    assert not dialogs
    assert len([url for url in requests if not url.startswith("data:")]) == 3


def test_a_large_report_opens_with_the_answer_and_its_table_filters_and_sorts(run, tool):
    design = {"n": [5, 10, 20, 40], "mu": range(12)}
    estimators = {LABELS[3]: toys.mean, "jittered": toys.jittered}
    results = run(toys.study(design=design, estimators=estimators, measures=["rmse", "bias"]))
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=tool("chromium"), args=quiet).new_page()
        page.goto(results.report().resolve().as_uri())
        tops = [page.locator(s).first.bounding_box()["y"] for s in ("#findings", "img", "#results")]
        assert tops == sorted(tops) and tops[0] < 300
        for link in page.locator("nav a").all():
            assert page.locator(link.get_attribute("href")).count() == 1
        rows = page.locator(".sortable tbody tr:visible")
        assert rows.count() == 96
        page.locator(".filters select").nth(0).select_option("20")
        page.locator(".filters select").nth(2).select_option(LABELS[3])
        for _ in range(2):
            page.get_by_role("button", name="RMSE").click()
        shown = [float(row.locator("td").first.inner_text().split()[0]) for row in rows.all()]
    chosen = results.select(n=20, estimator=LABELS[3], measure="rmse").summary["value"]
    assert shown == pytest.approx(sorted(chosen, reverse=True), abs=1e-3)


def test_intervals_of_no_length_are_seen(run):
    methods = {"sure": lambda sample: simstudy.Fit(sample.y.mean(), se=0)}
    ax = run(toys.study(estimators=methods, design={})).plot("zip_plot").axes[0]
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() == "s") == 40


def cauchy(sample):
    return simstudy.Fit(sample.rng.standard_cauchy() ** 5, se=1)


NEVER = {"never": partial(toys.picky, above=-99)}
HARD_STUDIES = {
    "one fit": {"design": {"n": 5}, "reps": 1, "estimators": [toys.mean, cauchy]},
    "all failed": {"estimators": {**NEVER, "nor this": partial(toys.picky, above=-98)}},
    "ragged, failed and heavy": {
        "design": {"n": [5, 10, 20], "mu": [0, 1]},
        "exclude": [{"n": 10, "mu": 1}, {"n": 5, "estimator": "mean"}],
        "estimators": {**NEVER, "mean": toys.mean, "cauchy": cauchy},
    },
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", HARD_STUDIES)
def test_plots_survive_hard_studies(run, name):
    unsuited = {"printed", "stacked_bars", "tradeoff", "worst_case"}
    unsuited |= {"heatmap"} if name == "one fit" else set()
    kinds = [kind for kind in plots.__all__ if kind not in unsuited]
    results = run(toys.study(**HARD_STUDIES[name], measures=["mse", "coverage"], plots=kinds))
    assert "Not drawn" not in results.report().read_text()
    assert len(list((results.folder / "plots").glob("*.p??"))) == 2 * len(kinds)


def test_plots_show_the_summarys_numbers(run):
    results = run(toys.study())
    figure = results.plot("lines", measure="rmse")
    drawn = [list(line.get_ydata()) for line in figure.axes[0].lines]
    rmse = results.summary.query("measure == 'rmse'").groupby("estimator", sort=False)["value"]
    assert drawn == [list(values) for _, values in rmse]
    assert [content[:4] for content in render(figure).values()] == [b"\x89PNG", b"%PDF"]


def test_the_shootout_draws_its_tradeoff(run):
    results = run(simstudy.experiment("shootout", reps=5, design={"n": 50}))
    figure = results.plot(
        **{"kind": "tradeoff", "efficiency": "efficiency", "risk": "distance"},
        clean={"outliers": "clean"},
    )
    worst = results.measure({"mean": {"of": "distance", "max_over": "outliers"}}).summary
    assert list(figure.axes[0].lines[0].get_xydata()[0]) == pytest.approx([1, worst["value"][0]])


def test_a_study_with_no_factors_reports(run):
    results = run(toys.study(design={}, estimators=[toys.mean], measures=["bias"]), report=True)
    assert "Not drawn" not in (results.folder / "report.html").read_text()
    assert f"{results.summary['value'][0]:.3f}" in results.table()


def dashed(ax, axis):
    lines = [line for line in ax.lines if line.get_linestyle() == "--" and line.get_zorder() == 1]
    return [getattr(line, f"get_{axis}data")()[0] for line in lines]


def test_plots_take_their_targets_from_the_measure(run):
    measures = {"coverage": {"level": 0.8, "scale": 100}, "bias": {}, "rmse": {}}
    results = run(toys.study(measures={**measures, "relative_efficiency": {}}))
    for measure, target in {
        "coverage": [80],
        "bias": [0],
        "rmse": [],
        "relative_efficiency": [1],
    }.items():
        for kind, axis in {"lollipop": "x", "lines": "y", "main_effects": "y"}.items():
            assert dashed(results.plot(kind, measure=measure).axes[0], axis) == target
    assert dashed(results.plot("lines", measure="rmse", target=0.3).axes[0], "y") == [0.3]
    assert results.plot("zip_plot").get_label().startswith("80% intervals")


def test_main_effects_average_over_the_other_factors(run):
    results = run(toys.study(design={"n": [5, 9], "mu": [0, 1, 2]}, measures=["rmse"], reps=5))
    means = results.summary.query("estimator == 'mean'").groupby("mu")["value"].mean()
    drawn = results.plot("main_effects").axes[1].lines[0].get_xydata()
    assert drawn.tolist() == [list(point) for point in means.items()]


def test_an_empty_panel_says_why(run):
    def remarks(figure):
        return {text.get_text() for ax in figure.axes for text in ax.texts}

    def test(sample):
        return simstudy.Fit(p_value=sample.rng.random())

    zero = run(toys.study(design={"mu": 0}, estimators=[toys.picky], measures=["relative_bias"]))
    assert remarks(zero.plot("lollipop")) == {"undefined"}
    failed = run(toys.study(estimators=NEVER))
    assert remarks(failed.plot("lollipop")) == remarks(failed.plot("distribution"))
    assert remarks(failed.plot("lollipop")) == {"no usable fits"}
    tests = run(toys.study(estimators=[test], measures=["power"]))
    assert remarks(tests.plot("distribution")) == {"no estimates"}
    assert [plot["_target_"] for plot in suitable_plots(tests)] == ["lollipop"]


def test_panels_share_a_scale_where_they_show_the_same_quantity(run):
    def model(rng, n):
        return simstudy.Sample(y=rng.normal(size=n), truth={"mean": 0, "total": 0})

    def both(sample, stretch=1):
        mean, n = sample.y.mean(), len(sample.y)
        return simstudy.Fit({"mean": mean, "total": n * mean}, se={"mean": stretch / n**0.5})

    estimators = {f"times {k}": partial(both, stretch=k) for k in (1, 2, 1000)}
    results = run(toys.study(model=model, estimators=estimators, measures=["rmse", "coverage"]))
    limits = [ax.get_xlim() for ax in results.plot("lollipop").axes]
    assert limits[0] == limits[1] != limits[2] == limits[3]
    assert limits[3][1] > results.summary.query("measure == 'rmse'")["value"].max()
    coverage = results.plot("lollipop", measure="coverage")
    assert len(coverage.axes) == 2 and "undefined for total" in coverage.get_label()
    limits = [ax.get_xlim() for ax in results.plot("zip_plot", coefficient="mean").axes]
    assert limits[0] == limits[1] != limits[2]


def test_standard_errors_are_plotted_against_the_estimates(run):
    def wild(sample):
        return simstudy.Fit(sample.y.mean(), se=sample.y.std() * (99 if sample.y[0] > 3.5 else 1))

    results = run(toys.study(design={"n": 5}, estimators=[wild], measures=["model_se"], reps=2000))
    points, _, empirical = results.plot("standard_errors").axes[0].lines
    fits = results.fits()
    drawn = set(map(tuple, points.get_xydata()))
    assert 500 < len(drawn) < 600 and drawn < set(zip(fits["estimate"], fits["se"], strict=True))
    assert fits["se"].max() in points.get_ydata()
    assert empirical.get_ydata()[0] == pytest.approx(fits["estimate"].std())
    assert suitable_plots(results)[-1] == {"_target_": "standard_errors"}


@pytest.mark.parametrize("name", ["{}", "t{}"])
def test_a_line_can_run_over_the_estimands(run, name):
    def curve(rng):
        return simstudy.Sample(y=rng.normal(size=40), truth={name.format(t): 0 for t in range(40)})

    study = toys.study(model=curve, design={}, estimators={"sum": lambda s: s.y.cumsum()})
    study.measures = ["rmse"]
    results = run(study)
    assert suitable_plots(results)[0] == {
        "_target_": "lines",
        "measure": "rmse",
        "x": "coefficient",
    }
    (ax,) = results.plot("lines", x="coefficient").axes
    assert ax.lines[0].get_xydata().tolist() == list(map(list, results.summary["value"].items()))
    assert len(ax.get_xticks()) < 10


def test_a_notebook_shows_plots_and_the_tables_title():
    from jupyter_client.manager import run_kernel

    cells = [
        "import sys, simstudy, toys\n"
        "results = simstudy.run(toys.study(title='A & B', measures=['bias']), quiet=True, jobs=2)\n"
        "results",
        "assert len(list(results.folder.glob('plots/*'))) == 4\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
        "results.plot('lines')",
        "%matplotlib inline\nresults.plot('lines')",
    ]
    shown = []
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with run_kernel(env=environment) as kernel:
        for cell in cells:
            messages = []
            reply = kernel.execute_interactive(cell, output_hook=messages.append, timeout=300)
            assert reply["content"]["status"] == "ok", reply["content"]
            shown.append([m["content"]["data"] for m in messages if "data" in m["content"]])
    (table,), (plot,), (inline,) = shown
    assert "A &amp; B" in table["text/html"] and "image/png" in plot and "image/png" in inline


def test_lines_share_a_scale_unless_it_would_flatten_a_panel(run):
    def model(rng, n, spread):
        return simstudy.Sample(y=spread * rng.normal(size=n), truth=0)

    def z(sample):
        return simstudy.Fit(sample.y.mean(), se=1)

    design = {"n": [2, 4, 8], "spread": [1, 1.5, 100]}
    measures = {"rmse": {}, "coverage": {"scale": 100}}
    results = run(toys.study(model=model, estimators=[z], design=design, measures=measures))

    def limits(**options):
        return {ax.get_ylim() for ax in results.plot("lines", x="n", **options).axes}

    assert len(limits(where={"spread": [1, 1.5]})) == 1 and len(limits()) == 3
    ((low, high),) = limits(measure="coverage")
    coverage = results.summary.query("measure == 'coverage'")
    assert low < coverage["value"].min() and coverage["value"].max() == 100 < high
    for ax in results.plot("lines", x="n", measure="coverage").axes:
        band = ax.collections[0].get_paths()[0].vertices[:, 1]
        assert band.min() >= 0 and band.max() <= 100


def test_one_wild_method_puts_its_cell_on_one_logarithmic_scale(run):
    def model(rng, n):
        return simstudy.Sample(y=rng.normal(size=n), truth=0)

    def method(sample, wild):
        return simstudy.Fit(sample.y.mean(), se=1e3 if wild and sample.y[0] > 1 else sample.y.std())

    estimators = {"tame": partial(method, wild=False), "wild": partial(method, wild=True)}
    results = run(toys.study(model=model, design={"n": 50}, estimators=estimators, reps=100))
    tame, wild = results.plot("standard_errors").axes
    assert tame.get_yscale() == wild.get_yscale() == "log"
    assert tame.get_ylim() == wild.get_ylim() and 0 < tame.get_ylim()[0] < 0.15


def test_a_wild_bias_leaves_zero_on_the_scale(run):
    offsets = {"a": 0.1, "b": 0.2, "c": 50}
    estimators = {name: partial(lambda _, by: by, by=by) for name, by in offsets.items()}
    design = {"n": [2, 3]}

    def model(rng, n):
        return simstudy.Sample(y=rng.normal(size=n), truth=0)

    results = run(toys.study(model=model, estimators=estimators, design=design, measures=["bias"]))
    assert results.plot("lollipop").axes[0].get_xlim()[0] < 0
    assert results.plot("lines").axes[0].get_ylim()[0] < 0


def test_the_panels_of_a_ragged_design_have_one_x_axis(run):
    def model(rng, n, p):
        return simstudy.Sample(y=rng.normal(size=n * p), truth=0)

    design = [{"n": 2, "p": 2}, {"n": 2, "p": 8}, {"n": 3, "p": 16}]
    results = run(toys.study(model=model, design=design, measures=["rmse"], reps=5))
    ((low, high),) = {ax.get_xlim() for ax in results.plot("lines", x="p").axes}
    assert low < 2 and high > 16
