"""A plan's functions as they are run: always as copies, in this process as in any other."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, finalize

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.own_code import user_traceback
from simstudy.core.steps import make_step
from simstudy.core.streams import Streams
from simstudy.engine.fits.usage import Watch
from simstudy.engine.samples.draw import forget_blocks
from simstudy.engine.samples.generators import borrowed_generators
from simstudy.engine.workers.processes import fitting_conditions
from simstudy.study.copies.parcels import Copy, Parcel, pack
from simstudy.study.plan import Cell, Method, Plan, Series, Setup, Source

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


# What a setup returns waits in a file if it is larger, so that many cells do not fill the memory.
_HELD_BYTES = 64_000


@dataclass(frozen=True)
class Functions:
    """A source and some of its methods, in a form that can be sent anywhere.

    Attributes:
        parcel: That of the plan's code, or None if all of it is built in.
        source, methods: Their keys in the parcel; or without one, they themselves.
        entries: What the source's setup returned.
    """

    parcel: Parcel | None
    source: Source | str
    methods: Sequence[Method | str]
    entries: Parcel | None = None

    @property
    def obstacle(self) -> str:
        """Why they cannot leave this process, if they cannot."""
        return max(each.obstacle if each else "" for each in (self.parcel, self.entries))

    def with_data(self) -> "Functions":
        """For another machine, which cannot read this one's files."""
        if self.entries and isinstance(self.entries.data, Path):
            return replace(self, entries=replace(self.entries, data=self.entries.data.read_bytes()))
        return self

    @contextmanager
    def opened(self) -> Iterator[tuple[Source, list[Method]]]:
        if self.parcel is None:
            yield self.source, list(self.methods)  # type: ignore[misc,arg-type]
            return
        copy = self.parcel.copy()
        with copy.in_use():
            source = copy.value[self.source]
            if self.entries:
                source = set_up(source, self.entries.load(copy.shared).value)
            try:
                yield source, [copy.value[key] for key in self.methods]
            finally:
                forget_blocks()


class Shipment:
    """Packs a plan's code when it is first needed, and runs each setup once, in this process."""

    def __init__(self, plan: Plan) -> None:
        self._cells, self._inputs, self._is_own = plan.cells, plan.inputs, plan.has_own_code
        self._entries: dict[Setup, Parcel] = {}

    @cached_property
    def parcel(self) -> Parcel | None:
        every = [each for cell in self._cells for each in cell.series.values()]
        parts = {part.key: part for each in every for part in (each.source, each.method)}
        return pack(parts) if self._is_own else None

    @contextmanager
    def in_use(self, parcel: Parcel | None = None) -> Iterator[None]:
        """Around calls in this process. `parcel` is a fresh form of the plan's."""
        parcel = parcel or self.parcel
        with fitting_conditions(), parcel.copy().in_use() if parcel else nullcontext():
            yield

    def functions(self, series: Sequence[Series], parcel: Parcel | None = None) -> Functions:
        """The series must have one source. `parcel` is as for `in_use`."""
        source, methods = series[0].source, [each.method for each in series]
        if self.parcel is None:
            return Functions(None, source, methods)
        if source.setup and source.setup not in self._entries:
            self._entries[source.setup] = self._run_setup(series[0], self.parcel.copy())
        entries = self._entries[source.setup] if source.setup else None
        return Functions(parcel or self.parcel, source.key, [each.key for each in methods], entries)

    def _run_setup(self, series: Series, copy: Copy) -> Parcel:
        began, watch = time.time(), Watch()
        with self.in_use():
            with watch.on():
                entries = run_setup(copy.value[series.source.key].setup)
            parcel = pack(entries, copy.shared)
        self._inputs.note(series.recipe, watch.used(began), {})
        if isinstance(parcel.data, bytes) and len(parcel.data) > _HELD_BYTES:
            (file := self._folder / parcel.label).write_bytes(parcel.data)
            return replace(parcel, data=file)
        return parcel

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="simstudy-")
        finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


_shipments: WeakKeyDictionary[Plan, Shipment] = WeakKeyDictionary()


def shipment_of(plan: Plan) -> Shipment:
    if plan not in _shipments:
        _shipments[plan] = Shipment(plan)
    return _shipments[plan]


@contextmanager
def copy_of(plan: Plan, cell: Cell) -> Iterator[Cell]:
    """A cell whose functions can be called here and now."""
    shipment, series = shipment_of(plan), {}
    with shipment.in_use(), ExitStack() as stack:
        for key in dict.fromkeys(each.source.key for each in cell.series.values()):
            named = {name: each for name, each in cell.series.items() if each.source.key == key}
            source, methods = stack.enter_context(shipment.functions([*named.values()]).opened())
            for (name, each), method in zip(named.items(), methods, strict=True):
                series[name] = replace(each, source=source, method=method)
        yield replace(cell, series={name: series[name] for name in cell.series})
