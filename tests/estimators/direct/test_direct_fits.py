"""Direct calls on real data: the model that was asked for, its inference, and why one fails."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import simstudy
from simstudy import StudyError
from simstudy import estimators as est

PUBLIC = Path(__file__).parents[2] / "reference" / "public"
GLM = pd.read_csv(PUBLIC / "glm.csv")
TEXTBOOK = "low ~ age + lwt + C(race) + smoke + ptl + ht + ui"


@pytest.fixture
def births():
    return pd.read_csv(PUBLIC / "birthwt.csv")


@pytest.mark.parametrize("case", list(GLM.itertuples()), ids=list(GLM["formula"]))
def test_public_data_against_glm(case):
    path = PUBLIC / f"{case.data}.csv"
    frame = pd.read_csv(path)
    for data in (path, frame):
        fit = est.ml(case.formula, data=data)
        ours = {"estimate": fit.estimate, "se": fit.se}
        ours["prediction"] = fit.predict(frame.iloc[[19, 2, 10]])
        for name, values in ours.items():
            assert_allclose(values, np.array(getattr(case, name).split(), float), 1e-5, 1e-8)


def test_a_categorical_column_gives_dummies_in_every_form_of_call(births):
    births["race"] = births["race"].astype("category")
    births.to_parquet("births.parquet")
    words = births.assign(race=births["race"].cat.rename_categories(["1", "2", "3"]))
    words.to_parquet("words.parquet")
    pq.write_table(pa.Table.from_pandas(births).replace_schema_metadata(), "arrow.parquet")
    for fit in (
        est.ml("low ~ race", births),
        est.ml(formula="low ~ race", data=births.astype({"race": str})),
        est.ml("low ~ race", data="births.parquet"),
        est.ml("low ~ race", data="words.parquet"),
        est.ml("low ~ race", data="arrow.parquet"),
        est.ml(births[["low", "race"]], "low"),
        est.ml(births[["race"]].assign(const=1), births["low"].to_numpy()),
        est.ml(pa.Table.from_pandas(births[["race"]]), births["low"]),
        est.ml({"race": births["race"].array}, births["low"]),
        est.ml(births["race"], births["low"].map({0: "no", 1: "yes"})),
    ):
        assert fit.names == ("intercept", "race[T.2]", "race[T.3]")
        assert_allclose(fit.estimate[1:], [0.845, 0.636], atol=5e-4)
        assert_allclose(fit.predict({"race": [3, 1]}), [25 / 67, 23 / 96])


def test_rows_are_paired_by_their_index(births, capsys):
    x, y = births[["age", "lwt"]], births["low"]
    expected = est.ml(x, y).estimate
    assert_allclose(est.ml(x, y.sample(frac=1, random_state=0)).estimate, expected)
    assert "paired by their index" in capsys.readouterr().err
    assert_allclose(est.ml(x.set_axis(x.index * 2), y).estimate, expected)
    assert "paired by position" in capsys.readouterr().err
    with pytest.raises(StudyError, match="match only in part"):
        est.ml(x[1:-1], y[2:])


def test_arguments_in_the_order_of_statsmodels_are_noticed(births, capsys):
    est.ml(births["low"], births[["age", "lwt"]])
    assert "covariates come first" in capsys.readouterr().err
    with pytest.raises(StudyError, match="covariates come first"):
        est.ml(births["low"], births[["age", "lwt", "ui"]])


def test_masked_values_are_missing(births):
    with pytest.raises(StudyError, match="missing or infinite values, as x1"):
        est.ml(np.ma.masked_greater(births["age"].to_numpy(), 30), births["low"])


def test_a_formula_heeds_the_intercept_option(births):
    fit = est.ml("low ~ age + C(race)", births, intercept=False)
    expected = smf.logit("low ~ age + C(race) - 1", births).fit(disp=0)
    assert_allclose(fit.estimate, expected.params.iloc[[3, 0, 1, 2]], 1e-6)


def test_two_columns_of_y_are_counts():
    groups = pd.read_csv(PUBLIC / "menarche.csv")
    counts = np.c_[groups["Menarche"], groups["Total"] - groups["Menarche"]]
    fit = est.ml(groups["Age"], counts)
    expected = est.ml("cbind(Menarche, Total - Menarche) ~ Age", groups)
    assert_allclose(fit.estimate, expected.estimate)
    assert (fit.n, len(fit.predict())) == (3918, 25)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_inference_against_statsmodels(births, link):
    fit = est.ml(TEXTBOOK, data=births, link=link)
    family = sm.families.Binomial(getattr(sm.families.links, link.title())())
    theirs = smf.glm(TEXTBOOK, births, family=family).fit(tol=1e-13)
    order = [0, 3, 4, 1, 2, 5, 6, 7, 8]
    assert_allclose(fit.covariance, theirs.cov_params().iloc[order, order], 1e-4)
    assert_allclose(fit.conf_int(0.1), theirs.conf_int(0.1).iloc[order], 1e-4)
    assert_allclose(fit.predict(), theirs.predict(), 1e-5)
    table = fit.summary().table
    assert_allclose(table[["z", "p"]], np.c_[theirs.tvalues, theirs.pvalues][order], 1e-4)
    assert ("odds_ratio" in str(fit.summary())) == (link == "logit")
    if link == "logit":
        assert_allclose(
            table[["or_lower", "or_upper"]], np.exp(theirs.conf_int().iloc[order]), 1e-4
        )


def test_a_methods_own_limits_are_used_at_their_own_level(births):
    fit = est.firth("low ~ ht", births, intervals="profile", level=0.9)
    assert_array_equal(fit.conf_int(), np.c_[fit.lower, fit.upper])
    assert_array_equal(fit.summary().table["p"], fit.p_value)
    assert "90% profile limits" in str(fit.summary())
    with pytest.raises(StudyError, match=r"again with level=0\.95"):
        fit.conf_int(0.05)


def test_a_fit_without_errors_or_estimates_says_so(births):
    fit = est.pregibon("low ~ lwt", births)
    assert fit.covariance is None and "no standard errors" in str(fit.summary())
    with pytest.raises(StudyError, match="no standard errors"):
        fit.conf_int()
    failed = est.ml("low ~ bwt", births)
    assert np.isnan(failed.covariance).all() and "bwt separates" in str(failed.summary())
    with pytest.raises(StudyError, match=r"no estimate \(separation\)"):
        failed.predict()


def test_predictions_from_arrays_and_frames(births):
    x, y = births[["age", "lwt"]], births["low"]
    fit = pickle.loads(pickle.dumps(est.ml(x, y)))
    expected = expit(fit.estimate @ [1, 30, 120])
    new = pd.DataFrame({"lwt": [120], "other": ["a"], "age": [30]}, ["her"])
    assert fit.predict(new)["her"] == pytest.approx(expected)
    for row in ([30, 120], [[30, 120]], [[1, 30, 120]]):
        assert_allclose(fit.predict(row), [expected])
    assert_allclose(expit(fit.predict(new, linear=True)), [expected])
    with pytest.raises(StudyError, match="same 2 column"):
        fit.predict([[30, 120, 1]])


def test_new_rows_are_matched_by_name_in_any_form(births):
    new = births.loc[:0, ["lwt", "ui", "age"]]
    new.to_parquet("new.parquet")
    records = new.to_dict("records")
    for fit in est.ml("low ~ age + lwt", births), est.ml(births[["age", "lwt"]], births["low"]):
        for form in new.iloc[0], records, records[0], new.to_records(), "new.parquet":
            assert_allclose(fit.predict(form), fit.predict()[:1])
    for fit in est.ml("low ~ age", births), est.ml(births["age"], births["low"]):
        assert_allclose(fit.predict(births["age"]), fit.predict())


def test_new_rows_keep_their_places_and_the_fitted_coding(births):
    births["arm"] = births["race"].map({1: "c", 2: "a", 3: "b"})
    fit = pickle.loads(pickle.dumps(est.ml("low ~ poly(age, 2) + arm + C(ui)", births)))
    new = births.loc[[7, 0, 5], ["age", "arm", "ui"]].assign(age=[births["age"][7], 19, np.nan])
    assert_allclose(fit.predict(new), [*fit.predict()[[7, 0]], np.nan])
    assert list(fit.predict(new).index) == [7, 0, 5]


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("low ~ C(race)", {"race": 4}, "4.0 is not among the levels"),
        ("low ~ arm", {"arm": "z"}, "no level 'z', only a, b"),
        ("low ~ age + lwt", {"age": 30}, "unknown column 'lwt'"),
        ("low ~ I(age - age.mean())", {"age": 30}, "computed from all the rows"),
        ("low ~ bs(age, df=3)", {"age": 80}, "extrapolation"),
        ("low ~ log(age)", {"age": 0}, "not finite at row 1"),
    ],
)
def test_rows_that_cannot_be_predicted(births, formula, new, message):
    fit = est.ml(formula, births.assign(arm=births["smoke"].map({0: "a", 1: "b"})))
    with pytest.raises(StudyError, match=message):
        fit.predict(new)


@pytest.mark.parametrize("name", ["wemel", "weighted_ml", "weighted_bianco_yohai"])
def test_tied_columns_are_left_out_of_the_distances(births, name):
    estimator = getattr(est, name)
    with pytest.warns(UserWarning, match="share one value: ptl. The covariate weights rest on age"):
        fit = estimator(TEXTBOOK, births)
    assert fit.status == "ok" and "ptl" in repr(fit).splitlines()[-2]
    assert_array_equal(fit.estimate, estimator(TEXTBOOK, births, columns=["age", "lwt"]).estimate)
    insisted = estimator(TEXTBOOK, births, columns=["age", "ptl"])
    assert insisted.status == "singular" and "scatter of age, ptl" in insisted.message


def test_in_a_study_each_sample_loses_only_its_own_tied_columns(run):
    def model(rng):
        x = np.column_stack([np.ones(60), rng.normal(size=(60, 2))])
        x[:50, rng.integers(3)] = 1
        return simstudy.Sample(rng.random(60) < 0.5, x, [0, 0, 0])

    study = simstudy.Study(model=model, estimators=["wemel"], reps=12)
    fits = run(study).fits()
    assert set(fits["status"]) == {"ok"}
    remarks = set()
    for replication, rows in fits.groupby("replication"):
        alone = simstudy.replay(study, replication).fits["wemel"]
        assert_array_equal(alone.estimate, rows["estimate"])
        remarks.add(alone.message.partition(": ")[2][:2])
    assert remarks == {"", "x1", "x2"}


def test_a_level_without_weight_is_named(births):
    births["arm"] = np.where(births.index % 30 == 0, "a", np.where(births["smoke"], "b", "c"))
    births.loc[births["arm"] == "a", "lwt"] += 2000
    with pytest.warns(UserWarning, match=r"7 row\(s\) of the baseline level of arm get almost no"):
        assert est.wemel("low ~ lwt + arm", births).status == "ok"
    hard = est.weighted_ml("low ~ lwt + arm", births)
    assert hard.status == "singular"
    assert "baseline level of arm get no weight" in hard.message and "huber" in hard.message


@pytest.mark.parametrize(
    ("formula", "options", "status", "message"),
    [
        ("low ~ age + lwt + I(age - 2 * lwt) + ui", {}, "singular", "collinear with age, lwt. Le"),
        ("low ~ I(0 * age + 5)", {}, "singular", "is 5 in every row"),
        ("low ~ ht * ui", {}, "singular", "ht:ui is 0 in every row"),
        ("low ~ C(bwt) * age", {}, "singular", "262 coefficients but only 189"),
        ("I(age > 99) ~ lwt", {}, "separation", "Every response is 0"),
        ("low ~ age + bwt + lwt", {}, "separation", "bwt separates the responses"),
        ("I(lwt > 5 * age) ~ age + ui + lwt", {}, "separation", "combination of age, lwt sep"),
        ("low ~ age + C(ftv)", {}, "separation", "0 in all 1 row(s) of C(ftv)[T.6.0]"),
        ("low ~ ht", {"limit": 1}, "no_convergence", "ht is 1.214, beyond limit=1"),
    ],
)
def test_failures_name_their_cause(births, formula, options, status, message):
    for estimator in (est.ml, est.jones):
        fit = estimator(formula, births, **options)
        assert fit.status == status and message in fit.message


def test_a_constant_response_is_remarked_on_where_a_fit_exists(births):
    with pytest.warns(UserWarning, match="Every response is 0"):
        est.mel("I(age > 99) ~ lwt", births)


@pytest.fixture
def pima():
    frame = pd.read_csv(PUBLIC / "Pima.tr.csv")
    return frame[["npreg", "glu", "bp", "skin", "bmi", "ped", "age"]], frame["type"] == "Yes"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_median_fit_that_runs_away_fails(pima):
    """ML's intercept is -9.8. The noise of seed 0 leads the search to one of about -190."""
    assert est.median(*pima, limit=1e6).estimate[0] < -100
    fit = est.median(*pima)
    assert fit.status == "no_convergence"
    assert "ran away" in fit.message
    assert "larger k" in fit.message
    assert all(-25 < est.median(*pima, seed=seed).estimate[0] < -4 for seed in range(1, 10))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_median_fit_to_many_columns_does_not_depend_on_their_units(pima, seed):
    (x, y), units = pima, np.array([1, 0.0555, 133.3, 0.1, 1e-3, 100, 365.25])
    given, converted = est.median(x, y, seed=seed), est.median(x * units, y, seed=seed)
    assert converted.status == given.status
    assert_allclose(converted.estimate[1:] * units, given.estimate[1:], rtol=1e-8)
