"""A table of estimates made elsewhere, checked and put under our own column names."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError, unknown
from simstudy.core.factors import listed
from simstudy.core.fit import OF_A_TEST
from simstudy.core.notes import note
from simstudy.external.column_values import (
    alike_as_numbers,
    decisions,
    labels,
    levels,
    looks_like_status,
    numbers,
    outcome,
    read_status,
)
from simstudy.external.files import FILE_COLUMN, Gathered
from simstudy.external.replications import (
    SERIES,
    continue_across_files,
    pair_replications,
    read_replications,
    refuse_repeats,
)
from simstudy.external.roles import LABELS, ROLES, Roles, find_roles, heading
from simstudy.readers.columns import as_label, is_categorical, spelt_alike
from simstudy.readers.numerals import as_entered

EXTRA = "extra_"
SOLE_ESTIMATOR, SOLE_COEFFICIENT = "estimate", "theta"
Truth = float | str | Mapping[str, float]

_OUR_OWN = ("used", "message", "fell_back")  # in `Results.fits()`
_MAX_LEVELS = 50


@dataclass
class LongTable:
    """One row for each fit and estimand.

    Attributes:
        rows: `cell`, a position in `cells`; the fields of a fit that the table has; the `LABELS`,
            `truth`, `status` and `message`; and each further column under `EXTRA` and its name.
        paired: Whether a replication is the same sample for every estimator.
        pooled: Unused columns that look like factors, or like the fits' status.
    """

    rows: pd.DataFrame
    factors: list[str]
    cells: list[dict[str, Any]]
    roles: Roles
    paired: bool
    pooled: list[str]

    @property
    def extras(self) -> list[str]:
        return [name.removeprefix(EXTRA) for name in self.rows if name.startswith(EXTRA)]

    def refuse_pooling(self, outcomes: Collection[str | None]) -> None:
        """`outcomes` are the columns that measures summarise, which are thus no factors."""
        for name in (name for name in self.pooled if name not in outcomes):
            remedy = f"status='{name}'" if looks_like_status(name) else f"by='{name}'"
            raise StudyError(
                f"rows that differ in {name} would be summarised together. Give {remedy}, or "
                f"estimator='{name}' if it names methods. If it is only an outcome, give a "
                f"measure of it, or from_table's ignore='{name}'"
            )


def _cells(
    frame: pd.DataFrame, factors: list[str], sort: bool
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    cell, coded = np.zeros(len(frame), int), {name: levels(frame, name, sort) for name in factors}
    for codes, values in coded.values():
        cell = pd.factorize(cell * len(values) + codes, sort=sort)[0]
    firsts = np.unique(cell, return_index=True)[1]
    return cell, [{n: values[codes[i]] for n, (codes, values) in coded.items()} for i in firsts]


def _truth(frame: pd.DataFrame, truth: Any, coefficients: pd.Series) -> Any:
    if truth is None:
        return np.nan
    if isinstance(truth, str):
        values = numbers(frame, truth)
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if len(distinct) <= len(values) / 2:  # they were typed, and not drawn
            values = np.array([*map(as_entered, distinct)])[codes]
        return values[coefficients.index]
    if isinstance(truth, Real):
        return float(truth)
    if not isinstance(truth, Mapping) or not all(isinstance(v, Real) for v in truth.values()):
        raise StudyError("truth must be a number, a column's name, or a number for each estimand")
    known = {as_label(name): float(value) for name, value in truth.items()}
    for name in coefficients.unique():
        if name == SOLE_COEFFICIENT and name not in known:
            raise StudyError(
                "truth has a number for each estimand, so name their column with coefficient=. A "
                "truth that differs by a factor must be a column"
            )
        if name not in known:
            raise StudyError(f"truth lacks an estimand of the table: {unknown('key', name, known)}")
    return coefficients.map(known).to_numpy()


def _looks_like_factor(column: pd.Series) -> bool:
    """It has a few values, none of them rare."""
    with suppress(TypeError):
        if column.iloc[:2000].nunique() <= _MAX_LEVELS:
            counts = column[column != ""].value_counts()
            counts = counts[counts > 0]
            return 1 < len(counts) <= _MAX_LEVELS and counts.min() >= max(2, 0.1 * counts.max())
    return False


def _pooled_columns(frame: pd.DataFrame, unused: list[str], rows: pd.DataFrame) -> list[str]:
    """Those that look like factors, with repeated levels among rows summarised together."""
    likely = [name for name in unused if _looks_like_factor(frame[name])]
    groups = rows.groupby(SERIES, sort=False).ngroup()
    sizes = groups.groupby(groups).size()
    counts = {name: frame[name].groupby(groups).nunique() for name in likely}
    return [name for name, own in counts.items() if ((own > 1) & (own < sizes)).any()]


def _labelled(frame: pd.DataFrame, roles: Roles, cell: np.ndarray, truth: Any) -> pd.DataFrame:
    rows = pd.DataFrame(
        {"cell": cell, "estimator": SOLE_ESTIMATOR, "coefficient": SOLE_COEFFICIENT}
    )
    if roles.has("statistic") and "statistic" not in roles.found and not roles.has("estimate"):
        rows["estimator"] = "statistic"
    if isinstance(truth, Mapping) and len(truth) == 1:
        rows["coefficient"] = str(*truth)
    for role in LABELS:
        if names := roles.names(role):
            rows[role] = (read_replications if role == "replication" else labels)(frame, names)
    return rows


def _extras(
    frame: pd.DataFrame, roles: Roles, factors: list[str], unused: list[str]
) -> dict[str, np.ndarray]:
    """A column that is merely called reject or statistic is an outcome too."""
    own = [role for role in ROLES if role not in OF_A_TEST or role not in roles.found]
    taken, extras = {*factors, *roles.names(*own)}, {}
    for name in frame.columns.difference(taken, sort=False):
        with suppress(StudyError):  # a column of lists
            values = outcome(frame, name)
            if values.dtype != object or name in unused:
                extras[EXTRA + name] = values
    return extras


def _results(frame: pd.DataFrame, columns: Mapping[str, str], ok: Any) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for role, name in columns.items():
        if role == "variance":
            # A negative variance stays negative, for the checks to find.
            variance = numbers(frame, name)
            results["se"] = np.sign(variance) * np.sqrt(np.abs(variance))
        elif role != "status":
            results[role] = (decisions if role == "reject" else numbers)(frame, name)
    results["status"], results["message"] = read_status(frame, columns.get("status"), ok)
    return results


def _with_results(
    rows: pd.DataFrame, frame: pd.DataFrame, roles: Roles, across: str, ok: Any
) -> pd.DataFrame:
    """A wide table gives a copy of the rows for each of its methods, or estimands.

    The index still has each row's position in the frame.
    """
    if ok is not None and not roles.has("status"):
        raise StudyError("ok needs a column of statuses: name it with status=")
    copies = []
    for name, columns in roles.results.items():
        copy = rows.assign(**_results(frame, columns, ok))
        if name:
            copy[across] = copy[across] + f" {name}" if roles.has(across) else name
        copies.append(copy)
    return pd.concat(copies)


def _in_order_of_categories(rows: pd.DataFrame, frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    for role in ("estimator", "coefficient"):
        for name in reversed(roles.names(role)):
            if is_categorical(frame[name]):
                codes = frame[name].cat.codes.to_numpy()[rows.index]
                rows = rows.iloc[np.argsort(codes, kind="stable")]
    return rows


def _check_spellings(distinct: Mapping[str, list[Any]]) -> None:
    for name, own in distinct.items():
        texts = [level for level in own if isinstance(level, str)]
        for one, other in spelt_alike(texts):
            raise StudyError(
                f"column '{name}' has both {one!r} and {other!r}. Use one spelling, or names that "
                "differ in more than case and spacing"
            )
        if alike := alike_as_numbers(texts):
            both = " and ".join(alike)
            note("spellings", f"Column '{name}' has both {both}, which count as two levels.")


def read_long_table(
    table: Gathered,
    named: Mapping[str, Any],
    truth: Truth | None,
    by: Any,
    ok: Any = None,
    sort: bool = False,
) -> LongTable:
    """`named` has the user's columns for some roles; the rest are looked for by name.

    Levels come as they first appear, unless they are numbers or categories and `sort` is set.
    """
    frame = table.frame
    frame = frame.drop(
        columns=[heading(n, frame, "column in ignore") for n in listed(named.get("ignore") or [])]
    )
    by = list(dict.fromkeys(heading(name, frame, "column in by") for name in listed(by)))
    truth = heading(truth, frame, "column for truth") if isinstance(truth, str) else truth
    stated = {name: named[name] for name in ("level", "alpha") if named.get(name) is not None}
    stated = {
        k: heading(v, frame, f"column for {k}") if isinstance(v, str) else v
        for k, v in stated.items()
    }
    roles = find_roles(frame, named, by)
    factors = [name for name in by if name not in roles.names("estimator", "coefficient")]
    if clash := {"estimator", "coefficient"} & {*factors}:
        raise StudyError(f"by: '{clash.pop()}' is a column of the summary; rename it in the table")
    used = [*factors, *roles.names(*ROLES), *([truth] if isinstance(truth, str) else [])]
    if name := next((name for name in used if name in table.lacking), None):
        raise StudyError(f"{table.lacking[name]} has no column '{name}', which other files have")
    ignored = (*_OUR_OWN, FILE_COLUMN) if table.file.any() else _OUR_OWN
    unused = [name for name in frame.columns if name not in (*used, *ignored, *stated.values())]

    cell, cells = _cells(frame, factors, sort)
    rows = _labelled(frame, roles, cell, truth)
    pooled = _pooled_columns(frame, unused, rows)
    if "replication" in rows:
        continue_across_files(rows, table.file)
        refuse_repeats(frame, rows, pooled, roles.names("replication"))
    paired = pair_replications(rows, table.file)

    rows = rows.assign(**_extras(frame, roles, factors, unused))
    for name, given in stated.items():
        rows[f"fit_{name}"] = numbers(frame, given) if isinstance(given, str) else float(given)
        if not rows[f"fit_{name}"].dropna().between(0, 1, "neither").all():
            raise StudyError(f"{name}={given} must be between 0 and 1")
    if not roles.has("status"):
        pooled += [name for name in unused if looks_like_status(name) and frame[name].nunique() > 1]
    of_estimands = isinstance(truth, Mapping) and roles.results.keys() <= {*map(as_label, truth)}
    rows = _with_results(rows, frame, roles, "coefficient" if of_estimands else "estimator", ok)
    rows["truth"] = _truth(frame, truth, rows["coefficient"])
    if sort:
        rows = _in_order_of_categories(rows, frame, roles)
    distinct = {name: [cell[name] for cell in cells] for name in factors}
    for role in ("estimator", "coefficient"):
        distinct |= {name: rows[role].unique().tolist() for name in roles.names(role)[:1]}
    _check_spellings(distinct)
    return LongTable(rows, factors, cells, roles, paired, pooled)
