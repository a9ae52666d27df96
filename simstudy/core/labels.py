"""Matching the labels on a user's numbers with the names of the estimands."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.errors import Misread
from simstudy.core.vectors import Names as Names
from simstudy.core.vectors import blocks_in

BARE = {float, int, np.float64, np.ndarray, list}  # the usual types of values without labels
_INTERCEPTS = {"intercept", "(intercept)", "const", "constant", "(constant)", "_cons"}
# A formula's name for a level of a category, such as arm[T.b] or C(arm)[T.1].
_CODED = re.compile(r"(?:C\((\w+)[^\[\]]*\)|(\w+))\[[^\[\]]*\]")


class DefaultNames(tuple[str, ...]):
    """Names that simstudy made up. A label x1 need not mean the same coefficient as its x1."""


class Match(NamedTuple):
    """The values at `positions` belong to the estimands at `columns`."""

    positions: list[int]
    columns: list[int]
    remark: str = ""


class ByName(np.ndarray):
    """One number for each estimand along the last axis, to be had by position, name or block."""

    names: Sequence[str] = ()

    @classmethod
    def of(cls, values: np.ndarray, names: Sequence[str]) -> "ByName":
        named = values.copy().view(cls)
        named.names = names
        return named

    def __getitem__(self, key: Any) -> Any:
        plain = self.view(np.ndarray)
        if not isinstance(key, str):
            return plain[key]
        if key not in self.names and (block := blocks_in(tuple(self.names)).get(key)):
            return plain[..., block.columns].reshape(*plain.shape[:-1], *block.shape)
        if key not in self.names:
            raise KeyError(f"'{key}' is not among {listing(self.names)}")
        return plain.T[self.names.index(key)]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain if plain.ndim else plain[()]


def listing(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f", ... ({len(names)} in all)" if len(names) > 8 else "")


def labels_of(values: Any) -> Names | None:
    """The keys of a dict, or the index of a Series unless it merely counts."""
    if type(values) in BARE:
        return None
    if type(values) is dict or isinstance(values, Mapping):
        return tuple(map(str, values))
    index = getattr(values, "index", None)
    if hasattr(values, "columns") and len(values) == 1:
        index = values.columns
    if not hasattr(index, "tolist") or hasattr(index, "step"):
        return None
    return tuple(map(str, index.tolist()))  # type: ignore[union-attr]


def unlabelled(values: Any) -> Any:
    return list(values.values()) if isinstance(values, Mapping) else values


def is_intercept(label: str) -> bool:
    return label.lower() in _INTERCEPTS


def _variable(label: str) -> str:
    """What a label stands for in any spelling."""
    if coded := _CODED.fullmatch(label):
        return coded[1] or coded[2]
    return "intercept" if is_intercept(label) else label


def _may_be_one_level(label: str, name: str) -> bool:
    both_coded = label.endswith("]") and name.endswith("]")
    return not both_coded or label.rpartition("[")[2] == name.rpartition("[")[2]


@lru_cache(maxsize=256)
def named_columns(labels: Names, names: Names) -> dict[int, int]:
    """For each label that names an estimand, by position, the estimand's position."""
    column_of = {name: column for column, name in enumerate(names)}
    found = {at: column_of[label] for at, label in enumerate(labels) if label in column_of}
    spare_labels = [at for at in range(len(labels)) if at not in found]
    spare_names = set(range(len(names))) - set(found.values())
    by_variable = defaultdict(list)
    for column in spare_names:
        by_variable[_variable(names[column])].append(column)
    pairs = [
        (at, column)
        for at in spare_labels
        for column in by_variable[_variable(labels[at])]
        if _may_be_one_level(labels[at], names[column])
    ]
    of_label, of_name = Counter(at for at, _ in pairs), Counter(column for _, column in pairs)
    found |= {at: column for at, column in pairs if of_label[at] == of_name[column] == 1}
    return dict(sorted(found.items()))


def contradicts(labels: Names, names: Names) -> bool:
    """Whether a label names an estimand other than the one in its position."""
    return any(at != column for at, column in named_columns(labels, names).items())


@lru_cache(maxsize=256, typed=True)
def match(labels: Names, names: Names) -> Match:
    """By name; but by position if the count is right and the estimands have no names of their own.

    Raises:
        Misread: If neither will do.
    """
    found, everything = named_columns(labels, names), list(range(len(names)))
    strangers = [label for at, label in enumerate(labels) if at not in found]
    taken = set(found.values())
    absent = [name for column, name in enumerate(names) if column not in taken]
    made_up = isinstance(names, DefaultNames)
    # Labels of two levels, such as (equation, term), come in an order of the library's own.
    if len(labels) == len(names) and made_up and strangers and not labels[0].startswith("('"):
        return Match(_intercept_in_its_place(labels, names), everything)
    if len(taken) < len(found):
        raise ValueError(f"a label occurs twice among {listing(labels)}")
    may_be_in_order = len(labels) == len(names) and not contradicts(labels, names)
    if not found or (strangers and absent and (made_up or may_be_in_order)):
        raise Misread(
            f"the labels {listing(labels)} do not match the estimands {listing(names)}. Use the "
            f"same names on both sides, as in Sample(truth={{{labels[-1]!r}: 1.0}}) or "
            f"Fit({{'{names[-1]}': value}}); an array without labels goes by position"
        )
    remark = ""
    if absent and (strangers := [label for label in strangers if not is_intercept(label)]):
        remark = f"No estimand is called {listing(strangers)}, and nothing is reported for "
        remark += f"{listing(absent)}."
    return Match(list(found), list(found.values()), remark)


def _intercept_in_its_place(labels: Names, names: Names) -> list[int]:
    positions = list(range(len(labels)))
    if names[0] == "intercept":
        positions.sort(key=lambda at: not is_intercept(labels[at]))
    return positions
