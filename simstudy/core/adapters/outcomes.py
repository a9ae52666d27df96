"""What an adapter gives when it is not a plain fit: a fit with a note, a failure, or a refusal."""

from dataclasses import dataclass

from simstudy.core.fit import Fit


@dataclass(repr=False)
class AdaptedFit(Fit):
    """A fit that was read from a library's result.

    Attributes:
        note: A sentence on how it was read, which is shown under the table.
        side: One of `SIDES`, for a test.
        parameters: If the result hides its `df`, that is the number of responses less this.
    """

    note: str = ""
    side: str = ""
    parameters: int = 0


class Unreadable(TypeError):
    """A result that cannot be read, or only in part. The message says what to return instead."""


def refusal(result: object, advice: str = "") -> Unreadable:
    if not advice:
        parts = "say which numbers you want, as in Fit(estimate, se=se) or Fit(p_value=p)"
        advice = "is .fit() missing?" if hasattr(result, "fit") else parts
    return Unreadable(
        f"an estimator must return simstudy.Fit, not {type(result).__name__}: {advice}"
    )


def not_converged(detail: object = "") -> Fit:
    message = str(detail) or "the result says that it did not converge"
    return Fit(status="no_convergence", message=message)
