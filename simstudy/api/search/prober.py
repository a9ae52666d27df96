"""One measure of a study at any values of one factor, from the store as far as it goes."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.api.job import Job, run_job
from simstudy.api.results import Results
from simstudy.api.search.probing import (
    Row,
    cells_of,
    checked_already,
    for_search,
    one_measure,
    probe,
    without,
)
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, describe, label, matches
from simstudy.core.messages import quietly
from simstudy.core.notes import Note
from simstudy.core.steps import accepted_settings, as_mapping, find_function
from simstudy.engine.execution import Execution
from simstudy.measures.definition import summary_keys
from simstudy.measures.summary.entries import Entry
from simstudy.measures.summary.frames import VALUE_COLUMNS
from simstudy.measures.uncertainty import Measured
from simstudy.study.cells import estimator_specs
from simstudy.study.description import Study
from simstudy.study.design import read_design
from simstudy.study.plan import Plan, make_plan


def _chosen_design(study: Study, factor: str, fixed: Row) -> Any:
    """The design at these values. A setting that it does not vary becomes a factor."""
    design: Any = study.design
    if isinstance(design, Mapping):
        return {**design, **{name: [value] for name, value in fixed.items()}}
    rows = cells_of(study)
    rule = {name: [value] for name, value in fixed.items() if any(name in row for row in rows)}
    chosen = [row for row in rows if rule.keys() <= row.keys() and matches(rule, row)]
    if not chosen:
        raise StudyError(f"no row of the design has {describe(fixed)}")
    chosen = [{**fixed, **row, factor: None} for row in chosen]
    return list({describe(row): row for row in chosen}.values())


def study_at(study: Study, factor: str, values: list[float]) -> Study:
    design: Any = study.design
    if isinstance(design, Mapping):
        return replace(study, design={**design, factor: values})
    return replace(study, design=[{**row, factor: value} for row in design for value in values])


def _others_fixed(study: Study, factor: str, chosen: object) -> Any:
    """The estimators, of which only the `chosen` takes a factor that is a method's setting."""
    specs = estimator_specs(study)
    sampling = {role: getattr(study, role) for role in ("model", "contamination", "setup")}

    def parameter(spec: Any, where: str) -> Any:
        function = find_function(as_mapping(spec, where).get("_target_"), where)
        return accepted_settings(function, where).get(factor)

    if chosen not in specs or any(
        spec and parameter(spec, role) for role, spec in sampling.items()
    ):
        return study.estimators
    levels = read_design(study.design, sys.maxsize).levels.get(factor, [])
    for name, spec in specs.items():
        if name == chosen:
            spec.pop(factor, None)
        elif factor not in spec and (own := parameter(spec, f"estimators.{name}")):
            spec[factor] = levels[0].value if len(levels) == 1 else own.default
            if spec[factor] is own.empty:
                raise StudyError(
                    f"only {chosen}'s {factor} is varied, so give {name} one of its own"
                )
    return specs


def narrowed(study: Study, factor: str, measure: Any, where: Row) -> Study:
    """The study at `where`, without what concerns its own table or fixes the factor."""
    if factor in where:
        raise StudyError(f"where fixes {factor}, which is the factor to solve for")
    measures, defined = one_measure(study, measure, [factor])
    if defined.traits.has_categories and (category := where.get(defined.column)) is not None:
        # It then has a share of 0 at values of the factor where it does not occur.
        measures = {name: {**spec, "category": category} for name, spec in measures.items()}
    of_rows = summary_keys([], [defined])
    fixed = {name: value for name, value in where.items() if name not in of_rows}
    return for_search(
        study,
        measures,
        name=f"{study.name}-solve",
        model=without(study.model, "model", [factor, *fixed]),
        contamination=without(study.contamination, "contamination", [factor, *fixed]),
        estimators=_others_fixed(study, factor, where.get("estimator")),
        design=_chosen_design(study, factor, fixed),
        reps=1,
    )


