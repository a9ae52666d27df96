"""A planned study on its way to a run's folder, and the computing of several at once."""

import json
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from simstudy.api.folder import check_plots, write_files
from simstudy.api.method_names import check_method_names
from simstudy.api.records import make_record
from simstudy.api.results import Results
from simstudy.core.messages import say
from simstudy.engine.execution import Execution
from simstudy.engine.fits.usage import Changes
from simstudy.engine.quota import Quota
from simstudy.engine.reuse.decisions import Reuse
from simstudy.engine.reuse.verification import Verifier
from simstudy.engine.rounds.progress import Progress
from simstudy.engine.rounds.runner import Runner
from simstudy.engine.work import needs_of
from simstudy.engine.workers.backends import Pool
from simstudy.store.catalogue import Catalogue
from simstudy.store.files import write_atomically
from simstudy.store.links import link
from simstudy.store.record import PENDING_FILE
from simstudy.store.store import LostFits, Store
from simstudy.study.hashes.fingerprint import discounting_changes
from simstudy.study.plan import Plan

T = TypeVar("T")


@dataclass
class Job:
    """A planned study, the folder for its files, and the command that reproduces it."""

    plan: Plan
    folder: Path
    command: str
    runs: Path | None = None  # where the store is, if not beside the folder
    # About each cell's stored fits, if they were checked before `compute`.
    doubts: dict[int, list[str]] = field(default_factory=dict, kw_only=True)

    def check(self) -> None:
        check_plots(self.plan)
        check_method_names(self.plan)

    def quotas(self) -> list[Quota]:
        quotas = [Quota(self.plan, cell) for cell in self.plan.cells]
        for index, doubts in self.doubts.items():
            quotas[index].doubts += doubts
        return quotas

    def reserve(self) -> None:
        """Keep `prune` from removing the fits of a run that has not finished."""
        addresses = [address for cell in self.plan.cells for address in cell.addresses.values()]
        write_atomically(self.folder / PENDING_FILE, json.dumps(addresses))
        link(self.folder, self.runs or self.folder.parent)

    def finish(self, quotas: list[Quota]) -> Results:
        runs = self.runs or self.folder.parent
        link(self.folder, runs)
        store = Store(runs)
        results = Results(make_record(self.plan, quotas, store, self.command), self.folder)
        write_files(results)
        return results

    def run(self, execution: Execution, quiet: bool = False) -> Results:
        """Compute what this job alone lacks, and finish it."""
        return compute([self], execution, lambda quotas: self.finish(quotas[0]), quiet)[0]


def compute(
    jobs: Sequence[Job],
    execution: Execution,
    finish: Callable[[list[list[Quota]]], T],
    quiet: bool = False,
) -> tuple[T, list[float]]:
    """Complete all the jobs with one pool of workers, then pass each job's quotas to `finish`.

    Damage to the store shows only when fits are read, so it sends us round again. Returns what
    `finish` does, and the seconds that workers spent on each job.
    """
    for job in jobs:
        job.check()
    began, changes, seconds = time.time(), Changes(), defaultdict[int, float](float)
    catalogue = Catalogue(Store(execution.root), lambda header: changes(header.used))
    seen_lost: set[str] = set()

    def reserve() -> None:
        for job in jobs:
            job.reserve()

    variables = [variable for job in jobs for variable in job.plan.variables]
    by_job = [job.quotas() for job in jobs]
    quotas, decided = [quota for own in by_job for quota in own], False
    with Pool(execution.jobs, execution.where) as pool, discounting_changes(variables):
        reuse = Reuse(catalogue, execution, Verifier(pool, began))
        while True:
            try:
                if not decided:
                    reuse.decide(needs_of(quotas))
                    if reuse.adopted:
                        reserve()
                        reuse.store_adopted()
                    decided = True
                with Progress(quiet) as progress:
                    Runner(
                        catalogue, pool, execution, progress, reserve, seconds, began, reuse.deadly
                    ).complete(quotas)
                    progress.finish()
                for quota in quotas:
                    quota.pins = catalogue.pins(quota.cell.addresses.values(), quota.drawn)
                return finish(by_job), [seconds[id(job.plan)] for job in jobs]
            except LostFits as lost:
                if str(lost) in seen_lost:  # recomputing did not help
                    raise
                seen_lost.add(str(lost))
                catalogue.forget(lost.file)
                say(f"{lost}; doing that now.")
