"""What a study found, measure by measure: who does best, and what matters."""

from typing import NamedTuple

import numpy as np

from simstudy.report.names import Levels, Names, combined
from simstudy.report.tables.table import Table
from simstudy.report.variation import explain

_MOST_APART = 5  # estimands, or levels of a test, that get findings of their own
_MOST_TERMS = 4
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
