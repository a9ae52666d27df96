import numpy as np
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy import Sample, Study
from simstudy import estimators as est
from simstudy.contamination import missing
from simstudy.models import linear, logistic, poisson

SCHEME = missing(epsilon=0.3, by="probability")


def notes(results):
    return " ".join(str(results).split())


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (linear, ["ols", "huber"]),
        (poisson, ["poisson_ml"]),
        (logistic, ["ml", "wemel"]),
    ],
)
def test_fits_are_those_of_the_complete_rows(model, names, run):
    study = Study(model=model(n=70, p=1), contamination=SCHEME, estimators=names, reps=12)
    fits = run(study).fits().set_index(["estimator", "replication"]).sort_index()
    for replication in (0, 5, 11):
        sample = simstudy.replay(study, replication).sample
        kept = ~np.isnan(sample.y)
        assert 30 < kept.sum() < 65
        for name in names:
            expected = getattr(est, name)(sample.x[kept], sample.y[kept])
            found = fits.loc[name, replication]
            assert_allclose(found[["estimate", "se"]].T, [expected.estimate, expected.se], 1e-9)
            if expected.df is not None:
                assert (found["df"] == kept.sum() - 2).all()


def test_the_table_says_so_of_built_in_estimators_alone_and_again_from_the_store(run):
    def own(sample):
        return simstudy.Fit({"intercept": np.nanmean(sample.y)})

    study = Study(
        model=linear(n=30, p=1), contamination=SCHEME, estimators=["ols", own, "mm"], reps=5
    )
    for _ in range(2):
        assert "the complete rows were fitted. This concerns ols and mm." in notes(run(study))
    study.contamination = None
    assert "complete rows" not in notes(run(study))


def test_a_sample_with_too_few_complete_rows_fails_alone(run):
    scheme = missing(epsilon=0.7, by="probability")
    study = Study(model=linear(n=4, p=1), contamination=scheme, estimators=["ols"], reps=30)
    status = run(study).fits().groupby("replication")["status"].first()
    kept = [np.isfinite(simstudy.replay(study, r).sample.y).sum() for r in range(30)]
    assert {0, 1, 2} <= set(kept)
    assert status.tolist() == ["ok" if count >= 2 else "singular" for count in kept]


def test_a_direct_call_on_a_sample_leaves_out_missing_covariates_too():
    x, y = np.column_stack([np.ones(6), [1, 2, np.nan, 4, 5, 6]]), [1, np.nan, 3, 3, 6, 5]
    with pytest.warns(UserWarning, match="complete rows"):
        fit = est.huber(Sample(y, x))
    expected = est.huber([1, 4, 5, 6], [1, 3, 6, 5])
    assert fit.n == 4
    assert_allclose(fit.estimate, expected.estimate)
    assert_allclose(fit.weights, np.insert(expected.weights, 1, [0, 0]))


def test_missing_values_in_arrays_and_infinite_ones_anywhere_are_refused():
    with pytest.raises(simstudy.StudyError, match="as y does in row 2"):
        est.ols([1, 2, 3], [1, np.nan, 2])
    with pytest.raises(simstudy.StudyError, match="infinite values, as y does in row 3"):
        est.ols(Sample(y=[1, np.nan, np.inf]))
