"""What makes a batched function a built-in estimator: input checks and the direct call."""

from typing import TYPE_CHECKING, Any

from simstudy.core.batched import Batched
from simstudy.core.options import check_settings
from simstudy.core.sample import Samples
from simstudy.estimators.validation import check_binary

if TYPE_CHECKING:
    from simstudy.estimators.direct.regression_fit import RegressionFit


class Estimator(Batched):
    """A binary-regression estimator that serves a study and can also be called directly.

    ml(x, y)                         # arrays or data frames; an intercept is added if x has none
    ml("y ~ log(dose)", data=frame)  # a formula
    ml(sample)                       # inside an estimator of your own, vectorised or not
    """

    # The methods import late: compiled kernels are renewed whenever an import above changes.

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
        from simstudy.estimators.direct.call import fit_batch, fit_directly, is_batch
        from simstudy.estimators.direct.inputs import read_inputs

        options = check_settings(self.function, options, self.__name__, skip=1, typed=True)
        if is_batch(x):
            return fit_batch(self, x, y, intercept, seed, options)
        return fit_directly(self, read_inputs(x, y, intercept, formula, data), seed, options)

    def check(self, samples: Samples) -> None:
        samples.shared(check_binary)

    def diagnose(self, samples: Samples, options: dict[str, Any]) -> str:
        """Why the fit to the first sample fails, or what to beware of if it does not."""
        from simstudy.estimators.direct.diagnosis import diagnose

        return diagnose(self, options, samples, self.function(samples, **options))
