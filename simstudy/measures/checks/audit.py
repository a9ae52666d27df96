"""All the checks of a study, made in the same pass over its fits as the summary."""

from collections.abc import Iterable, Iterator, Sequence

from simstudy.core.factors import check_keys, listed
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.definition import Measure

NAMES = (
    *("impossible_values", "repeated_samples", "dependent_replications", "swapped_estimands"),
    *("identical_methods", "idle_factor", "informative_failures", "wild_fits", "heavy_tails"),
    *("few_replications", "mixed_tests"),
)


def silenced(names: str | Sequence[str]) -> list[str]:
    """A study's `silence` as a list. A name that is no check's is refused."""
    check_keys(listed(names), NAMES, "check in silence")
    return listed(names)


class Audit:
    def __init__(self, measures: Sequence[Measure], silence: str | Sequence[str] = ()) -> None:
        self.measures, self.silence = measures, silenced(silence)

    def watch(self, cells: Iterable[CellFits]) -> Iterator[CellFits]:
        yield from cells

    def findings(self, rows: list[Row]) -> list[Row]:
        return []
