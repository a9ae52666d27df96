"""Each method's worst case over ranges of some settings."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from simstudy.api.folder import folder_of, write_report_if_stale
from simstudy.api.job import Job, run_job
from simstudy.api.results import Results
from simstudy.api.runs import execution_of
from simstudy.api.search.peaks import BUDGETS, Peak, Point, Range
from simstudy.api.search.probing import (
    Row,
    cells_of,
    checked_already,
    for_search,
    is_declared_whole,
    one_measure,
    probe,
    without,
)
from simstudy.api.slurm.submission import run_on_slurm
from simstudy.core.errors import StudyError
from simstudy.core.factors import describe, label, listed
from simstudy.core.messages import quietly, say, series
from simstudy.core.notes import Note
from simstudy.core.steps import named_specs
from simstudy.engine.execution import Execution
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.summary.across import ANYWHERE, signed_about
from simstudy.measures.summary.entries import Entry
from simstudy.measures.summary.frames import VALUE_COLUMNS
from simstudy.measures.summary.marks import Score, weighted_sum
from simstudy.measures.traits import Goal
from simstudy.report.names import counted
from simstudy.study.description import Function, Study
from simstudy.study.design import identity
from simstudy.study.plan import Cell, Plan, make_plan

_FEWEST_FIRST = 5  # replications at a point
_SEARCH = "|search"  # the purpose of its samples, which the measurement does not share
_SURE = 3.0  # errors by which a curve must rise towards an end
_LEAST_RISE = 0.002  # of its value, over the last step of the grid
_NO_VALUE = Score(math.nan, math.nan, 0, None, math.nan)


def _ranges(study: Study, over: Any) -> dict[str, Range]:
    if not isinstance(over, Mapping) or len(over) not in BUDGETS:
        raise StudyError("over needs a range for one to three settings, as in {'k': (0, 10)}")
    ranges = {}
    for name, given in over.items():
        ends = [given[0], given[-1]] if isinstance(given, range) and given else listed(given)
        is_range = len(ends) == 2 and all(isinstance(e, Real) and math.isfinite(e) for e in ends)
        whole = isinstance(given, range) or is_declared_whole(study, name)
        if is_range:
            ends = [math.ceil(ends[0]), math.floor(ends[1])] if whole else [*map(float, ends)]
        if not is_range or not ends[0] < ends[1]:
            raise StudyError(f"over.{name}={label(given)} must be a range, its lower end first")
        ranges[name] = Range(ends[0], ends[1], whole)
    return ranges


def _narrowed(study: Study, names: list[str], measure: Any) -> Study:
    """The study without its own values of the searched settings, wherever it gives them."""

    def freed(meaning: Any) -> Any:
        if not isinstance(meaning, Mapping) or "_target_" in meaning:
            return meaning
        roles = meaning.keys() & {"model", "contamination", "setup"}
        return {**meaning, **{role: without(meaning[role], role, names) for role in roles}}

    rows = [{k: v for k, v in row.items() if k not in names} for row in cells_of(study)]
    has_one_measure = len(named_specs(study.measures, "measures")) == 1
    return for_search(
        study,
        one_measure(study, measure, names)[0],
        name=f"{study.name}-worst",
        title=study.title and f"Worst cases: {study.title}",
        design=list({identity(row): row for row in rows}.values()),
        levels={
            factor: {level: freed(meaning) for level, meaning in meanings.items()}
            for factor, meanings in study.levels.items()
            if factor not in names
        },
        exclude=[rule for rule in study.exclude if rule.keys().isdisjoint(names)],
        table={"columns": ["measure"]},
        common=[*listed(study.common), *names],
        silence=[*listed(study.silence), "idle_factor"],
        plots=(study.plots and has_one_measure and ["worst_case", *study.plots])
        or ([] if study.plots == [] else None),
        **{
            role: without(getattr(study, role), role, names)
            for role in ("model", "contamination", "setup")
        },
    )


def _badness(score: Score, goal: Goal) -> Score:
    """Signed so that higher is worse."""
    target = signed_about(goal)
    is_reversed = goal.better == "higher" or (goal.better == "closer" and (goal.nominal or 0) > 0.5)
    sign = -1 if (is_reversed if target is None else score.value < target) else 1
    shared = None if score.shared is None else sign * score.shared
    return score._replace(value=sign * (score.value - (target or 0)), shared=shared)


@dataclass(eq=False)
class _Target:
    """A row of the result, and its search.

    Attributes:
        cell: Its place among the rows of the design.
        calls: What must be fitted for it: also its reference, its fallbacks and any judges.
        seen: Its entry at each point, on the first replications.
        failing: The points at which most of its fits failed.
    """

    cell: int
    factors: Row
    keys: Row
    calls: set[str]
    goal: Goal
    seen: dict[Point, Entry] = field(default_factory=dict)
    failing: list[Point] = field(default_factory=list)

    def score(self, point: Point, entry: Entry | None, reps: int) -> Score:
        if entry is None:
            return _NO_VALUE
        if entry.row["n_failed"] > max(entry.row["n_used"], reps / 2) and point not in self.seen:
            self.failing.append(point)
        self.seen.setdefault(point, entry)
        if entry.row["n_used"] < reps / 4:
            return _NO_VALUE
        if entry.goal.better != self.goal.better and entry.measure.traits.is_of_tests:
            raise StudyError(
                f"{entry.measure.name} is a size in part of the range and a power in the rest, so "
                "no one direction is worse. Search one part, or give the measure a goal"
            )
        return _badness(entry.score, entry.goal)


def _calls_for(entry: Entry, cell: CellFits) -> set[str]:
    rule, methods = cell.failures, [entry.row["estimator"], entry.reference]
    if rule.rule != "separate":
        methods += map(cell.method_called, rule.decided_by or cell.methods)
    methods = [name for name in methods if name in cell.methods]
    for name in methods:  # which grows
        if (substitute := rule.fallback and cell.substitute(name)) and substitute not in methods:
            methods.append(substitute)
    return {cell.aliases(name)[1] for name in methods}


class _Search:
    """The searches for all rows of the result go in step, so that each round is one job."""

    def __init__(
        self, study: Study, ranges: dict[str, Range], execution: Execution, command: str
    ) -> None:
        self.study, self.ranges, self.execution, self.command = study, ranges, execution, command
        self._rows = cells_of(study)
        self._budget = BUDGETS[len(ranges)]
        self._first = 1 if study.exact else max(int(self._budget.first * study.reps), _FEWEST_FIRST)
        self._grid = list(product(*(each.grid(self._budget) for each in ranges.values())))
        corners = [(cell, self._grid[end]) for cell in range(len(self._rows)) for end in (0, -1)]
        plan, cells = self._planned(corners)
        self.folder = folder_of(plan, execution.root)
        self._places = list(dict.fromkeys(cell for cell, _ in cells))  # that exclude leaves
        # Where the settings change nothing, as in a clean cell, there is nothing to search.
        self._idle = {
            cell
            for cell in self._places
            if cells[cell, self._grid[0]].addresses == cells[cell, self._grid[-1]].addresses
        }

    def _planned(
        self, spots: Sequence[tuple[int, Point]], purpose: str = _SEARCH
    ) -> tuple[Plan, dict[tuple[int, Point], Cell]]:
        """With a cell for each row of the design and point, unless the study excludes it."""
        spots = list(dict.fromkeys(spots))
        design = [
            self._rows[cell] | dict(zip(self.ranges, point, strict=True)) for cell, point in spots
        ]
        limits: Any = {**self.study.limits, "cells": len(design)}
        plan = make_plan(replace(self.study, design=design, limits=limits), purpose)
        return plan, {spots[cell.number]: cell for cell in plan.cells}

    def _probe(
        self, wanted: Mapping[tuple[int, Point, int], set[str] | None], execution: Execution
    ) -> dict[tuple[int, Point, int], tuple[CellFits, list[Entry]]]:
        """`wanted` has the calls for each cell, point and number of replications; None for all."""
        plan, planned = self._planned([spot[:2] for spot in wanted])
        cells = [
            _fitting(planned[cell, point], calls, reps=reps)
            for (cell, point, reps), calls in wanted.items()
        ]
        is_first = None in wanted.values()
        job = Job(replace(plan, cells=cells, is_proven=not is_first), self.folder, self.command)
        return dict(zip(wanted, probe(job, execution, paired=True), strict=True))

    def _keys(self, entry: Entry, cell: CellFits) -> Row:
        return {
            k: v
            for k, v in entry.row.items()
            if k not in (*cell.factors, "measure", *VALUE_COLUMNS)
        }

    def _on_grid(self) -> dict[_Target, Peak]:
        wanted = [
            (cell, point, self._first)
            for cell in self._places
            for point in self._grid[: 1 if cell in self._idle else None]
        ]
        say(f"Searching {len(self._grid)} points, with {self._first:,} replications at each.")
        targets: dict[Any, _Target] = {}
        scores: dict[_Target, dict[Point, Score]] = defaultdict(dict)
        for (number, point, reps), (cell, entries) in self._probe(
            dict.fromkeys(wanted), self.execution
        ).items():
            for entry in entries:
                if not entry.goal.better:
                    raise StudyError(
                        f"{entry.measure.name} has no goal, so no value of it is the worst. Give "
                        "it one, as in measure={'_target_': ..., 'goal': 'low'}"
                    )
                keys, factors = (
                    self._keys(entry, cell),
                    {k: v for k, v in cell.factors.items() if k not in self.ranges},
                )
                if (key := (number, describe(keys))) not in targets:
                    targets[key] = _Target(
                        number, factors, keys, _calls_for(entry, cell), entry.goal
                    )
                scores[targets[key]][point] = targets[key].score(point, entry, reps)
        if not targets:
            raise StudyError("the measure applies to no method in any cell")
        rows = Counter((target.cell, target.keys["estimator"]) for target in targets.values())
        return {
            target: Peak(
                list(self.ranges.values()),
                scores[target],
                self._first,
                self._fits_for(target, rows),
            )
            for target in targets.values()
        }

    def _fits_for(self, target: _Target, rows: Counter[Any]) -> float:
        """A method's budget, less the grid and the measurements, is shared among its estimands."""
        if target.cell in self._idle:
            return 0
        reps, count = self._first / self._budget.first, rows[target.cell, target.keys["estimator"]]
        if not self.study.exact:
            reps = max(reps, self.study.reps)
        left = self._budget.total * reps - len(self._grid) * self._first
        return max(left / count, left / 2) - reps - (len(self.ranges) + 1) * self._first

    def _scores(
        self, asked: Mapping[_Target, Mapping[Point, int]]
    ) -> dict[_Target, dict[Point, Score]]:
        wanted: dict[Any, Any] = defaultdict(set)
        for target, points in asked.items():
            for point, reps in points.items():
                wanted[target.cell, point, reps] |= target.calls
        is_new = all(p not in target.seen for target, points in asked.items() for p in points)
        execution = self.execution if is_new else checked_already(self.execution)
        found = {}
        if wanted:
            say(f"{'Trying' if is_new else 'Racing'} {counted(len(wanted), 'point')}.")
            found = self._probe(wanted, execution)

        def score(target: _Target, point: Point, reps: int) -> Score:
            cell, entries = found[target.cell, point, reps]
            own = (entry for entry in entries if self._keys(entry, cell) == target.keys)
            return target.score(point, next(own, None), reps)

        return {t: {p: score(t, p, reps) for p, reps in own.items()} for t, own in asked.items()}

    def peaks(self) -> dict[_Target, Peak]:
        peaks = self._on_grid()
        going = {
            target: peak.steps() for target, peak in peaks.items() if target.cell not in self._idle
        }
        answers: dict[_Target, Any] = dict.fromkeys(going)
        while answers:
            asked = {}
            for target, answer in answers.items():
                with suppress(StopIteration):
                    asked[target] = going[target].send(answer)
            answers = self._scores(asked)
        return peaks

    def _at_ends(self, peaks: Mapping[_Target, Peak]) -> Iterator[Note]:
        inside = {
            t: peak.inwards()
            for t, peak in peaks.items()
            if t.cell not in self._idle and peak.first
        }
        found = self._scores(
            {t: dict.fromkeys(own.values(), self._first) for t, own in inside.items()}
        )
        rising = defaultdict(list)
        for target, points in inside.items():
            best = peaks[target].best
            for axis, point in points.items():
                end = peaks[target].first[best]
                rise = weighted_sum([end, found[target][point]], [1, -1])
                if rise.value > max(_SURE * np.nan_to_num(rise.mcse), _LEAST_RISE * abs(end.value)):
                    rising[f"{list(self.ranges)[axis]} = {label(best[axis])}"].append(target)
        if rising:
            ends = "; ".join(
                f"{_whose(own, peaks, self.study.labels)} at {end}" for end, own in rising.items()
            )
            methods = {target.keys["estimator"] for own in rising.values() for target in own}
            yield Note(
                "at_an_end",
                f"Still growing worse at the end of the range, so it may be worse beyond: {ends}.",
                methods=tuple(sorted(methods)),
            )

    def _on_failures(self, peaks: Mapping[_Target, Peak]) -> Iterator[Note]:
        by_method: dict[str, list[_Target]] = defaultdict(list)
        for target in peaks:
            by_method[target.keys["estimator"]] += [target] if target.failing else []
        for targets in filter(None, by_method.values()):
            points = np.array([point for target in targets for point in target.failing])
            spans = zip(self.ranges, points.min(axis=0), points.max(axis=0), strict=True)
            where = " and ".join(
                f"{name} from {label(low)} to {label(high)}" for name, low, high in spans
            )
            whose = _whose(targets, peaks, self.study.labels)
            yield Note(
                "fails_in_range",
                f"Most fits of {whose} fail at points with {where}, which may be worse than any "
                "value. The search passes over those where under a quarter succeed.",
                methods=(targets[0].keys["estimator"],),
            )

    def _curves(self, peaks: Mapping[_Target, Peak]) -> Iterator[Row]:
        """Along each setting. With several, the worst of the others at each level of the grid."""
        for (target, peak), (axis, name) in product(peaks.items(), enumerate(self.ranges)):
            worst: dict[float, Point] = {}
            for point in sorted(peak.first, key=lambda point: peak.first[point].value):
                nearest = min(peak.grids[axis], key=lambda level: abs(level - point[axis]))
                worst[point[axis] if len(point) == 1 else nearest] = point
            for point in (
                sorted(worst.values(), key=lambda point: point[axis])
                if target.cell not in self._idle
                else ()
            ):
                row = target.seen[point].row
                yield (
                    target.factors
                    | target.keys
                    | {
                        "_setting": name,
                        "_level": point[axis],
                        "value": row["value"],
                        "mcse": row["mcse"],
                    }
                )

    def measurement(self, peaks: Mapping[_Target, Peak]) -> Job:
        """The chosen points, on the study's own replications."""
        chosen = defaultdict(list)
        for target, peak in peaks.items():
            chosen[target.cell, peak.best].append(target)
        plan, planned = self._planned(list(chosen), "")
        cells = [
            _fitting(
                planned[spot],
                set().union(*(target.calls for target in targets)),
                worst_for=[
                    t.keys | ({ANYWHERE: True} if spot[0] in self._idle else {}) for t in targets
                ],
            )
            for spot, targets in chosen.items()
        ]
        spans = (
            f"{name} from {label(own.low)} to {label(own.high)}"
            for name, own in self.ranges.items()
        )
        text = f"Each method is where its {plan.measures[0].name} is worst, over {series(spans)}."
        if not self.study.exact:
            text += " The search for that point used other replications."
        notes = [
            Note("worst_case", text),
            *self._at_ends(peaks),
            *self._on_failures(peaks),
            *plan.notes,
        ]
        plan = replace(
            plan,
            cells=cells,
            notes=notes,
            searched=list(self.ranges),
            curves=list(self._curves(peaks)),
        )
        return Job(plan, self.folder, self.command)


