"""What a check has seen in many tests, and how much of it is beyond chance."""

from typing import Generic, TypeVar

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
