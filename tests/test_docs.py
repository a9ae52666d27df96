"""The tutorial and the examples run as written."""

import re
import runpy
import shlex
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simstudy

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.fixture
def execute(capsys, monkeypatch):
    """Runs a page's Python, and holds it to the output shown. Returns its names and its output."""
    monkeypatch.setattr(simstudy, "run", partial(simstudy.run, jobs=1, report=False, quiet=True))

    def execute(text):
        names, printed = {"__name__": "__main__"}, []
        for code, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.S):
            exec(code, names)
            printed.append(capsys.readouterr().out)
            assert shown in printed[-1]
        assert printed
        return names, "".join(printed)

    return execute


@pytest.mark.parametrize(
    "name", ["../README.md", "measures.md", "questions.md", "tests.md", "robustness.md"]
)
def test_a_page_shows_what_its_examples_print(execute, name):
    assert "```text" in page(name) and "Monte Carlo errors" in execute(page(name))[1]


def test_answering_a_referee_leaves_the_submitted_numbers(execute):
    names, _ = execute(page("paper.md"))
    submitted, revised = (names[name].summary["value"] for name in ("results", "revised"))
    assert revised[:8].tolist() == submitted.tolist() and len(revised) == 12


def test_the_studies_of_the_api_page(execute):
    assert re.search(r"^50 +0\.9", execute(page("api.md"))[1], re.M)


def test_the_three_methods_of_the_page_on_returns_agree(execute):
    summary = execute(page("returns.md"))[0]["results"].summary
    values = summary.pivot(index="measure", columns="estimator", values="value")
    assert_allclose(values[["by_hand", "table"]], values[["library", "library"]])


def test_the_replicated_table_agrees(execute):
    Path("printed.csv").write_text(re.search(r"```\w+\n(.*?)```", page("replicate.md"), re.S)[1])
    assert "4 of 4 cells agree" in execute(page("replicate.md"))[1]


def test_the_fit_to_a_file(execute):
    shutil.copy(next((ROOT / "tests").rglob("birthwt.csv")), ".")
    assert "59 events in 189 responses" in execute(page("data.md"))[1]


def test_the_fast_estimators_agree_with_the_plain_one(execute):
    names, _ = execute(page("fast.md"))
    fits = names["results"].fits()
    estimates = fits.pivot(index=["replication", "coefficient"], columns="estimator")["estimate"]
    assert estimates.shape == (2000, 4) and estimates.notna().all(axis=None)
    for way in estimates:
        assert_allclose(estimates[way], estimates["plain"], atol=1e-4)
    rows = names["power"].summary
    exact = stats.ncf.sf(stats.t.ppf(0.975, 58) ** 2, 1, 58, 15 * rows["effect"] ** 2 + 1e-12)
    assert (abs(rows["value"] - exact) < 3 * rows["mcse"]).all()


def test_the_study_of_built_in_estimators(cli):
    Path("outliers.yaml").write_text(
        re.search(r"```yaml\n(.*?)```", page("estimators.md"), re.S)[1]
    )
    code, output, _ = cli("experiment=outliers", "reps=5", "jobs=1", "plots=[]")
    assert code == 0 and "huber" in output


@pytest.fixture
def follow(cli, capsys, monkeypatch):
    """Writes a page's files and runs its commands. Returns what each command printed."""

    def follow(text):
        for name, content in re.findall(r"`(\w+\.\w+)`:\n\n```\w+\n(.*?)```", text, re.S):
            Path(name).write_text(content, "utf-8")
        monkeypatch.syspath_prepend(Path.cwd())
        shown = {}
        for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).splitlines():
            program, *words = shlex.split(line)
            if program == "python":
                runpy.run_path(words[0], run_name="__main__")
                shown[line] = "".join(capsys.readouterr())
            else:
                code, *output = cli(*words)
                assert code == 0, output
                shown[line] = "".join(output)
        return shown

    return follow


def test_the_commands_of_the_config_page(follow):
    shown = follow(page("config.md").replace("reps: 100", "reps: 100\nplots: []\njobs: 1"))
    assert len(shown) == 5 and all("wemel" in output for output in shown.values())


def test_the_tutorial(follow):
    text = page("tutorial.md")
    shown = follow(text)
    assert re.search(r"```text\n(.*?)```", text, re.S)[1] in shown["python study.py"]
    assert "Nothing to compute" in shown["simstudy experiment=trimming"]
    extended = shown["simstudy experiment=my_table5 reps=200"]
    assert re.search(r"^ridge +\d", extended, re.M) and "Computed 1,600 fits" in extended
    assert Path("rmse.pdf").stat().st_size and "textbf" in Path("paper_table.tex").read_text()


@pytest.fixture
def example():
    return lambda name: shutil.copytree(ROOT / "examples" / name, ".", dirs_exist_ok=True)


def test_the_statsmodels_example(example, cli):
    example("own_estimator")
    table = cli("experiment=table5_ridge", "reps=3", "jobs=1", "plots=[]")[1]
    assert re.search(r"^ridge +\d", table, re.M) and "Failed" not in table


def test_the_coverage_example(example, cli):
    example("coverage")
    assert cli("experiment=coverage", "design.n=50", "plots=[]")[0] == 0
    summary = pd.read_csv(next(Path("runs").glob("*/summary.csv"))).query("measure == 'coverage'")
    classical = summary.query("estimator == 'classical'").set_index("spread")
    assert abs(classical["value"][0] - 0.95) < 3 * classical["mcse"][0]
    assert classical["value"][0.5] < 0.9


def test_the_power_example(example):
    example("power")
    runpy.run_path("power.py", run_name="__main__")
    rows = simstudy.load(next(Path("runs").glob("power*"))).summary.query("estimator == 'Student'")
    df, shift = 2 * rows["n"] - 2, rows["effect"] * (rows["n"] / 2) ** 0.5
    exact = stats.ncf.sf(stats.t.ppf(0.975, df) ** 2, 1, df, shift**2 + 1e-12)
    assert (abs(rows["value"] - exact) < 3 * rows["mcse"]).all()


def test_links_between_pages_resolve():
    for path in [*ROOT.glob("*.md"), ROOT / "examples/README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), (path, target)
