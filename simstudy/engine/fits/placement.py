"""Where the values of a fit go among the estimands. Fits with the same labels share the answer."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simstudy.core.errors import Misread
from simstudy.core.fit import RESULTS
from simstudy.core.labels import Match, Names, contradicts, listing, match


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
