"""Errors are stored only once their estimator is known to work somewhere.

Until then the cause is likely a bug, and the user should hear of it at once.
"""

from simstudy.core.errors import StudyError
from simstudy.engine.gaps import Gap, Need
from simstudy.engine.replay import replay_hint
from simstudy.engine.task import MethodOutcome
from simstudy.store.catalogue import NewFits


class Trial:
    def __init__(self) -> None:
        self.working: set[str] = set()
        self._withheld: dict[str, list[tuple[Need, int, MethodOutcome]]] = {}

    def submit(self, need: Need, start: int, result: MethodOutcome) -> list[NewFits]:
        """Returns what may now be stored."""
        self._withheld.setdefault(need.name, []).append((need, start, result))
        if result.broken and need.name not in self.working:
            return []
        self.working.add(need.name)
        return [n.entry(at, r.fits, r.mishaps) for n, at, r in self._withheld.pop(need.name)]

    def narrow(self, gaps: list[Gap]) -> list[Gap]:
        """While an estimator has only ever failed, the cells where it has not been tried."""
        for name, withheld in self._withheld.items():
            tried = {need.address for need, _, _ in withheld}
            if untried := [
                gap
                for gap in gaps
                if any(need.name == name and need.address not in tried for need in gap.needs)
            ]:
                return untried
            need, start, result = min(withheld, key=lambda held: held[1])
            raise StudyError(
                f"estimator '{name}' failed on every one of its first samples:\n"
                f"{result.broken}\n{replay_hint(need.quota.cell, name, start)}"
            )
        return gaps
