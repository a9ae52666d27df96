"""`backend=slurm` on the command line. A sweep is submitted as one, since its jobs share fits."""

from typing import NamedTuple

from simstudy.api.job import Job
from simstudy.api.slurm.submission import Submission, prepare
from simstudy.cli.invocation import Invocation
from simstudy.core.messages import say
from simstudy.engine.execution import Execution
from simstudy.engine.rounds.forecast import forecast


class Planned(NamedTuple):
    invocation: Invocation
    job: Job
    execution: Execution


def _planned(invocations: list[Invocation]) -> list[Planned]:
    return [Planned(each, each.job(), each.config.execution) for each in invocations]


def _submissions(planned: list[Planned]) -> list[tuple[Submission, list[Planned]]]:
    groups: dict[str, list[Planned]] = {}
    for each in planned:
        if each.execution.slurm:
            groups.setdefault(repr(each.execution), []).append(each)
    return [
        (prepare([each.job for each in group], group[0].execution), group)
        for group in groups.values()
    ]


def submit_to_slurm(invocations: list[Invocation]) -> list[Planned]:
    """Returns the jobs to run here: those of other backends, and those that are all stored."""
    planned = _planned(invocations)
    left = [each for each in planned if not each.execution.slurm]
    for submission, group in _submissions(planned):
        if lines := submission.submit():
            print("\n".join(lines), flush=True)
            say(f"Logs will be in {submission.folder}")
            say("The same command submits what is then missing, or else prints the table.")
        else:
            left += [each._replace(execution=each.execution.after_survey()) for each in group]
    return left


def show_scripts(invocations: list[Invocation]) -> None:
    for submission, _ in _submissions(_planned(invocations)):
        print(forecast(submission.survey, submission.workers), submission.scripts(), sep="\n\n")
