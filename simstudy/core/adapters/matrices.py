"""Coefficients in a matrix, with a row for each term and a column for each equation."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from simstudy.core.adapters.outcomes import AdaptedFit, Unreadable
from simstudy.core.fit import FIELDS, Fit
from simstudy.core.labels import DefaultNames, Names, is_intercept, listing

Words = tuple[str, ...]


def flattened(fit: Fit, terms: Sequence[object], equations: Sequence[object], names: Names) -> Fit:
    """A fit whose fields are matrices, as one with an entry for each term in each equation."""
    labels, note = _labels(tuple(map(str, terms)), tuple(map(str, equations)), names)
    flat = AdaptedFit(names=labels, note=note)
    for key in FIELDS:
        if (values := getattr(fit, key)) is not None:
            setattr(flat, key, np.ravel(values))
    return flat


def _words(label: str) -> Words:
    words = re.findall(r"[^\W_]+", label)
    return tuple("intercept" if is_intercept(word) else word for word in words)


@lru_cache(maxsize=64, typed=True)
def _labels(terms: Names, equations: Names, estimands: Names) -> tuple[Names, str]:
    """The name of each entry, row by row, and a note if the entries go by position.

    An estimand names an entry by its term and its equation, in either order and with any
    punctuation: age[2], 2:age or age_2.
    """
    entries = list(product(terms, equations))
    labels = [f"{term}[{equation}]" for term, equation in entries]
    if len(equations) == 1 and not set(labels) & set(estimands):
        return terms, ""
    named = {_words(name): name for name in estimands}
    found = [
        named.get(_words(f"{term} {equation}")) or named.get(_words(f"{equation} {term}"))
        for term, equation in entries
    ]
    if any(found):
        return tuple(name or label for name, label in zip(found, labels, strict=True)), ""
    if len(entries) == len(estimands) and isinstance(estimands, DefaultNames):
        return estimands, f"A matrix of coefficients is read in the order {listing(labels)}."
    raise Unreadable(
        f"the result has a matrix of coefficients. Call the estimands {listing(labels)}, or return "
        "the entries that you want, as in Fit({'name': value})"
    )
