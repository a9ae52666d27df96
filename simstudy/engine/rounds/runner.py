"""Computing whatever the store lacks.

The runner works in rounds. Each round compares what the cells need with what is stored, and runs
the difference. Resuming, extending, redrawing and recovering from a dead worker are all just
another round.
"""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field

from simstudy.core.errors import StudyError, WorkerDied
from simstudy.core.messages import say
from simstudy.engine.gaps import Gap, Need
from simstudy.engine.replay import replay_hint
from simstudy.engine.rounds.preflight import preflight
from simstudy.engine.rounds.progress import Progress
from simstudy.engine.rounds.proof import prove_methods
from simstudy.engine.rounds.schedule import schedule
from simstudy.engine.rounds.survey import Survey
from simstudy.engine.task import (
    TASK_SECONDS,
    MethodOutcome,
    Task,
    TaskOutcome,
    TaskPart,
    in_cell,
    part_of,
    run_task,
)
from simstudy.engine.workers.pool import Pool
from simstudy.store.catalogue import NewFits
from simstudy.study.plan import Plan, Series

# Until then the cause is likely a bug, and the user should hear of it at once.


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


_MAX_DEATHS = 3
# Compiled work on fewer numbers than this is over before a worker has started.
_SMALL_WORK, _SMALL_SECONDS = 5_000_000, 1.0
# Results wait until they stand for this much work, so that small ones share a file.
_UNSAVED_SECONDS = 1.0
_GLANCE_SECONDS = 0.3  # of work in this process, between forecasts


@dataclass
class Runner:
    """Fills the gaps that a survey finds: first `prove`, then `run_round` while there are any.

    Attributes:
        seconds: The time that workers have spent on each plan.
    """

    survey: Survey
    pool: Pool
    progress: Progress
    seconds: dict[Plan, float] = field(default_factory=lambda: defaultdict(float))

    def __post_init__(self) -> None:
        self._sizes: dict[str, int] = {}
        self._paces: dict[tuple[str, ...], float] = {}  # seconds a replication, by kind of work
        self._trial = Trial()
        self._deaths = 0
        self._stays_here = False
        self._unsaved: list[NewFits] = []
        self._unsaved_seconds = 0.0
        self._steady_seconds = 0.0  # of the work so far, without what its first calls cost

    def prove(self, gaps: list[Gap]) -> None:
        """Show on a few replications that the studies can run, and can be repeated."""
        needs, catalogue = self.survey.needs, self.survey.catalogue
        cells = defaultdict(list)
        for quota in dict.fromkeys(need.quota for gap in gaps for need in gap.needs):
            cells[quota.plan].append(quota.cell)
        for need in needs:
            need.inputs.look_at_named(need.series.recipe)
        self._sizes = preflight(list(cells.items()), self.pool)
        if obstacle := max(part_of(gap.needs, ()).functions.obstacle for gap in gaps):
            if not self.pool.stays_here(small=True):
                raise StudyError(f"the study cannot be sent to a worker: {obstacle}")
            if not self.pool.stays_here(small=False):
                say(f"Using one process, as the study cannot be copied ({obstacle}).")
            self._stays_here = True
        prove_methods(gaps, self.pool, self._stays_here)
        self._trial.working.update(n.name for n in needs if catalogue.by_address[n.address])

    def run_round(self, gaps: list[Gap]) -> None:
        numbers = sum(map(self._weight, gaps))
        self.progress.expect(sum(gap.fits for gap in gaps), numbers)
        gaps = self._trial.narrow(gaps)
        small = (numbers < _SMALL_WORK and self._is_quick(gaps)) or self._stays_here
        hesitates = self.pool.hesitates and not small and not self._is_guarded(gaps)
        small |= hesitates
        # A cluster that has one worker now may grow, if there are tasks waiting.
        workers = 1 if self.pool.stays_here(small) else max(2, self.pool.workers)
        bundles = schedule(gaps, self._weight, self._paces, workers)
        seconds = _GLANCE_SECONDS if hesitates else TASK_SECONDS
        tasks = [
            Task(number, [self._part(gap) for gap in bundle], self.survey.began, seconds)
            for number, bundle in enumerate(bundles)
        ]
        try:
            with closing(self.pool.map(run_task, tasks, small)) as outcomes:
                for outcome in outcomes:
                    self._accept(bundles[outcome.number], outcome)
                    if hesitates and not self._is_quicker_here(outcome):
                        break
        except WorkerDied:
            self._survive_death()
        finally:
            self._save()

    def _is_guarded(self, gaps: list[Gap]) -> bool:
        """A method that has ended a process before, or has a time limit, starts one of its own."""
        deadly = self.survey.reuse.deadly
        return any(n.address in deadly or n.series.method.time_limit for g in gaps for n in g.needs)

    def _is_quicker_here(self, outcome: TaskOutcome) -> bool:
        self._steady_seconds += sum(done.pace * done.count for done in outcome.done)
        self.pool.expect(self._steady_seconds * self.progress.ahead)
        return self.pool.hesitates

    def _is_quick(self, gaps: list[Gap]) -> bool:
        """Compiled work is taken to be, until an earlier round shows otherwise."""
        seconds = sum(self._paces.get(gap.kind, 0.0) * len(gap.span) for gap in gaps)
        return seconds < _SMALL_SECONDS and all(_is_compiled(s) for w in gaps for s in w.series)

    def _size(self, gap: Gap) -> int:
        return self._sizes.get(gap.needs[0].series.source.key, 100)

    def _weight(self, gap: Gap) -> int:
        return gap.fits * self._size(gap)

    def _part(self, gap: Gap) -> TaskPart:
        needs, deadly = gap.needs, self.survey.reuse.deadly
        on_trial = [i for i, need in enumerate(needs) if need.name not in self._trial.working]
        guarded = self._deaths > 0 or any(need.address in deadly for need in needs)
        return part_of(
            needs, gap.span, on_trial=on_trial, guarded=guarded, sample_size=self._size(gap)
        )

    def _accept(self, bundle: list[Gap], outcome: TaskOutcome) -> None:
        fits = weight = 0
        for gap, done in zip(bundle, outcome.done, strict=False):
            self._paces[gap.kind] = done.pace
            self.seconds[gap.needs[0].quota.plan] += done.seconds
            self._unsaved_seconds += done.seconds
            results = list(zip(gap.needs, done.results, strict=True))
            for need, result in results:  # first, as what one has loaded may serve the others
                need.inputs.note(need.series.recipe, done.used, result.used)
            for need, result in results:
                self._unsaved += self._trial.submit(need, gap.span.start, result)
            fits += done.count * len(gap.needs)
            weight += done.count * len(gap.needs) * self._size(gap)
        if outcome.error:
            cell = bundle[len(outcome.done)].needs[0].quota.cell
            raise StudyError(in_cell(cell.factors, outcome.error))
        if self._unsaved_seconds >= _UNSAVED_SECONDS:
            self._save()
        self.progress.advance(fits, weight)

    def _save(self) -> None:
        if self._unsaved:
            self.survey.catalogue.add(self._unsaved)
        self._unsaved, self._unsaved_seconds = [], 0.0

    def _survive_death(self) -> None:
        self._deaths += 1
        if self._deaths > _MAX_DEATHS:
            raise StudyError(
                "workers keep dying, perhaps for lack of memory or from a crash in the model. "
                "What is stored so far is safe; try again with fewer jobs"
            )
        say("A worker died. Going on, with your own estimators in processes of their own.")


def _is_compiled(series: Series) -> bool:
    return not series.has_own_code and series.method.built_in
