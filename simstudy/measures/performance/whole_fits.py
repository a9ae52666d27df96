"""How near a whole vector or matrix is to its truth, and which coefficients a method selects."""

import math
from typing import NamedTuple

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.measures.estimates import Estimates
from simstudy.measures.traits import ERRORS, HIGH, LOW, Requirement, Traits
from simstudy.measures.uncertainty import UNDEFINED, Measured, share_of

Estimands = str | list[str] | None
_SELECTION = Requirement(("estimate", "reject"), "an estimate or a decision", truth=True)


def _with_truth(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """A row for each replication, and a column for each estimand that has a truth, if any has."""
    shape = len(values), math.prod(values.shape[1:])
    known = ~np.isnan(truth.reshape(shape)).all(axis=0)
    return values.reshape(shape)[:, known] if known.any() else np.full((len(values), 1), np.nan)


def _errors(fits: Estimates, of: Estimands) -> np.ndarray:
    whole = fits.whole(of)
    return _with_truth(whole.error, whole.truth)


@Traits("norm of the bias", LOW, ERRORS, of="fit", plot="")
def bias_norm(fits: Estimates, of: Estimands = None) -> Measured:
    """The Euclidean length of the vector of biases.

    Monte Carlo noise lengthens it, by up to sqrt(v), where v is the sum of the biases' squared
    errors. So its error joins the delta method's with length - sqrt(max(length^2 - v, 0)).

    Args:
        of: The name of a vector or a matrix of the truth, or a list of estimands. By default, all
            that have a truth. A fit that lacks one of them is left out.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 2, 2], "coefficient": ["a", "b"] * 2})
        >>> fits["estimate"] = [2.9, 4.0, 3.1, 4.0]
        >>> simstudy.summarise(fits, ["bias_norm"], truth=0)[["value", "mcse"]].round(3)
           value  mcse
        0    5.0  0.06
    """
    errors = _errors(fits, of)
    known = ~np.isnan(errors).any(axis=1)
    if not (n := int(np.count_nonzero(known))):
        return UNDEFINED
    bias = errors[known].mean(axis=0)
    length = float(np.linalg.norm(bias))
    if n < 2:
        return Measured(length, math.nan, n)
    shares = np.where(known[:, None], errors - bias, 0) / math.sqrt(n * (n - 1))
    influence = shares @ (bias / (length or 1))
    excess = length - math.sqrt(max(length**2 - np.sum(shares**2), 0))
    return Measured(length, math.hypot(np.linalg.norm(influence), excess), n, influence)


@Traits("total MSE", LOW, ERRORS, of="fit", plot="", robust="median_absolute_error")
def total_mse(fits: Estimates, of: Estimands = None) -> np.ndarray:
    """The mean squared Euclidean distance from the truth, which is the sum of the MSEs.

    Args:
        of: As for `bias_norm`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 2, 2], "coefficient": ["a", "b"] * 2})
        >>> fits["estimate"] = [1, 2, 0, 1]
        >>> simstudy.summarise(fits, ["total_mse"], truth=0)[["value", "mcse"]].round(3)
           value  mcse
        0    3.0   2.0
    """
    return (_errors(fits, of) ** 2).sum(axis=1)


@Traits("KL divergence", LOW, ERRORS, of="fit", plot="")
def kl_divergence(fits: Estimates, of: str | None = None) -> np.ndarray:
    """The mean Kullback-Leibler divergence of a scatter matrix S from its truth T.

    That is trace(S T^-1) - log det(S T^-1) - p, which is also called Stein's loss, and is twice the
    divergence of N(0, S) from N(0, T). It is infinite if S is not positive definite.

    Args:
        of: The name of the matrix, if the truth has several square ones.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"coefficient": ["S[1,1]", "S[1,2]", "S[2,1]", "S[2,2]"]})
        >>> fits["estimate"], fits["truth"] = [2, 0, 0, 1], [1, 0, 0, 1]
        >>> simstudy.summarise(fits, ["kl_divergence"])["value"].round(3).tolist()
        [0.307]
    """
    square = [name for name, block in fits.blocks.items() if block.shape == block.shape[:1] * 2]
    if of not in square and (of or len(square) != 1):
        raise StudyError(
            "kl_divergence needs one square matrix of the truth, as in truth={'Sigma': matrix}"
            + (f": give it of={' or '.join(square)}" if square else "")
        )
    matrices = fits.whole(of or square[0])
    estimate, truth = matrices.estimate, matrices.truth
    known = np.isfinite(estimate + truth).all(axis=(1, 2))
    try:
        root = np.linalg.inv(np.linalg.cholesky(truth[known]))
    except np.linalg.LinAlgError:
        raise StudyError("kl_divergence needs a truth that is positive definite") from None
    relative = root @ estimate[known] @ root.swapaxes(1, 2)
    ratios = np.linalg.eigvalsh((relative + relative.swapaxes(1, 2)) / 2)
    is_singular = ratios[:, 0] <= 1e-14 * ratios[:, -1]
    terms = np.full(len(fits), np.nan)
    terms[known] = np.where(is_singular, np.inf, (ratios - np.log(ratios) - 1).sum(axis=1))
    return terms


class _Selection(NamedTuple):
    """Counts for each replication, which are NaN where it failed for some coefficient."""

    true: np.ndarray
    false: np.ndarray
    missed: np.ndarray


def _selection(fits: Estimates, of: Estimands) -> _Selection:
    whole = fits.whole(of)
    by_estimate = np.where(np.isnan(whole.estimate), np.nan, whole.estimate != 0)
    decided = np.where(np.isnan(whole.reject), by_estimate, whole.reject)
    selected = _with_truth(np.where(whole.omitted, 0, decided), whole.truth)
    truth = _with_truth(whole.truth, whole.truth)
    active = np.where(np.isnan(truth), np.nan, truth != 0)
    events = selected * active, selected * (1 - active), (1 - selected) * active
    return _Selection(*(each.sum(axis=1) for each in events))


@Traits("true positives", HIGH, _SELECTION, of="fit", plot="")
def true_positives(fits: Estimates, of: Estimands = None) -> np.ndarray:
    """The mean number of selected coefficients whose truth is not 0.

    A coefficient is selected if the fit's `reject` says so; without that, if its estimate is not 0.
    One that the fit leaves out is not selected.

    Args:
        of: As for `bias_norm`. Name the slopes, if an intercept is not to count.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 2, 2], "coefficient": ["a", "b"] * 2})
        >>> fits["estimate"], fits["truth"] = [0.9, 0, 1.2, 0.1], [1, 0] * 2
        >>> simstudy.summarise(fits, ["true_positives"])["value"].tolist()
        [1.0]
    """
    return _selection(fits, of).true


@Traits("false positives", LOW, _SELECTION, of="fit", plot="")
def false_positives(fits: Estimates, of: Estimands = None) -> np.ndarray:
    """The mean number of selected coefficients whose truth is 0.

    Args:
        of: As for `true_positives`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 2, 2], "coefficient": ["a", "b"] * 2})
        >>> fits["estimate"], fits["truth"] = [0.9, 0, 1.2, 0.1], [1, 0] * 2
        >>> simstudy.summarise(fits, ["false_positives"])["value"].tolist()
        [0.5]
    """
    return _selection(fits, of).false


@Traits("exact recovery", HIGH, _SELECTION, "share", of="fit", plot="")
def exact_recovery(fits: Estimates, of: Estimands = None) -> Measured:
    """The share of fits that select just the coefficients whose truth is not 0.

    Args:
        of: As for `true_positives`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"replication": [1, 1, 2, 2], "coefficient": ["a", "b"] * 2})
        >>> fits["estimate"], fits["truth"] = [0.9, 0, 1.2, 0.1], [1, 0] * 2
        >>> simstudy.summarise(fits, ["exact_recovery"])["value"].tolist()
        [0.5]
    """
    found = _selection(fits, of)
    mistakes = found.false + found.missed
    return share_of(mistakes == 0, ~np.isnan(mistakes))
