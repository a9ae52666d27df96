"""Samples drawn again, for the checks that the stored fits cannot settle."""

import pickle
import warnings
from collections.abc import Sequence
from dataclasses import replace

from simstudy.core.errors import StudyError
from simstudy.engine.samples.draw import draw
from simstudy.engine.workers.conditions import fitting_conditions
from simstudy.measures.checks.sheet import Spot
from simstudy.study.plan import Cell, Source

_COMMON_STREAM = "checks"


class Redraws:
    """A `Redraw` for the cells of a plan. Built-in models are known to use their settings."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self._on_common_stream: dict[str, Source] = {}  # by key, so that a setup runs once

    def __call__(
        self, spot: Spot, replications: Sequence[int], common: bool = False
    ) -> list[bytes] | None:
        every = self._cells[spot.cell].series
        series = [every[spot.estimator]] if spot.estimator in every else list(every.values())
        sources = list({one.source.key: one.source for one in series}.values())
        if all(map(_is_built_in, sources)):
            return None
        if common:
            sources = [self._in_common(source) for source in sources]
        methods = [one.method.key for one in series]
        try:
            with fitting_conditions(), warnings.catch_warnings(action="ignore"):
                batches = [draw(source, replications).singles for source in sources]
            return [
                pickle.dumps([methods, [(sample.y, sample.x, sample.extra) for sample in own]])
                for own in zip(*batches, strict=True)
            ]
        except (StudyError, pickle.PicklingError, AttributeError, TypeError):
            return None

    def _in_common(self, source: Source) -> Source:
        setup = source.setup and replace(source.setup, stream=_COMMON_STREAM, entries=None)
        moved = replace(source, stream=_COMMON_STREAM, setup=setup)
        return self._on_common_stream.setdefault(source.key, moved)


def _is_built_in(source: Source) -> bool:
    steps = source.model, source.contamination, source.setup and source.setup.step
    return all(step.built_in for step in steps if step)
