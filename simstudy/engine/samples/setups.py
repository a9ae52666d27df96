"""Running a setup, and giving the model what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.steps import make_step
from simstudy.core.streams import Streams
from simstudy.core.user_code.tracebacks import user_traceback
from simstudy.engine.samples.generators import borrowed_generators
from simstudy.study.plan import Setup, Source

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def run_setup(setup: Setup) -> dict[str, Any]:
    rng = Streams(setup.stream, [0]).generators("setup")[0]
    with borrowed_generators() as point_at:
        point_at(rng)
        try:
            entries = setup.step(rng)
        except (Exception, SystemExit) as error:
            raise StudyError(f"{setup.step.name} failed:\n{user_traceback(error)}") from error
    if not isinstance(entries, Mapping):
        raise StudyError(
            f"{setup.step.name} must return a dict of settings for the model, as in "
            f"{{'x': x}}, not {type(entries).__name__}"
        )
    return dict(entries)


def set_up(source: Source, entries: dict[str, Any]) -> Source:
    """The source, whose model now has the settings that its setup returned."""
    assert source.setup
    model, setup = source.model, source.setup.step
    # A setup may replace only a setting that it is given itself, as when it turns the factor
    # beta="sparse" into the model's vector beta.
    for name in (entries.keys() & model.settings.keys()) - setup.settings.keys():
        raise StudyError(f"{setup.name} returns '{name}', which the study sets as well")
    try:
        step = make_step(model.function, model.settings | entries, "model")
    except StudyError as error:
        returned = ", ".join(map(str, entries)) or "nothing"
        raise StudyError(f"{error} ({setup.name} returns {returned})") from None
    if not step.built_in:
        step = replace(step, fixed={name: _protector(step.settings[name]) for name in entries})
    return replace(source, model=step, setup=None)


def _protector(value: Any) -> Callable[[], Any]:
    """What gives each call a value that it cannot change for the next, without copying the data."""
    if isinstance(value, np.ndarray):
        frozen = value.view()
        frozen.flags.writeable = False
        return frozen.view
    if hasattr(value, "iloc"):
        return partial(value.copy, deep=not _COPIES_ON_WRITE)
    if type(value) not in (list, tuple, dict):
        return lambda: value
    items = value.values() if type(value) is dict else value
    if all(issubclass(kind, int | float | str | np.generic) for kind in set(map(type, items))):
        return lambda: type(value)(value)
    inner = list(map(_protector, items))
    if type(value) is dict:
        return lambda: {key: own() for key, own in zip(value, inner, strict=True)}
    return lambda: type(value)(own() for own in inner)
