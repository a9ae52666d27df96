"""The values in a user's fit: their shape, and which estimand each belongs to."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.errors import Misread
from simstudy.core.fit import RESULTS
from simstudy.core.fits import as_text, is_word
from simstudy.core.labels import DefaultNames, Match, Names, contradicts, labels_of, listing, match
from simstudy.core.vectors import Block, blocks_in, contents, entry_names, numbered

SCALARS = {float, int, bool, np.float64, np.int64, np.bool_}

# One sample's row, or the rows of a vectorised call, whose values have a leading axis.
Rows = int | range


class MissingAxis(ValueError):
    """A vectorised function's result does not have one entry for each sample."""


def each(rows: Rows) -> range:
    return range(rows, rows + 1) if isinstance(rows, int) else rows


def labels_on(value: Any, rows: Rows) -> Names | None:
    """In a vectorised call, an index counts the samples, so only keys and columns are labels."""
    one_sample = isinstance(rows, int)
    if isinstance(columns := getattr(value, "columns", None), list):  # a polars frame
        named = columns != [f"column_{j}" for j in range(len(columns))]
        return tuple(columns) if named and (not one_sample or len(value) == 1) else None
    if one_sample or isinstance(value, Mapping):
        return labels_of(value)
    return None if columns is None else labels_of(value.iloc[:1])


def is_vector(value: Any, rows: Rows) -> bool:
    """An array with one number for each sample, whatever its shape, is no vector."""
    if type(value) in SCALARS or isinstance(value, str):
        return False
    if isinstance(value, Mapping):
        return bool(value)
    return np.ndim(value) > isinstance(rows, range) and np.size(value) != len(each(rows))


def vector_contents(key: str, value: Any, rows: Rows) -> tuple[Names, Any]:
    indices, values = contents(value, isinstance(rows, range))
    if isinstance(rows, range) and values.shape[:-1] != (len(rows),):
        raise MissingAxis(f"{key} has shape {values.shape} for {len(rows)} samples")
    return indices, values


def with_blocks(
    key: str, given: Mapping[Any, Any], rows: Rows, estimands: Names
) -> tuple[Names, Any]:
    """The labels and the numbers of a dict that holds vectors or matrices."""
    labels: Names = ()
    pieces, shape = [], () if isinstance(rows, int) else (len(rows),)
    for name, value in given.items():
        where = f"{key}[{name!r}]"
        if is_vector(value, rows) and str(name) not in estimands:
            indices, values = vector_contents(where, value, rows)
            if block := blocks_in(estimands).get(str(name)):
                indices = _indices_in(block, indices, where)
            labels += entry_names(str(name), indices)
        else:
            values = np.broadcast_to(per_sample(where, value, rows, key in ("df", "se")), shape)
            labels, values = (*labels, str(name)), values[..., None]
        pieces.append(_floats(where, values))
    return labels, np.concatenate(pieces, axis=-1)


def _indices_in(block: Block, indices: Names, where: str) -> Names:
    """Entries go by name if both they and the truth's have names, and otherwise by position."""
    is_flat = indices == numbered((len(indices),))
    is_named = not is_flat and not indices[0].startswith("1,")
    if is_named and (not block.is_numbered or set(indices) <= set(block.indices)):
        return indices
    if indices == block.indices or (len(indices) == len(block.indices) and (is_flat or is_named)):
        return block.indices
    size = len(indices) if is_flat or is_named else indices[-1].replace(",", " by ")
    raise Misread(f"{where} has {size} values, and its truth {' by '.join(map(str, block.shape))}")


def given_names(names: Any) -> Names | None:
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


def has_words(value: Any) -> bool:
    if isinstance(value, float | int | str):
        return is_word(value)
    values = np.asarray(value)
    return values.dtype.kind in "OUT" and any(map(is_word, values.flat))


def categories(key: str, value: Any, rows: Rows) -> Any:
    """One text for each sample, or None where it is missing."""

    def category(entry: Any) -> str | None:
        if is_word(entry):
            return entry.encode(errors="replace").decode()
        if type(entry).__name__ == "NAType":  # pandas' missing text
            return None
        return as_text(_floats(key, entry).reshape(1))[0]

    return _one_each(key, np.vectorize(category, otypes=[object])(np.asarray(value, object)), rows)


