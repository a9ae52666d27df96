"""Built-in estimators for binary regression. Each can be called directly or named in a study."""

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
    "morgenthaler",
    "mqle",
    "overlaps",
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
