"""What the records of release 0.1 lack, worked out from their configs."""

from collections.abc import Iterable
from contextlib import suppress

from simstudy.core.errors import StudyError
from simstudy.core.factors import label, matches
from simstudy.core.steps import named_specs
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.definition import Measure, built_in_specs, define_measures
from simstudy.measures.summary.frames import MARKING, VALUE_COLUMNS
from simstudy.measures.summary.marks import Marking
from simstudy.measures.summary.summary import summarise_cells
from simstudy.store.record import Record, Row


def _as_fitted(record: Record) -> list[str]:
    return list(dict.fromkeys(name for cell in record.cells for name in cell.addresses))


def estimators_of(record: Record) -> list[str]:
    """In the study's order."""
    if record.estimators:
        return record.estimators
    fitted, declared = _as_fitted(record), []
    with suppress(StudyError):  # objects in a list leave no names in the config
        declared = list(named_specs(record.config["estimators"], "estimators"))
    return [name for name in declared if name in fitted] if set(fitted) <= {*declared} else fitted


def _key(row: Row) -> tuple[str, ...]:
    return tuple(label(row[name]) for name in sorted(row.keys() - {*VALUE_COLUMNS, MARKING}))


def _unmarked(row: Row, measures: list[Measure]) -> Marking:
    for measure in reversed(measures):
        if measure.name == row["measure"] and matches(measure.where, row):
            return Marking(*measure.goal_at(measure.scale_at(row), None), measure.percent)
    return Marking()


def recovered_markings(record: Record, cells: Iterable[CellFits]) -> list[Marking]:
    """For the built-in measures. Marks need the stored fits; goals do not."""
    measures, marked = [], {}
    with suppress(StudyError):
        specs = built_in_specs(record.config["measures"], record.averaged)
        losses = record.config["losses"]
        # With the reference that the recorded values have.
        measures = define_measures(specs, record.factors, _as_fitted(record), losses)
        summary = summarise_cells(cells, measures, record.coefficients, record.exact)
        marked = {_key(row): row[MARKING] for row in summary.rows}
    return [marked.get(_key(row)) or _unmarked(row, measures) for row in record.summary]
