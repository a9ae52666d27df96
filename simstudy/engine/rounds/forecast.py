"""The dry run: what a study needs, what is stored, and what the rest would cost."""

import time
from datetime import timedelta

from simstudy.core.errors import StudyError
from simstudy.engine.rounds.survey import Survey
from simstudy.engine.task import TaskMaker, in_cell, run_task
from simstudy.engine.work import Work, needs_of
from simstudy.engine.workers.conditions import fitting_conditions
from simstudy.store.chunks import bytes_of
from simstudy.study.hashes.fingerprint import discounting_changes

_TIMED = 12
_TRIAL_SECONDS = 0.1
_SEGMENT_BYTES = 300


def _cost_of_a_fit(item: Work) -> tuple[float, float]:
    """Seconds and bytes, from trials that are not stored."""
    maker = TaskMaker(item.series, time.time())
    pace = size = 0.0
    # The first trial may pay for an import or a compilation.
    for span in item.span[:1], item.span:
        outcome = run_task(maker.task(0, [maker.piece(item.series, span)], True, _TRIAL_SECONDS))
        if outcome.error:
            raise StudyError(in_cell(item.needs[0].quota.cell.factors, outcome.error))
        (done,) = outcome.done
        pace, size = done.pace, sum(bytes_of(r.fits) for r in done.results) / done.count
    return pace / len(item.needs), size / len(item.needs) + _SEGMENT_BYTES / len(item.span)


def forecast(survey: Survey, workers: int) -> str:
    variables = [variable for plan in survey.plans for variable in plan.variables]
    with discounting_changes(variables), fitting_conditions():
        return _forecast(survey, workers)


def _forecast(survey: Survey, workers: int) -> str:
    quotas, work, sizes = survey.quotas, list(survey.work), survey.sizes
    fits = sum(len(survey.execution.share(need.quota.drawn)) for need in needs_of(quotas))
    missing = sum(item.fits for item in work)
    lines = [f"cells       {len(quotas):,}", f"fits        {fits:,}"]
    lines += [f"stored      {fits - missing:,}", f"to compute  {missing:,}"]
    if work:
        work.sort(key=lambda item: sizes[item.needs[0].series.source.key])
        step = -(-len(work) // _TIMED)
        seconds = size = 0.0
        for first in range(0, len(work), step):  # one trial for each group of similar size
            group = work[first : first + step]
            pace, weight = _cost_of_a_fit(group[len(group) // 2])
            seconds += pace * sum(item.fits for item in group)
            size += weight * sum(item.fits for item in group)
        duration = timedelta(seconds=max(1, round(seconds / workers)))
        lines.append(f"time        about {duration} with {workers} worker(s)")
        lines.append(f"disk        about {size / 1e6:,.1f} MB")
    if not all(quota.settled for quota in quotas):
        lines.append("Redraws and a precision target may add replications to these.")
    return "\n".join(lines)
