"""What makes a batched function a built-in estimator: input checks and the direct call.

Much is imported late here, as compiled kernels are renewed whenever an import at the top changes.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

from simstudy.core.batched import Batched
from simstudy.core.fits import Fits
from simstudy.core.options import check_settings
from simstudy.core.sample import Family, Samples
from simstudy.estimators.validation import check_values, is_finite

if TYPE_CHECKING:
    from simstudy.estimators.direct.regression_fit import RegressionFit


def _on_complete_rows(function: Callable[..., Fits]) -> Callable[..., Fits]:
    @wraps(function)
    def fit(samples: Samples, *arguments: Any, **options: Any) -> Fits:
        if samples.shared(is_finite):
            return function(samples, *arguments, **options)
        from simstudy.estimators.complete_rows import fit_complete_rows

        return fit_complete_rows(lambda part: function(part, *arguments, **options), samples)

    return fit


class Estimator(Batched):
    """A regression estimator that serves a study and can also be called directly.

    This class is for 0/1 responses, and its subclasses are for the other families.
    """

    family: Family = "logistic"

    def __init__(
        self, function: Callable[..., Fits], prepare: Callable[..., dict[str, Any]] | None = None
    ) -> None:
        super().__init__(_on_complete_rows(function), prepare)
        call = inspect.signature(self.__call__)
        shared = [each for each in call.parameters.values() if each.kind is not each.VAR_KEYWORD]
        own = self.__signature__.parameters.values()
        self.__signature__ = call.replace(parameters=[*shared, *own])

    def __call__(
        self,
        x: Any = None,
        y: Any = None,
        *,
        formula: str | None = None,
        data: Any = None,
        intercept: bool = True,
        seed: int = 0,
        **options: Any,
    ) -> "RegressionFit":
        """Fit one data set.

        Args:
            x: The covariates, as an array or a data frame; or a formula; or a `Sample`, inside an
                estimator of your own, vectorised or not.
            y: The responses, or the name of their column in `x`. Given alone, they are fitted
                with an intercept and nothing else.
            formula, data: In place of `x` and `y`. The data are a table or the path of a file.
            intercept: Whether to add one, unless `x` has it.
            seed: For the methods that use random starts or noise.
            options: The estimator's own.
        """
        from simstudy.estimators.direct.call import fit_batch, fit_directly, is_batch
        from simstudy.estimators.direct.inputs import read_inputs

        options = check_settings(self.function, options, self.__name__, skip=1, typed=True)
        if is_batch(x):
            return fit_batch(self, self.family, x, y, intercept, seed, options)
        inputs = read_inputs(x, y, intercept, formula, data)
        return fit_directly(self, self.family, inputs, seed, options)

    def check(self, samples: Samples) -> None:
        samples.shared(check_values, self.family)

    def diagnose(self, samples: Samples, options: dict[str, Any]) -> str:
        """Why the fit to the first sample fails, or what to beware of if it does not."""
        from simstudy.estimators.direct.diagnosis import diagnose

        return diagnose(self, self.family, options, samples, self.function(samples, **options))


class LinearEstimator(Estimator):
    """For responses that are any numbers."""

    family = "linear"


class PoissonEstimator(Estimator):
    """For counts."""

    family = "poisson"
