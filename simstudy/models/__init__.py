"""Built-in data-generating models."""

from simstudy.models.binary_regression import bernoulli, logistic, measurement_error
from simstudy.models.linear_regression import linear, poisson
from simstudy.models.observed import dataset, from_file

__all__ = [
    "bernoulli",
    "dataset",
    "from_file",
    "linear",
    "logistic",
    "measurement_error",
    "poisson",
]
