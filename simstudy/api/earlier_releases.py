"""Completing the record of an earlier release, in memory."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from simstudy.api.records import measure_records
from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.core.steps import named_specs
from simstudy.measures import performance
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.audit import Audit
from simstudy.measures.definition import Measure, define_measures
from simstudy.measures.summary.frames import MARKING, row_key
from simstudy.measures.summary.marks import Marking
from simstudy.measures.summary.summary import summarise_cells
from simstudy.store.record import MeasureRecord, Record


def _specs(record: Record, key: str) -> dict[str, dict[str, Any]]:
    with suppress(StudyError):  # objects in a list leave no names in the config
        return named_specs(record.config.get(key, ()), key)
    return {}


def _built_in_measures(record: Record, estimators: list[str]) -> list[Measure]:
    """A record's other names are never looked up."""
    means = {each.settings.removeprefix("of = ") for each in record.descriptions.measures}
    measures = []
    for name, spec in _specs(record, "measures").items():
        module, _, function = str(spec.get("_target_", name)).rpartition(".")
        is_ours = module in ("", performance.__name__) and function in performance.__all__
        if is_ours and (module or function not in means):
            with suppress(StudyError):
                own = {name: spec | {"_target_": function}}
                measures += define_measures(
                    own, record.factors, estimators, _specs(record, "losses")
                )
    return measures


def _mark_and_check(record: Record, measures: list[Measure], cells: Iterable[CellFits]) -> None:
    """By summarising the fits again. The recorded values stand."""
    audit, rows = Audit(measures, coefficients=record.coefficients), []
    try:
        rows = summarise_cells(audit.watch(cells), measures, record.coefficients, record.exact).rows
        record.notes += audit.findings(rows)
    except StudyError as error:
        say(f"The study could not be checked: {error}")
    markings = {row_key(row): row[MARKING] for row in rows}
    for row in record.summary:
        row.setdefault(MARKING, markings.get(row_key(row), Marking()))


def complete(record: Record, cells: Iterable[CellFits]) -> None:
    """Format 3 lacks `measures`, format 2 also the findings, and format 1 also the markings."""
    fitted = list(dict.fromkeys(name for cell in record.cells for name in cell.addresses))
    measures = _built_in_measures(record, record.estimators or fitted)
    if not record.estimators:
        declared = [name for name in _specs(record, "estimators") if name in fitted]
        record.estimators = list(dict.fromkeys(declared + fitted))
    specs = _specs(record, "measures")
    for name in dict.fromkeys(row["measure"] for row in record.summary):
        record.measures[name] = MeasureRecord(scale=specs.get(name, {}).get("scale") or 1)
    record.measures |= measure_records(measures, record.labels)
    if record.format <= 2:
        _mark_and_check(record, measures, cells)
