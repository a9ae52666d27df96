"""Which of a table's columns holds what."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.adapters.tidy import field_of
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.core.fit import INFERENCE, OF_A_TEST, RESULTS
from simstudy.external.column_values import decisions, numbers
from simstudy.readers.columns import as_label

LABELS = ("estimator", "coefficient", "replication")
ROLES = ("estimate", *INFERENCE, *LABELS, "status", "variance", *OF_A_TEST)
# Besides those that a method's result may have. The first two are Morris, White and Crowther's.
_ALSO_CALLED = {"method": "estimator", "estimand": "coefficient", "term": "coefficient"}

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


def _given(role: str, named: Any, frame: pd.DataFrame) -> Any:
    find = partial(heading, frame=frame, what=f"column for {role}")
    if not isinstance(named, Mapping | list | tuple):
        return find(named)
    if not named or (isinstance(named, Mapping) and role in LABELS):
        raise StudyError(f"{role} takes a column or a list of columns, not {named!r}")
    if isinstance(named, Mapping):
        return {as_label(method): find(name) for method, name in named.items()}
    return list(map(find, named))


def heading(name: object, frame: pd.DataFrame, what: str) -> str:
    """The column of that name, if need be in another case."""
    alike = [own for own in frame if as_label(own).casefold() == as_label(name).casefold()]
    if str(name) in frame or len(alike) != 1:
        check_keys([str(name)], frame.columns, what)
        return str(name)
    return alike[0]


def _role_of(name: str) -> str | None:
    """That which a heading names, as it would in a method's result."""
    if (plain := name.casefold()) in ROLES:
        return plain if plain != "variance" else None
    return _ALSO_CALLED.get(plain) or {"converged": "status"}.get(
        field := field_of(name) or "", field
    )


def _holds(frame: pd.DataFrame, name: str, role: str) -> bool:
    """Whether a column can be what its name says."""
    if role in OF_A_TEST:
        with suppress(StudyError):
            return not np.isnan((numbers if role == "statistic" else decisions)(frame, name)).all()
        return False
    return name.casefold() not in _ALSO_CALLED or frame[name].nunique() > 1


def find_roles(frame: pd.DataFrame, named: Mapping[str, Any], by: Collection[str]) -> Roles:
    """What is not `named` is looked for by its heading, though not among the factors."""
    columns = {
        role: _given(role, named[role], frame) for role in ROLES if named.get(role) is not None
    }
    roles = Roles(columns, [], _by_method(columns))
    if any({"se", "variance"} <= own.keys() for own in roles.results.values()):
        raise StudyError("give se or variance, not both")
    taken = {*roles.names(*ROLES), *(name for name in by if name.casefold() not in LABELS[:2])}
    # In a wide table, nothing says whose a column called se would be.
    for role in LABELS if roles.is_wide else ROLES:
        alike = [
            n for n in frame if n not in taken and _role_of(n) == role and _holds(frame, n, role)
        ]
        alike = [name for name in alike if name.casefold() == role] or alike
        if alike and not roles.has(role):
            if len(alike) > 1:
                raise StudyError(
                    f"both {alike[0]} and {alike[1]} could be the {role}: give {role}="
                )
            columns[role] = alike[0]
            roles.found.append(role)
    roles.results = _by_method(columns)
    return roles
