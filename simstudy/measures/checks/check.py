"""What every check has in common: what it is shown, what it returns, and how it says where."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from simstudy.core.factors import describe, label
from simstudy.core.messages import series
from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.checks.sheet import Sheet, Spot
from simstudy.measures.definition import Measure

T = TypeVar("T")


class Evidence(Generic[T]):
    """The checks' p-values are upper bounds, so a sound study passes more often than `level` says.

    Attributes:
        level: The share of sound studies in which anything may be found, however large they are.
        tests: How many have been made. The check adds to it.
    """

    def __init__(self, level: float) -> None:
        self.level, self.tests = level, 0
        self._seen: list[tuple[float, T]] = []

    def add(self, p_value: float, seen: T) -> None:
        if p_value < self.level:
            self._seen.append((p_value, seen))

    def beyond_chance(self) -> list[T]:
        """The clearest first, by the procedure of Benjamini and Hochberg (1995)."""
        ordered = sorted(self._seen, key=lambda each: each[0])
        passing = (
            rank
            for rank, (p_value, _) in enumerate(ordered, 1)
            if p_value * self.tests < self.level * rank
        )
        return [seen for _, seen in ordered[: max(passing, default=0)]]


_MOST_NAMED = 4


class Redraw(Protocol):
    def __call__(
        self, spots: Sequence[Spot], replications: Sequence[int], common: bool = False
    ) -> list[list[bytes]] | None:
        """For each spot, the data of some samples, drawn again; None if they cannot be.

        With `common`, every cell draws from the same random numbers. The bytes are then equal
        only if the methods' settings are too. A spot without a method stands for all.
        """


def no_redraw(spots: Sequence[Spot], replications: Sequence[int], common: bool = False) -> None:
    """Without the study's code, there are only the stored fits to go by."""


@dataclass
class Scope:
    """The study that is being checked.

    Attributes:
        coefficients: Those that the study shows; empty for all.
        contaminated: The numbers of the cells that are known to be.
        cells: Those seen so far. Their fits are read again if they are asked for.
        rows: The summary, once all cells have been seen.
    """

    measures: Sequence[Measure]
    coefficients: list[str]
    redraw: Redraw
    contaminated: Collection[int] = ()
    cells: list[CellFits] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    checks: list["Check"] = field(default_factory=list)

    def shown(self, estimands: Sequence[str]) -> list[str]:
        wanted = set(self.coefficients)
        return [name for name in estimands if not wanted or name in wanted]

    def located(self, chosen: Callable[[Row], bool]) -> Iterator[tuple[Spot, Row]]:
        """Some rows of the summary, each with its spot."""
        if rows := list(filter(chosen, self.rows)):
            factors = list(self.cells[0].factors)
            numbers = {describe(cell.factors): number for number, cell in enumerate(self.cells)}
            for row in rows:
                number = numbers[describe({name: row[name] for name in factors})]
                yield Spot(number, row["estimator"]), row

    def where(self, spots: Iterable[Spot]) -> str:
        """The cells, with a space in front; nothing if the study has only one."""
        cells = [self.cells[number].factors for number in sorted({spot.cell for spot in spots})]
        if len(self.cells) == 1:
            return ""
        if len(cells) == 1:
            return f" at {describe(cells[0])}"
        if len(cells) == len(self.cells):
            return " in every cell"
        shared = []
        for name in cells[0]:
            own = {label(cell[name]) for cell in cells}
            every = dict.fromkeys(label(cell.factors[name]) for cell in self.cells)
            if len(own) <= 2 and len(own) < len(every):
                shared.append(f"{name} = {' or '.join(level for level in every if level in own)}")
        common = f" (with {', '.join(shared)})" if shared else ""
        return f" in {len(cells):,} of {len(self.cells):,} cells{common}"

    def example(self, spot: Spot, estimand: str | None, among: Collection[Spot]) -> str:
        """What sets one case apart from the others, as the start of a sentence."""
        cell, parts = self.cells[spot.cell], []
        if len({other.estimator for other in among}) > 1:
            parts.append(f"for {spot.estimator}")
        if estimand is not None and len(cell.fits(str(spot.estimator)).names) > 1:
            parts.append(f"{'on' if parts else 'for'} {estimand}")
        if len({other.cell for other in among}) > 1:
            parts.append(f"at {describe(cell.factors)}")
        return f"{' '.join(parts)}, " if parts else ""

    def replay(self, spot: Spot, positions: Sequence[int] | np.ndarray) -> str:
        """`replay replications 3 and 7`. Those of an outside table can only be looked up."""
        numbering = self.cells[spot.cell].numbering
        numbers = [label(p if numbering is None else numbering[p]) for p in positions[:3]]
        verb = "replay" if numbering is None else "see"
        return f"{verb} replication{'s' * (len(numbers) > 1)} {series(numbers)}"


class Check:
    """A check is shown every cell and every sheet once, and then asked what it found.

    Attributes:
        name: As in `results.checks` and a study's `silence`.
        explained_by: Checks whose finding at a spot would be the cause of this one's there.
    """

    name: ClassVar[str]
    explained_by: ClassVar[tuple[str, ...]] = ()

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def see_cell(self, number: int, cell: CellFits) -> None:
        """For what compares a cell's methods. It must be quick, as cells can be very many."""

    def see(self, sheet: Sheet) -> None:
        """For what concerns one method."""

    def finding(self, text: str, spots: Iterable[Spot]) -> Note:
        return Note(self.name, text, tuple(sorted(dict.fromkeys(spots), key=itemgetter(0))))

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        """One for each cause, leaving out the spots that are `explained`."""
        raise NotImplementedError


def named(names: Iterable[object], plural: str) -> str:
    """`a, b and c`, or how many there are if that would be a long list."""
    distinct = [str(name) for name in dict.fromkeys(names)]
    if len(distinct) <= _MOST_NAMED:
        return series(distinct)
    shown = distinct[: _MOST_NAMED - 1]
    return series([*shown, f"{len(distinct) - len(shown):,} other {plural}"])


def methods(spots: Iterable[Spot]) -> str:
    return named((spot.estimator for spot in spots), "methods")


def figure(value: float) -> str:
    """To three significant digits."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:.3g}"


def opening(text: str) -> str:
    """With a capital, for text that starts with a word of ours."""
    return text[:1].upper() + text[1:]
