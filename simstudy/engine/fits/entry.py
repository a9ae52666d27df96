"""Entering a user's results into a batch of fits, or saying what is wrong with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.core.errors import unknown
from simstudy.core.extras import as_text, is_text, is_word
from simstudy.core.fit import FIELDS, RESULTS, Fit
from simstudy.core.fits import Fits
from simstudy.core.labels import (
    BARE,
    DefaultNames,
    Names,
    labels_of,
    listing,
)
from simstudy.core.returned import as_fit, names_methods
from simstudy.core.status import ERROR, OK, STATUS_NAMES
from simstudy.core.tracebacks import one_line
from simstudy.engine.fits.placement import placement_of

_SCALARS = (float, int, np.bool_, np.integer)

# One sample's row, or the rows of a vectorised call, whose values have a leading axis.
Rows = int | range


class MissingAxis(ValueError):
    """A vectorised function's result does not have one entry for each sample."""


class Entries:
    """The results of one estimator on a batch, as they come in."""

    def __init__(self, count: int, names: Names) -> None:
        self.names = names
        self.seconds = np.full(count, np.nan)
        self._warnings: dict[int, str] = {}
        self._whole = _Sheet(count, names)
        self._parts: dict[str, _Sheet] = {}
        self._returned: dict[str, np.ndarray] = {}

    def enter(self, rows: Rows, result: Any) -> None:
        if type(result) is Fit or not names_methods(result, self.names):
            self._whole.enter(rows, as_fit(result))
            return
        for key, value in result.items():
            name = str(key)
            if name not in self._parts:
                self._parts[name] = _Sheet(len(self.seconds), self.names)
                self._returned[name] = np.zeros(len(self.seconds), bool)
            self._returned[name][_index(rows)] = True
            try:
                self._parts[name].enter(rows, as_fit(value))
            except MissingAxis:
                raise
            except Exception as error:
                self._parts[name].fail(rows, one_line(error))

    def fail(self, rows: Rows, message: str) -> None:
        self._whole.fail(rows, message)
        for returned in self._returned.values():
            returned[_index(rows)] = False

    def warn(self, row: int, message: str) -> None:
        self._warnings[row] = message

    def finish(self) -> Fits:
        if not self._parts:
            return self._finished(self._whole)
        for name, sheet in self._parts.items():
            absent = self._whole.fits.part(name)
            for row in np.flatnonzero(~self._returned[name]).tolist():
                sheet.fits.status[row] = absent.status[row]
                sheet.fits.messages[row] = absent.messages.get(row, "")
        return Fits.of_parts({name: self._finished(sheet) for name, sheet in self._parts.items()})

    def _finished(self, sheet: "_Sheet") -> Fits:
        fits = sheet.finish()
        fits.seconds, fits.warned = self.seconds, np.zeros(len(fits))
        fits.warned[list(self._warnings)] = 1
        fits.messages = sheet.remarks | self._warnings | fits.messages
        return fits


def _index(rows: Rows) -> int | slice:
    return rows if isinstance(rows, int) else slice(rows.start, rows.stop)


def _each(rows: Rows) -> range:
    return range(rows, rows + 1) if isinstance(rows, int) else rows


def _text(message: Any) -> str:
    return str(message)[:500].encode(errors="replace").decode()


class _Sheet:
    """One method's fits."""

    def __init__(self, count: int, names: Names) -> None:
        shape = (count, len(names))
        self.names = names
        self.fits = Fits(np.full(shape, np.nan), np.zeros(count, np.int8), names=names)
        self.remarks: dict[int, str] = {}
        self._estimated = np.ones(shape, bool)
        self._weights: dict[int, Any] = {}

    def fail(self, rows: Rows, message: str) -> None:
        self.fits.status[_index(rows)] = ERROR
        self.fits.messages.update(dict.fromkeys(_each(rows), message))

    def enter(self, rows: Rows, fit: Fit) -> None:
        if not self._enter_status(rows, fit):
            return
        given, labels = {}, []
        for key in FIELDS:
            if (value := getattr(fit, key)) is not None:
                given[key] = value
                labels.append((key, None if type(value) in BARE else _labels(value, rows)))
        has_extra = fit.extra is not None and len(fit.extra) > 0
        if not has_extra and given.keys().isdisjoint(RESULTS):
            raise ValueError("the Fit is empty: give an estimate, a test, a limit or extra")
        names = _given_names(fit.names) if len(fit.names) else None
        layout, at = placement_of(tuple(labels), names, self.names), _index(rows)
        for key, own, positions, columns in layout.places:
            values = _numbers(key, given[key], rows, own)
            if positions is not None and len(own) > 1 and np.shape(values)[-1:] == (len(own),):
                values = values[..., positions]
            self._array(key)[at, columns] = values
        if layout.estimated is not None:
            self._estimated[at] = layout.estimated
        if layout.omitted is not None:
            self._array("omitted")[at] = layout.omitted
        if layout.remark:
            self.remarks.update(dict.fromkeys(_each(rows), layout.remark))
        if has_extra:
            self._enter_extra(rows, fit.extra)
        if fit.weights is not None:
            weights = [fit.weights] if isinstance(rows, int) else fit.weights
            self._weights.update(zip(_each(rows), weights, strict=False))

    def _enter_status(self, rows: Rows, fit: Fit) -> bool:
        """Returns whether any of the fits succeeded."""
        if type(fit.status) is str and fit.status == "ok" and type(fit.message) is str:
            if fit.message:
                self.fits.messages.update(dict.fromkeys(_each(rows), _text(fit.message)))
            return True
        statuses = np.broadcast_to(fit.status, len(_each(rows)))
        for status in np.unique(statuses).tolist():
            if status not in STATUS_NAMES:
                raise unknown("status", status, STATUS_NAMES)
            chosen = _each(rows).start + np.flatnonzero(statuses == status)
            self.fits.status[chosen] = STATUS_NAMES.index(status)
        several = isinstance(rows, range) and np.ndim(fit.message) == 1
        messages: Any = fit.message if several else [fit.message] * len(statuses)
        for row, message in zip(_each(rows), messages, strict=True):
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
            if (column := self.fits.extra.get(name := str(key))) is None:
                column = self.fits.extra[name] = np.full(len(self.fits), np.nan)
            if _has_words(value) or is_text(column):
                column = self.fits.extra[name] = as_text(column)
                column[_index(rows)] = _one_each(f"extra[{key!r}]", _categories(value), rows)
            else:
                column[_index(rows)] = per_sample(f"extra[{key!r}]", value, rows)

    def finish(self) -> Fits:
        """A value that is not finite fails its estimand, and the fit if that leaves no result."""
        fits = self.fits
        if fits.reject is not None:
            undecided = (fits.reject != 0) & (fits.reject != 1) & ~np.isnan(fits.reject)
            for row in np.flatnonzero(undecided.any(axis=1) & (fits.status == OK)).tolist():
                self.fail(row, "ValueError: reject must be True or False. Is it a p_value?")
        unusable = self._estimated & ~np.isfinite(fits.estimate)
        for values in fits.arrays(FIELDS).values():
            values[unusable] = np.nan
        missing = np.all([np.isnan(values) for values in fits.arrays(RESULTS).values()], axis=0)
        empty = missing.all(axis=1) & (fits.status == OK)
        if fits.omitted is not None:
            empty &= (fits.omitted != 1).any(axis=1)
        for row in np.flatnonzero(empty).tolist():
            what = "estimate" if unusable[row].any() else "p-value or limit"
            self.fail(row, f"ValueError: the {what} is not finite")
        if len(shapes := {np.shape(weights) for weights in self._weights.values()}) == 1:
            fits.weights = np.full((len(fits), np.prod(shapes.pop(), dtype=int)), np.nan)
            for row, weights in self._weights.items():
                fits.weights[row] = np.ravel(weights)
        return fits.without_failed_values()


