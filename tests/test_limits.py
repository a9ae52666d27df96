"""Small input that stands for a huge one is refused, with its limit."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import simstudy
from simstudy.estimators import ols

STUDY = "model: toys.normal\nestimators: [toys.mean]\n"


def tenfold(line, reference, joint=", "):
    rows = [line.format(i, joint.join([reference.format(i - 1)] * 10)) for i in range(1, 10)]
    return "l0: &l0 a\n" + "\n".join(rows) + "\ntitle: ${l9}"


@pytest.mark.parametrize(
    "text",
    [
        tenfold("l{0}: &l{0} [{1}]", "*l{}"),
        tenfold("l{0}: [{1}]", "'${{l{}}}'"),
        tenfold("l{0}: '{1}'", "${{l{}}}", ""),
        tenfold("l{0}: '{1}'", "${{oc.select:l{}}}", ""),
        tenfold("l{0}: '{1}'", "${{.l{}}}", ""),
        "labels: &itself [*itself]",
        "labels: " + "[" * 5000 + "]" * 5000,
        "title: ${l0}\n" + "".join(f"l{i}: ${{l{i + 1}}}\n" for i in range(2000)) + "l2000: a",
    ],
    ids=range(8),
)
def test_a_config_that_multiplies_or_nests(cli, text):
    Path("study.yaml").write_text(STUDY + text)
    code, _, said = cli("experiment=study")
    assert code == 2 and "limit" in said


@pytest.mark.parametrize(
    "words", [["design.n=" + "[" * 900 + "]" * 900], ["backend=slurm", "backend.tasks=1e9"]]
)
def test_a_command_line(cli, words):
    Path("study.yaml").write_text(STUDY)
    code, _, said = cli("experiment=study", *words, "--dry-run")
    assert code == 2 and "limit" in said


@pytest.mark.parametrize("right", ["*".join(f"x{j}" for j in range(30)), "(.)**12", "(.)^30"])
def test_a_formula(right):
    data = pd.DataFrame(np.eye(31), columns=["y", *(f"x{j}" for j in range(30))])
    with pytest.raises(simstudy.StudyError, match="limit of 5,000"):
        ols(f"y ~ {right}", data=data)


def test_a_workbook_with_a_stray_cell():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"], book.active["BZ1048576"] = "estimate", 1, "x"
    book.save("stray.xlsx")
    with pytest.raises(simstudy.StudyError, match=r"BZ1048576.*limit"):
        simstudy.from_table("stray.xlsx")