def _fitting(cell: Cell, calls: set[str] | None, **changes: Any) -> Cell:
    series = {name: own for name, own in cell.series.items() if calls is None or name in calls}
    return replace(cell, series=series, **changes)


def _whose(
    targets: Sequence[_Target], every: Collection[_Target], labels: Mapping[str, str]
) -> str:
    """The methods, each with the number of its rows unless that is all."""
    counts, totals = (Counter(t.keys["estimator"] for t in own) for own in (targets, every))
    return series(
        labels.get(name, name) + f" ({count} of {totals[name]})" * (count < totals[name])
        for name, count in counts.items()
    )


def worst_cases(
    study: Study, over: Any, measure: Any, execution: Execution, command: str = ""
) -> Results:
    """`worst_case`, without its report."""
    ranges = _ranges(study, over)
    search = _Search(_narrowed(study, list(ranges), measure), ranges, execution, command)
    job = search.measurement(search.peaks())
    say("Measuring each worst case on fresh replications.")
    with quietly():
        return run_on_slurm(job, execution) if execution.slurm else run_job(job, execution)


def worst_case(
    study: Study,
    over: Mapping[str, Sequence[float]],
    *,
    measure: Function | None = None,
    jobs: int | None = None,
    runs: str | os.PathLike[str] = "runs",
    backend: str | dict[str, Any] = "loky",
    address: str | None = None,
    report: bool = True,
    quiet: bool = False,
) -> Results:
    """Find where in some ranges each method does worst, and how badly it does there.

    Worst follows the measure's goal: the highest MSE or size, the lowest coverage or power, the
    bias farthest from 0. The point is found on replications of its own, and then measured on the
    study's `reps`. All fits go into the store, so an interrupted search resumes.

    Args:
        study: Its other factors keep their levels, and each of their cells is searched.
        over: The ends of a range for one to three settings of the contamination or the model, in
            place of any values that the study has for them. A setting takes whole numbers if it is
            `n` or `count`, is annotated `int`, or is given a `range`.
        measure: One of the study's, or any other that has a goal. It may be left out if the study
            has only one.
        jobs, runs, backend, address, report, quiet: As for `run`.

    Returns:
        `Results`, whose summary has a column for each setting that says where the worst is
        reached. The table says if it is still growing at an end, or if most fits fail somewhere.

    Example:
        The mean of what lies within 3 of the centre is hurt most by outliers just short of 3:

        >>> import simstudy
        >>> def normal(rng, k):
        ...     return simstudy.Sample(y=rng.normal([0] * 9 + [k], [1] * 9 + [0]), truth=0)
        >>> methods = {"skipped": lambda sample: sample.y[abs(sample.y) < 3].mean()}
        >>> study = simstudy.Study(model=normal, estimators=methods, measures=["bias"])
        >>> results = simstudy.worst_case(study, {"k": (0, 10)}, jobs=1, quiet=True, report=False)
        >>> results.summary[["value", "k"]].round(1)
           value    k
        0    0.3  3.0
    """
    execution = execution_of(jobs=jobs, runs=runs, backend=backend, address=address)
    with quietly(quiet):
        results = worst_cases(study, over, measure, execution)
        if report:
            write_report_if_stale(results, execution.jobs)
    return results
