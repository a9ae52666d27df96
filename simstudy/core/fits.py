"""The results of a method on a batch of samples, and those of a call that returns several."""

import re
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from simstudy.core.factors import label
from simstudy.core.fit import ERROR, FIELDS, OK, RESULTS, STATUS_NAMES, Fit
from simstudy.core.vectors import blocks_in, gathered

# A leading zero or sixteen digits make a code, such as 011 for a selected model, and no number.
_NUMERAL = re.compile(
    r"\s*[+-]?(((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)\s*", re.IGNORECASE
)


def is_text(values: np.ndarray) -> bool:
    return values.dtype == object


def is_word(value: object) -> bool:
    """Whether a value is text that does not merely spell a number."""
    return isinstance(value, str) and not _NUMERAL.fullmatch(value)


def as_text(values: np.ndarray) -> np.ndarray:
    """Numbers among text are categories too, as in the stages 1, 2 and "final"."""
    if is_text(values):
        return values
    return np.array([None if np.isnan(value) else label(value) for value in values], object)


def blanked(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.where(where, np.array(None) if is_text(values) else np.nan, values)


def joined(pieces: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([*map(as_text, pieces)] if any(map(is_text, pieces)) else pieces)


# The numbers that are stored. Each is an array of floats, or None if no fit has it.
PER_COEFFICIENT = (*FIELDS, "truth", "omitted")
STATED = ("level", "alpha", "side")
PER_FIT = ("seconds", "warned", *STATED)
SIDES = ("two-sided", "greater", "less", "unknown")
_OF_A_RESULT = (*FIELDS, "weights", "influence")


@dataclass
class Fits:
    """Every array has one row a sample.

    Attributes:
        reject: 1 where a test rejects, 0 where it does not, and NaN where it made no decision.
        extra: Floats; or for text an array of objects, which are None where a fit has none.
        covariance: One matrix a fit, from built-in estimators. It is not stored.
        omitted: 1 where a fit did not report a coefficient, which is no failure; else 0 or NaN.
        seconds: The time that the estimator took for each fit.
        warned: 1 where the estimator issued a warning; else 0 or NaN.
        level, alpha: As in `Fit`; NaN where they are not stated.
        side: For a library's p-value, the place of its alternative in `SIDES`; else NaN.
    """

    estimate: np.ndarray
    status: np.ndarray
    se: Any = None
    df: Any = None
    lower: Any = None
    upper: Any = None
    p_value: Any = None
    truth: Any = None
    weights: Any = None
    influence: Any = None
    covariance: Any = None
    omitted: Any = None
    seconds: Any = None
    warned: Any = None
    extra: dict[str, np.ndarray] = field(default_factory=dict)
    messages: dict[int, str] = field(default_factory=dict)
    names: Sequence[str] = ()
    reject: Any = None
    statistic: Any = None
    level: Any = None
    alpha: Any = None
    side: Any = None

    @classmethod
    def blank(cls, count: int, coefficients: int) -> "Fits":
        """Room for a kernel's output: estimates start at zero and their precision at NaN."""
        shape = (count, coefficients)
        se, covariance = np.full(shape, np.nan), np.full((*shape, coefficients), np.nan)
        return cls(np.zeros(shape), np.zeros(count, np.int8), se, covariance=covariance)

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: int) -> Fit:
        return Fit(
            **{name: values[index] for name, values in self.arrays(_OF_A_RESULT).items()},
            **{
                name: None if np.isnan(values[index]) else values.item(index)
                for name, values in self.arrays(("level", "alpha")).items()
            },
            status=STATUS_NAMES[self.status[index]],
            message=self.messages.get(index, ""),
            extra={name: values.item(index) for name, values in self.extra.items()}
            | {name: values[0] for name, values in self._vectors(index).items()},
            names=self.names,
        )

    def _vectors(self, index: int) -> dict[str, np.ndarray]:
        if not blocks_in(tuple(self.extra)):
            return {}
        return gathered({name: values[[index]] for name, values in self.extra.items()})

    def gave(self, column: int) -> np.ndarray:
        """Which fits have a result for a coefficient: an estimate, a test or a limit."""
        results = self.arrays(RESULTS).values()
        missing = np.all([np.isnan(values[:, column]) for values in results], axis=0)
        return (self.status == OK) & ~missing

    def failed(self, column: int) -> np.ndarray:
        """Which fits failed for a coefficient: as a whole, or by a NaN for this one alone."""
        if self.omitted is None:
            return ~self.gave(column)
        return (self.status != OK) | (~self.gave(column) & (self.omitted[:, column] != 1))

    def reported(self) -> list[str]:
        """The coefficients that this method is about. If every fit failed, it may be all."""
        ok = self.status == OK
        if self.omitted is None or not ok.any():
            return list(self.names)
        never = (self.omitted[ok] == 1).all(axis=0)
        return [name for name, absent in zip(self.names, never, strict=True) if not absent]

    def arrays(self, names: Sequence[str]) -> dict[str, Any]:
        """Those of the named arrays that are present."""
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    def without_failed_values(self) -> "Fits":
        """A copy with NaN wherever the fit failed, so that no last iterate passes for a result."""
        failed = self.status != OK
        if not failed.any():
            return copy(self)
        numbers: dict[str, Any] = {
            name: np.where(failed[:, None], np.nan, values)
            for name, values in self.arrays(_OF_A_RESULT).items()
        }
        extra = {name: blanked(values, failed) for name, values in self.extra.items()}
        return replace(self, **numbers, extra=extra)

    def window(self, start: int, stop: int) -> "Fits":
        """The storable part of the fits from `start` up to `stop`."""
        stored = self.arrays(("status", *PER_COEFFICIENT, *PER_FIT))
        return Fits(
            **{name: values[start:stop] for name, values in stored.items()},
            extra={name: values[start:stop] for name, values in self.extra.items()},
            messages={i - start: text for i, text in self.messages.items() if start <= i < stop},
            names=self.names,
        )

    @classmethod
    def concatenate(cls, batches: Sequence["Fits"]) -> "Fits":
        """Join the storable parts of batches, with NaN for what only some of them report."""
        if len(batches) == 1:
            return batches[0]

        def join(columns: list[Any]) -> Any:
            present = next((column for column in columns if column is not None), None)
            if present is None:
                return None
            filled = [
                np.full((len(batch), *present.shape[1:]), np.nan) if column is None else column
                for batch, column in zip(batches, columns, strict=True)
            ]
            return joined(filled)

        arrays = {
            name: join([getattr(batch, name) for batch in batches])
            for name in ("status", *PER_COEFFICIENT, *PER_FIT)
        }
        extra_names = dict.fromkeys(name for batch in batches for name in batch.extra)
        extra = {name: join([batch.extra.get(name) for batch in batches]) for name in extra_names}
        messages, offset = {}, 0
        for batch in batches:
            messages.update({offset + i: text for i, text in batch.messages.items()})
            offset += len(batch)
        return cls(**arrays, extra=extra, messages=messages, names=batches[0].names)


@dataclass
class CallFits:
    """What an estimator returned: the fits of each method by its key, or of the one under None."""

    methods: dict[str | None, Fits]

    def __len__(self) -> int:
        return len(self.first)

    def __iter__(self) -> Iterator[Fits]:
        return iter(self.methods.values())

    @property
    def first(self) -> Fits:
        return next(iter(self))

    @property
    def keys(self) -> list[str]:
        """Empty for a single method."""
        return [key for key in self.methods if key is not None]

    @property
    def status(self) -> np.ndarray:
        """A call has failed only where all its methods have."""
        return reduce(np.minimum, (fits.status for fits in self))

    def method(self, key: str | None) -> Fits:
        """Where the call did not return it, it has failed."""
        if key in self.methods:
            return self.methods[key]
        first, status = self.first, self.status
        absent = dict.fromkeys(
            np.flatnonzero(status == OK).tolist(), f"the call returned no '{key}'"
        )
        return Fits(
            np.full(first.estimate.shape, np.nan),
            np.where(status == OK, np.int8(ERROR), status),
            **first.arrays(("truth", "seconds", "warned")),
            messages=first.messages | absent,
            names=first.names,
        )

    def window(self, start: int, stop: int) -> "CallFits":
        return CallFits({key: fits.window(start, stop) for key, fits in self.methods.items()})

    @classmethod
    def concatenate(cls, batches: Sequence["CallFits"]) -> "CallFits":
        if len(batches) == 1:
            return batches[0]
        keys: list[str | None] = [*dict.fromkeys(key for each in batches for key in each.keys)]
        return cls(
            {
                key: Fits.concatenate([each.method(key) for each in batches])
                for key in keys or [None]
            }
        )
