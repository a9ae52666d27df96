import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import toys

from simstudy.report.findings import explain
from simstudy.report.names import levels_of

DESIGN = pd.DataFrame(
    itertools.product(range(4), range(3), range(3)), columns=["a", "b", "estimator"]
)


def shares(frame, values, mcse):
    keys = {key: levels_of(frame[key]) for key in DESIGN}
    return dict(explain(np.asarray(values), np.broadcast_to(mcse, len(frame)), keys))


def test_a_crossed_design_has_the_shares_of_an_analysis_of_variance():
    frame = DESIGN.assign(y=np.random.default_rng(1).normal(size=len(DESIGN)) + DESIGN["a"])
    fit = smf.ols("y ~ (C(a) + C(b) + C(estimator)) ** 2", frame).fit()
    squares = sm.stats.anova_lm(fit)["sum_sq"].drop("Residual") / fit.centered_tss
    expected = {tuple(k[2:-1] for k in term.split(":")): share for term, share in squares.items()}
    assert shares(frame, frame["y"], 0.0) == pytest.approx(expected)


def test_an_interaction_in_a_ragged_design_is_what_it_adds_to_least_squares():
    frame = DESIGN.assign(y=np.random.default_rng(2).normal(size=len(DESIGN)))
    frame = frame.sample(25, random_state=1)
    additive, joint = (smf.ols(f"y ~ C(a) {sign} C(b)", frame).fit() for sign in "+*")
    found = shares(frame, frame["y"], 0.0)["a", "b"]
    assert found == pytest.approx(joint.rsquared - additive.rsquared)


@pytest.mark.parametrize("correlation", [0, 0.95])
def test_noise_alone_is_seldom_explained(correlation):
    rng, mcse, trials = np.random.default_rng(3), 1 / (1.0 + DESIGN["a"].to_numpy()), 400
    keys = {key: levels_of(DESIGN[key]) for key in DESIGN}
    named = 0
    for _ in range(trials):
        shared, own = rng.normal(size=12).repeat(3), rng.normal(size=36)
        noise = mcse * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own)
        named += bool(explain(noise, mcse, keys))
    # Six terms at 1 in 200 each, and three errors of the count.
    assert named <= 0.03 * trials + 3 * (0.03 * trials) ** 0.5
    assert explain(noise + 3 * DESIGN["b"].to_numpy(), mcse, keys)[0].keys == ("b",)


def test_noise_that_cells_share_is_not_taken_for_an_effect():
    """With common random numbers across a, its four levels are no better than one for b."""
    rng, trials = np.random.default_rng(4), 300
    keys = {key: levels_of(DESIGN[key]) for key in DESIGN}
    named = {("estimator",): 0, ("estimator", "a"): 0}
    for _ in range(trials):
        noise = np.tile(rng.normal(size=9), 4)
        for paired in named:
            named[paired] += bool(explain(noise, np.ones(36), keys, paired))
    assert named["estimator", "a"] <= 0.015 * trials + 3 * (0.015 * trials) ** 0.5
    assert named["estimator",] > 0.3 * trials


def test_shares_are_left_out_where_they_say_nothing(run):
    def report(design, measure, **settings):
        study = toys.study(design=design, measures=[measure], plots=[], **settings)
        return run(study).report().read_text("utf-8")

    two = {"n": [5, 50], "mu": [0, 1]}
    assert "Share of the variation" not in report({"n": [5, 50]}, "rmse")
    assert "Share of the variation" not in report(two, "power")
    page = report(two, "rmse", common=["mu"])
    assert "Share of the variation" in page and "only in mu use common random numbers" in page
