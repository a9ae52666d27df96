from functools import partial

from scipy import stats

import simstudy


def two_groups(rng, n, effect):
    return simstudy.Sample(y=[rng.normal(effect, 1, n), rng.normal(0, 1, n)], truth=effect)


def t_test(sample, equal_var=True):
    treated, control = sample.y
    p_value = stats.ttest_ind(treated, control, equal_var=equal_var).pvalue
    return simstudy.Fit(estimate=treated.mean() - control.mean(), p_value=p_value)


study = simstudy.Study(
    name="power",
    model=two_groups,
    design={"n": [10, 30], "effect": [0, 0.25, 0.5, 1]},
    estimators={"Student": t_test, "Welch": partial(t_test, equal_var=False)},
    measures=["power"],
)

if __name__ == "__main__":
    print(simstudy.run(study))
