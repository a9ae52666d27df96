"""What tables and plots call a study's factors, methods and measures."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.core.factors import label

UNNAMED_ESTIMANDS = ("theta", "value")  # placeholders, which tell a reader nothing
_SELF_EXPLAINING = ("estimator", "measure", "coefficient")
_IN_WORDS = {
    "bias_eliminated_coverage": "bias-eliminated coverage",
    "bias_se": "SE of bias",
    "empirical_se": "empirical SE",
    "failure_count": "failures",
    "failure_rate": "failure rate",
    "interval_length": "interval length",
    "log_loss_ratio": "log loss ratio",
    "mae": "MAE",
    "median_absolute_error": "median absolute error",
    "median_bias": "median bias",
    "median_interval_length": "median interval length",
    "model_se": "model SE",
    "model_se_error": "error in model SE",
    "mse": "MSE",
    "odds_ratio": "odds ratio",
    "rejection_rate": "rejection rate",
    "relative_bias": "relative bias",
    "relative_efficiency": "relative efficiency",
    "relative_precision": "relative precision",
    "rmse": "RMSE",
    "standardised_bias": "standardised bias",
}


@dataclass(frozen=True)
class Names:
    """A study's own labels come first.

    Attributes:
        in_words: For print, `empirical SE` in place of the `empirical_se` that one types.
    """

    labels: Mapping[str, str]
    percentages: Collection[str] = ()
    in_words: bool = True

    def of(self, name: str) -> str:
        return self.labels.get(name, name)

    def measure(self, name: str) -> str:
        """Without its unit, as a sentence would name it."""
        return self.labels.get(name, _IN_WORDS.get(name, name) if self.in_words else name)

    def level(self, key: str, value: str) -> str:
        """A key's value, under a heading that names the key."""
        if key == "measure":
            text = self.measure(value)
            return f"{text} (%)" if value in self.percentages and "%" not in text else text
        if key == "coefficient" and not value:
            return "(all)"
        if key in _SELF_EXPLAINING:
            return self.of(value)
        return self.labels.get(f"{key}={value}", value)

    def setting(self, key: str, value: str) -> str:
        """A key's value where it stands alone: `n = 100`, or the study's label for `n=100`."""
        if not value or key in _SELF_EXPLAINING or f"{key}={value}" in self.labels:
            return self.level(key, value)
        return f"{self.of(key)} = {value}"

    def settings(self, keys: Iterable[str], values: Iterable[str]) -> str:
        return ", ".join(filter(None, map(self.setting, keys, values)))


def percentages(summary: pd.DataFrame, markings: pd.DataFrame) -> set[str]:
    return set(summary["measure"][markings["percent"].to_numpy()].unique())


class Levels(NamedTuple):
    """A key's values in order of appearance. Empty text, where the key does not apply, is last."""

    texts: list[str]
    codes: np.ndarray  # for each row, its place in `texts`


def levels_of(column: pd.Series, first: Iterable[str] = ()) -> Levels:
    if column.dtype == object:  # where pandas would take True and 1 for one value
        column = column.map(label, na_action="ignore")
    codes, values = pd.factorize(column)
    found = [label(value) for value in values]
    if (codes < 0).any():
        found.append("")
    present = set(found)
    texts = dict.fromkeys([*(text for text in first if text in present), *found])
    places = {text: place for place, text in enumerate(sorted(texts, key=lambda text: not text))}
    return Levels(list(places), np.array([places[text] for text in found], int)[codes])


def combined(keys: Iterable[Levels], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the combinations of keys in order: a row of each, and each row's number."""
    numbers, examples = np.zeros(count, int), np.zeros(min(count, 1), int)
    for key in keys:
        numbers, found = pd.factorize(numbers * len(key.texts) + key.codes, sort=True)
        examples = np.empty(len(found), int)
        examples[numbers] = np.arange(count)
    return examples, numbers


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def capitalised(sentence: str) -> str:
    """A symbol or name, such as `n`, `β` or `mse_x10`, keeps its case."""
    word = sentence.split(" ", 1)[0].rstrip(",.").replace("-", "")
    if len(word) > 2 and word.isascii() and word.isalpha() and word.islower():
        return sentence[0].upper() + sentence[1:]
    return sentence
