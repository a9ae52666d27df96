"""What some measures must know of the other cells: their truths, and the categories that occur."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import label, matches
from simstudy.core.fits import is_text, is_word
from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.definition import Measure


class NullCells:
    """A design does not say which of its factors set the truth, so that is read from the cells.

    A factor must be equal in a cell and its null cell if it is seen to vary on its own while the
    effect stays the same. Of the null cells that pass, the match is the nearest. It may differ in
    any number of labels, but in one numeric factor at most.
    """

    def __init__(
        self,
        factors: Mapping[int, Mapping[str, Any]],
        effects: Mapping[int, Hashable],
        nulls: Sequence[int],
        free: Sequence[str] = (),
    ) -> None:
        """All is by the cells' numbers.

        Args:
            factors: Each cell's values of the factors.
            effects: Equal for cells that are equally far from the null; None if that is unknown.
            nulls: The cells in which the null holds.
            free: Factors that are known to set the effect.
        """
        self._levels = {
            number: {name: label(value) for name, value in own.items()}
            for number, own in factors.items()
        }
        self._nulls, names = set(nulls), list(next(iter(factors.values()), ()))
        self._numeric = {
            name
            for name in set(names) - set(free)
            if all(isinstance(own[name], int | float) for own in factors.values())
        }
        # A factor that names each cell, as `scenario` does, varies along with every other.
        shared = [name for name in names if self._count(name) < len(factors)]
        self._held = [
            name
            for name in shared
            if name not in free and self._varies_alone(name, shared, effects)
        ]
        self._candidates: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for number in nulls:
            self._candidates[self._key(number, self._held)].append(number)

    def _key(self, number: int, names: Sequence[str]) -> tuple[str, ...]:
        return tuple(self._levels[number][name] for name in names)

    def _count(self, name: str) -> int:
        return len({own[name] for own in self._levels.values()})

    def _varies_alone(self, name: str, among: list[str], effects: Mapping[int, Hashable]) -> bool:
        others = [other for other in among if other != name]
        first: dict[Hashable, str] = {}
        return any(
            first.setdefault((self._key(number, others), effects[number]), own[name]) != own[name]
            for number, own in self._levels.items()
            if effects[number] is not None
        )

    def _differences(self, number: int, other: int) -> list[str]:
        own, theirs = self._levels[number], self._levels[other]
        return [name for name in own if own[name] != theirs[name]]

    def matching(self, number: int) -> list[int]:
        """Several if they are equally near. A null cell is its own match."""
        if number in self._nulls:
            return [number]
        distances = {}
        for other in self._candidates.get(self._key(number, self._held), ()):
            differing = self._differences(number, other)
            if len(self._numeric.intersection(differing)) <= 1:
                distances[other] = len(differing)
        least = min(distances.values(), default=0)
        return [other for other, distance in distances.items() if distance == least]


Category = str | int | float
_MOST_FRACTIONS = 50  # an outcome with more values that are not whole is continuous
_MOST_SHOWN = 10


def _is_open_share(measure: Measure) -> bool:
    return measure.traits.has_categories and measure.column not in measure.keys


def _needs_categories(measure: Measure) -> bool:
    """A number that is asked for may be one of a continuum, as is an estimate of exactly 0."""
    is_of_word = measure.traits.has_categories and is_word(measure.keys.get(measure.column))
    return is_of_word or _is_open_share(measure)


def needs_overview(measures: Sequence[Measure]) -> bool:
    return any(_needs_categories(one) or one.traits.goal == "power" for one in measures)


def _in_natural_order(text: str) -> list[str | int]:
    """So that look 10 comes after look 9."""
    pieces = re.split(r"([0-9]+)", text)
    return [int(piece) if position % 2 else piece for position, piece in enumerate(pieces)]


def _sorted_categories(seen: set[str]) -> Sequence[Category]:
    if any(map(is_word, seen)):
        return sorted(sorted(seen), key=_in_natural_order)
    return [int(value) if value.is_integer() else value for value in sorted(map(float, seen))]


class Overview:
    """Made in a first pass over the cells, which keeps none of their fits."""

    def __init__(self, measures: Sequence[Measure], cells: Iterable[CellFits]) -> None:
        self.cells: list[CellFits] = []
        self._seen: dict[str, set[str]] = {
            str(measure.of): set() for measure in measures if _needs_categories(measure)
        }
        # By method, estimand and cell: the truth, or NaN if it is unknown or random.
        self._truths: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        self._null_cells: dict[Hashable, NullCells] = {}
        self._consulted: set[CellFits] = set()
        of_tests = any(measure.traits.goal == "power" for measure in measures)
        for cell in cells:
            if self.cells:  # the last is kept, as it may be the only one
                self.cells[-1].forget()
            for estimator in cell.methods:
                self._see_categories(cell, estimator)
                if of_tests:
                    self._see_truths(cell, estimator)
            self.cells.append(cell)
        self._numbers = {cell: number for number, cell in enumerate(self.cells)}

    def each_cell(self) -> Iterator[CellFits]:
        """For the second pass. The fits read for one cell are let go before the next."""
        for cell in self.cells:
            yield cell
            for done in (cell, *self._consulted):
                done.forget()
            self._consulted.clear()

    def _see_categories(self, cell: CellFits, estimator: str) -> None:
        for of, seen in self._seen.items():
            for name in cell.coefficients(estimator) if cell.is_of_estimand(of) else [None]:
                values = cell.estimates(estimator, name).named(of)
                if is_text(values):
                    seen.update(set(values.ravel().tolist()) - {None})
                    continue
                distinct = np.unique(values[~np.isnan(values)]) + 0.0
                if np.count_nonzero(distinct != np.round(distinct)) > _MOST_FRACTIONS:
                    raise StudyError(
                        f"share is for an outcome with a few values, and {of} is continuous: use "
                        "quantile or mean. The fits are stored."
                    )
                seen.update(map(label, distinct))

    def _see_truths(self, cell: CellFits, estimator: str) -> None:
        fits = cell.fits(estimator)
        truths = np.full(len(fits.names), np.nan)
        if fits.truth is not None and len(fits):
            least, most = np.fmin.reduce(fits.truth), np.fmax.reduce(fits.truth)
            truths = np.where(least == most, least, np.nan)
        for name, truth in zip(fits.names, truths.tolist(), strict=True):
            self._truths[estimator, name][len(self.cells)] = truth

    def expanded(self, measures: Sequence[Measure]) -> list[Measure]:
        """With a share for each category that occurs anywhere, so that all cells show the same."""
        found: list[Measure] = []
        for measure in measures:
            if _is_open_share(measure):
                seen = self._seen[str(measure.of)]
                known = {text.casefold() for text in seen}
                printed = {t if is_word(t) else label(float(t)) for t in measure.categories}
                printed = {text for text in printed if text.casefold() not in known}
                if not any(map(is_word, seen)):
                    printed = {text for text in printed if not is_word(text)}
                found += map(measure.for_category, _sorted_categories(seen | printed))
            else:
                found.append(measure)
        return found

    def unseen_categories(self, measures: Sequence[Measure]) -> Iterator[Note]:
        """A share of 0 throughout may be a rare outcome, or a slip of the pen."""
        for measure in measures:
            category, seen = measure.keys.get(measure.column), self._seen.get(str(measure.of))
            if (
                measure.traits.has_categories
                and is_word(category)
                and seen
                and category not in seen
            ):
                found = ", ".join(map(str, _sorted_categories(seen)[:_MOST_SHOWN]))
                text = (
                    f"No fit has the {measure.of} '{category}'. Those that occur include {found}."
                )
                yield Note("unseen_category", text)

    def _design(self, measure: Measure, estimator: str, coefficient: str) -> NullCells:
        key = measure.hypothesis, str(measure.null_cell), estimator, coefficient
        if key not in self._null_cells:
            truths, named = self._truths[estimator, coefficient], measure.null_cell
            factors = {number: self.cells[number].factors for number in truths}
            effects: dict[int, Hashable]
            if named:
                effects = {n: tuple(label(own[f]) for f in named) for n, own in factors.items()}
                nulls = [number for number, own in factors.items() if matches(named, own)]
            else:
                values = np.array(list(truths.values()))
                effects = {n: None if np.isnan(t) else f"{t + 0.0:.9g}" for n, t in truths.items()}
                nulls = np.array(list(truths))[measure.hypothesis.is_at(values)].tolist()
            self._null_cells[key] = NullCells(factors, effects, nulls, list(named))
        return self._null_cells[key]

    def null_cells(
        self, measure: Measure, cell: CellFits, estimator: str, coefficient: str
    ) -> list[CellFits]:
        """The cells like this one in which the measure's null holds, for one method."""
        if (number := self._numbers[cell]) not in self._truths[estimator, coefficient]:
            return []
        found = self._design(measure, estimator, coefficient).matching(number)
        nulls = [self.cells[number] for number in found]
        self._consulted.update([cell, *nulls])
        return nulls