def _labels(value: Any, rows: Rows) -> Names | None:
    if isinstance(rows, int) or isinstance(value, Mapping):
        return labels_of(value)
    return labels_of(value.iloc[:1]) if hasattr(value, "columns") else None


def _given_names(names: Any) -> Names | None:
    if isinstance(names, DefaultNames):
        return None
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def _floats(key: str, value: Any) -> np.ndarray:
    try:
        if hasattr(value, "filled"):  # a masked entry has no value, whatever lies under the mask
            return np.ma.filled(value.astype(float), np.nan)
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise TypeError(f"{key} must be numeric, not {value!r:.60}") from None


def _has_words(value: Any) -> bool:
    if isinstance(value, float | int | str):
        return is_word(value)
    values = np.asarray(value)
    return values.dtype.kind in "OUT" and any(map(is_word, values.flat))


def _categories(value: Any) -> np.ndarray:
    """Each entry as text, or None where it is missing."""

    def category(entry: Any) -> str | None:
        if is_word(entry):
            return entry.encode(errors="replace").decode()
        if type(entry).__name__ == "NAType":  # pandas' missing text
            return None
        return as_text(_floats("extra", entry).reshape(1))[0]

    return np.vectorize(category, otypes=[object])(np.asarray(value, object))


def _numbers(key: str, value: Any, rows: Rows, names: Names) -> Any:
    """One number for each name along the last axis. One `df` may serve for all."""
    if isinstance(value, float) and isinstance(rows, int) and len(names) == 1:
        return value
    if isinstance(value, Mapping):
        if isinstance(rows, int) and all(isinstance(v, _SCALARS) for v in value.values()):
            return np.fromiter(value.values(), float, len(value))
        shared = key in ("df", "se")
        columns = [per_sample(f"{key}[{k!r}]", v, rows, shared) for k, v in value.items()]
        if isinstance(rows, int):
            return np.array(columns)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
    values = _floats(key, value)
    if isinstance(rows, int):
        values = values.ravel()
    elif values.ndim == 0 and (key in ("df", "se") or len(rows) == 1):
        values = values.reshape(1, 1)
    elif values.shape[:1] == (len(rows),):
        values = values.reshape(len(rows), -1)
    elif len(rows) == 1:
        values = values.reshape(1, -1)
    else:
        raise MissingAxis(f"{key} has shape {values.shape} for {len(rows)} samples")
    size = values.shape[-1]
    if size != len(names) and not (key == "df" and size == 1):
        raise ValueError(
            f"{key} has {size} value(s), but needs one for each of {listing(names)}. To give only "
            f"some, name them: {key}={{'{names[-1]}': value}}"
        )
    return values


def per_sample(key: str, value: Any, rows: Rows, may_be_shared: bool = True) -> Any:
    """One number for each sample."""
    if isinstance(value, float) and isinstance(rows, int):
        return value
    return _one_each(key, _floats(key, value), rows, may_be_shared)


def _one_each(key: str, values: np.ndarray, rows: Rows, may_be_shared: bool = True) -> Any:
    count = len(_each(rows))
    if values.size == count and (count == 1 or len(values) == count):
        return values.item() if isinstance(rows, int) else values.ravel()
    if values.ndim == 0 and may_be_shared:
        return values
    if count > 1 and values.shape[:1] != (count,):
        raise MissingAxis(f"{key} has shape {values.shape} for {count} samples")
    raise ValueError(
        f"{key} has {values.size // count} values, but must be one number. Give each a name of "
        "its own, as in {f'b{j}': value for j, value in enumerate(values)}"
    )
