"""Which rows and cells were altered, and the schemes for a data matrix."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import simstudy
from simstudy import Sample, Study, StudyError

REGRESSION = {"_target_": "linear", "n": 20, "beta": [1, 2, 3]}


def matrix(rng):
    return Sample(y=rng.normal(size=(20, 3)), truth=0)


@simstudy.vectorised
def matrices(rng, count):
    return Sample(y=rng.normal(size=(count, 20, 3)), truth=0)


def frame(rng):
    return Sample(y=pd.DataFrame({"y": rng.normal(size=20), "arm": ["a", "b"] * 10}), truth=0)


def own(sample):
    sample.y[3:5] = 50
    return sample


def own_frame(sample):
    sample.y.loc[3:4, "y"] = 50
    return sample


@simstudy.vectorised
def own_vectorised(sample):
    return Sample(y=np.where(np.arange(20)[:, None] < 2, 50, sample.y), truth=0)


def largest(sample):
    values = np.asarray(sample.y["y"] if hasattr(sample.y, "columns") else sample.y)
    return values.reshape(20, -1).max(axis=1)


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (REGRESSION, {"_target_": "gross_errors", "epsilon": 0.1, "shift": 50}),
        (REGRESSION, {"_target_": "point_mass", "count": 2, "k": 1, "response": 50}),
        (REGRESSION, own),
        (matrix, {"_target_": "point_mass", "epsilon": 0.1, "k": 50}),
        (matrices, {"_target_": "point_mass", "epsilon": 0.1, "k": [0, 50]}),
        (matrices, own),
        (matrices, own_vectorised),
        (frame, {"_target_": "gross_errors", "epsilon": 0.1, "shift": 50}),
        (frame, own_frame),
        (matrix, None),
    ],
)
def test_a_loss_sees_the_altered_rows(run, model, scheme):
    losses = {
        "right": lambda s, fit: (s.contaminated == (largest(s) > 30)).all(),
        "number": simstudy.vectorised(lambda s, fit: s.contaminated.sum(axis=1)),
    }
    methods = {"none": lambda sample: simstudy.Fit(extra={"zero": 0})}
    keys = {"contamination": scheme, "losses": losses, "measures": list(losses), "reps": 6}
    results = run(Study(model=model, estimators=methods, **keys))
    assert list(results.summary["value"]) == [1, 2 if scheme else 0]


@pytest.mark.parametrize("model", [matrix, matrices, REGRESSION])
@pytest.mark.parametrize("epsilon", [0, 0.2])
def test_cells_are_altered_in_each_column_apart(model, epsilon):
    scheme = {"_target_": "cellwise", "epsilon": epsilon, "k": 50}
    study = Study(model=model, contamination=scheme, estimators={"zero": lambda s: s.truth})
    sample = simstudy.replay(study, 3).sample
    data = sample.y if sample.x is None else sample.x
    assert np.array_equal(sample.contaminated, data == 50)
    assert list(sample.contaminated.sum(axis=0)) == [
        20 * epsilon * (sample.x is None),
        *[20 * epsilon] * 2,
    ]
    assert not epsilon or sample.contaminated.any(axis=1).sum() > 4


def test_count_is_a_factor_also_where_fits_fail(run):
    def picky(sample):
        return simstudy.Fit(status="singular") if sample.contaminated.sum() == 3 else 0.0

    scheme = {"_target_": "point_mass", "k": 9}
    keys = {"contamination": scheme, "design": {"count": [0, 3]}, "reps": 5, "plots": []}
    results = run(Study(model=matrix, estimators=[picky], **keys), report=True)
    assert results.failures[["factor_count", "count"]].values.tolist() == [[3, 5]]
    assert results.select(count=0).failures.empty and len(results.select(count=3).failures) == 1


@pytest.mark.parametrize(
    ("options", "family"),
    [
        ({"family": "linear"}, sm.families.Gaussian()),
        ({"family": "poisson"}, sm.families.Poisson()),
        ({}, sm.families.Binomial()),
        ({"link": "probit"}, sm.families.Binomial(sm.families.links.Probit())),
    ],
)
def test_a_file_gives_its_fit_as_the_truth_and_its_rows_at_any_size(options, family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"dose": rng.normal(size=40), "y": rng.integers(0, 2, 40)})
    data.to_csv("trial.csv", index=False)
    model = {"_target_": "from_file", "data": "trial.csv", "formula": "y ~ dose", "beta": "fit"}
    study = Study(model=model | options, design={"n": 4000}, estimators={"zero": lambda s: s.truth})
    sample, fit = (
        simstudy.replay(study, 0).sample,
        sm.GLM.from_formula("y ~ dose", data, family=family).fit(),
    )
    assert sample.truth == pytest.approx(fit.params.to_numpy(), abs=1e-6)
    assert sample.x[:, 1] == pytest.approx(data["dose"].to_numpy()[sample.extra["row"] - 1])
    assert len(set(sample.extra["row"])) == 40 and len(sample.y) == 4000
    if options.get("family") == "linear":
        assert np.var(sample.y - sample.x @ sample.truth) == pytest.approx(fit.scale, rel=0.07)


def test_a_separated_file_has_no_fit():
    pd.DataFrame({"dose": [1, 2, 3, 4], "y": [0, 0, 1, 1]}).to_csv("trial.csv", index=False)
    model = {"_target_": "from_file", "data": "trial.csv", "formula": "y ~ dose", "beta": "fit"}
    with pytest.raises(StudyError, match="separated"):
        simstudy.replay(Study(model=model, estimators=["ml"]), 0)
