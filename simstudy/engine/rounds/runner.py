"""Computing whatever the store lacks.

The runner works in rounds. Each round compares what the cells need with what is stored, and runs
the difference. Resuming, extending, redrawing and recovering from a dead worker are all just
another round.
"""

from collections.abc import Callable, Collection
from contextlib import nullcontext
from dataclasses import dataclass

from simstudy.core.errors import StudyError, WorkerDied
from simstudy.core.messages import say
from simstudy.engine.execution import Execution
from simstudy.engine.fits.usage import Watch, file_states
from simstudy.engine.quota import Quota
from simstudy.engine.rounds.preflight import preflight
from simstudy.engine.rounds.progress import Progress
from simstudy.engine.rounds.schedule import schedule
from simstudy.engine.rounds.trial import Trial
from simstudy.engine.task import Outcome, Piece, TaskMaker, in_cell, run_task
from simstudy.engine.work import Need, Work, missing_work, needs_of
from simstudy.engine.workers.backends import Pool
from simstudy.engine.workers.conditions import fitting_conditions
from simstudy.engine.workers.parcels import NotPortable
from simstudy.store.catalogue import Catalogue, NewFits
from simstudy.study.plan import Cell, Plan, Series

_MAX_DEATHS = 3
# Compiled work on fewer numbers than this is over before a worker has started.
_SMALL_WORK, _SMALL_SECONDS = 5_000_000, 1.0
# Results wait until they stand for this much work, so that small ones share a file.
_UNSAVED_SECONDS = 1.0


@dataclass
class Runner:
    """`deadly` has the addresses whose fits have killed a process before."""

    catalogue: Catalogue
    pool: Pool
    execution: Execution
    progress: Progress
    before_writing: Callable[[], None]
    seconds: dict[int, float]  # the workers' time is added here, by the id of the plan
    began: float
    deadly: Collection[str] = ()

    def __post_init__(self) -> None:
        self._sizes: dict[str, int] = {}
        self._paces: dict[tuple[str, ...], float] = {}  # seconds a replication, by kind of work
        self._trial = Trial()
        self._deaths = 0
        self._portable = True
        self._unsaved: list[NewFits] = []
        self._unsaved_seconds = 0.0

    def complete(self, quotas: list[Quota]) -> None:
        """Run rounds until every quota is settled and stored, or until a shard's share is."""
        needs = everything = needs_of(quotas)
        while True:
            self.catalogue.refresh()
            if work := missing_work(needs, self.catalogue.missing, self.execution):
                if not self._sizes:
                    self._begin(work, everything)
                self._run_round(work)
                continue
            quotas = [quota for quota in quotas if not quota.settled]
            if not quotas or self.execution.shard:
                return
            for quota in quotas:
                quota.review(self.catalogue.read)
            needs = needs_of(quotas)

    def _begin(self, work: list[Work], needs: list[Need]) -> None:
        pending = {id(need.quota): need.quota for item in work for need in item.needs}
        plans: dict[int, tuple[Plan, list[Cell]]] = {}
        for quota in pending.values():
            plans.setdefault(id(quota.plan), (quota.plan, []))[1].append(quota.cell)
        own = {need.series.recipe.key: need for need in needs if need.series.has_own_code}
        watch = Watch()  # what a model loads here, it may keep and not load again
        with fitting_conditions(), watch.on() if own else nullcontext():
            self._sizes = preflight(list(plans.values()), self.pool)
        used = watch.used(self.began)
        for recipe in (need.series.recipe for need in own.values()):
            self.catalogue.note_use(recipe, used | file_states(recipe.files, self.began))
        self._maker = TaskMaker((need.series for need in needs), self.began)
        self.before_writing()
        self._trial.working.update(n.name for n in needs if self.catalogue.by_address[n.address])

    def _run_round(self, work: list[Work]) -> None:
        numbers = sum(map(self._weight, work))
        self.progress.expect(sum(item.fits for item in work), numbers)
        work = self._trial.narrow(work)
        small = (numbers < _SMALL_WORK and self._is_quick(work)) or not self._can_be_sent()
        local = self.pool.stays_here(small)
        # A cluster that has one worker now may grow, if there are tasks waiting.
        workers = 1 if local else max(2, self.pool.workers)
        bundles = schedule(work, self._weight, self._paces, workers)
        tasks = [
            self._maker.task(number, [self._piece(item) for item in bundle], local)
            for number, bundle in enumerate(bundles)
        ]
        try:
            for outcome in self.pool.map(run_task, tasks, small):
                self._accept(bundles[outcome.number], outcome)
        except WorkerDied:
            self._survive_death()
        finally:
            self._save()

    def _is_quick(self, work: list[Work]) -> bool:
        """Compiled work is taken to be, until an earlier round shows otherwise."""
        seconds = sum(self._paces.get(item.kind, 0.0) * len(item.span) for item in work)
        return seconds < _SMALL_SECONDS and all(_is_compiled(s) for w in work for s in w.series)

    def _can_be_sent(self) -> bool:
        """A study that holds a connection, say, still runs: in this process."""
        if self._portable and not self.pool.stays_here(small=False):
            try:
                return bool(self._maker.parcel)
            except NotPortable as error:
                if not self.pool.stays_here(small=True):
                    raise
                say(f"Using one process, as the study cannot be copied ({error.__cause__}).")
                self._portable = False
        return self._portable

    def _size(self, item: Work) -> int:
        return self._sizes.get(item.needs[0].series.source.key, 100)

    def _weight(self, item: Work) -> int:
        return item.fits * self._size(item)

    def _piece(self, item: Work) -> Piece:
        needs = item.needs
        on_trial = [i for i, need in enumerate(needs) if need.name not in self._trial.working]
        guarded = self._deaths > 0 or any(need.address in self.deadly for need in needs)
        return self._maker.piece(item.series, item.span, on_trial, guarded, self._size(item))

    def _accept(self, bundle: list[Work], outcome: Outcome) -> None:
        fits = weight = 0
        for item, done in zip(bundle, outcome.done, strict=False):
            self._paces[item.kind] = done.pace
            self.seconds[id(item.needs[0].quota.plan)] += done.seconds
            self._unsaved_seconds += done.seconds
            for need, result in zip(item.needs, done.results, strict=True):
                if result.used and need.series.has_own_code:
                    self.catalogue.note_use(need.series.recipe, result.used)
                self._unsaved += self._trial.submit(need, item.span.start, result)
            fits += done.count * len(item.needs)
            weight += done.count * len(item.needs) * self._size(item)
        if outcome.error:
            cell = bundle[len(outcome.done)].needs[0].quota.cell
            raise StudyError(in_cell(cell.factors, outcome.error))
        if self._unsaved_seconds >= _UNSAVED_SECONDS:
            self._save()
        self.progress.advance(fits, weight)

    def _save(self) -> None:
        if self._unsaved:
            self.catalogue.add(self._unsaved)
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
