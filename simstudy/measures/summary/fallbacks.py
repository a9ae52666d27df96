"""How often each method fell back on another, for the notes under the table."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simstudy.measures.cell_fits import CellFits, commonest_message


class Fallbacks:
    def __init__(self) -> None:
        # By method and substitute, for each cell: the samples that fell back, and all that it drew.
        self._counts: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
        self._causes: dict[str, str] = {}
        self._unable: dict[str, str] = {}

    def saw(self, cell: CellFits, estimator: str) -> None:
        if (fell_back := cell.fell_back(estimator)) is None:
            if estimator in cell.fallback:
                self._unable[estimator] = cell.fallback[estimator]
            return
        count = int(np.count_nonzero(fell_back))
        self._counts[estimator, str(cell.substitute(estimator))].append((count, len(fell_back)))
        if not self._causes.get(estimator):
            self._causes[estimator] = commonest_message(cell.own_fits(estimator), fell_back)

    def sentences(self) -> Iterator[str]:
        for (name, other), counts in self._counts.items():
            count, drawn = np.sum(counts, axis=0)
            shares = [own / whole for own, whole in counts]
            spread = f"; {min(shares):.1%} to {max(shares):.1%} by cell" * (len(set(shares)) > 1)
            cause = self._causes[name].strip().rpartition("\n")[2].removesuffix(".")
            yield (
                f"Where {name} failed it fell back on the fit of {other}: in {count:,} of "
                f"{drawn:,} samples ({count / drawn:.1%}{spread})."
                + (f" One cause: {cause}." if cause else "")
            )
        for name, other in self._unable.items():
            yield f"{name} cannot fall back where {other} is not fitted to the same samples."
