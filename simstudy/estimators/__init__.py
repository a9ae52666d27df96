"""Built-in estimators for binary regression. Each can be called directly or named in a study."""

from simstudy.estimators.bounded_influence import krasker, krasker_welsch, mallows
from simstudy.estimators.conditionally_unbiased import schweppe
from simstudy.estimators.errors_in_variables import (
    clark,
    corrected_functional,
    corrected_naive,
    functional,
    sufficiency,
)
from simstudy.estimators.hidden_logistic import mel, wemel
from simstudy.estimators.mallows_weights import weighted_ml
from simstudy.estimators.maximum_likelihood import ml, overlaps
from simstudy.estimators.proportions import median_proportion, proportion
from simstudy.estimators.response_smoothing import pregibon, resistant_smoothing, smoothing
from simstudy.estimators.scatter import mcd
from simstudy.estimators.smoothed_median import median
from simstudy.estimators.weighted_score import (
    bianco_yohai,
    croux_haesbroeck,
    jones,
    least_squares,
    morgenthaler,
)

__all__ = [
    "bianco_yohai",
    "clark",
    "corrected_functional",
    "corrected_naive",
    "croux_haesbroeck",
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
    "overlaps",
    "pregibon",
    "proportion",
    "resistant_smoothing",
    "schweppe",
    "smoothing",
    "sufficiency",
    "weighted_ml",
    "wemel",
]
