"""One replication again, in this process: its sample and its fits."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, describe, label, legible, matches
from simstudy.core.fit import Fit
from simstudy.core.options import Whole, convert
from simstudy.core.sample import Sample
from simstudy.core.shell import typed
from simstudy.engine.fits.fitter import Fitter, call_unguarded
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.draw import draw
from simstudy.engine.shipment import copy_of
from simstudy.measures.cell_fits import method_name
from simstudy.study.description import Study
from simstudy.study.plan import Cell, make_plan


@dataclass
class Replay:
    """One replication of one cell. `fits` and `tracebacks` go by estimator."""

    factors: dict[str, Any]
    sample: Sample
    fits: dict[str, Fit]
    tracebacks: dict[str, str]  # empty for an estimator that raised nothing


def replay(
    study: Study, replication: int, /, estimator: str | None = None, **factors: Any
) -> Replay:
    """Draw one replication's sample again, and fit it exactly as the run did.

    Args:
        study: The study. Nothing needs to be stored.
        replication: Its number, counting from 0.
        estimator: Fit only this one, and let its exceptions through to a debugger.
        factors: Enough factor values to pick out one cell.

    Returns:
        An object with the cell's `factors`, the `sample`, and by estimator the `fits` and the
        `tracebacks` of whatever they raised.

    Example:
        >>> import simstudy
        >>> def normal(rng, n):
        ...     return simstudy.Sample(y=rng.normal(size=n), truth=0)
        >>> def mean(sample):
        ...     return sample.y.mean()
        >>> study = simstudy.Study(model=normal, design={"n": [4, 100]}, estimators=[mean])
        >>> again = simstudy.replay(study, 17, n=4)
        >>> again.sample.y.shape
        (4,)
        >>> bool(again.fits["mean"].estimate[0] == again.sample.y.mean())
        True
    """
    replication = convert(replication, Whole, "replication")
    plan = make_plan(study)
    check_keys(factors, plan.factors, "factor")
    rule = {name: [value] for name, value in factors.items()}
    cells = [cell for cell in plan.cells if matches(rule, cell.factors)]
    if len(cells) != 1:
        varying = [k for k in plan.factors if len({label(c.factors[k]) for c in cells}) > 1]
        problem = f"give one value for {', '.join(varying)}" if cells else "there is no such cell"
        asked = describe({name: legible(value) for name, value in factors.items()})
        raise StudyError(f"cannot replay {asked or 'the whole design'}: {problem}")
    with copy_of(plan, cells[0]) as cell:
        return replay_cell(cell, replication, estimator)


class _Method(NamedTuple):
    call: str
    fit: Fit
    traceback: str


def replay_cell(cell: Cell, replication: int, estimator: str | None = None) -> Replay:
    """`estimator` may also be one of several methods that a call returns."""
    calls = [estimator] if estimator in cell.series else list(cell.series)
    batches = {call: draw(cell.series[call].source, [replication]) for call in calls}
    if estimator in batches:
        call_unguarded(cell.series[estimator].method, batches[estimator])
    methods = _methods(cell, batches)
    if estimator is not None and estimator not in cell.series:
        check_keys([estimator], methods | cell.series, "estimator")
        methods = {estimator: methods[estimator]}
    first = next((method.call for method in methods.values()), calls[0])
    rng = batches[first].streams.generators(cell.series[first].method.stream)[0]
    return Replay(
        cell.factors,
        batches[first].singles[0].private_copy(rng),
        {name: method.fit for name, method in methods.items()},
        {name: method.traceback for name, method in methods.items()},
    )


def _methods(cell: Cell, batches: dict[str, Batch]) -> dict[str, _Method]:
    fitters = {call: Fitter(cell.series[call].method, stops_at="nothing") for call in batches}
    results = {call: fitters[call](batch) for call, batch in batches.items()}
    parts = {call: fits.keys for call, fits in results.items()}
    methods = {}
    for call, fits in results.items():
        for key, own in fits.methods.items():
            name = call if key is None else method_name(call, key, parts)
            methods[name] = _Method(call, own[0], fitters[call].faults.traceback)
    return methods


def replay_hint(cell: Cell, estimator: str, replication: int) -> str:
    arguments = "".join(f", {name}={value!r}" for name, value in cell.factors.items())
    values = {k: label([v] if isinstance(v, list) else v) for k, v in cell.factors.items()}
    words = ["--replay", str(replication), *(f"design.{k}={v}" for k, v in values.items())]
    return (
        f"To replay it, add to the command: {typed(words)}\n"
        f"or call: simstudy.replay(study, {replication}, estimator={estimator!r}{arguments})"
    )
