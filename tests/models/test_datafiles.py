from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import simstudy
from simstudy.models.formulas.formula import apply_formula
from simstudy.readers.tables import read_table

CLEAN = "y,dose,âge,arm\n1,1.5,30,a\n0,2.25,41,b\n1,0.5,52,b\n0,1250.5,63,a\n"
FORMULA = "y ~ log(dose) + âge + arm"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, formula=FORMULA, **options):
    Path("data").write_bytes(content if isinstance(content, bytes) else content.encode())
    return apply_formula(formula, read_table(Path("data")), **options)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,,\n", ",,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", " , ", "|")),
        GERMAN,
        CLEAN.replace("y,dose", "Y,DOSE"),
        GERMAN.replace("1250,5", "1.250,5"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        f"sep=;\n{GERMAN}",
        f"Trial 7, March\n\n{CLEAN}",
        f"Trial 7,,,\n,,,\n{CLEAN}",
        CLEAN.replace("\n1,", "\nYes,").replace("\n0,", "\nno ,"),
        CLEAN.replace("\n1,", "\nTRUE,").replace("\n0,", "\nFALSE,"),
        CLEAN.replace("â", "a\u0302"),
        "".join(f'"{i or ""}",{line}\n' for i, line in enumerate(CLEAN.splitlines())),
    ],
)
def test_files_as_people_save_them(content):
    clean, sample = read(CLEAN), read(content)
    assert_array_equal(
        clean.x[:, 1:], np.c_[np.log([1.5, 2.25, 0.5, 1250.5]), [30, 41, 52, 63], [0, 1, 1, 0]]
    )
    assert_array_equal(sample.x, clean.x)
    assert_array_equal(sample.y, [1, 0, 1, 0])
    assert sample.names == clean.names


@pytest.mark.parametrize(
    ("content", "formula", "message"),
    [
        ("y;x\n1;1,250\n0;2,500\n", "y ~ x", "cannot tell the decimal mark"),
        (CLEAN.replace("2.25", "2.2S"), FORMULA, "line 3: '2.2S' is not a number"),
        ("y,x\n1,5 mg\n0,7 mg\n", "y ~ x", "'5 mg' is not a number"),
        (CLEAN.replace("2.25", "2,25"), FORMULA, "line 3 has 5 cell"),
        (CLEAN.replace("2.25", "0"), FORMULA, r"log\(dose\) is not finite at line 3"),
        (CLEAN.replace("52,b", "52,B"), FORMULA, "both 'B' and 'b'"),
        (CLEAN.replace("52,b", "52,b."), FORMULA, "both 'b' and 'b.'"),
        (CLEAN.replace("arm", "dose"), "y ~ dose", "two columns are named"),
        (CLEAN.partition("\n")[2], FORMULA, "numbers where names should be"),
        (CLEAN, "y ~ dos", "Did you mean 'dose'"),
        (CLEAN, "arm ~ dose", "must be 0/1"),
        (CLEAN, "y ~ (dose", "cannot use the formula"),
        ("", FORMULA, "needs a row of column names"),
    ],
)
def test_unclear_files_are_refused_with_the_cause(content, formula, message):
    with pytest.raises(simstudy.StudyError, match=message):
        read(content, formula)


def test_the_decimal_mark_can_be_given():
    assert list(read("y;x\n1;1,250\n0;2,500\n", "y ~ x", decimal=",").x[:, 1]) == [1.25, 2.5]


def test_missing_values_are_counted_aloud(capsys):
    sample = read(CLEAN.replace("2.25", "NA").replace(",52", ","), "y ~ dose + âge")
    assert list(sample.extra["row"]) == [1, 4]
    assert "Dropped 2 of 4 rows for missing values (dose: 1, âge: 1)" in capsys.readouterr().err


def test_formula_forms_and_which_columns_are_continuous():
    assert list(read(CLEAN, "y ~ dose * arm").extra["continuous"][1:]) == [True, False, False]
    assert len(read(CLEAN, "y ~ .").names) == 4
    assert list(read(CLEAN, "I(arm == 'b') ~ dose").y) == [0, 1, 1, 0]
    assert read(CLEAN.replace("dose", "dose.mg"), "y ~ dose.mg").names[1] == "dose.mg"
    assert read(CLEAN.replace("dose", "a dose"), "y ~ `a dose`").names[1] == "a dose"


@pytest.fixture
def trial(data):
    x, y = data
    frame = pd.DataFrame({"y": y, "dose": np.exp(x[:, 1]), "age": x[:, 2], "arm": list("abc") * 40})
    frame.to_csv("trial.csv", index=False)
    frame.to_parquet("trial.parquet")
    return frame


def test_fit_shows_the_estimators_side_by_side(cli, trial):
    formula = "y ~ log(dose) + age + arm"
    words = ["experiment=fit", f'formula="{formula}"', "jobs=1", "plots=[]"]
    table = cli(*words, "data=trial.csv")[1]
    assert table == cli(*words, "data=trial.parquet")[1]
    assert "lower 95% limit" in table and "Rows most downweighted by wemel" in table
    ml = pd.read_csv(next(Path("runs").glob("*/summary.csv"))).query("estimator == 'ml'")
    ours = ml.pivot(index="coefficient", columns="measure", values="value").loc["age"]
    expected = smf.logit(formula.replace("log", "np.log"), trial).fit(disp=0)
    assert_allclose(ours[["estimate", "se"]], [expected.params["age"], expected.bse["age"]])
    assert_allclose(ours[["lower_95", "upper_95"]], expected.conf_int().loc["age"])
    trial.assign(y=1 - trial["y"]).to_csv("trial.csv", index=False)
    assert cli(*words, "data=trial.csv")[1] != table


def test_fit_says_why_an_estimator_fails(cli, trial):
    trial.assign(arm=np.where(trial["y"], trial["arm"], "a")).to_csv("trial.csv", index=False)
    words = ["experiment=fit", "data=trial.csv", "estimators=[ml,jones,mel]", "jobs=1", "plots=[]"]
    notes = " ".join(cli(*words, 'formula="y ~ age + arm"')[1].split())
    assert "ml, jones: The response is 1 in all" in notes and "row(s) of arm[T.b]" in notes


def test_a_file_can_supply_the_covariates_of_a_simulation(run, trial):
    model = {"_target_": "from_file", "data": "trial.csv", "formula": "~ age", "beta": [0, 0.5]}
    study = simstudy.Study(model=model, estimators=["ml"], measures=["coverage"], reps=500)
    assert_array_equal(simstudy.replay(study, 9).sample.x[:, 1], trial["age"])
    assert run(study).summary["value"].between(0.92, 0.98).all()
