"""Why one fit failed and what to do about it, or what to beware of in one that did not."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from simstudy.core.batched import Batched
from simstudy.core.fit import OK, SEPARATION, SINGULAR
from simstudy.core.fits import Fits
from simstudy.core.notes import split_notes
from simstudy.core.options import parameters
from simstudy.core.sample import Family, Samples
from simstudy.estimators.complete_rows import complete_rows
from simstudy.estimators.validation import names_of
from simstudy.numerics.overlap import separated
from simstudy.numerics.workspace import workspace

_NO_WEIGHT = 0.05  # as a share of the largest
_COLLINEAR = 1e-9
_DUMMY = re.compile(r"([^:]+)\[T\.[^:]*\]")
_EXIST = "firth and mel give finite estimates."
# The options that bring an estimator nearer to maximum likelihood, or steady its iteration.
_MILDER = {
    "bound": "a larger bound",
    "bound_factor": "a larger bound_factor",
    "step_size": "a smaller step_size",
    "c": "a larger c",
    "d": "a larger d",
    "k": "a larger k",
    "gamma": "a larger gamma",
    "power": "a smaller power",
    "alpha": "a smaller alpha",
    "weight": "weight='huber'",
    "columns": "fewer columns=[...] in the distances",
    "error_covariance": "a smaller error_covariance",
}


def diagnose(
    estimator: Batched, family: Family, options: dict[str, Any], samples: Samples, fits: Fits
) -> str:
    """Of the first sample. `fits` must still hold the weights at which a failed fit ended."""
    kept = complete_rows(samples)[0]
    x, y, names = samples.x[0][:, kept], samples.y[0, kept], names_of(samples)
    status, own = int(fits.status[0]), split_notes(fits.messages.get(0, ""))[0]
    weights = None if fits.weights is None else fits.weights[0, kept]
    if status == OK:
        remarks = [own, _one_response(y)]
        if weightless := _weightless(x, names, weights):
            remarks.append(f"{weightless} Do not rely on a coefficient that rests on such rows.")
        return " ".join(filter(None, remarks))
    if status == SEPARATION and family == "poisson":
        return _only_zeros(x, y, names)
    if status == SEPARATION and (cause := _one_response(y)):
        return f"{cause} Check how the response is coded; a fit needs both values."
    if cause := _rank_deficiency(x, names):
        return cause
    if status == SEPARATION and (cause := _separation(x, y, names)):
        return f"{cause} {_EXIST}"
    remedy = _remedy(estimator, family)
    if own:
        return own if own.endswith(".") else f"{own[0].upper()}{own[1:]}. {remedy}"
    if cause := _weightless(x, names, weights):
        return f"{cause} Merge that level with another, or leave its term out. {remedy}"
    if status == SEPARATION:
        return (
            "The responses overlap only in rows to which this estimator gives no weight, so "
            f"its estimate is infinite. {remedy}"
        )
    if status == SINGULAR:
        return (
            "The columns are collinear, or very nearly so, in the rows that keep their weight. "
            f"Leave out a term, or centre the columns of powers and products. {remedy}"
        )
    if family != "logistic":
        return f"The iteration did not settle. {remedy}"
    if "limit" in options:
        unlimited = estimator.function(samples, **(options | {"limit": np.inf}))
        if unlimited.status[0] == OK:
            largest = int(np.abs(unlimited.estimate[0]).argmax())
            return (
                f"The coefficient of {names[largest]} is {unlimited.estimate[0, largest]:.4g}, "
                f"beyond limit={options['limit']:g}. Raise the limit, or rescale the columns."
            )
    return (
        "The iteration ran away or cycled. That happens when few rows keep the responses from "
        f"being separated, in all the data or in one level, and they lose their weight. {remedy}"
    )


def _remedy(estimator: Batched, family: Family) -> str:
    accepted = parameters(estimator.function, 1)
    milder = [advice for option, advice in _MILDER.items() if option in accepted]
    advice = f"Try {', '.join([*milder, 'fewer terms'])}"
    if family != "logistic":
        return f"{advice}."
    others = " or ".join(name for name in ("wemel", "firth") if name != estimator.__name__)
    return f"{advice}, or else {others}."


def _one_response(y: np.ndarray) -> str:
    return f"Every response is {y[0]:g}." if y.min() == y.max() else ""


def _constant(x: np.ndarray) -> np.ndarray:
    return x.min(axis=1) == x.max(axis=1)


def _standardised(x: np.ndarray) -> np.ndarray:
    """Columns of length 1 with the same span, centred if there is an intercept."""
    constant = _constant(x)
    if (x[constant] != 0).any():
        x = np.where(constant[:, None], x, x - x.mean(axis=1, keepdims=True))
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    return x / np.where(lengths > 0, lengths, 1)


def _rank_deficiency(x: np.ndarray, names: Sequence[str]) -> str:
    p, n = x.shape
    if n < p:
        return f"There are {p} coefficients but only {n} row(s). Leave out terms, or merge levels."
    z = _standardised(x)
    triangle = np.linalg.qr(z.T).R
    for j in np.flatnonzero(np.abs(triangle.diagonal()) < _COLLINEAR).tolist():
        if not x[j].any():
            return (
                f"{names[j]} is 0 in every row, as for a combination of levels that does not "
                "occur. Leave its term out, or merge levels."
            )
        if _constant(x)[j]:
            return f"{names[j]} is {x[j, 0]:g} in every row, like the intercept. Leave it out."
        shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        others = ", ".join(names[k] for k in np.flatnonzero(shares > 1e-6).tolist())
        return f"{names[j]} is collinear with {others}. Leave one of them out."
    return ""


def _levels(x: np.ndarray, names: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Groups of rows that a coefficient rests on, each with words that complete "rows ..."."""
    factors = defaultdict(list)
    for name, column in zip(names, x, strict=True):
        values, counts = np.unique(column, return_counts=True)
        if dummy := _DUMMY.fullmatch(name):
            factors[dummy[1]].append(column)
            yield f"of {name}", column != 0
        elif len(values) == 2:
            for value in values:
                yield f"with {name} = {value:g}", column == value
        elif len(values) > 2 and 2 * counts.max() > len(column):
            usual = values[counts.argmax()]
            yield f"with {name} other than {usual:g}", column != usual
    for factor, columns in factors.items():
        yield f"of the baseline level of {factor}", ~np.any(columns, axis=0)


