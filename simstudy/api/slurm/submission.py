"""Handing jobs to Slurm: an array over the shards, then a job that fills gaps and reports.

Slurm's queue and the store are the only state. A job's name says which folder, study and
resources it is for, so submitting again finds what is already on its way.
"""

import sys
import time
from collections.abc import Sequence
from dataclasses import astuple, replace

from simstudy.api.job import Job, run_job, stand_ins
from simstudy.api.results import Results
from simstudy.api.slurm import order
from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.engine.execution import Execution, Slurm
from simstudy.engine.rounds.survey import Survey, survey_store
from simstudy.engine.workers import slurm
from simstudy.engine.workers.slurm import Queued
from simstudy.store.files import digest, safe_name, write_atomically
from simstudy.store.record import Record
from simstudy.store.selection import overlap

_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 30.0
_GRACE = 90  # seconds for InvalidAccount, which a cluster without accounting shows for a while
_UNANSWERED_POLLS = 10
_LOG_LINES = 15


def prepare(jobs: Sequence[Job], execution: Execution, report: bool = True) -> "Submission":
    """Refuse here what would fail in the queue, and find what the store lacks."""
    for job in jobs:
        job.check()
    survey = survey_store([job.plan for job in jobs], execution)
    survey.try_cells()
    return Submission(jobs, survey, report)


