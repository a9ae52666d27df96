import numpy as np
import pytest
from adapted import DATA, limits, read, unnamed
from numpy.testing import assert_allclose
from scipy import optimize, stats

from simstudy.engine.fits.entry import Entries

U, Y = DATA.u.to_numpy()[:9], DATA.y.to_numpy()[:9]
ONE = unnamed(1)


def test_a_line_has_the_t_intervals_of_least_squares():
    import statsmodels.api as sm

    theirs = sm.OLS(Y, sm.add_constant(U)).fit()
    fit = read(stats.linregress(U, Y), ("slope", "const"))
    assert_allclose(limits(fit), theirs.conf_int()[::-1])
    assert_allclose(fit.p_value, [theirs.pvalues[1], np.nan])
    assert read(stats.linregress(U, Y), ONE).estimate == pytest.approx(theirs.params[1])
    assert read(stats.linregress(U, Y), ("intercept",)).se == pytest.approx(theirs.bse[0])
    with pytest.raises(TypeError, match="name the estimands"):
        read(stats.linregress(U, Y), unnamed(2))


def test_robust_lines():
    theirs = stats.theilslopes(Y, U)
    fit = read(theirs, ("slope",))
    assert (fit.estimate, fit.lower, fit.upper) == (theirs[0], theirs[2], theirs[3])
    theirs = stats.siegelslopes(Y, U)
    assert_allclose(read(theirs, ("slope", "intercept")).estimate, theirs)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("k", [0, 3, 10])
def test_a_proportion_has_scipys_exact_interval(k, alternative):
    theirs = stats.binomtest(k, 10, alternative=alternative)
    fit = read(theirs, ONE)
    assert (fit.estimate, fit.p_value) == (k / 10, theirs.pvalue)
    assert_allclose([*fit.lower, *fit.upper], theirs.proportion_ci(), atol=1e-9)


def test_correlations_ratios_and_the_bootstrap():
    assert read(stats.pearsonr(U, Y), ONE).estimate == pytest.approx(np.corrcoef(U, Y)[0, 1])
    assert read(stats.contingency.relative_risk(3, 9, 6, 9), ONE).estimate == 0.5
    theirs = stats.contingency.odds_ratio([[3, 6], [6, 3]], kind="sample")
    fit = read(theirs, ONE)
    assert (fit.estimate, fit.lower, fit.upper) == (0.25, *theirs.confidence_interval())
    theirs = stats.bootstrap((U,), np.mean, n_resamples=99, method="basic")
    assert read(theirs, ONE).upper == theirs.confidence_interval.high


def test_a_statistic_is_kept_but_does_not_rescue_a_test_without_a_p_value():
    theirs = stats.kruskal(U, Y)
    assert read(theirs, ONE).statistic == theirs.statistic
    assert read(theirs._replace(pvalue=np.nan), ONE).status == "error"


def test_a_search_is_one_method_and_fails_where_it_says_so():
    def distance(b):
        return ((b - [3, 0]) ** 4).sum()

    assert_allclose(
        read(optimize.least_squares(lambda b: b - [3, 0], [1, 1])).estimate, [3, 0], 0, 1e-6
    )
    unfinished = read(optimize.minimize(distance, [9, 9], options={"maxiter": 1}))
    assert unfinished.status == "no_convergence"
    assert "iterations" in unfinished.message
    root = optimize.root_scalar(lambda b: b - 1, bracket=[0, 3])
    assert read(root, ONE).estimate == pytest.approx(1)
    fitted = stats.fit(stats.norm, U, {"loc": (-3, 3), "scale": (0.1, 3)})
    assert read(fitted, ("scale",)).estimate == fitted.params.scale


def test_vectorised_results():
    find_root = pytest.importorskip("scipy.optimize.elementwise").find_root  # since scipy 1.15
    entries = Entries(2, ONE)
    entries.enter(range(2), find_root(lambda b, c: b - c, (0, 3), args=(np.array([1.0, 5]),)))
    fits = entries.finish().first
    assert (fits[0].estimate, fits[1].status) == (pytest.approx(1), "no_convergence")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("made", [stats.describe, stats.anderson, lambda u: stats.tukey_hsd(u, Y)])
def test_the_rest_is_refused(made):
    with pytest.raises(TypeError, match=r"Fit\("):
        read(made(U), ONE)
