"""Samples drawn again, for the checks that the stored fits cannot settle."""

import pickle
import warnings
from collections.abc import Sequence
from dataclasses import replace

from simstudy.core.errors import StudyError
from simstudy.engine.fits.usage import watched
from simstudy.engine.samples.draw import draw
from simstudy.engine.workers.conditions import fitting_conditions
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
        wanted, inputs = [self._series(spot) for spot in spots], self._plan.inputs
        if all(_is_built_in(one.source) for series in wanted for one in series):
            return None
        try:
            with (
                inputs.in_use(),
                watched(inputs),
                fitting_conditions(),
                warnings.catch_warnings(action="ignore"),
            ):
                return [_data(series, replications, common) for series in wanted]
        except (StudyError, pickle.PicklingError, AttributeError, TypeError):
            return None

    def _series(self, spot: Spot) -> list[Series]:
        every = self._plan.cells[spot.cell].series
        return [every[spot.estimator]] if spot.estimator in every else list(every.values())


def _data(series: list[Series], replications: Sequence[int], common: bool) -> list[bytes]:
    sources = list({one.source.key: one.source for one in series}.values())
    if common:  # a setup keeps its own stream and result, as it may cost more than the run
        sources = [replace(source, stream=_COMMON_STREAM) for source in sources]
    methods = [one.method.key for one in series]
    return [
        pickle.dumps([methods, [(sample.y, sample.x, sample.extra) for sample in own]])
        for own in zip(*(draw(source, replications).singles for source in sources), strict=True)
    ]


def _is_built_in(source: Source) -> bool:
    steps = source.model, source.contamination, source.setup and source.setup.step
    return all(step.built_in for step in steps if step)
