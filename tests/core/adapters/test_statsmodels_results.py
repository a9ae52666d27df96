import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from adapted import DATA, limits, read, unnamed
from numpy.testing import assert_allclose
from statsmodels.imputation import mice
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.regression.rolling import RollingOLS
from statsmodels.stats.inter_rater import cohens_kappa
from statsmodels.tools.numdiff import approx_hess

pytestmark = pytest.mark.filterwarnings("ignore")
X = DATA[["u", "v"]]


def ols():
    return sm.OLS(DATA.y, X).fit()


def imputed():
    data = DATA[["y", "u", "v"]].assign(u=DATA.u.mask(DATA.time == 0))
    return mice.MICE("y ~ 0 + u + v", sm.OLS, mice.MICEData(data)).fit(1, 2)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda: ols().get_robustcov_results("HC3"),
        lambda: ols().get_robustcov_results("cluster", groups=DATA.group),
        lambda: sm.OLS(DATA.y, X).fit_regularized(alpha=0.01, refit=True),
        lambda: sm.PHReg(np.exp(DATA.y), X).fit(),
        lambda: sm.GLM(DATA.y, X).fit_constrained("u + v = 3"),
        lambda: sm.Poisson(DATA.events, X).fit_constrained("u + v = 0.3", disp=0),
        lambda: sm.Logit(DATA.yes, X).fit_constrained("u + v = 1", disp=0),
        lambda: sm.Logit(DATA.yes, X).fit(disp=0).get_margeff(),
        lambda: sm.GEE(DATA.y, X, DATA.group).fit(),
        lambda: sm.RLM(DATA.y, X).fit(),
        imputed,
    ],
)
def test_names_are_found_and_the_interval_is_the_librarys(fitted):
    result = fitted()
    fit = read(result)
    assert (fit.status, fit.message) == ("ok", "")
    assert_allclose(limits(fit), np.asarray(result.conf_int())[::-1])
    assert_allclose(fit.p_value, np.asarray(result.pvalues)[::-1])
    assert_allclose(fit.statistic, np.asarray(result.tvalues)[::-1])


def test_a_ridge_fit_has_names_and_no_errors():
    result = sm.OLS(DATA.y, X).fit_regularized(alpha=0.1, L1_wt=0)
    fit = read(result)
    assert_allclose(fit.estimate, result.params[::-1])
    assert fit.se is None


def test_a_constrained_fit_can_fail_to_converge():
    model = sm.Poisson(DATA.events, X)
    result = model.fit_constrained("u = 0", start_params=[0, 3], maxiter=1, disp=0)
    assert read(result).status == "no_convergence"


def test_a_time_series_models_further_parameters_have_names():
    result = sm.tsa.ARIMA(DATA.y.to_numpy(), order=(1, 0, 0)).fit()
    assert_allclose(read(result, ("sigma2", "ar.L1")).estimate, result.params[[2, 1]])


def test_a_bayesian_mixed_model_gives_its_fixed_effects():
    model = sm.BinomialBayesMixedGLM.from_formula("yes ~ u + v", {"g": "0 + C(group)"}, DATA)
    result = model.fit_map()
    fit = read(result)
    assert_allclose([fit.estimate, fit.se], [result.fe_mean[[2, 1]], result.fe_sd[[2, 1]]])


@pytest.mark.parametrize(
    ("estimands", "order"),
    [
        (unnamed(2), [0, 1]),
        (("x1", "x2"), [0, 1]),
        (("a", "b"), [0, 1]),
        (("x1", "Intercept"), [1, 0]),
        (("x1",), [1]),
    ],
)
def test_names_that_statsmodels_made_up_yield_to_the_order(estimands, order):
    result = sm.OLS(DATA.y.to_numpy(), sm.add_constant(DATA.v.to_numpy())).fit()
    fit = read(result, estimands)
    assert_allclose(fit.estimate, result.params[order])
    assert not fit.message


def test_thresholds_are_those_of_the_likelihood_written_in_thresholds():
    model = OrderedModel(DATA.grade, X, distr="logit")
    result = model.fit(method="newton", disp=0)
    fit = read(result, ("u", "v", "0/1", "1/2", "2/3"))

    def loglike(b):
        return model.loglike(np.r_[b[:3], np.log(np.diff(b[2:]))])

    assert_allclose(fit.estimate[2:], model.transform_threshold_params(result.params)[1:-1])
    covariance = np.linalg.inv(-approx_hess(fit.estimate, loglike))
    assert_allclose(fit.se, np.sqrt(np.diag(covariance)), rtol=1e-4)


@pytest.mark.parametrize("estimands", [("v[3]", "u[1]"), ("3:v", "1:u"), ("v_3", "u_1")])
def test_a_multinomial_models_entries_are_named_by_term_and_category(estimands):
    result = smf.mnlogit("grade ~ u + v", DATA).fit(disp=0)
    fit = read(result, estimands)
    assert_allclose(fit.estimate, [result.params.loc["v", 2], result.params.loc["u", 0]])
    assert_allclose(fit.se, [result.bse.loc["v", 2], result.bse.loc["u", 0]])


def test_a_matrix_goes_by_position_only_with_a_note():
    result = sm.MNLogit(DATA.grade, X).fit(disp=0)
    fit = read(result, unnamed(6))
    assert_allclose(fit.estimate, np.ravel(result.params))
    assert "in the order u[1], u[2], u[3], v[1]" in fit.message
    for estimands in (("v", "u"), ("u_a", "v_a", "u_b", "v_b", "u_c", "v_c")):
        with pytest.raises(TypeError, match=r"Call the estimands u\[1\], u\[2\]"):
            read(result, estimands)


def test_categories_of_text_and_the_equations_of_an_autoregression():
    data = DATA.assign(kind=pd.Categorical.from_codes(DATA.grade % 3, ["a", "b", "c"]))
    result = sm.MNLogit(data.kind, X).fit(disp=0)
    assert read(result, ("v[c]",)).estimate == result.params.iloc[1, 1]
    result = sm.tsa.VAR(X).fit(1)
    assert read(result, ("L1.u[v]",)).estimate == result.params.loc["L1.u", "v"]


@pytest.mark.parametrize("use_t", [True, False])
def test_contrasts(use_t):
    result = ols().t_test("v = 3, u - v = 0", use_t=use_t)
    fit = read(result, ("slope", "gap"))
    assert_allclose(limits(fit), result.conf_int())
    assert_allclose([fit.statistic, fit.p_value], [result.tvalue, result.pvalue])
    assert not fit.message
    assert_allclose(read(result.summary_frame(), ("c0", "c1")).upper, result.conf_int()[:, 1])


def test_a_joint_test_has_no_estimate():
    result = ols().f_test("u = 0, v = 3")
    fit = read(result, ("all",))
    assert (fit.statistic, fit.p_value) == (result.fvalue, result.pvalue)
    assert np.isnan(fit.estimate)


@pytest.mark.parametrize(
    ("made", "advice"),
    [
        (lambda: sm.OLS(DATA.y, X), r"\.fit\(\) missing"),
        (lambda: RollingOLS(DATA.y, X, 30).fit(), "which numbers"),
        (lambda: ols().get_prediction(X[:2]), "which numbers"),
        (lambda: cohens_kappa([[3, 1], [2, 5]]), "which numbers"),
    ],
)
def test_the_rest_is_refused(made, advice):
    with pytest.raises(TypeError, match=advice):
        read(made())
