"""The stages of a run, from a planned study to its folder."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import wraps
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeVar

from simstudy.api.extra_calls import check_method_names
from simstudy.api.folder import check_plots, script_from_here, write_files
from simstudy.api.lookup import load
from simstudy.api.records import basis_of, make_record
from simstudy.api.results import Results
from simstudy.api.seal import Seal
from simstudy.core.messages import say
from simstudy.core.notes import Note
from simstudy.engine.execution import Backend, Execution
from simstudy.engine.gaps import Quota
from simstudy.engine.rounds.progress import Progress
from simstudy.engine.rounds.runner import Runner
from simstudy.engine.rounds.survey import Survey, survey_store
from simstudy.engine.workers.pool import Pool
from simstudy.report.canvas import load_matplotlib
from simstudy.report.forks import standing_by
from simstudy.store.files import digest
from simstudy.store.folders import link
from simstudy.store.pending import PENDING_FILE, Pending, note_shard, release_shards
from simstudy.store.record import RECORD_FILE, REPORT_FILE, Record
from simstudy.store.store import LostFits, Store
from simstudy.study.plan import Plan

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class Job:
    """A planned study, the folder for its files, and the command that reproduces it."""

    plan: Plan
    folder: Path
    command: str
    runs: Path | None = None  # where the store is, if not beside the folder
    origin: str = ""  # as in `Record`, as is the next
    script: str = field(default_factory=script_from_here)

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


# While an archive is made or verified: what checks a job against its run there, and returns that.
stand_ins: list[Callable[[Job], Results | None]] = []


def repairing(stages: Callable[P, T]) -> Callable[P, T]:
    """Damage to the store shows only when fits are read. The stages are then gone through again."""

    @wraps(stages)
    def repaired(*arguments: P.args, **options: P.kwargs) -> T:
        seen = set()
        while True:
            try:
                return stages(*arguments, **options)
            except LostFits as lost:
                if str(lost) in seen:  # computing them again did not help
                    raise
                seen.add(str(lost))
                say(f"{lost}; doing that now.")

    return repaired


@repairing
def run_job(job: Job, execution: Execution) -> Results:
    if stand_ins and (results := stand_ins[0](job)):
        return results
    (computed,) = compute([job], execution)
    return finish(computed)


@contextmanager
def plots_follow(job: Job, cores: int | None) -> Iterator[None]:
    """While the job runs, a spare core loads matplotlib. Then it draws the plots."""
    cores = Pool(cores, Backend()).workers

    def draw() -> None:
        from simstudy.report.figures import draw_side_by_side

        draw_side_by_side(load(job.folder), cores)

    is_worth_it = (
        job.plan.study.plots != [] and cores > 1 and "matplotlib.figure" not in sys.modules
    )
    with standing_by(load_matplotlib, draw) if is_worth_it else nullcontext(None) as call:
        yield
        if call and not (job.folder / REPORT_FILE).exists():
            call()
            for module in ("matplotlib", "simstudy.report.html"):  # which the page needs next
                import_module(module)


class Computed(NamedTuple):
    """A job whose fits are all stored, with the seconds that workers spent on them."""

    job: Job
    quotas: list[Quota]
    seconds: float


@repairing
def compute(jobs: Sequence[Job], execution: Execution) -> list[Computed]:
    """Find what stands, and fill the gaps with one pool of workers."""
    for job in jobs:
        job.check()
    with Pool(execution.jobs, execution.where) as pool, Progress() as progress:
        survey = survey_store([job.plan for job in jobs], execution, pool)
        if survey.reuse.adopted:
            _reserve(jobs, survey)
            survey.reuse.store_adopted()
        runner, rounds = Runner(survey, pool, progress), survey.rounds(survey.quotas)
        if first := next(rounds, None):
            runner.prove(first)
            _reserve(jobs, survey)
            with _at_work(jobs, survey):
                for gaps in chain([first], rounds):
                    runner.run_round(gaps)
            _note_changed_files(jobs)
            if pool.hesitates:
                pool.did_without(sum(runner.seconds.values()))
        progress.finish()
    survey.pin()
    pairs = zip(jobs, survey.by_plan, strict=True)
    return [Computed(job, quotas, runner.seconds[job.plan]) for job, quotas in pairs]


def finish(computed: Computed) -> Results:
    """Give the folder its fits, summarise and check them, and write its files."""
    job, quotas, _ = computed
    runs = job.runs or job.folder.parent
    link(job.folder, runs)
    store = Store(runs, job.folder)
    if not (job.folder / RECORD_FILE).exists():
        job.reserve()
    store.copy_into(job.folder, files := {file for quota in quotas for file in quota.pins})
    basis = basis_of(job.plan, quotas)
    seal = Seal(job.folder, [basis, job.command, job.origin, job.script]) if basis else None
    with_code = job.plan.study.plots, job.plan.measures
    if seal and seal.is_intact and not (job.folder / PENDING_FILE).exists():
        for file in files:
            store.checked(file)
        results = Results(Record.read(job.folder), job.folder, *with_code)
    else:
        record = make_record(job.plan, quotas, store, job.command)
        record.origin, record.script = job.origin, job.script
        write_files(results := Results(record, job.folder, *with_code))
        if seal:
            seal.write()
    release_shards(store, job.addresses)
    return results


def _reserve(jobs: Sequence[Job], survey: Survey) -> None:
    for job in jobs:
        job.reserve()
        if survey.execution.shard:
            note_shard(survey.catalogue.store, job.pending)


@contextmanager
def _at_work(jobs: Sequence[Job], survey: Survey) -> Iterator[None]:
    # Two tables may be of the same fits, and this run must not take itself for another.
    distinct = {digest(*job.addresses): job for job in jobs if not survey.execution.shard}
    with ExitStack() as marks:
        for key, job in distinct.items():
            if not marks.enter_context(survey.catalogue.store.at_work(key)):
                say(
                    f"Another run of {job.plan.study.name} is at work on this store. Both go on, "
                    "but may compute the same fits; shard= would divide them."
                )
        yield


def _note_changed_files(jobs: Sequence[Job]) -> None:
    for job in jobs:
        for name in job.plan.inputs.changed_files()[:1]:
            text = (
                f"{name} changed during the run, so the fits may mix its old and new content. "
                "The next run fits them again."
            )
            job.plan.notes.append(Note("changed_file", text))
