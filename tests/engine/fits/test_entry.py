"""What an estimator may return, and how its labels find their estimands."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import toys
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import simstudy
from simstudy import Fit, Sample, Study
from simstudy.core.errors import StudyError
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.samples.draw import draw
from simstudy.study.plan import make_plan

NAN = np.nan
NAMED = {"Intercept": 1.0, "age": 2.0, "arm[T.b]": 3.0}


def called(model, estimator, replications=(0,), **settings):
    (cell,) = make_plan(Study(model=model, estimators={"it": estimator}, **settings)).cells
    series = cell.series["it"]
    return Fitter(series.method)(draw(series.source, replications))


def fitted(*arguments, **settings):
    return called(*arguments, **settings).method(None)


def entered(result, **sample):
    return fitted(lambda rng: Sample(**sample), lambda sample: result)


def series(labels, values=(1.0, 2.0, 3.0)):
    return pd.Series(values[: len(labels)], labels)


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (Fit(series(["Intercept", "arm[T.b]", "age"])), [1, 3, 2]),
        (Fit(series(["age", "arm[T.b]", "const"])), [3, 1, 2]),
        (Fit(series(["(Intercept)", "C(arm)[T.b]", "age"])), [1, 3, 2]),
        (Fit(series(["arm", "_cons", "age"])), [2, 3, 1]),
        (Fit([1, 2, 3], names=["age", "intercept", "arm[T.b]"]), [2, 1, 3]),
        (Fit(series(["Intercept", "arm[T.b]", "age"]), names=list(NAMED)), [1, 3, 2]),
        (Fit(series(["u", "v"]), names=["arm[T.b]", "age"]), [NAN, 2, 1]),
        (Fit(series(["arm[T.c]", "Intercept", "age"])), [2, 3, NAN]),
        (Fit(pd.DataFrame({"coef": series(["age", "const", "arm"])})), [2, 1, 3]),
        (Fit({"age": 5}), [NAN, 5, NAN]),
        (Fit({"sex": 4, "age": 5, "arm[T.b]": 6, "const": 7}), [7, 5, 6]),
        (Fit(pd.Series([1, 2, 3])), [1, 2, 3]),
        ({"arm[T.b]": 1, "age": 2}, [NAN, 2, 1]),
        ({"estimate": [1, 2, 3], "se": [1, 1, 1]}, [1, 2, 3]),
        (series(["age", "const"]), [2, 1, NAN]),
        (np.array([1, 2, 3]), [1, 2, 3]),
    ],
)
def test_labels_find_their_estimands(result, expected):
    fits = entered(result, truth=NAMED)
    assert_array_equal(fits.estimate[0], expected)
    assert not any(fits.failed(column)[0] for column in range(3))
    assert fits.reported() == [n for n, e in zip(NAMED, expected, strict=True) if e == e]


@pytest.mark.parametrize(
    ("x", "labels", "expected"),
    [
        (np.ones((4, 3)), ["const", "x0", "x1"], [1, 2, 3]),
        (None, ["Intercept", "x1", "x2"], [1, 2, 3]),
        (np.ones((4, 3)), ["age", "sex", "const"], [3, 1, 2]),
        (np.ones((4, 3)), ["Intercept", "x2", "x1"], [1, 3, 2]),
    ],
)
def test_names_that_we_made_up_do_not_capture_labels(x, labels, expected):
    fits = entered(Fit(series(labels)), x=x, truth=[0, 0, 0])
    assert_array_equal(fits.estimate[0], expected)
    assert fits.messages == {}


@pytest.mark.parametrize(
    "result", [Fit(series(["const", "years", "group"])), Fit({"height": 1}), series(list("abc"))]
)
def test_labels_that_match_no_estimand_are_refused(result):
    with pytest.raises(StudyError, match="do not match the estimands Intercept, age"):
        entered(result, truth=NAMED)


def test_a_label_to_spare_is_remarked_on_unless_it_is_the_intercept():
    truth = {"effect": 1, "variance": 2}
    assert "efect" in entered(Fit({"variance": 1, "efect": 2}), truth=truth).messages[0]
    assert entered(Fit({"Intercept": 1, "effect": 2}), truth=truth).messages == {}


def test_the_other_fields_follow_the_estimate():
    estimate = series(["age", "arm[T.b]", "Intercept"])
    fit = Fit(estimate, se=np.array([10, 20, 30]), df=7, p_value={"arm[T.b]": 0.5})
    fits = entered(fit, truth=NAMED)
    assert_array_equal(
        [fits.se[0], fits.df[0], fits.p_value[0]], [[30, 10, 20], [7, 7, 7], [NAN, NAN, 0.5]]
    )
    fits = entered(Fit(series(list(NAMED)), se={"arm[T.b]": 9}), truth=NAMED)
    assert_array_equal(fits.se[0], [NAN, NAN, 9])


def test_a_bare_estimate_is_refused_if_its_errors_are_in_another_order():
    with pytest.raises(StudyError, match="has no labels"):
        entered(Fit([1, 2, 3], se=series(["Intercept", "arm[T.b]", "age"])), truth=NAMED)
    fits = entered(Fit([1, 2, 3], se={"age": 9}), truth=NAMED)
    assert_array_equal([fits.estimate[0], fits.se[0]], [[1, 2, 3], [NAN, 9, NAN]])


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_the_truth_is_matched_by_name_too(form):
    truth = form({"b": 2.0, "a": 1.0})
    for sample in ({"names": ["a", "b"]}, {"x": pd.DataFrame({"a": [1], "b": [2]})}):
        fits = entered(Fit([0, 0]), truth=truth, **sample)
        assert (fits.names, fits.truth.tolist()) == (("a", "b"), [[1, 2]])
    assert fitted(lambda rng: Sample(truth=truth), lambda s: [s.truth["a"], 0]).estimate[0, 0] == 1


@pytest.mark.parametrize("bad", [NAN, np.inf, np.ma.masked])
def test_a_nan_fails_its_own_estimand_alone(bad):
    fits = entered(Fit({"age": bad, "const": 1}, p_value=[0.1, 0.2]), truth=NAMED)
    assert [fits.failed(column)[0] for column in range(3)] == [False, True, False]
    assert entered(Fit({"age": bad}), truth=NAMED)[0].status == "error"


def test_a_prediction_or_one_limit_needs_no_estimate():
    fits = entered(Fit(extra={"test_error": 2}), x=np.ones((3, 5)))
    assert (fits[0].status, fits[0].extra, fits.reported()) == ("ok", {"test_error": 2}, [])
    assert entered(Fit(upper=3), truth=1).gave(0)[0]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (Fit([1, 2, 3], extra={"kind": {}}), "extra['kind'] must be numeric"),
        (Fit({"age": [1, 2]}), "estimate['age'] has 2 values"),
        (Fit([1, 2, 3], se=1), "se has 1 value(s)"),
        (0.5, "estimate={'arm[T.b]': value}"),
        (Fit(series(["age", "age"])), "twice"),
        (Fit(), "empty"),
        ({"estimate": 1, "spread": 2}, "partly those of a Fit"),
        (None, "return statement"),
        ((1, 2), "Fit(estimate, se=se)"),
    ],
)
def test_errors_name_the_key_and_show_what_works(result, message):
    fit = entered(result, truth=NAMED)[0]
    assert fit.status == "error"
    assert message in fit.message


def trial(rng):
    frame = pd.DataFrame({"age": rng.normal(size=60), "arm": ["a", "b"] * 30})
    frame["site"] = np.arange(60) // 6
    noise = 3 * rng.normal(size=10)[frame["site"]] + 2 * rng.normal(size=60)
    frame["y"] = 1 + 2 * frame["age"] + 3 * (frame["arm"] == "b") + noise
    return Sample(frame, truth={**NAMED, "Group Var": 9})


def sample_of(model):
    return simstudy.replay(Study(model=model, estimators={"it": lambda sample: 0}), 0).sample


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_a_statsmodels_result_gives_its_own_intervals(run, cov_type):
    def ols(sample):
        return smf.ols("y ~ age + arm", sample.y).fit(cov_type=cov_type)

    measures = {"estimate": {}, "interval_length": {"level": 0.8}}
    summary = run(Study(model=trial, estimators=[ols], measures=measures, reps=1)).summary
    ours = summary.pivot(index="coefficient", columns="measure", values="value").loc[list(NAMED)]
    theirs = ols(sample_of(trial))
    assert_allclose(ours["estimate"], theirs.params[list(NAMED)])
    assert_allclose(ours["interval_length"], theirs.conf_int(0.2).diff(axis=1)[1][list(NAMED)])


def test_a_mixed_models_variance_is_on_the_scale_of_the_data():
    result = smf.mixedlm("y ~ age + arm", (frame := sample_of(trial).y), groups=frame["site"]).fit()
    fits = fitted(trial, lambda sample: result)
    printed = result.summary().tables[1].loc["Group Var"]
    assert fits.estimate[0, 3] == pytest.approx(result.cov_re.iloc[0, 0])
    assert fits.estimate[0, 1] == result.fe_params["age"]
    assert fits.se[0, 3] / result.scale == pytest.approx(result.bse["Group Var"])
    assert fits.estimate[0, 3] == pytest.approx(float(printed["Coef."]), abs=1e-3)


def test_other_statsmodels_results():
    cox = fitted(trial, lambda sample: smf.phreg("np.exp(y) ~ age + arm", sample.y).fit())
    assert cox.reported() == ["age", "arm[T.b]"]
    lasso = fitted(trial, lambda s: smf.ols("y ~ age + arm", s.y).fit_regularized(alpha=0.1))
    assert lasso.reported() == list(NAMED)
    unfinished = fitted(trial, lambda s: smf.logit("I(1 * (y > 2)) ~ age", s.y).fit(maxiter=1))
    assert unfinished[0].status == "no_convergence"


def test_a_scipy_test_and_a_bare_number():
    def test(sample):
        return stats.ttest_1samp(sample.y, 0)

    fit, theirs = fitted(toys.normal, test)[0], test(sample_of(toys.normal))
    assert (fit.p_value, fit.lower, fit.upper) == (theirs.pvalue, *theirs.confidence_interval())
    assert fitted(toys.normal, lambda sample: stats.wilcoxon(sample.y)).gave(0)[0]
    assert fitted(toys.normal, lambda sample: sample.y[0]).estimate == sample_of(toys.normal).y[0]


def test_methods_from_one_call_fail_alone_or_together_in_any_batch():
    def both(sample):
        first = sample.y[0]
        if first > 2:
            raise ValueError("too large")
        if first < 0:
            warnings.warn("negative", stacklevel=1)
            return {"first": first}
        return {"first": first, "root": Fit(np.sqrt(first) if first < 1 else [1, 2])}

    def error(sample, fit):
        return fit.estimate["theta"] - sample.truth

    fits = called(toys.normal, both, range(40), losses=[error])
    y = fitted(toys.normal, lambda sample: sample.y[0], range(40)).estimate[:, 0]
    assert_array_equal(fits.methods["first"].extra["error"], np.where(y > 2, NAN, y - 1))
    assert_array_equal(fits.methods["root"].gave(0), (y > 0) & (y < 1))
    assert_array_equal(fits.methods["first"].warned, y < 0)
    singly = fits.concatenate([called(toys.normal, both, [r], losses=[error]) for r in range(40)])
    for name, part in fits.methods.items():
        assert_array_equal(singly.methods[name].status, part.status)
        assert singly.methods[name].messages == part.messages


@pytest.mark.parametrize("field", ["reject", "statistic"])
def test_a_decision_or_a_statistic_is_a_whole_fit(field):
    fits = entered(Fit(**{field: {"age": True, "Intercept": False}}), truth=NAMED)
    assert_array_equal(getattr(fits, field), [[0, 1, NAN]])
    assert fits.reported() == ["Intercept", "age"]
    assert fits.gave(0)[0]


def test_a_decision_is_true_or_false():
    assert "True or False" in entered(Fit(reject=0.03), truth=0)[0].message


@pytest.mark.parametrize(
    ("given", "kept"),
    [("second", "second"), ("0.50", 0.5), ("011", "011"), ("1_2", "1_2"), ("", ""), (True, 1)],
)
def test_text_in_extra_stays_text_unless_it_spells_a_number(given, kept):
    assert entered(Fit(extra={"it": given}), truth=0)[0].extra == {"it": kept}


@pytest.mark.parametrize("mark", [lambda loss: loss, simstudy.vectorised])
def test_a_warning_in_a_loss_is_counted_for_its_fit(mark):
    def root(sample, fit):
        return np.nan_to_num(np.sqrt(fit.estimate["theta"] - 1))

    fits = fitted(toys.normal, toys.mean, range(40), losses={"root": mark(root)})
    assert_array_equal(fits.warned, fits.estimate[:, 0] < 1)
    (message,) = set(fits.messages.values())
    assert message.startswith("loss root: RuntimeWarning")


def test_a_warning_does_not_hide_a_remark_on_labels():
    def method(sample):
        warnings.warn("careful", stacklevel=1)
        return series(["age", "efect"])

    message = fitted(lambda rng: Sample(truth=NAMED), method)[0].message
    assert "careful" in message
    assert "efect" in message
