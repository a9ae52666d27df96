from collections import namedtuple
from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from adapted import read, unnamed
from numpy.testing import assert_array_equal

from simstudy import Fit
from simstudy.engine.fits.entry import Entries

NAN = np.nan
BROOM = {"term": ["u", "v"], "estimate": [0.0, 3], "std.error": [0.1, 0.2], "p.value": [0.9, 0.01]}
OURS = pd.DataFrame(BROOM).set_index("term").set_axis(["estimate", "se", "p_value"], axis=1)
ROW = {"term": "v", "estimate": 3.0, "se": 0.2, "p_value": 0.01}


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(BROOM),
        pl.DataFrame(BROOM),
        OURS,
        OURS.convert_dtypes(),
        OURS.set_axis(["Estimate", "Std. Error", "Pr(>|t|)"], axis=1),
        OURS.set_axis(["coef", "se(coef)", "p"], axis=1),
        OURS.reset_index(names="regressor").assign(method="least squares", status="ok"),
    ],
)
def test_a_tidy_table_is_a_fit(table):
    fit = read(table)
    assert_array_equal([fit.estimate, fit.se, fit.p_value], [[3, 0], [0.2, 0.1], [0.01, 0.9]])
    assert not fit.message


@pytest.mark.parametrize(
    "row",
    [
        OURS.loc[["v"]],
        OURS.loc["v"],
        pd.DataFrame(BROOM).iloc[1],
        pl.DataFrame(BROOM)[1],
        pl.DataFrame(BROOM).row(1, named=True),
        list(OURS.itertuples())[1],
        namedtuple("Row", ROW)(**ROW),
        make_dataclass("Row", ROW)(**ROW),
    ],
)
def test_so_is_one_row(row):
    fit = read(row)
    assert_array_equal([fit.estimate, fit.se, fit.p_value], [[3, NAN], [0.2, NAN], [0.01, NAN]])
    assert not fit.message


def test_a_table_can_say_that_it_failed():
    assert read(OURS.assign(converged=False)).status == "no_convergence"
    assert read(OURS.assign(status="singular")).status == "singular"


def test_an_unknown_column_is_noted_or_refused():
    assert "n in the result is not read" in read(OURS.assign(n=30)).message
    for table in (OURS[["estimate"]].assign(spread=1), OURS[["se"]][1:].assign(b=1)):
        with pytest.raises(TypeError, match="cannot tell what"):
            read(table)
    with pytest.raises(TypeError, match="both estimate and coef"):
        read(OURS.assign(coef=1))


@pytest.mark.parametrize(
    ("result", "estimands"),
    [
        (pd.Series({"se": 2, "estimate": 1}), ("estimate", "se")),
        (pd.Series({"lower": 1, "upper": 2}), unnamed(2)),
        (pd.Series({"const": 1, "coef": 2}), unnamed(2)),
        (pd.Series({"se": 1, "sp": 2}), unnamed(2)),
        (pd.Series({"p": 1, "t": 2}), unnamed(2)),
        (pl.DataFrame({"u": [2], "v": [1]}), ("v", "u")),
        (namedtuple("Both", "u v")(2, 1), ("v", "u")),
        ({"statistic": 2, "estimate": 1}, ("estimate", "statistic")),
    ],
)
def test_labels_that_may_be_estimands_are_no_fields(result, estimands):
    assert_array_equal(read(result, estimands).estimate, [1, 2])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_vectorised_methods_frame_has_a_row_for_each_sample(frame):
    entries = Entries(3, unnamed(1))
    entries.enter(range(3), frame({"estimate": [1, 2, 3], "se": [4, 5, 6]}))
    assert_array_equal(entries.finish().first.se[:, 0], [4, 5, 6])
    entries = Entries(3, ("v", "u"))
    entries.enter(range(3), Fit(frame({"u": [1, 2, 3], "v": [4, 5, 6]})))
    assert_array_equal(entries.finish().first.estimate[:, 0], [4, 5, 6])


def test_a_users_own_test_result_is_never_refused():
    fit = read(SimpleNamespace(statistic=4.0, pvalue=0.03, df=(2, 9), lags=3), unnamed(1))
    assert (fit.statistic, fit.p_value) == (4, 0.03)


def test_other_objects_are_refused_with_what_to_return():
    from sklearn.linear_model import LinearRegression

    with pytest.raises(TypeError, match=r"Fit\(model.coef_\)"):
        read(LinearRegression())
    with pytest.raises(TypeError, match="each part of b, spread"):
        read(namedtuple("Result", "b spread")(1, 2))
