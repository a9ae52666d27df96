"""A planned study on its way to a run's folder, and the computing of several at once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from simstudy.api.folder import check_plots, load_report_libraries, write_files
from simstudy.api.method_names import check_method_names
from simstudy.api.records import make_record
from simstudy.api.results import Results
from simstudy.core.messages import say
from simstudy.engine.execution import Execution
from simstudy.engine.quota import Quota
from simstudy.engine.rounds.progress import Progress
from simstudy.engine.rounds.runner import Runner
from simstudy.engine.rounds.survey import Survey
from simstudy.engine.workers.backends import Pool
from simstudy.store.files import digest
from simstudy.store.links import link
from simstudy.store.pending import PENDING_FILE, Pending, note_shard, release_shards
from simstudy.store.record import RECORD_FILE
from simstudy.store.store import LostFits, Store
from simstudy.study.plan import Plan

T = TypeVar("T")


@dataclass
class Job:
    """A planned study, the folder for its files, and the command that reproduces it."""

    plan: Plan
    folder: Path
    command: str
    runs: Path | None = None  # where the store is, if not beside the folder
    origin: str = ""  # as in `Record`
    report_follows: bool = False  # in this process

    def check(self) -> None:
        check_plots(self.plan)
        check_method_names(self.plan)

    @property
    def addresses(self) -> list[str]:
        return [address for cell in self.plan.cells for address in cell.addresses.values()]

    @property
    def pending(self) -> Pending:
        reps, cells = self.plan.reps, self.plan.cells
        wanted = {
            address: cell.reps or reps for cell in cells for address in cell.addresses.values()
        }
        return Pending(wanted, self.command, self.origin)

    def reserve(self) -> None:
        """Keep `prune` from removing the fits of a run that has not finished."""
        self.pending.write(self.folder / PENDING_FILE)
        link(self.folder, self.runs or self.folder.parent)

    def finish(self, quotas: list[Quota]) -> Results:
        runs = self.runs or self.folder.parent
        link(self.folder, runs)
        store = Store(runs, self.folder)
        if not (self.folder / RECORD_FILE).exists():
            self.reserve()
        store.copy_into(self.folder, {file for quota in quotas for file in quota.pins})
        record = make_record(self.plan, quotas, store, self.command)
        record.origin = self.origin
        results = Results(record, self.folder, self.plan.study.plots)
        write_files(results)
        release_shards(store, self.addresses)
        return results

    def run(self, execution: Execution, quiet: bool = False) -> Results:
        """Compute what this job alone lacks, and finish it."""
        return compute([self], execution, lambda quotas: self.finish(quotas[0]), quiet)[0]


def compute(
    jobs: Sequence[Job],
    execution: Execution,
    finish: Callable[[list[list[Quota]]], T],
    quiet: bool = False,
    early: Callable[[Job, list[Quota]], None] | None = None,
) -> tuple[T, list[float]]:
    """Complete all the jobs with one pool of workers, then pass each job's quotas to `finish`.

    `early` is given a job that is complete while workers are still busy with others. Returns what
    `finish` does, and the seconds that workers spent on each job.
    """
    seconds, seen_lost = defaultdict[int, float](float), set[str]()
    plans, survey = [job.plan for job in jobs], None
    with Pool(execution.jobs, execution.where) as pool:
        for job in jobs:
            job.check()
        while True:
            try:
                survey = survey or Survey(plans, execution, pool)
                with Progress(quiet) as progress:
                    _fill_gaps(jobs, survey, pool, progress, seconds, early)
                survey.pin(survey.quotas)
                return finish(survey.by_plan), [seconds[id(job.plan)] for job in jobs]
            except LostFits as lost:  # damage shows only when fits are read, so go round again
                if str(lost) in seen_lost:  # recomputing did not help
                    raise
                seen_lost.add(str(lost))
                if survey:
                    survey.forget(lost.file)
                say(f"{lost}; doing that now.")


def _fill_gaps(
    jobs: Sequence[Job],
    survey: Survey,
    pool: Pool,
    progress: Progress,
    seconds: dict[int, float],
    early: Callable[[Job, list[Quota]], None] | None,
) -> None:
    waiting = dict(enumerate(survey.by_plan))

    def reserve() -> None:
        for job in jobs:
            job.reserve()
            if survey.execution.shard:
                note_shard(survey.catalogue.store, job.pending)

    def begin() -> None:
        reserve()
        # Two tables may be of the same fits, and this run must not take itself for another.
        distinct = {digest(*job.addresses): job for job in jobs if not survey.execution.shard}
        for key, job in distinct.items():
            if not at_work.enter_context(survey.catalogue.store.at_work(key)):
                say(
                    f"Another run of {job.plan.study.name} is at work on this store. Both go on, "
                    "but may compute the same fits; shard= would divide them."
                )

    def hand_over_one() -> None:
        index = next((i for i, own in waiting.items() if survey.has_all(own)), None)
        if early and index is not None:
            survey.pin(waiting[index])
            early(jobs[index], waiting.pop(index))

    if any(job.report_follows and job.plan.study.plots != [] for job in jobs):
        pool.chores.append(load_report_libraries)
    if survey.reuse.adopted:
        reserve()
        survey.reuse.store_adopted()
    with ExitStack() as at_work:
        meanwhile = hand_over_one if early else lambda: None
        Runner(survey, pool, progress, seconds, begin, meanwhile).complete()
    progress.finish()
