"""What tables and plots call a study's factors, methods and measures."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.core.factors import label
from simstudy.store.record import Record

UNNAMED_ESTIMANDS = ("theta", "value")  # placeholders, which tell a reader nothing
_SELF_EXPLAINING = ("estimator", "measure", "coefficient")
_OF_PARTS = ("part", "measure_part", "prob", "quantile_prob")


@dataclass(frozen=True)
class Names:
    """A study's own labels come first.

    Attributes:
        units: By measure, the `%` or `×1,000` that its heading ends in.
        words: For print, `empirical SE` in place of the `empirical_se` that one types.
    """

    labels: Mapping[str, str]
    units: Mapping[str, str] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)

    def of(self, name: str) -> str:
        return self.labels.get(name, name)

    def measure(self, name: str) -> str:
        """Without its unit, as a sentence would name it."""
        return self.labels.get(name, self.words.get(name, name))

    def spelt_out(self, note: str) -> str:
        """A note with `size-adjusted power` for `size_adjusted_power`, where this is for print."""
        return re.sub(
            r"(?<= )\w+_\w+(?=[,.]?( |$))",
            lambda found: self.measure(found[0]) if found[0] in self.words else found[0],
            note,
        )

    def level(self, key: str, value: str) -> str:
        """A key's value, under a heading that names the key."""
        if key == "measure":
            text, unit = self.measure(value), self.units.get(value, "")
            return text if unit in text else f"{text} ({unit})"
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

    def part(self, key: str, value: str) -> str:
        """A key's value under the heading of its measure."""
        return self.level(key, value) if key in _OF_PARTS else self.setting(key, value)

    def settings(self, keys: Iterable[str], values: Iterable[str]) -> str:
        return ", ".join(filter(None, map(self.setting, keys, values)))


def category_keys(record: Record, keys: Collection[str]) -> dict[str, str]:
    """For each `share` that has rows, which of the summary's keys has its categories."""
    return {name: own.categories for name, own in record.measures.items() if own.categories in keys}


def part_keys(record: Record, keys: Collection[str]) -> list[str]:
    """Those that tell apart the values of one measure: its parts, probabilities or categories."""
    known = {*_OF_PARTS, *category_keys(record, keys).values()} - set(record.factors)
    return [key for key in keys if key in known]


def _multiplier(scale: float | str) -> str:
    if scale in ("n", "sqrt_n"):
        return "×n" if scale == "n" else "×√n"
    return f"×{float(scale):,.10g}"


def _units(record: Record, summary: pd.DataFrame, markings: pd.DataFrame) -> dict[str, str]:
    """A measure's own label replaces its multiplier."""
    multipliers = {
        name: _multiplier(own.scale)
        for name, own in record.measures.items()
        if own.scale != 1 and name not in record.labels
    }
    percentages = summary["measure"][markings["percent"].to_numpy()].unique()
    return multipliers | dict.fromkeys(percentages, "%")


def names_in(
    record: Record, summary: pd.DataFrame, markings: pd.DataFrame, in_words: bool = True
) -> Names:
    words = {name: own.label for name, own in record.measures.items() if own.label}
    return Names(record.labels, _units(record, summary, markings), words if in_words else {})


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
