"""A study against the user's own printed table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys

import simstudy
from simstudy import StudyError


def against(table, reps=1000, **changes):
    """The exact standard errors are 0.447 and 0.224, and the coverage is 95%."""
    if isinstance(table, str) and "\n" in table:
        Path("theirs.csv").write_text(table, "utf-8")
        table = "theirs.csv"
    measures = {"empirical_se": {}, "coverage": {"scale": 100}}
    published = {"table": table, "reps": reps}
    settings = {"estimators": [toys.mean], "measures": measures, "reps": 200, **changes}
    return toys.study(published=published, **settings)


@pytest.mark.parametrize(
    "text",
    [
        "n,measure,value,mcse\n5,empirical_se,0.450,0.010\n20,empirical_se,0.40,<0.001\n"
        "5,coverage,95.1,\n",
        "Table 2\nN;Measure;Printed\n5,0;Empirical SE;0,450 (0,010)\n"
        "20;empirical_se;0,40 (<0,001)\n"
        "5;COVERAGE;95,1%\n20;coverage;--\n",
    ],
)
def test_a_file_is_compared_and_kept(run, text):
    results = run(against(text, labels={"empirical_se": "empirical SE"}))
    Path("theirs.csv").unlink()
    rows = simstudy.load(results.folder).comparison
    assert list(rows["printed"]) == [0.45, 95.1, 0.4] and list(rows["agrees"]) == [
        True,
        True,
        False,
    ]
    rows = rows.query("measure == 'empirical_se'")
    expected = [0.0005, 0.005] + 3 * np.hypot(rows["mcse"], [0.01, 0.001])
    assert list(rows["tolerance"]) == pytest.approx(list(expected))
    assert "2 of 3 cells agree" in results.table() and "not compared" not in results.table()


@pytest.mark.parametrize("size", ['"5,000"', "5.000", "5 000"])
def test_thousands_are_not_taken_for_decimals(run, size):
    text = f"n,Method,measure,value,Remarks\n{size},mean,empirical_se,0.014,\n"
    rows = run(against(text, design={"n": [5, 5000]})).comparison
    assert list(rows["n"]) == [5000] and rows["agrees"].all()


def test_a_summary_can_be_the_printed_table(run):
    first = run(against("n,value\n5,1\n", seed=2))
    for table in (first.summary, first.folder / "summary.csv"):
        comparison = run(against(table, reps=None)).comparison
        assert list(comparison["printed"]) == pytest.approx(list(first.summary["value"]))
        assert comparison["agrees"].all()


def test_numbers_in_a_frame_keep_the_precision_of_their_measure(run):
    table = pd.DataFrame({"n": [5, 20], "measure": "empirical_se", "value": [0.447, 0.2]})
    assert list(run(against(table)).comparison["printed_text"]) == ["0.447", "0.200"]


def test_a_forgotten_scale_is_named_under_the_table(run):
    results = run(against("n,measure,value\n5,coverage,95.1\n", measures=["coverage"]))
    assert [note.text for note in results.record.notes] == [
        "The printed coverage looks like a percentage: give it scale: 100."
    ]


def test_what_cannot_be_compared_is_said(run):
    results = run(against("measure,estimator,value\ncoverage,mean,95\ncoverage,meen,95\n"))
    said = " ".join(results.table().split())
    assert "1 of the 2 printed cells are not compared" in said and "Did you mean 'mean'" in said
    assert "has no column n" in said
    unscaled = run(against("n,measure,value\n5,coverage,95\n", measures=["coverage"]))
    assert "scale: 100" in unscaled.comparison["note"].iloc[0]


@pytest.mark.parametrize(
    ("table", "reps", "complaint"),
    [
        ("absent.csv", 10, "no file absent.csv"),
        ("gervini_table55", 10, "Did you mean 'gervini_table5'"),
        ("n,fit,value\n5,mean,1\n", 10, "unknown column in published.table 'fit'"),
        ("n,bias,coverage\n5,0,1,95\n", 10, "line 2 has 4 cell.*headings have 3"),
        ("n,bias,coverage\n", 10, "has no values"),
        ("n,bias,coverage\n5,0.1,95\n5,0.2,94\n", 10, "line 3: a second value for 5, bias"),
        ("n,value\n5,1\n5,2\n", 10, "line 3: a second value"),
        ("n,value\n5,1\n20,O.5\n", 10, "line 3: 'O.5' is not a number"),
        ("n,value\n5,1\n", None, "published.reps needs a value"),
    ],
)
def test_a_bad_table_is_refused_before_any_work(run, table, reps, complaint):
    with pytest.raises(StudyError, match=complaint):
        run(against(table, reps))
    assert not Path("runs").exists()
