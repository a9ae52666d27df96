"""Entering a user's results into a batch of fits, or saying what is wrong with them."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from simstudy.core.adapters.dispatch import as_fit, names_methods
from simstudy.core.adapters.outcomes import AdaptedFit
from simstudy.core.errors import Misread, unknown
from simstudy.core.fit import ERROR, FIELDS, OK, RESULTS, STATUS_NAMES, Fit
from simstudy.core.fits import SIDES, CallFits, Fits, as_text, is_text
from simstudy.core.labels import BARE, Names
from simstudy.core.notes import add_notes, split_notes
from simstudy.core.own_code import one_line
from simstudy.core.vectors import entry_names
from simstudy.engine.fits.values import (
    SCALARS,
    MissingAxis,
    Rows,
    categories,
    each,
    given_names,
    has_words,
    is_vector,
    labels_on,
    per_estimand,
    per_sample,
    placement_of,
    vector_contents,
    with_blocks,
)

Responses = Callable[[int], Any]  # those of a sample, by its row
_VALUES = attrgetter(*FIELDS)
_SCALAR_OR_ABSENT = SCALARS | {type(None)}


def add_warnings(fits: Fits, warned: Mapping[int, str]) -> None:
    """Count these fits as having warned. The first warning is the message of a fit without one."""
    fits.warned = np.zeros(len(fits)) if fits.warned is None else fits.warned.copy()
    for row, warning in warned.items():
        fits.warned[row] = 1
        message = fits.messages.get(row, "")
        own, notes = split_notes(message)
        if not own:
            fits.messages[row] = warning
            for note in notes:
                add_notes(fits, {row: note})


class Entries:
    """The results of one estimator on a batch, as they come in."""

    def __init__(self, count: int, names: Names, responses: Responses = lambda row: ()) -> None:
        self.names, self._responses = names, responses
        self.seconds = np.full(count, np.nan)
        self._warnings: dict[int, str] = {}
        self._whole = _Sheet(count, names, responses)
        self._parts: dict[str, _Sheet] = {}
        self._returned: dict[str, np.ndarray] = {}

    def enter(self, rows: Rows, result: Any) -> None:
        if type(result) is Fit:
            self._whole.enter(rows, result)
            return
        if isinstance(result, float) or not names_methods(result, self.names):
            self._whole.enter(rows, as_fit(result, self.names, type(rows) is range))
            return
        for key, value in result.items():
            name = str(key)
            if name not in self._parts:
                self._parts[name] = _Sheet(len(self.seconds), self.names, self._responses)
                self._returned[name] = np.zeros(len(self.seconds), bool)
            self._returned[name][_index(rows)] = True
            try:
                self._parts[name].enter(rows, as_fit(value, self.names, type(rows) is range))
            except (MissingAxis, Misread):
                raise
            except Exception as error:
                self._parts[name].fail(rows, one_line(error))

    def fail(self, rows: Rows, message: str) -> None:
        self._whole.fail(rows, message)
        for returned in self._returned.values():
            returned[_index(rows)] = False

    def warn(self, row: int, message: str) -> None:
        self._warnings[row] = message

    def finish(self) -> CallFits:
        for name, sheet in self._parts.items():
            absent = CallFits({None: self._whole.fits}).method(name)
            for row in np.flatnonzero(~self._returned[name]).tolist():
                sheet.fits.status[row] = absent.status[row]
                sheet.fits.messages[row] = absent.messages.get(row, "")
        if not self._parts:
            return CallFits({None: self._finished(self._whole)})
        return CallFits({name: self._finished(sheet) for name, sheet in self._parts.items()})

    def _finished(self, sheet: "_Sheet") -> Fits:
        fits = sheet.finish()
        fits.seconds = self.seconds
        add_warnings(fits, self._warnings)
        return fits


def _index(rows: Rows) -> int | slice:
    return rows if isinstance(rows, int) else slice(rows.start, rows.stop)


def _text(message: Any) -> str:
    return str(message)[:500].encode(errors="replace").decode()


class _Sheet:
    """One method's fits."""

    def __init__(self, count: int, names: Names, responses: Responses) -> None:
        shape = (count, len(names))
        self.names, self._responses = names, responses
        self.fits = Fits(np.full(shape, np.nan), np.zeros(count, np.int8), names=names)
        self._remarks: dict[int, str] = {}
        self._notes: dict[int, str] = {}
        self._estimated = np.ones(shape, bool)
        self._weights: dict[int, Any] = {}
        # By the types of a fit's values: the place of each among `FIELDS`, and its column.
        self._shortcuts: dict[tuple[type, ...], list[tuple[int, np.ndarray]]] = {}

    def fail(self, rows: Rows, message: str) -> None:
        self.fits.status[_index(rows)] = ERROR
        self.fits.messages.update(dict.fromkeys(each(rows), message))

    def enter(self, rows: Rows, fit: Fit) -> None:
        if not self._enter_status(rows, fit):
            return
        has_extra = fit.extra is not None and len(fit.extra) > 0
        if type(rows) is not int or len(fit.names) or not self._enter_scalars(rows, fit):
            self._enter_values(rows, fit, has_extra)
        if fit.level is not None or fit.alpha is not None:
            self._enter_levels(rows, fit)
        if type(fit) is AdaptedFit:
            self._enter_adapted(rows, fit)
        if has_extra:
            self._enter_extra(rows, fit.extra)
        if fit.weights is not None:
            weights = [fit.weights] if isinstance(rows, int) else fit.weights
            self._weights.update(zip(each(rows), weights, strict=False))

    def _state(self, key: str, rows: Rows, value: Any) -> None:
        if getattr(self.fits, key) is None:
            setattr(self.fits, key, np.full(len(self.fits), np.nan))
        getattr(self.fits, key)[_index(rows)] = value

    def _enter_levels(self, rows: Rows, fit: Fit) -> None:
        for key, example in (("level", 0.9), ("alpha", 0.01)):
            if (value := getattr(fit, key)) is not None:
                if not 0 < per_sample(key, value, 0) < 1:
                    raise ValueError(f"{key}={value} must be between 0 and 1, as in {example}")
                self._state(key, rows, value)

    def _enter_adapted(self, rows: Rows, fit: AdaptedFit) -> None:
        if fit.note:
            self._notes.update(dict.fromkeys(each(rows), fit.note))
        if fit.side:
            self._state("side", rows, SIDES.index(fit.side))
        for row in each(rows) if fit.parameters else ():
            if not np.isfinite(df := self.fits.df[row]).any():
                df[:] = np.size(self._responses(row)) - fit.parameters

    def _enter_scalars(self, row: int, fit: Fit) -> bool:
        """The commonest fit, quickly: single numbers for a lone estimand. False for any other."""
        if len(self.names) != 1:
            return False
        values = _VALUES(fit)
        if (columns := self._shortcuts.get(kinds := tuple(map(type, values)))) is None:
            given = {key: at for at, key in enumerate(FIELDS) if values[at] is not None}
            if not _SCALAR_OR_ABSENT.issuperset(kinds) or given.keys().isdisjoint(RESULTS):
                return False
            columns = [(at, self._array(key)[:, 0]) for key, at in given.items()]
            self._shortcuts[kinds] = columns
        for at, column in columns:
            column[row] = values[at]
        if fit.estimate is None:
            self._estimated[row, 0] = False
        return True

    def _enter_values(self, rows: Rows, fit: Fit, has_extra: bool) -> None:
        given, labels = {}, []
        for key in FIELDS:
            if (value := getattr(fit, key)) is None:
                continue
            if type(value) in BARE:
                found = None
            elif isinstance(value, Mapping) and any(is_vector(v, rows) for v in value.values()):
                found, value = with_blocks(key, value, rows, self.names)
            else:
                found = labels_on(value, rows)
            given[key] = value
            labels.append((key, found))
        if not has_extra and given.keys().isdisjoint(RESULTS):
            raise ValueError("the Fit is empty: give an estimate, a test, a limit or extra")
        names = given_names(fit.names) if len(fit.names) else None
        placement, at = placement_of(tuple(labels), names, self.names), _index(rows)
        for key, own, positions, columns in placement.places:
            values = per_estimand(key, given[key], rows, own)
            if positions is not None and len(own) > 1 and np.shape(values)[-1:] == (len(own),):
                values = values[..., positions]
            self._array(key)[at, columns] = values
        if placement.estimated is not None:
            self._estimated[at] = placement.estimated
        if placement.omitted is not None:
            self._array("omitted")[at] = placement.omitted
        if placement.remark:
            self._remarks.update(dict.fromkeys(each(rows), placement.remark))

    def _enter_status(self, rows: Rows, fit: Fit) -> bool:
        """Returns whether any of the fits succeeded."""
        if type(fit.status) is str and fit.status == "ok" and type(fit.message) is str:
            if fit.message:
                self.fits.messages.update(dict.fromkeys(each(rows), _text(fit.message)))
            return True
        statuses = np.broadcast_to(np.asarray(fit.status), len(each(rows)))
        for status in np.unique(statuses).tolist():
            if status not in STATUS_NAMES:
                raise unknown("status", status, STATUS_NAMES)
            chosen = each(rows).start + np.flatnonzero(statuses == status)
            self.fits.status[chosen] = STATUS_NAMES.index(status)
        several = isinstance(rows, range) and np.ndim(fit.message) == 1
        messages: Any = fit.message if several else [fit.message] * len(statuses)
        for row, message in zip(each(rows), messages, strict=True):
            if message:
                self.fits.messages[row] = _text(message)
        return bool((statuses == "ok").any())

    def _array(self, key: str) -> np.ndarray:
        if (array := getattr(self.fits, key)) is None:
            array = np.full(self.fits.estimate.shape, np.nan)
            setattr(self.fits, key, array)
        return array

    def _enter_extra(self, rows: Rows, extra: Any) -> None:
        if not hasattr(extra, "items"):
            raise TypeError("extra needs a name for each number, as in extra={'error': value}")
        for key, value in extra.items():
            if is_vector(value, rows):
                indices, values = vector_contents(f"extra[{key!r}]", value, rows)
                self._enter_extra(rows, dict(zip(entry_names(key, indices), values.T, strict=True)))
                continue
            if (column := self.fits.extra.get(name := str(key))) is None:
                column = self.fits.extra[name] = np.full(len(self.fits), np.nan)
            if has_words(value) or is_text(column):
                column = self.fits.extra[name] = as_text(column)
                column[_index(rows)] = categories(f"extra[{key!r}]", value, rows)
            else:
                column[_index(rows)] = per_sample(f"extra[{key!r}]", value, rows)

    def finish(self) -> Fits:
        fits = self.fits
        if fits.reject is not None:
            undecided = (fits.reject != 0) & (fits.reject != 1) & ~np.isnan(fits.reject)
            for row in np.flatnonzero(undecided.any(axis=1) & (fits.status == OK)).tolist():
                self.fail(row, "ValueError: reject must be True or False. Is it a p_value?")
        if not np.isfinite(fits.estimate).all():
            self._fail_unusable()
        if len(shapes := {np.shape(weights) for weights in self._weights.values()}) == 1:
            fits.weights = np.full((len(fits), np.prod(shapes.pop(), dtype=int)), np.nan)
            for row, weights in self._weights.items():
                fits.weights[row] = np.ravel(weights)
        add_notes(fits, self._remarks)
        add_notes(fits, self._notes)
        return fits.without_failed_values()

    def _fail_unusable(self) -> None:
        """A value that is not finite fails its estimand, and the fit if that leaves no result."""
        fits = self.fits
        unusable = self._estimated & ~np.isfinite(fits.estimate)
        for values in fits.arrays(FIELDS).values():
            values[unusable] = np.nan
        missing = np.all([np.isnan(values) for values in fits.arrays(RESULTS).values()], axis=0)
        empty = missing.all(axis=1) & (fits.status == OK)
        if fits.omitted is not None:
            empty &= (fits.omitted != 1).any(axis=1)
        has_inference = fits.arrays(("p_value", "lower", "upper"))
        other = "p-value or limit" if has_inference else "statistic or decision"
        for row in np.flatnonzero(empty).tolist():
            what = "estimate" if unusable[row].any() else other
            self.fail(row, f"ValueError: the {what} is not finite")
