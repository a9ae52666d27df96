import numpy as np
import pytest
from adapted import DATA, limits, read, unnamed
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("kind", ["iv", "panel", "system"])
def test_linearmodels(kind, debiased):
    from linearmodels import IV2SLS, SUR, PanelOLS

    names = ("a_v", "a_u") if kind == "system" else ("v", "u")
    model = {
        "iv": lambda: IV2SLS.from_formula("y ~ 1 + v + [u ~ w]", DATA),
        "panel": lambda: PanelOLS.from_formula("y ~ u + v", DATA.set_index(["group", "time"])),
        "system": lambda: SUR.from_formula({"a": "y ~ u + v", "b": "z ~ u"}, DATA),
    }[kind]()
    result = model.fit(cov_type="robust", debiased=debiased)
    fit = read(result, names)
    assert_allclose(limits(fit), result.conf_int().loc[list(names)])
    assert_allclose(fit.p_value, result.pvalues[list(names)])


def test_tests_of_linearmodels_and_arch():
    from arch.unitroot import ADF
    from linearmodels import IV2SLS

    theirs = IV2SLS.from_formula("y ~ 1 + v + [u ~ w]", DATA).fit().wu_hausman()
    fit = read(theirs, unnamed(1))
    assert (fit.statistic, fit.p_value) == (theirs.stat, theirs.pval)
    fit = read(theirs := ADF(DATA.y, lags=1), unnamed(1))
    assert (fit.statistic, fit.p_value) == (theirs.stat, theirs.pvalue)


def test_arch():
    from arch import arch_model

    result = arch_model(DATA.y, vol="ARCH").fit(disp="off")
    fit = read(result, ("omega", "mu"))
    assert_allclose(limits(fit), result.conf_int().loc[["omega", "mu"]])
    assert not fit.message
    rescaled = arch_model(DATA.y / 100, vol="ARCH", rescale=True).fit(disp="off")
    with pytest.raises(ValueError, match="rescale=False"):
        read(rescaled, ("mu",))
    unfinished = arch_model(DATA.y).fit(disp="off", options={"maxiter": 1})
    assert read(unfinished, ("mu",)).status == "no_convergence"


def test_pyfixest():
    import pyfixest as pf

    clustered = pf.feols("y ~ u + v", DATA, vcov={"CRV1": "group"})
    for result in (clustered, pf.fepois("events ~ u + v", DATA)):
        fit = read(result)
        assert_allclose(limits(fit), result.confint().loc[["v", "u"]])
        assert_allclose(fit.p_value, np.asarray(result.pvalue()[["v", "u"]]))
    with pytest.raises(TypeError, match="all_fitted_models"):
        read(pf.feols("y ~ sw(u, v)", DATA))