def _weightless(x: np.ndarray, names: Sequence[str], weights: np.ndarray | None) -> str:
    if weights is None or not weights.min() < _NO_WEIGHT * weights.max():
        return ""
    relative = weights / weights.max()
    sentences: dict[bytes, str] = {}
    for words, rows in _levels(x, names):
        if rows.any() and (most := relative[rows].max()) < _NO_WEIGHT:
            amount = f"almost no weight (at most {most:.2g})" if most else "no weight"
            sentence = f"The {rows.sum()} row(s) {words} get {amount}."
            sentences.setdefault(rows.tobytes(), sentence)
    return " ".join(sentences.values())


def _separates(z: np.ndarray, y: np.ndarray) -> bool:
    return separated(np.ascontiguousarray(z), y, np.ones_like(y), workspace(*z.shape))


def _separation(x: np.ndarray, y: np.ndarray, names: Sequence[str]) -> str:
    """Names columns that separate the responses, none of which can be spared."""
    z, constant = _standardised(x), _constant(x)
    if not _separates(z, y):
        return ""
    for words, rows in _levels(x, names):
        if rows.any() and y[rows].min() == y[rows].max() and _in_span(rows, z):
            return (
                f"The response is {y[rows][0]:g} in all {rows.sum()} row(s) {words}, so an "
                "estimate is infinite. Merge that level with another or leave its term out;"
            )
    needed = np.ones(len(z), bool)
    for j in np.flatnonzero(~constant)[::-1]:
        needed[j] = False
        needed[j] = not needed.any() or not _separates(z[needed], y)
    culprits = list(compress(names, needed & ~constant))
    subject = culprits[0] if len(culprits) == 1 else f"A combination of {', '.join(culprits)}"
    return (
        f"{subject} separates the responses that are 0 from those that are 1, so an estimate is "
        "infinite. Leave out a term;"
    )


def _only_zeros(x: np.ndarray, y: np.ndarray, names: Sequence[str]) -> str:
    """Why Poisson regression has no finite estimate."""
    if not y.any():
        return "Every count is 0, so the estimate of the log of their mean is infinite."
    z = _standardised(x)
    for words, rows in _levels(x, names):
        if rows.any() and not y[rows].any() and _in_span(rows, z):
            return (
                f"The count is 0 in all {rows.sum()} row(s) {words}, so an estimate is infinite. "
                "Merge that level with another, or leave its term out."
            )
    return (
        "The covariates single out some rows whose counts are all 0, so an estimate is infinite. "
        "Leave out a term."
    )


def _in_span(rows: np.ndarray, z: np.ndarray) -> bool:
    """Whether the model can move the predictor of these rows and of no others."""
    fitted = z.T @ np.linalg.lstsq(z.T, rows.astype(float))[0]
    return np.allclose(fitted, rows, atol=1e-6)
