"""Built-in regression estimators. Each can be named in a study, or called directly.

`ols`, `huber` and `mm` are for measurements, `poisson_ml` is for counts, and the others are for 0/1
responses. A direct call takes the data in one of these forms, then the estimator's own options:

- `ml(x, y)`: arrays or data frames. An intercept is added if x has none, unless `intercept=False`.
- `ml("y ~ log(dose)", data=frame)`: a formula, with a table or the path of a file.
- `ml(sample)`: inside an estimator of your own, vectorised or not.

`seed` is for the methods that use random starts or noise. The result is a `RegressionFit`.
"""

from simstudy.estimators.linear.huber import huber
from simstudy.estimators.linear.least_squares import ols
from simstudy.estimators.linear.mm import mm
from simstudy.estimators.linear.poisson import poisson_ml
from simstudy.estimators.logistic.bias_reduction import firth
from simstudy.estimators.logistic.bounded_influence import krasker, krasker_welsch, mallows
from simstudy.estimators.logistic.conditionally_unbiased import schweppe
from simstudy.estimators.logistic.errors_in_variables import (
    clark,
    corrected_functional,
    corrected_naive,
    functional,
    sufficiency,
)
from simstudy.estimators.logistic.hidden_logistic import mel, wemel
from simstudy.estimators.logistic.mallows_weights import weighted_ml
from simstudy.estimators.logistic.maximum_likelihood import ml, overlaps
from simstudy.estimators.logistic.own_loss import bounded_deviance
from simstudy.estimators.logistic.proportions import median_proportion, proportion
from simstudy.estimators.logistic.quasi_likelihood import mqle
from simstudy.estimators.logistic.response_smoothing import pregibon, resistant_smoothing, smoothing
from simstudy.estimators.logistic.smoothed_median import median
from simstudy.estimators.logistic.trimmed_deviance import weighted_bianco_yohai
from simstudy.estimators.logistic.weighted_score import (
    bianco_yohai,
    croux_haesbroeck,
    density_power,
    jones,
    least_squares,
    morgenthaler,
)
from simstudy.estimators.scatter.distances import mcd

__all__ = [
    "bianco_yohai",
    "bounded_deviance",
    "clark",
    "corrected_functional",
    "corrected_naive",
    "croux_haesbroeck",
    "density_power",
    "firth",
    "functional",
    "huber",
    "jones",
    "krasker",
    "krasker_welsch",
    "least_squares",
    "mallows",
    "mcd",
    "median",
    "median_proportion",
    "mel",
    "ml",
    "mm",
    "morgenthaler",
    "mqle",
    "ols",
    "overlaps",
    "poisson_ml",
    "pregibon",
    "proportion",
    "resistant_smoothing",
    "schweppe",
    "smoothing",
    "sufficiency",
    "weighted_bianco_yohai",
    "weighted_ml",
    "wemel",
]