class Submission:
    """Only `submit` changes anything."""

    def __init__(self, jobs: Sequence[Job], survey: Survey, report: bool) -> None:
        self.survey, execution = survey, survey.execution
        self._jobs, self._execution, self._report = jobs, execution, report
        self._resources = execution.slurm or Slurm()
        asked = max(execution.jobs or 0, 0)  # "every core" means those that Slurm gives
        self._cores = self._resources.cores or asked or 1
        self._workers = asked or self._cores
        self.folder = jobs[0].folder.absolute() / "slurm"
        self._shard_log = slurm.log_path(self.folder, "shard-%a-%A.log")
        self._report_log = slurm.log_path(self.folder, "report-%j.log")

        wanted = [f"{a} {q.drawn}" for q in self.survey.quotas for a in q.cell.addresses.values()]
        place = digest(*(str(job.folder.resolve()) for job in jobs))
        # A sweep shares this folder with its first job, which may be submitted alone too.
        self._file = self.folder / f"study-{place[:8]}.pickle"
        self._of_folder = f"{safe_name(jobs[0].plan.study.name)[:30]}.{place[:8]}."
        self._of_study = f"{self._of_folder}{digest(*wanted)[:8]}."
        self._name = self._of_study + digest(str(astuple(self._resources)), str(self._cores))[:4]

    @property
    def workers(self) -> int:
        return max(1, len(self._lacking_shards())) * self._workers

    def scripts(self) -> str:
        """What would be submitted, if nothing were in the queue."""
        if self.survey.is_complete():
            return "Everything is stored, so nothing would be submitted."
        shards = self._lacking_shards()
        scripts = {"shards.sh": self._array_script(shards)} if shards else {}
        scripts["report.sh (starts when the shards have ended)"] = self._report_script()
        texts = [f"==> {name}\n{text}" for name, text in scripts.items()]
        return "\n".join([*self._time_limit(), *texts]).rstrip()

    def submit(self) -> list[str]:
        """Submit what is neither stored nor queued. Returns a line on each job, if any is left."""
        # A job that is being cleared away may never come back, so its shards count as missing.
        queue = [each for each in self._queue() if each.state != "COMPLETING"]
        if outdated := _ids([each for each in queue if not each.name.startswith(self._of_study)]):
            slurm.scancel(outdated)
            say(f"Cancelled {', '.join(outdated)}: the study has changed. Their fits stay stored.")
        if self.survey.is_complete():
            return []
        queue = [each for each in queue if each.name.startswith(self._of_study)]
        if any(not each.name.startswith(self._name) for each in queue):
            raise StudyError(
                "this study is in Slurm's queue with other resources. To change them, first run: "
                f"scancel {' '.join(_ids(queue))}"
            )
        self._fit_array_to_cluster()
        # Even if nothing is submitted: a job that is waiting then reports as is now asked.
        order.write(self._file, self._order())
        for job in self._jobs:
            job.reserve()
        self.survey.commit()
        tasks = [each for each in queue if each.task is not None]
        reports = _ids([each for each in queue if each.task is None])
        return [*self._complete_queue(tasks, reports), *self._time_limit(), *_obstacles(queue)]

    def _fit_array_to_cluster(self) -> None:
        """The number of shards changes no result, so too many are cut down and not refused."""
        if (largest := slurm.largest_array()) < 1:
            raise StudyError(
                "this cluster's MaxArraySize allows no job arrays. Submit the shards yourself, "
                "with shard=1/8, shard=2/8 and so on in place of backend=slurm"
            )
        if largest < self._resources.tasks:
            say(
                f"This cluster allows {largest:,} tasks in an array (MaxArraySize), so the study "
                f"is cut into that many shards and not {self._resources.tasks:,}."
            )
            self._resources = replace(self._resources, tasks=int(largest))

    def _time_limit(self) -> list[str]:
        if (limit := self._resources.time) is None:
            return []
        return [f"Time limit of each job: {slurm.time_in_words(limit)} (time={limit})"]

    def _complete_queue(self, tasks: list[Queued], reports: list[str]) -> list[str]:
        arrays, total = _ids(tasks), self._resources.tasks
        lines = []
        for array in arrays:
            numbers = slurm.as_ranges(each.task or 0 for each in tasks if each.job == array)
            lines.append(f"Job {array} is already in the queue: shards {numbers} of {total}")
        shards = self._lacking_shards() - {each.task for each in tasks}
        # With no shard before it, a report job is filling the gaps, or is about to.
        if reports and not (shards and tasks):
            return [*lines, f"Job {reports[0]} is already in the queue: fills gaps and reports"]
        if shards:
            arrays.append(self._sbatch("shards.sh", self._array_script(shards)))
            lines.append(f"Submitted job {arrays[-1]}: shards {slurm.as_ranges(shards)} of {total}")
        slurm.scancel(reports)  # it would not wait for the new shards
        try:
            last = self._sbatch("report.sh", self._report_script(), after=arrays)
        except StudyError as error:
            again = "Run the same command to submit the job that reports."
            raise StudyError("\n".join([str(error), *lines, again])) from None
        return [*lines, f"Submitted job {last}: fills gaps and reports"]

    def wait(self) -> None:
        """Until the queue holds none of the jobs. Raises if the last has failed."""
        pause, failures, said = _FIRST_PAUSE, 0, set[str]()
        barred, barred_for = list[Queued](), 0.0
        while True:
            try:
                if not (queue := self._queue()):
                    break
                failures, barred = 0, [each for each in queue if each.is_barred]
                if news := [one for one in _obstacles(queue) if one not in said]:
                    say("\n".join(news))
                    said.update(news)
            except StudyError:  # a busy controller drops requests
                if (failures := failures + 1) > _UNANSWERED_POLLS:
                    raise
            barred_for = barred_for + pause if barred else 0.0
            if any(each.reason != "InvalidAccount" for each in barred) or barred_for > _GRACE:
                raise StudyError(
                    f"Slurm will never start job {barred[0].job} ({barred[0].reason}). Run "
                    f"scancel {' '.join(_ids(queue))}, and submit it with other resources"
                )
            time.sleep(pause)
            pause = min(1.2 * pause, _LONGEST_PAUSE)
        if not order.has_finished(self._file):
            logs = sorted(self.folder.glob("report-*.log"), key=lambda log: log.stat().st_mtime)
            tail = logs[-1].read_text(errors="replace").splitlines()[-_LOG_LINES:] if logs else []
            problem = f"Slurm's jobs ended before the study did; their logs are in {self.folder}."
            raise StudyError("\n".join([problem, *tail, "Run it again to submit what is missing."]))

    def _queue(self) -> list[Queued]:
        return [each for each in slurm.squeue() if each.name.startswith(self._of_folder)]

    def _lacking_shards(self) -> set[int]:
        gaps = {(gap.span, need.quota.drawn) for gap in self.survey.gaps for need in gap.needs}
        lacking = set()
        for number in range(1, self._resources.tasks + 1):
            shard = Execution(shard=f"{number}/{self._resources.tasks}")
            if any(overlap(span, shard.share(drawn)) for span, drawn in gaps):
                lacking.add(number)
        return lacking

    def _order(self) -> order.Order:
        execution = replace(self._execution.after_survey(), jobs=self._workers)
        return order.Order(list(self._jobs), execution, self._report)

    def _array_script(self, shards: set[int]) -> str:
        options = {"array": slurm.as_ranges(shards)}
        return self._script("shards", options, [slurm.TASK_NUMBER, str(self._resources.tasks)])

    def _report_script(self) -> str:
        return self._script("report", {}, [])

    def _script(self, role: str, options: dict[str, str], arguments: list[str]) -> str:
        resources = self._resources
        common = {
            "nodes": 1,
            "ntasks": 1,
            "cpus-per-task": self._cores,
            "time": resources.time,
            "mem": resources.memory,
            "partition": resources.partition,
            "account": resources.account,
            "export": "ALL",
        }
        command = [sys.executable, "-m", order.__name__, str(self._file), *arguments]
        return slurm.script({"job-name": f"{self._name}.{role}", **options, **common}, command)

    def _sbatch(self, name: str, text: str, after: Sequence[str] = ()) -> str:
        path = self.folder / name
        write_atomically(path, text)
        return slurm.sbatch(
            path, self._report_log if name == "report.sh" else self._shard_log, after
        )


def run_on_slurm(job: Job, execution: Execution) -> Results:
    if stand_ins:  # a referee has no such cluster
        return run_job(job, execution.after_survey())
    submission = prepare([job], execution, report=False)
    if not (lines := submission.submit()):
        return run_job(job, execution.after_survey())
    say("\n".join([*lines, "Waiting. If you interrupt this, the jobs go on."]))
    submission.wait()
    return Results(Record.read(job.folder), job.folder, job.plan.study.plots, job.plan.measures)


def _obstacles(queue: list[Queued]) -> list[str]:
    stalled = dict.fromkeys((each.job, each.obstacle) for each in queue if each.obstacle)
    return [
        f"Job {job} will not go on by itself ({obstacle}); see scontrol show job {job}"
        for job, obstacle in stalled
    ]


def _ids(queue: list[Queued]) -> list[str]:
    return list(dict.fromkeys(each.job for each in queue))
