"""A formula fits the model that R fits, or says that it does not."""

import datetime
import re
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from simstudy import StudyError
from simstudy.estimators import ols

FOLDER = Path(__file__).parents[2] / "reference" / "formulas"
DATA, FITTED = pd.read_csv(FOLDER / "data.csv"), pd.read_csv(FOLDER / "fitted.csv")


@pytest.mark.parametrize("data", [DATA, FOLDER / "data.csv"], ids=["frame", "file"])
@pytest.mark.parametrize("right", FITTED.columns)
def test_against_r(right, data):
    fit = ols(f"y ~ {right}", data=data)
    assert_allclose(fit.predict(), FITTED[right], atol=1e-9)
    assert_allclose(fit.predict(DATA[:3]), FITTED[right][:3], atol=1e-9)


def test_a_yes_or_no_column_is_a_condition():
    old, smokes = DATA["old"], DATA["smoke"] == "yes"
    meant = {"~old": ~old, "old & smoke": old & smokes, "~smoke | (a > 0)": ~smokes | (DATA.a > 0)}
    for expression, values in meant.items():
        fit, expected = (
            ols(f"y ~ I({expression})", data=DATA),
            ols("y ~ z", data=DATA.assign(z=values)),
        )
        assert_allclose(fit.estimate, expected.estimate)
        assert_allclose(fit.predict(DATA[:3]), expected.predict()[:3])
    with pytest.raises(StudyError):
        ols("y ~ I(~a > 0)", data=DATA)


def test_a_column_of_0_and_1_is_numbers_in_r_too(capsys):
    ols("y ~ a:z", data=DATA.assign(z=1 * DATA["old"]))
    assert not capsys.readouterr().err


def test_conditions_keep_their_spelling_and_count_in_a_response_too():
    fit = ols("I((a > 0) + (b > 0)) ~ I(center(a) + ~(b > 0)) + g", data=DATA)
    assert fit.names[1] == "I(center(a) + ~(b > 0))"
    assert fit.predict().sum() == pytest.approx((DATA[["a", "b"]] > 0).sum().sum())


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("I(a > 0 & (b > 0))", "each condition in brackets"),
        ("I((a > 0) | b > 0)", "each condition in brackets"),
        ("I(g %in% c('p', 'q'))", "isin"),
    ],
)
def test_r_that_python_would_misread_is_refused(right, words):
    with pytest.raises(StudyError, match=words):
        ols(f"y ~ {right}", data=DATA)


DAYS = pd.Series(pd.to_datetime(["2001-03-01", "2002-01-31", None, "2004-05-09"] * 2))
TIMES = {
    "timestamps": DAYS,
    "zoned": DAYS.dt.tz_localize("UTC"),
    "periods": DAYS.dt.to_period("M"),
    "dates": DAYS.dt.date,
    "durations": pd.to_timedelta(DAYS.dt.year, unit="D"),
    "times of day": pd.Series([hour and datetime.time(hour) for hour in [1, 2, None, 4] * 2]),
}


@pytest.mark.parametrize("name", ["day", "`first visit`"])
@pytest.mark.parametrize("kind", TIMES)
def test_the_advice_for_dates_works_when_followed(kind, name):
    data = pd.DataFrame({name.strip("`"): TIMES[kind], "y": [3, 6, 0, 12] * 2})
    with pytest.raises(StudyError, match="holds dates or times") as refusal:
        ols(f"y ~ {name}", data=data)
    for term in re.search("as with (.*), or categories with (.*)", str(refusal.value)).groups():
        assert_allclose(ols(f"y ~ {term}", data=data).predict(data[:2]), [3, 6])


def test_dates_in_a_text_file():
    Path("data.csv").write_text("day,y\n2001-03-01,3\n2002-01-31,6\nNA,0\n,0\n2004-05-09,12\n")
    with pytest.raises(StudyError, match=r"as with day\.dt\.year"):
        ols("y ~ day", data="data.csv")
    assert ols("y ~ day.dt.year", data="data.csv").estimate[1] == pytest.approx(3)
