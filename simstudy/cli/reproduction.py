"""Every table and figure of the five papers, with one pool of workers, and the scoreboard."""

import time
from dataclasses import dataclass
from functools import partial

from simstudy.api.folder import write_report_if_stale
from simstudy.api.job import Computed, Job, compute, finish, repairing
from simstudy.cli.invocation import PROGRAM, CommandLine, Invocation
from simstudy.cli.slurm import submit_to_slurm
from simstudy.config.keys import EXECUTION_KEYS, JobPosition
from simstudy.config.overrides import Override, parse_overrides
from simstudy.core.factors import check_keys
from simstudy.core.messages import say
from simstudy.core.shell import typed
from simstudy.engine.execution import Backend, Execution
from simstudy.engine.workers.pool import Pool
from simstudy.measures.published.printed import shipped_papers
from simstudy.report.html import write_index
from simstudy.store.files import safe_name


@dataclass
class Agreement:
    name: str
    title: str
    folder: str
    compared: bool
    agree: int
    differ: int
    seconds: float


def _plan(overrides: list[Override], name: str) -> Invocation:
    return CommandLine().invocation([Override("experiment", name), *overrides], JobPosition())


def _planned(names: list[str], overrides: list[Override]) -> list[Invocation]:
    """Hydra takes seconds over so many configs, so the workers share them."""
    first = _plan(overrides, names[0])
    pool = Pool(first.config.execution.jobs, Backend())
    others = pool.map(partial(_plan, overrides), names[1:], small=False)
    return [first, *sorted(others, key=lambda each: names.index(each.name))]


def _finish(computed: Computed) -> Agreement:
    job, results = computed.job, finish(computed)
    write_report_if_stale(results, jobs=1)
    verdicts = [] if results.comparison is None else results.comparison["agrees"].tolist()
    study, agree = job.plan.study, sum(verdicts)
    return Agreement(
        study.name,
        study.title,
        job.folder.name,
        bool(verdicts),
        agree,
        len(verdicts) - agree,
        computed.seconds,
    )


@repairing
def _compute_and_finish(jobs: list[Job], execution: Execution) -> list[Agreement]:
    largest_first = sorted(compute(jobs, execution), key=lambda each: -len(each.quotas))
    say("Writing the tables and reports.")
    # Always local workers: a cluster's may not see the store.
    scores = Pool(execution.jobs, Backend()).map(_finish, largest_first, small=False)
    by_folder = {score.folder: score for score in scores}
    return [by_folder[job.folder.name] for job in jobs]


def _scoreboard(scores: list[Agreement]) -> str:
    def line(*cells: object) -> str:
        return "{:<22}{:>7}{:>8}{:>10}".format(*cells)

    lines = [line("experiment", "agree", "differ", "time (s)")]
    for score in scores:
        counts = (score.agree, score.differ) if score.compared else ("", "")
        lines.append(line(score.name, *counts, f"{score.seconds:.1f}"))
    agree, differ = sum(s.agree for s in scores), sum(s.differ for s in scores)
    lines.append(line("total", agree, differ, f"{sum(s.seconds for s in scores):.1f}"))
    return "\n".join([*lines, f"{agree / (agree + differ):.1%} of the printed cells agree."])


def reproduce_all(experiments: list[str], words: list[str]) -> None:
    began, overrides = time.monotonic(), parse_overrides(words)
    allowed = ["reps", "seed", "reading", *EXECUTION_KEYS]
    check_keys((o.key.partition(".")[0] for o in overrides), allowed, "key for reproduce-all")
    names = [name for name in experiments if name.split("_")[0] in shipped_papers()]
    invocations = _planned(names, overrides)
    if not (left := submit_to_slurm(invocations)):
        return
    jobs, execution = [each.job for each in left], left[0].execution
    if execution.shard:
        compute(jobs, execution)
        return
    scores = _compute_and_finish(jobs, execution)
    chosen = sorted(override.word for override in invocations[0].overrides)
    index = execution.root / f"{safe_name(','.join(['index', *chosen]))}.html"
    write_index(index, scores, typed([*PROGRAM, "reproduce-all", *chosen]))
    print(_scoreboard(scores), flush=True)
    say(f"Finished in {time.monotonic() - began:.0f} s. Open {index}")
