"""The dry run: what a study needs, what is stored, and what the rest would cost."""

import time
from datetime import timedelta

from simstudy.core.errors import StudyError
from simstudy.engine.gaps import Gap
from simstudy.engine.rounds.survey import Survey
from simstudy.engine.task import Task, in_cell, part_of, run_task
from simstudy.engine.workers.processes import fitting_conditions
from simstudy.store.chunks import bytes_of

_TIMED = 12
_TRIAL_SECONDS = 0.1
_SEGMENT_BYTES = 300


def _cost_of_a_fit(gap: Gap) -> tuple[float, float]:
    """Seconds and bytes, from trials that are not stored."""
    pace = size = 0.0
    # The first trial may pay for an import or a compilation.
    for span in gap.span[:1], gap.span:
        outcome = run_task(Task(0, [part_of(gap.needs, span)], time.time(), _TRIAL_SECONDS))
        if outcome.error:
            raise StudyError(in_cell(gap.needs[0].quota.cell.factors, outcome.error))
        (done,) = outcome.done
        for need, result in zip(gap.needs, done.results, strict=True):
            need.inputs.note(need.series.recipe, done.used, result.used)
        pace, size = done.pace, sum(bytes_of(r.fits) for r in done.results) / done.count
    return pace / len(gap.needs), size / len(gap.needs) + _SEGMENT_BYTES / len(gap.span)


def forecast(survey: Survey, workers: int) -> str:
    if not survey.gaps and any(plan.precision for plan in survey.plans):
        survey = survey.after_pilot()
    sizes = survey.try_cells()
    with fitting_conditions():
        return _forecast(survey, sizes, workers)


def _forecast(survey: Survey, sizes: dict[str, int], workers: int) -> str:
    quotas, gaps = survey.quotas, list(survey.gaps)
    fits = sum(len(survey.execution.share(need.quota.drawn)) for need in survey.needs)
    missing = sum(gap.fits for gap in gaps)
    lines = [f"cells       {len(quotas):,}", f"fits        {fits:,}"]
    lines += [f"stored      {fits - missing:,}", f"to compute  {missing:,}"]
    if gaps:
        gaps.sort(key=lambda gap: sizes[gap.needs[0].series.source.key])
        step = -(-len(gaps) // _TIMED)
        seconds = size = 0.0
        for first in range(0, len(gaps), step):  # one trial for each group of similar size
            group = gaps[first : first + step]
            pace, weight = _cost_of_a_fit(group[len(group) // 2])
            seconds += pace * sum(gap.fits for gap in group)
            size += weight * sum(gap.fits for gap in group)
        duration = timedelta(seconds=max(1, round(seconds / workers)))
        lines.append(f"time        about {duration} with {workers} worker(s)")
        lines.append(f"disk        about {size / 1e6:,.1f} MB")
    if any(quota.expected for quota in quotas) and gaps:
        least, most = (pick(quota.drawn for quota in quotas) for pick in (min, max))
        count = f"{least:,} to {most:,}" if least < most else f"{most:,}"
        lines.insert(1, f"reps        about {count} a cell, as the stored fits forecast")
        if any(quota.wanted == quota.plan.max_reps for quota in quotas):
            lines.append("Some cells will stop at precision.max_reps, short of the precision.")
    elif any(not quota.settled and quota.plan.precision for quota in quotas):
        lines.append(
            "The precision target may add replications to these. To forecast them, first run "
            "the study with precision=null."
        )
    elif not all(quota.settled for quota in quotas):
        lines.append("Redraws may add replications to these.")
    return "\n".join([*lines, *(note.text for plan in survey.plans for note in plan.notes)])
