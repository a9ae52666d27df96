"""Samples drawn again, for the checks that the stored fits cannot settle."""

import pickle
import warnings
from collections.abc import Sequence
from dataclasses import replace

import cloudpickle

from simstudy.core.errors import StudyError
from simstudy.engine.samples.draw import draw
from simstudy.engine.shipment import copy_of
from simstudy.measures.checks.sheet import Spot
from simstudy.study.plan import Plan, Series, Source

_COMMON_STREAM = "checks"


class Redraws:
    """A `Redraw` for the cells of a plan. Built-in models are known to use their settings."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __call__(
        self, spots: Sequence[Spot], replications: Sequence[int], common: bool = False
    ) -> list[list[bytes]] | None:
        cells = [self._plan.cells[spot.cell] for spot in spots]
        if all(_is_built_in(one.source) for cell in cells for one in cell.series.values()):
            return None
        found = []
        try:
            for spot, cell in zip(spots, cells, strict=True):
                with copy_of(self._plan, cell) as copy, warnings.catch_warnings(action="ignore"):
                    own = copy.series.get(spot.estimator or "")
                    found.append(
                        _data([own] if own else [*copy.series.values()], replications, common)
                    )
        except (StudyError, pickle.PicklingError, AttributeError, TypeError):
            return None
        return found


def _data(series: list[Series], replications: Sequence[int], common: bool) -> list[bytes]:
    sources = list({one.source.key: one.source for one in series}.values())
    if common:  # a setup keeps its own stream and result, as it may cost more than the run
        sources = [replace(source, stream=_COMMON_STREAM) for source in sources]
    methods = [one.method.key for one in series]
    return [
        cloudpickle.dumps([methods, [(sample.y, sample.x, sample.extra) for sample in own]])
        for own in zip(*(draw(source, replications).singles for source in sources), strict=True)
    ]


def _is_built_in(source: Source) -> bool:
    steps = source.model, source.contamination, source.setup and source.setup.step
    return all(step.built_in for step in steps if step)
