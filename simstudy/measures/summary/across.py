"""Summaries across cells: a difference from a baseline, a mean, a maximum and a minimum.

Values are combined through each replication's influence on them. So the errors allow for common
random numbers, and cells that have their own show no covariance but for noise.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import describe, label, listed, matches
from simstudy.core.messages import series
from simstudy.core.notes import Note
from simstudy.measures.definition import Measure
from simstudy.measures.summary.entries import Entry
from simstudy.measures.summary.frames import REACHED_AT, VALUE_COLUMNS, row_key
from simstudy.measures.summary.marks import Score, loadings, weighted_sum
from simstudy.measures.traits import ZERO, Goal

Levels = Mapping[str, Any]
_LEFT_OUT = "default"  # the level of a factor that a row of the design does not give

# Among the keys of a worst case: that the searched settings change nothing there.
ANYWHERE = "_anywhere"

_SPLITS = 1000
# The noise that is added for choosing, in Monte Carlo errors. Less of it chooses better, and
# measures worse.
_SPLIT = 0.7


def largest(scores: Sequence[Score]) -> tuple[Score, int]:
    """The largest of the true values, and the position at which it is most likely reached.

    The largest of the estimates is too large. So each vector v of them is split into v + t z, on
    which the choice is made, and v - z / t, which measures it. With z drawn from the distribution
    of v's errors, the two are independent, as two parts of the replications would be. The mean over
    many splits is unbiased for the value at the choice. That can fall short of the maximum, so the
    error also takes in the distance to the largest estimate.
    """
    values, errors = np.array([(each.value, each.mcse) for each in scores]).T
    top = int(np.argmax(values))  # or the first that is undefined
    if len(scores) == 1 or not np.isfinite(values + errors).all():
        return scores[top], top
    shared = loadings(scores)
    variances, axes = np.linalg.eigh(shared @ shared.T + np.diag([each.own for each in scores]))
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    noise = np.random.default_rng(0).normal(size=(_SPLITS, len(scores))) @ root
    noise = np.concatenate([noise, -noise])
    chosen = np.argmax(values + _SPLIT * noise, axis=1)
    value = np.mean(values[chosen] - noise[np.arange(len(noise)), chosen] / _SPLIT)
    value = max(value, values.min())  # or rates of 0 throughout would have a minimum above 0
    weights = np.bincount(chosen, minlength=len(scores)) / len(chosen)
    mixed = weighted_sum(scores, weights)
    variance = weights @ errors**2 + (values[top] - value) ** 2
    own = max(variance - mixed.mcse**2, 0) + mixed.own
    return mixed._replace(value=float(value), mcse=math.sqrt(variance), own=own), top


def _moved(score: Score, sign: int, origin: float = 0.0) -> Score:
    shared = None if score.shared is None else sign * score.shared
    return score._replace(value=origin + sign * score.value, shared=shared)


def extreme(scores: Sequence[Score], sign: int, target: float | None = None) -> tuple[Score, int]:
    """The maximum, or for a `sign` of -1 the minimum; with a `target`, of the distance from it."""
    if target is None:
        found, position = largest([_moved(each, sign) for each in scores])
        return _moved(found, sign), position
    sides = [-1 if each.value < target else 1 for each in scores]
    distances = [_moved(s, side, -side * target) for s, side in zip(scores, sides, strict=True)]
    opposite = [_moved(each, -1) for each in distances]
    # A value may truly lie on the other side of the target, and be the farthest all the same.
    found, position = largest(distances + opposite if sign > 0 else opposite)
    position %= len(scores)
    distance = _moved(found, sign)
    if distance.value < 0:
        distance = distance._replace(value=0.0)
    return _moved(distance, sides[position], target), position


def signed_about(goal: Goal) -> float | None:
    """The target of a measure such as the bias. A coverage or a size has a plain maximum."""
    return goal.target if goal.better == "closer" and goal.nominal is None else None


def baselines(measure: Measure, cells: Sequence[Levels]) -> dict[int, int]:
    """For each cell that the measure is wanted in, the position of its baseline."""
    by_form: dict[tuple[str, ...], dict[Hashable, list[int]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for position, cell in enumerate(cells):
        if matches(measure.minus, cell):
            held = tuple(k for k, v in cell.items() if k not in measure.minus and v != _LEFT_OUT)
            by_form[held][_key(cell, held)].append(position)
    found, where = {}, {key: v for key, v in measure.where.items() if key != "estimator"}
    for position, cell in enumerate(cells):
        if matches(where, cell):
            own = [at for held, known in by_form.items() for at in known.get(_key(cell, held), ())]
            if position in own:
                own = [position]
            if len(own) != 1:
                raise StudyError(
                    f"measures.{measure.name}.minus: {len(own) or 'no'} cells have "
                    f"{describe(measure.minus)} and are otherwise like {describe(cell)}. Give one "
                    "level of each factor in which the baseline differs, or limit it by where"
                )
            found[position] = own[0]
    return found


def _key(row: Levels, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(label(row[name]) for name in names)


def _with_score(entry: Entry, score: Score, **changes: Any) -> Entry:
    values = {"value": score.value, "mcse": score.mcse, "n_used": score.n_used}
    return entry._replace(row=entry.row | values, score=score, **changes)


def minus(entry: Entry, baseline: Entry) -> Entry:
    if describe(entry.row) == describe(baseline.row):
        nothing = entry.score.value - entry.score.value  # undefined where the value is
        return _with_score(entry, Score(nothing, 0.0, entry.score.n_used, None, 0.0), goal=Goal())
    better = entry.goal.better
    goal = ZERO if better == "closer" else Goal("" if better == "at_most" else better)
    return _with_score(entry, weighted_sum([entry.score, baseline.score], [1, -1]), goal=goal)


def _joined(entries: list[Entry], over: list[str], score: Score) -> Entry:
    first, goals = entries[0], {entry.goal for entry in entries}
    if first.measure.minus:  # the baseline's own row has none
        goals = goals - {Goal()} or goals
    row = first.row | {key: None if key == "coefficient" else math.nan for key in over}
    row.pop(REACHED_AT, None)
    row["n_failed"] = sum(entry.row["n_failed"] for entry in entries)
    return _with_score(
        first._replace(row=row),
        score._replace(n_used=min(entry.score.n_used for entry in entries)),
        goal=goals.pop() if len(goals) == 1 else Goal(),
        flaw=max(entry.flaw for entry in entries),
        flaw_of_reference=max(entry.flaw_of_reference for entry in entries),
    )


def _mean(entries: list[Entry], over: list[str]) -> Entry:
    weights = np.full(len(entries), 1 / len(entries))
    return _joined(entries, over, weighted_sum([entry.score for entry in entries], weights))


def _extreme(entries: list[Entry], over: list[str]) -> Entry:
    measure, goal = entries[0].measure, _joined(entries, over, entries[0].score).goal
    target = 0.0 if measure.minus and not goal.better else signed_about(goal)
    sign = 1 if measure.max_over else -1
    score, position = extreme([entry.score for entry in entries], sign, target)
    found = _joined(entries, over, score)
    found.row[REACHED_AT] = {key: entries[position].row.get(key) for key in over}
    return found


def _reduced(
    entries: list[Entry], over: list[str], join: Callable[[list[Entry], list[str]], Entry]
) -> list[Entry]:
    groups = defaultdict(list)
    for entry in entries:
        keys = [key for key in entry.row if key not in (*over, *VALUE_COLUMNS, REACHED_AT)]
        groups[_key(entry.row, keys)].append(entry)
    return [join(own, [key for key in over if key in own[0].row]) for own in groups.values()]


def summarised(entries: list[Entry]) -> Iterator[Entry]:
    """Those of measures with `mean_over`, `max_over` or `min_over`, made into fewer."""
    by_measure = defaultdict(list)
    for entry in entries:
        measure = entry.measure
        by_measure[
            measure.name, str([measure.mean_over, measure.max_over, measure.min_over])
        ].append(entry)
    for own in by_measure.values():
        measure = own[0].measure
        means = listed(measure.mean_over)
        if means:
            own = _reduced(own, means, _mean)
        if others := measure.over[len(means) :]:
            own = _reduced(own, others, _extreme)
        yield from map(_among_all, own)


def _among_all(entry: Entry) -> Entry:
    """With a subject that sets it apart from the entries of other cells too."""
    return entry._replace(subject=row_key(entry.row | {"estimator": ""}))


def at_worst(
    entries: list[Entry], wanted: Sequence[Levels], searched: Sequence[str]
) -> Iterator[Entry]:
    """A cell's entries for the rows whose worst case it is. Its searched levels only say where."""
    for entry, keys in product(entries, wanted):
        row = entry.row
        keys = {key: level for key, level in keys.items() if level is not None}
        if all(row.get(key) is None or label(row[key]) == label(keys[key]) for key in keys):
            place = {name: row[name] for name in searched if not keys.get(ANYWHERE)}
            row = {key: v for key, v in (row | keys).items() if key not in (*searched, ANYWHERE)}
            yield _among_all(
                entry._replace(row=row | {REACHED_AT: dict.fromkeys(searched, math.nan) | place})
            )


def unequal_cells(entries: list[Entry]) -> Iterator[Note]:
    """Where the study leaves a method out of some cells, its summary is over the rest."""
    seen: dict[tuple[str, str], set[Hashable]] = defaultdict(set)
    for entry in entries:
        over = [key for key in entry.measure.over if key in entry.row]
        seen[entry.measure.name, entry.row["estimator"]].add(_key(entry.row, over))
    for name in dict.fromkeys(name for name, _ in seen):
        own = {method: cells for (measure, method), cells in seen.items() if measure == name}
        every = set[Hashable]().union(*own.values())
        if fewer := [method for method, cells in own.items() if cells != every]:
            yield Note("fewer_cells", f"{name} is over fewer cells for {series(fewer)}.")
