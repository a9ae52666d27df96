"""Checking, before any work, a name that may belong to a method that only a call reveals."""

from contextlib import suppress

from simstudy.core.errors import StudyError
from simstudy.core.fits import CallFits
from simstudy.core.sections import Failures
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.samples.draw import draw
from simstudy.engine.shipment import shipment_of
from simstudy.engine.workers.conditions import fitting_conditions
from simstudy.measures.cell_fits import CellFits, find_parts
from simstudy.measures.roster import method_names
from simstudy.study.plan import Cell, Plan

_TRIALS = 3


def _trial(plan: Plan, cell: Cell) -> CellFits:
    def fit(call: str) -> CallFits:
        # On a fresh copy, since what this one would read is noted nowhere.
        parcel = shipment_of(plan).parcel
        functions = shipment_of(plan).functions([cell.series[call]], parcel and parcel.fresh())
        with fitting_conditions(), functions.opened() as (source, (method,)):
            return Fitter(method)(draw(source, range(_TRIALS)))

    return CellFits(cell.factors, list(cell.series), fit, Failures())


def check_method_names(plan: Plan) -> None:
    """Only a name that is no estimator's costs a few trial fits."""
    with suppress(StudyError):
        plan.check_methods([])
        return
    parts = find_parts((_trial(plan, cell) for cell in plan.cells), plan.estimators)
    if len(parts) == len(plan.estimators):  # else one failed, and may be what is meant
        plan.check_methods(method_names(plan.estimators, parts))
