"""What a study found, measure by measure: who does best, and what matters."""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.report.names import Levels, Names, combined
from simstudy.report.tables.table import Table

# Of naming a given term that does nothing, in a large-sample approximation.
_CHANCE = 0.005
_MOST_SWEEPS = 200


class Term(NamedTuple):
    """A key, or the interaction of two, and its share of the sum of squares."""

    keys: tuple[str, ...]
    share: float


class _Groups(NamedTuple):
    codes: np.ndarray
    sizes: np.ndarray

    def means(self, values: np.ndarray) -> np.ndarray:
        return (np.bincount(self.codes, values) / self.sizes)[self.codes]


def _groups(keys: list[Levels], count: int) -> _Groups:
    _, codes = combined(keys, count)
    return _Groups(codes, np.bincount(codes))


def _additive_fit(values: np.ndarray, one: _Groups, other: _Groups) -> np.ndarray:
    """Least squares by backfitting, which a fully crossed design finishes in one sweep."""
    residuals, enough = values, 1e-12 * (values @ values)
    for _ in range(_MOST_SWEEPS):
        before = residuals @ residuals
        residuals = residuals - one.means(residuals)
        residuals = residuals - other.means(residuals)
        if before - residuals @ residuals <= enough:
            break
    return values - residuals


def _noise_limit(groups: _Groups, variances: np.ndarray, freedom: int) -> float:
    """What Monte Carlo error alone rarely adds to a term's sum of squares.

    A scaled chi-square after Satterthwaite, with its quantile after Wilson and Hilferty.
    """
    weights = np.bincount(groups.codes, variances) / groups.sizes
    if not weights.any():
        return 0.0
    fraction = freedom / len(weights)
    effective = max(fraction * weights.sum() ** 2 / (weights @ weights), 1)
    spread = 2 / (9 * effective)
    quantile = (1 - spread + NormalDist().inv_cdf(1 - _CHANCE) * math.sqrt(spread)) ** 3
    return fraction * weights.sum() * quantile


def _sums_of_squares(
    values: np.ndarray, keys: Mapping[str, Levels]
) -> Iterator[tuple[tuple[str, ...], float, _Groups, int]]:
    """Each term, with its groups and degrees of freedom."""
    single = {key: _groups([levels], len(values)) for key, levels in keys.items()}
    for key, groups in single.items():
        yield (key,), float(np.sum(groups.means(values) ** 2)), groups, len(groups.sizes) - 1
    for one, other in combinations(keys, 2):
        groups = _groups([keys[one], keys[other]], len(values))
        freedom = len(groups.sizes) - len(single[one].sizes) - len(single[other].sizes) + 1
        if freedom > 0:
            beyond = groups.means(values) - _additive_fit(values, single[one], single[other])
            yield (one, other), float(beyond @ beyond), groups, freedom


def _variances(errors: np.ndarray, keys: list[Levels]) -> np.ndarray:
    """At worst, the errors of the values that agree in all these keys add up."""
    codes = _groups(keys, len(errors)).codes
    return errors * np.bincount(codes, errors)[codes]


def explain(
    values: np.ndarray,
    mcse: np.ndarray,
    keys: Mapping[str, Levels],
    paired: Collection[str] = ("estimator",),
) -> list[Term]:
    """The terms that stand out from Monte Carlo error, largest first.

    A key's share is that of its levels' means, and a pair's is what its joint means add to the two
    apart. They are those of an analysis of variance if the design is fully crossed; otherwise they
    may overlap. Values that differ only in the `paired` keys come from the same random numbers.
    """
    centred = values - values.mean()
    total = float(centred @ centred)
    if total <= 1e-20 * float(values @ values):
        return []
    errors = np.nan_to_num(mcse, posinf=0)
    terms = []
    for names, squares, groups, freedom in _sums_of_squares(centred, keys):
        variances = _variances(errors, [keys[k] for k in keys if k in names or k not in paired])
        if freedom > 0 and squares > max(_noise_limit(groups, variances, freedom), 1e-9 * total):
            terms.append(Term(names, squares / total))
    return sorted(terms, key=lambda term: -term.share)


_MOST_APART = 5  # estimands, or levels of a test, that get findings of their own
_MOST_TERMS = 4
_MOST_STANDINGS, _MOST_LEVELS = 3, 12
_LEAST_SWING = 15  # percentage points, between the levels of a factor
_LEAST_SHARE = 0.01


class Conclusion(NamedTuple):
    measure: str
    leaders: list[str]
    withheld: list[str]
    off_nominal: list[str]
    causes: list[str]