def _varying(rows: list[Row], besides: list[str]) -> str:
    """The keys that tell rows apart, with their values."""
    keys = dict.fromkeys(key for row in rows for key in row if key not in besides)
    levels = {key: list(dict.fromkeys(label(row.get(key)) for row in rows)) for key in keys}
    return "; ".join(f"{key} ({', '.join(own[:8])})" for key, own in levels.items() if len(own) > 1)


class Prober:
    """`where` picks one cell for each value of the factor, and one row of its summary.

    Attributes:
        rows: The summary's row at each value that has been tried.
    """

    def __init__(
        self,
        study: Study,
        factor: str,
        where: Row,
        execution: Execution,
        folder: Path,
        command: str,
    ) -> None:
        self.study, self.factor, self.where = study, factor, where
        self.execution, self.folder, self.command = execution, folder, command
        self.rows: dict[float, Row] = {}
        self._same_samples = False

    def plan(self, reps: Mapping[float, int]) -> Plan:
        values = list(reps)
        plan = make_plan(study_at(self.study, self.factor, values))
        if choice := _varying([cell.factors for cell in plan.cells], [self.factor]):
            raise StudyError(f"to solve for {self.factor}, choose one value of {choice}")
        if len(plan.cells) < len(values):
            raise StudyError(f"exclude rules out one of {self.factor} = {label(values)}")
        cells = [replace(cell, reps=reps[x]) for cell, x in zip(plan.cells, values, strict=True)]
        if len(cells) > 1:
            # So it is for a setting of the estimator, and for a factor in the study's `common`.
            streams = [[one.source.stream for one in cell.series.values()] for cell in cells]
            self._same_samples = streams[0] == streams[1]
        return replace(plan, cells=cells)

    def __call__(self, reps: Mapping[float, int]) -> dict[float, Measured]:
        new = {x: count for x, count in reps.items() if x not in self.rows}
        old = {x: count for x, count in reps.items() if x in self.rows}
        points = {}
        for own, execution in ((new, self.execution), (old, checked_already(self.execution))):
            if own:
                cells = probe(Job(self.plan(own), self.folder, self.command), execution)
                for x, (cell, entries) in zip(own, cells, strict=True):
                    entry = self._chosen(entries, cell.factors)
                    self.rows[x], points[x] = entry.row, self._point(x, entry)
        return points

    def _chosen(self, entries: list[Entry], factors: Row) -> Entry:
        for key, value in self.where.items():
            if key not in factors and entries:
                choices = dict.fromkeys(label(entry.row[key]) for entry in entries)
                check_keys([label(value)], choices, key)
                entries = [entry for entry in entries if label(entry.row[key]) == label(value)]
        if not entries:
            raise StudyError(f"the measure does not apply at {describe(factors)}")
        if len(entries) > 1:
            choice = _varying([entry.row for entry in entries], VALUE_COLUMNS)
            raise StudyError(f"to solve for {self.factor}, choose one value of {choice}")
        return entries[0]

    def _point(self, x: float, entry: Entry) -> Measured:
        row = entry.row
        mcse = 0.0 if self.study.exact else row["mcse"]
        if not math.isfinite(row["value"] + mcse):
            raise StudyError(
                f"{row['measure']} has no value at {self.factor} = {label(x)}, where "
                f"{row['n_failed']:,} fits failed and {row['n_used']:,} give what it needs"
            )
        shared = entry.score.shared
        influence = shared if self._same_samples and isinstance(shared, np.ndarray) else None
        return Measured(row["value"], mcse, row["n_used"], influence)

    @quietly()
    def results(self, reps: Mapping[float, int], notes: Sequence[Note] = ()) -> Results:
        """A run of all the values tried, whose folder keeps their fits from being pruned."""
        plan = self.plan(dict(sorted(reps.items())))
        plan = replace(plan, notes=[*notes, *plan.notes])
        job = Job(plan, self.folder, self.command)
        return run_job(
            job,
            self.execution.after_survey()
            if self.execution.slurm
            else checked_already(self.execution),
        )
