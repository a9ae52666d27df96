"""On Windows: `make test-windows` runs this under Wine."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import toys

import simstudy
from simstudy.core.shell import typed, words_of

README = Path(__file__).parents[2] / "README.md"
YAML = "model: {_target_: linear, n: 20, p: 1}\nestimators: [ols]\nreps: 5\nplots: []\njobs: 1"


def python(*words):
    done = subprocess.run([sys.executable, *words], capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode("cp1252").replace("\r\n", "\n")


def test_the_readmes_study_in_workers():
    assert os.name == "nt"
    code, shown = re.search(
        r"```python\n(.*?)```\n\n```text\n(.*?)```", README.read_text("utf-8"), re.S
    ).groups()
    Path("study.py").write_text(code.replace("run(study)", "run(study, jobs=2)"))
    assert shown in python("study.py")
    python("-m", "simstudy", "export", str(next(Path("runs").glob("study*"))))
    assert "Verified." in python("-m", "simstudy", "verify", "supplement.zip")


def test_table_5_agrees_with_print_in_short_paths():
    assert "cells agree" in python("-m", "simstudy", "experiment=gervini_table5", "reps=200")
    assert pd.read_csv(next(Path("runs").glob("*/comparison.csv")))["agrees"].mean() > 0.9
    assert max(len(str(path)) for path in Path("runs").rglob("*")) <= 120


def test_a_summary_that_is_open_stops_nothing(cli):
    Path("study.yaml").write_text(YAML)
    cli("experiment=study")
    Path("study.yaml").write_text(YAML.replace("reps: 5", "reps: 6"))
    with Path("runs/study/summary.csv").open():
        code, table, said = cli("experiment=study")
    assert code == 0 and "6 replications" in table and "summary.new.csv" in said


def test_a_script_in_a_subprocess_is_an_input(run):
    def outside(sample):
        return float(
            subprocess.check_output([sys.executable, "my fit.py"], stdin=subprocess.DEVNULL)
        )

    for value in (1, 2):
        Path("my fit.py").write_text(f"print({value})")
        results = run(toys.study(estimators=[outside], design={}, reps=1), verify=False)
        assert results.fits()["estimate"].item() == value


def test_paths_and_quotes(cli):
    Path("sub").mkdir()
    Path("sub/f.yaml").write_text(YAML)
    for name in (r"sub\f.yaml", str(Path("sub/f.yaml").resolve())):
        assert cli(f"experiment={name}", "title=two words")[0] == 0
    command = simstudy.load(min(Path("runs").glob("sub*"))).record.command
    assert command.endswith('"title=two words"')
    words = ["a b", 'say="x y"', "C:\\a b\\", "plain"]
    assert words_of(typed(words)) == words
    echoed = subprocess.check_output(
        typed([sys.executable, "-c", "import sys; print(sys.argv[1:])", *words]),
        stdin=subprocess.DEVNULL,
        text=True,
    )
    assert echoed.strip() == repr(words)


def test_runs_whose_names_differ_in_case_load_apart(cli):
    Path("study.yaml").write_text(YAML)
    assert cli("-m", "experiment=study", "title=a,A")[0] == 0
    assert [simstudy.load(f"runs/study,title={t}").record.title for t in "aA"] == ["a", "A"]


def test_a_greek_factor_prints_into_a_file():
    program = (
        "import simstudy\nmodel = lambda rng, σ: simstudy.Sample(y=rng.normal(0, σ), truth=0)\n"
    )
    program += "keys = {'estimators': {'y': lambda s: s.y}, 'design': {'σ': [1, 2]}}\n"
    program += "study = simstudy.Study(model=model, **keys)\n"
    Path("study.py").write_text(f"{program}print(simstudy.run(study, report=False))", "utf-8")
    assert "\\u03c3" in python("study.py")
