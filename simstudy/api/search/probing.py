"""What searches share: a study cut down to one measure, and its values at the points tried."""

import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from simstudy.api.job import Job, compute, repairing
from simstudy.api.slurm.submission import run_on_slurm
from simstudy.core.errors import StudyError
from simstudy.core.factors import listed
from simstudy.core.messages import quietly
from simstudy.core.steps import accepted_settings, as_mapping, find_function, named_specs
from simstudy.engine.execution import Execution
from simstudy.measures.cell_fits import CellFits, find_parts
from simstudy.measures.definition import Measure, define_measures
from simstudy.measures.summary.entries import Entry, Summariser
from simstudy.store.selection import Selection, joined
from simstudy.store.store import Store
from simstudy.study.description import Study
from simstudy.study.design import UNSET, read_design

Row = dict[str, Any]


def cells_of(study: Study) -> list[Row]:
    cells = read_design(study.design, sys.maxsize).cells()
    return [{name: one.value for name, one in cell.items() if one is not UNSET} for cell in cells]


def one_measure(study: Study, measure: Any, varied: Collection[str]) -> tuple[Row, Measure]:
    """The study's own, with its settings, or any other: as a study's `measures`, and defined."""
    own = named_specs(study.measures, "measures")
    if measure is None and len(own) > 1:
        raise StudyError(f"say which measure to search by: the study has {', '.join(own)}")
    if measure is not None:
        named = {key: spec for key, spec in own.items() if spec.get("name", key) == measure}
        own = named or named_specs([measure], "measures")
    factors = [*read_design(study.design, sys.maxsize).levels, *varied]
    defined = define_measures(own, factors, [""], study.losses)[0]
    if defined.has_null_cell or defined.is_across:
        needs = "several cells" if defined.is_across else "a null cell"
        raise StudyError(f"a search runs one cell at a time, and {defined.name} needs {needs}")
    return own, defined


def without(spec: Any, where: str, settings: Collection[str]) -> Any:
    """A function's spec, less the settings that are to be factors."""
    return spec and {k: v for k, v in as_mapping(spec, where).items() if k not in settings}


def for_search(study: Study, measures: Row, **changes: Any) -> Study:
    """Without what concerns the study's own table."""
    cleared: Row = {"precision": None, "table": {}, "plots": None, "published": None}
    return replace(study, measures=measures, downweighted=0, **cleared | changes)


def signs_of_type(study: Study, factor: str) -> list[Any]:
    """The values and annotations that the study has for the factor."""
    design: Any = study.design
    if isinstance(design, Mapping):
        signs = listed(design.get(factor, []))
    else:
        signs = [row.get(factor) for row in cells_of(study)]
    specs: Row = {"model": study.model, "contamination": study.contamination}
    for name, spec in named_specs(study.estimators, "estimators").items():
        specs[f"estimators.{name}"] = {"_target_": name, **spec}
    for where, spec in specs.items():
        if spec:
            spec = as_mapping(spec, where)
            function = find_function(spec.get("_target_"), where)
            if parameter := accepted_settings(function, where).get(factor):
                annotation = getattr(parameter.annotation, "__origin__", parameter.annotation)
                signs += [spec.get(factor), parameter.default, annotation]
    return signs


def is_declared_whole(study: Study, factor: str) -> bool:
    annotations = [sign for sign in signs_of_type(study, factor) if isinstance(sign, type | str)]
    return factor in ("n", "count") or int in annotations or "int" in annotations


def checked_already(execution: Execution) -> Execution:
    return replace(execution, verify=False, keep=None, refit=None)


@quietly()
@repairing
def probe(
    job: Job, execution: Execution, paired: bool = False
) -> list[tuple[CellFits, list[Entry]]]:
    """Each cell of a job with its unmarked entries, from the store as far as it goes."""
    if execution.slurm:
        run_on_slurm(replace(job, folder=job.folder / "search", runs=execution.root), execution)
        execution = execution.after_survey()
    quotas = compute([job], execution)[0].quotas
    read = Selection.pinned(Store(execution.root), joined(q.pins for q in quotas)).read
    parts = find_parts((quota.fits(read) for quota in quotas), job.plan.estimators)
    summariser = Summariser(job.plan.measures, job.plan.study.coefficients, paired=paired)

    def found() -> Iterator[tuple[CellFits, list[Entry]]]:
        for cell in (quota.fits(read, parts) for quota in quotas):
            yield (
                cell,
                [each for name in cell.estimators for each in summariser.entries(cell, name)],
            )
            cell.forget()

    return list(found())
