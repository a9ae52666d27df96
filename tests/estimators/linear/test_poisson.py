from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize

from simstudy import StudyError, models
from simstudy.core.fit import OK, SEPARATION
from simstudy.core.streams import Streams
from simstudy.estimators import poisson_ml

BREAKS = pd.read_csv(Path(__file__).parents[2] / "reference" / "linear" / "warpbreaks.csv")


def test_sandwich_errors_and_predictions_are_those_of_statsmodels():
    formula = "breaks ~ wool * tension"
    fit = poisson_ml(formula, data=BREAKS, covariance="hc0")
    expected = smf.glm(formula, BREAKS, family=sm.families.Poisson()).fit(cov_type="HC0", tol=1e-12)
    assert_allclose(fit.se, expected.bse, rtol=1e-7)
    assert_allclose(fit.predict(BREAKS[::9]), expected.predict(BREAKS[::9]))
    assert_allclose(fit.summary().table["rate_ratio"], np.exp(expected.params))
    assert fit.extra["dispersion"] == pytest.approx(expected.pearson_chi2 / 48)


@pytest.mark.parametrize("unit", [1e3, 1e12])
def test_large_counts_only_move_the_intercept(unit):
    plain, large = (poisson_ml(f"I({u} * breaks) ~ tension", data=BREAKS) for u in (1, unit))
    assert_allclose(large.estimate - plain.estimate, [np.log(unit), 0, 0], atol=1e-9)


def test_separation_is_reported_just_where_no_maximum_exists():
    """By a linear programme: can the predictor fall at zeros and stay at positive counts?"""
    samples = models.poisson.function(Streams("sparse", range(100)), 8, (-1.5, 1.0, 0.5))
    status = poisson_ml.function(samples).status
    assert 20 < (status == SEPARATION).sum() < 80
    for x, y, found in zip(samples.x.transpose(0, 2, 1), samples.y, status, strict=True):
        zeros, others = x[y == 0], x[y > 0]
        constraints = zeros, np.zeros(len(zeros)), others, np.zeros(len(others))
        fall = -optimize.linprog(zeros.sum(axis=0), *constraints, bounds=(-1, 1)).fun
        assert found == (SEPARATION if fall > 1e-7 else OK)


def test_a_level_without_events_is_named():
    frame = BREAKS.assign(breaks=BREAKS["breaks"] * (BREAKS["tension"] != "M"))
    fit = poisson_ml("breaks ~ tension + wool", data=frame)
    assert fit.status == "separation"
    assert "The count is 0 in all 18 row(s) of tension[T.M]" in fit.message
    assert "Every count is 0" in poisson_ml([1, 2, 3], [0, 0, 0]).message


def test_responses_that_are_not_counts():
    with pytest.raises(StudyError, match="cannot be negative, but one is -1"):
        poisson_ml([1, 2, 3], [2, -1, 4])
    with pytest.warns(UserWarning, match="not whole numbers"):
        assert np.exp(poisson_ml(y=[0.5, 2.5]).estimate) == pytest.approx(1.5)
