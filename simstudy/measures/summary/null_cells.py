"""Which cell of a design is like another in all but the truth of a null hypothesis."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from simstudy.core.factors import label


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
