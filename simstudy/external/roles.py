"""Which of a table's columns holds what."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.core.fit import INFERENCE, OF_A_TEST, RESULTS
from simstudy.external.column_values import decisions, numbers
from simstudy.readers.columns import as_label

LABELS = ("estimator", "coefficient", "replication")
ROLES = ("estimate", *INFERENCE, *LABELS, "status", "variance", *OF_A_TEST)
# Morris, White and Crowther's names, which are taken if ours are absent.
ALSO_CALLED = {"estimator": "method", "coefficient": "estimand"}
_OTHER_TESTS = ("p_value", "se", "variance", "lower", "upper")

Names = str | Sequence[str]
Named = Names | Mapping[str, str]


@dataclass
class Roles:
    """The user's columns for each of the `ROLES` that the table has.

    Attributes:
        columns: As a run's config shows them.
        found: The roles whose column the user did not name.
        results: The columns of results and status, by role. A wide table has a set for each of
            its methods; a long one has one set, under "".
    """

    columns: dict[str, Any]
    found: list[str]
    results: dict[str, dict[str, str]]

    @property
    def is_wide(self) -> bool:
        return "" not in self.results

    def names(self, *roles: str) -> list[str]:
        return [name for role in roles for name in _names(self.columns.get(role, []))]

    def has(self, *fields: str) -> bool:
        """Whether the table gives any of these fields of a fit."""
        return any(("se" if role == "variance" else role) in fields for role in self.columns)


def _names(given: Any) -> list[str]:
    return [*map(str, given.values() if isinstance(given, Mapping) else listed(given))]


def _by_method(columns: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """A list of columns names its methods as the first list does. A single column serves all."""
    own = {role: given for role, given in columns.items() if role not in LABELS}
    several = {role: given for role, given in own.items() if not isinstance(given, str)}
    if not several:
        return {"": own}
    first, shared = next(iter(several)), {r: n for r, n in own.items() if r not in several}
    results: dict[str, dict[str, str]] = {}
    for role, given in several.items():
        methods = given if isinstance(given, Mapping) else several[first]
        if len(methods) != len(given):
            raise StudyError(f"{role} lists {len(given)} column(s), and {first} {len(methods)}")
        for method, name in zip(methods, _names(given), strict=True):
            results.setdefault(method, dict(shared))[role] = name
    for method, roles in results.items():
        if roles.keys().isdisjoint(RESULTS) or not method:
            raise StudyError(
                f"the method '{method}' has only {', '.join(roles)}, and no estimate or test. The "
                f"methods are {', '.join(results)}"
            )
    return results


def _given(role: str, named: Any) -> Any:
    if not isinstance(named, Mapping | list | tuple):
        return str(named)
    if not named or (isinstance(named, Mapping) and role in LABELS):
        raise StudyError(f"{role} takes a column or a list of columns, not {named!r}")
    if isinstance(named, Mapping):
        return {as_label(method): str(name) for method, name in named.items()}
    return _names(named)


def _is_usable(frame: pd.DataFrame, role: str, columns: Mapping[str, Any]) -> bool:
    """Whether a column is what its name says. Release 0.2 left these two alone.

    A decision is not taken in place of another test that a row has.
    """
    with suppress(StudyError):
        if role == "statistic":
            return not np.isnan(numbers(frame, role)).all()
        decided = ~np.isnan(decisions(frame, role))
        others = (numbers(frame, columns[other]) for other in _OTHER_TESTS if other in columns)
        return bool(decided.any()) and all(np.isnan(other[decided]).all() for other in others)
    return False


def find_roles(frame: pd.DataFrame, named: Mapping[str, Any], by: Collection[str]) -> Roles:
    """What is not `named` is looked for under its own name, though not among the factors."""
    columns = {role: _given(role, named[role]) for role in ROLES if named.get(role) is not None}
    for role, given in columns.items():
        check_keys(_names(given), frame.columns, f"column for {role}")
    roles = Roles(columns, [], _by_method(columns))
    if any({"se", "variance"} <= own.keys() for own in roles.results.values()):
        raise StudyError("give se or variance, not both")
    # In a wide table, nothing says whose a column called se would be.
    sought = LABELS if roles.is_wide else [role for role in ROLES if role != "variance"]
    for role, name in [*zip(sought, sought, strict=True), *ALSO_CALLED.items()]:
        if roles.has(role) or name not in frame or name in roles.names(*ROLES):
            continue
        if name in by and name not in ALSO_CALLED:
            continue
        if role != name and frame[name].nunique() < 2:
            continue
        if role not in OF_A_TEST or _is_usable(frame, role, columns):
            columns[role] = name
            roles.found.append(role)
    roles.results = _by_method(columns)
    return roles