def per_estimand(key: str, value: Any, rows: Rows, names: Names) -> Any:
    """One number for each name along the last axis. One `df` may serve for all."""
    if type(value) in SCALARS and isinstance(rows, int) and len(names) == 1:
        return value
    if isinstance(value, Mapping):
        if isinstance(rows, int) and SCALARS.issuperset(map(type, value.values())):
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
    if type(value) in SCALARS and isinstance(rows, int):
        return value
    return _one_each(key, _floats(key, value), rows, may_be_shared)


def _one_each(key: str, values: np.ndarray, rows: Rows, may_be_shared: bool = True) -> Any:
    count = len(each(rows))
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


class Place(NamedTuple):
    """Where the values of the field `key` go.

    It has one for each of `labels`. Those at `positions`, or all if that is None, belong to the
    estimands at `columns`.
    """

    key: str
    labels: Names
    positions: np.ndarray | None
    columns: np.ndarray | slice


class Placement(NamedTuple):
    """Where all of a fit's values go.

    Attributes:
        estimated: Which estimands have an estimate, or None if all do.
        omitted: Which estimands have no result of any kind, or None if all have one.
        remark: What to say under the table, if the labels could be read another way.
    """

    places: list[Place]
    estimated: np.ndarray | None
    omitted: np.ndarray | None
    remark: str


@lru_cache(maxsize=256, typed=True)
def placement_of(
    fields: tuple[tuple[str, Names | None], ...], given: Names | None, estimands: Names
) -> Placement:
    """Which estimand each value of each field belongs to.

    The first labelled field of `RESULTS` leads: usually the estimate. A field without labels is
    taken to be in the leader's order, and with no labels anywhere, in that of the estimands.

    Args:
        fields: Each field that the fit has, with the labels on its values.
        given: The fit's `names`, which stand in for the leader's labels.
        estimands: The names of the sample's true values.
    """
    own = dict(fields)
    leading = next((labels for key in RESULTS if (labels := own.get(key)) is not None), None)
    if leading is None and given is None and len(own.get("se") or ()) == len(estimands):
        leading = own["se"]
    shared = _renamed(leading, given)
    places, remark = [], ""
    bare = next((key for key in RESULTS if key in own and own[key] is None), None)
    in_doubt = bare and given is None and own.get("estimate") is None
    if in_doubt and leading and len(leading) > 1 and contradicts(leading, estimands):
        raise Misread(
            f"the {bare} has no labels, and could be in the order {listing(leading)} or "
            f"{listing(estimands)}. Give it labels too"
        )
    renamed = dict(zip(leading or (), shared or (), strict=False))
    estimated, reported = np.zeros((2, len(estimands)), bool)
    for key, labels in fields:
        if labels is None:
            labels = shared
        elif renamed and renamed.keys() >= set(labels):
            labels = tuple(renamed[label] for label in labels)
        if labels is None:
            place = Place(key, estimands, None, slice(None))
        elif not labels:
            continue
        else:
            positions, columns, said = _match(key, labels, shared, estimands)
            in_order = positions == list(range(len(labels)))
            chosen = None if in_order else np.array(positions, int)
            place, remark = Place(key, labels, chosen, np.array(columns, int)), remark or said
        places.append(place)
        reported[place.columns] |= key in RESULTS
        estimated[place.columns] |= key == "estimate"
    omitted = None if reported.all() else ~reported
    return Placement(places, None if estimated.all() else estimated, omitted, remark)


def _renamed(own: Names | None, given: Names | None) -> Names | None:
    """The labels of a fit's values: its `names`, unless the estimate's own say otherwise."""
    if own is None or given is None:
        return given if own is None else own
    return own if len(own) != len(given) or contradicts(own, given) else given


def _match(key: str, labels: Names, shared: Names | None, estimands: Names) -> Match:
    """A field that has only some of the leader's labels puts each where the leader's went."""
    try:
        if shared is None or labels == shared or not set(labels) <= set(shared):
            return match(labels, estimands)
        whole = match(shared, estimands)
    except ValueError as error:
        raise type(error)(f"{key}: {error}") from None
    column_of = {shared[at]: j for at, j in zip(whole.positions, whole.columns, strict=True)}
    positions = [at for at, label in enumerate(labels) if label in column_of]
    return Match(positions, [column_of[labels[at]] for at in positions])