def _tally(estimators: Levels, rows: np.ndarray, marked: np.ndarray, names: Names) -> list[str]:
    """How often each method is marked, most often first."""
    size = len(estimators.texts)
    hits = np.bincount(estimators.codes[rows & marked], minlength=size)
    totals = np.bincount(estimators.codes[rows], minlength=size)
    return [
        f"{names.of(estimators.texts[code])}: {hits[code]:,} of {totals[code]:,}"
        for code in np.argsort(-hits, kind="stable")
        if hits[code]
    ]


def _causes(table: Table, rows: np.ndarray, names: Names) -> list[str]:
    value, mcse = (table.summary[column].to_numpy(float) for column in ("value", "mcse"))
    rows = rows & np.isfinite(value)
    keys = {key: Levels(texts, codes[rows]) for key, (texts, codes) in table.keys.items()}
    keys = {key: levels for key, levels in keys.items() if (levels.codes != levels.codes[:1]).any()}
    record = table.record
    # With one factor the table shows as much, and a measure's parts differ by definition.
    if len(keys.keys() & record.factors) < 2 or keys.keys() & table.parts:
        return []
    paired = [key for key in keys if key in record.common or key not in record.factors]
    terms = [t for t in explain(value[rows], mcse[rows], keys, paired) if t.share >= _LEAST_SHARE]
    return [
        f"{' × '.join(map(names.of, term.keys))}: {term.share:.0%}" for term in terms[:_MOST_TERMS]
    ]


def findings(table: Table) -> list[Conclusion]:
    names, estimators, markings = table.names(), table.keys["estimator"], table.markings
    apart = {"measure": table.keys["measure"]} | {
        key: levels
        for key, levels in table.keys.items()
        if key not in (*table.record.factors, "estimator") and 1 < len(levels.texts) <= _MOST_APART
    }
    leads, off = (markings["mark"] != "").to_numpy(), markings["off_nominal"].to_numpy()
    ranked, nominal = (markings["better"] != "").to_numpy(), markings["nominal"].notna().to_numpy()
    withheld = (markings["withheld"] != "").to_numpy()
    examples, numbers = combined(apart.values(), len(table.summary))
    found = []
    for number, example in enumerate(examples):
        rows = numbers == number
        own = {key: texts[codes[example]] for key, (texts, codes) in apart.items()}
        own = {key: text for key, text in own.items() if text}
        # Those of tests mix sizes with powers, so their variation explains nothing.
        is_of_tests = table.record.measures[own["measure"]].is_of_tests
        finding = Conclusion(
            names.settings(own, own.values()),
            _tally(estimators, rows & ranked, leads, names),
            _tally(estimators, rows & (ranked | withheld), withheld, names),
            _tally(estimators, rows & nominal, off, names),
            [] if is_of_tests else _causes(table, rows, names),
        )
        if any(finding[1:]):
            found.append(finding)
    return found


class Standings(NamedTuple):
    """For one measure, by factor and level: the percentage of cells in which each method leads."""

    measure: str
    methods: list[str]
    factors: dict[str, list[tuple[str, list[float]]]]


def who_wins_where(table: Table) -> Iterator[Standings]:
    """For the first measures that rank the methods, by the factors that change the picture."""
    names, methods, measures = table.names(), table.keys["estimator"], table.keys["measure"]
    leads = (table.markings["mark"] != "").to_numpy()
    ranked = list(dict.fromkeys(np.sort(measures.codes[leads])))
    for code in ranked[:_MOST_STANDINGS]:
        rows, factors = measures.codes == code, {}
        for factor in table.record.factors:
            texts, codes = table.keys[factor]
            if 1 < len(texts) <= _MOST_LEVELS:
                shares = (
                    pd.Series(100.0 * leads[rows])
                    .groupby([codes[rows], methods.codes[rows]])
                    .mean()
                )
                by_level = shares.unstack().reindex(columns=range(len(methods.texts)))
                if (by_level.max() - by_level.min()).max() >= _LEAST_SWING:
                    factors[names.of(factor)] = [
                        (names.level(factor, texts[at]), own.tolist())
                        for at, own in by_level.iterrows()
                    ]
        overall = pd.Series(100.0 * leads[rows]).groupby(methods.codes[rows]).mean()
        factors = {
            "": [("All cells", overall.reindex(range(len(methods.texts))).tolist())],
            **factors,
        }
        yield Standings(
            names.measure(measures.texts[code]), [*map(names.of, methods.texts)], factors
        )
