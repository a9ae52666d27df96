"""Factor values: their labels and their equality."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError, unknown
from simstudy.core.privacy import as_recorded, without_home


def label(value: Any) -> str:
    """A value as text, the same for 2 and 2.0."""
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(label, value))}]"
    return str(value)


def is_frozen_distribution(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.") and hasattr(value, "kwds")


def legible(value: Any) -> str:
    """Any value as short text for a table, the same in every process."""
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    if isinstance(value, str):
        value = as_recorded(value)
    if isinstance(value, Mapping) and "_target_" in value:
        settings = {key: item for key, item in value.items() if not str(key).startswith("_")}
        return _as_call(legible(value["_target_"]).rpartition(".")[2], (), settings)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {legible(item)}" for key, item in value.items()) + "}"
    if isinstance(value, np.ndarray) and value.size <= 12:
        return legible(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(legible, value))}]"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(legible, value))) + "}"
    if isinstance(shape := getattr(value, "shape", None), tuple) and shape:
        return f"{' x '.join(map(str, shape))} {'table' if hasattr(value, 'columns') else 'array'}"
    if is_frozen_distribution(value):
        return _as_call(value.dist.name, value.args, value.kwds)
    if isinstance(value, partial):
        return _as_call(legible(value.func), value.args, value.keywords)
    if type(value).__module__.startswith("scipy.stats") and hasattr(value, "freeze"):
        return value.name
    if isinstance(name := getattr(value, "__name__", None), str):
        return name.strip("<>")
    text = " ".join(str(value).split())
    return type(value).__name__ if " at 0x" in text else without_home(text)


def _as_call(name: str, arguments: Iterable[Any], keywords: Mapping[str, Any]) -> str:
    named = (f"{key}={legible(value)}" for key, value in keywords.items())
    return f"{name}({', '.join([*map(legible, arguments), *named])})"


def describe(factors: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {label(value)}" for name, value in factors.items())


def listed(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray | np.generic):
        values = values.tolist()
    return list(values) if isinstance(values, list | tuple | range) else [values]


def matches(rule: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
    """Whether every key of the rule has its value, or one of its list of values."""
    return all(key in values and is_among(values[key], wanted) for key, wanted in rule.items())


def is_among(shown: Any, wanted: Any) -> bool:
    return _is(shown, wanted) or any(_is(shown, one) for one in listed(wanted))


def _is(shown: Any, wanted: Any) -> bool:
    """Whether a level, as the results show it, is the value that a user asks for."""
    if isinstance(wanted, np.generic):
        wanted = wanted.item()
    if type(shown) in (int, float) and type(wanted) in (int, float):
        return shown == wanted or _differ_by_rounding(shown, wanted)
    if isinstance(shown, str) and isinstance(wanted, int | float):
        return shown == str(wanted)  # a factor that has both 1 and 1.0 is shown as text
    if isinstance(shown, list | tuple) and isinstance(wanted, list | tuple | np.ndarray):
        return len(shown) == len(wanted) and all(map(_is, shown, wanted))
    return label(shown) in (label(wanted), legible(wanted))


def _differ_by_rounding(shown: float, wanted: float) -> bool:
    is_long = any(isinstance(v, float) and float(f"{v:.14g}") != v for v in (shown, wanted))
    near_zero = 1e-13 if 0 in (shown, wanted) else 0.0
    return is_long and math.isclose(shown, wanted, rel_tol=1e-12, abs_tol=near_zero)


def check_keys(keys: Iterable[str], valid: Iterable[str], what: str) -> None:
    choices = list(valid)
    for key in keys:
        if key not in choices:
            raise unknown(what, key, choices)


def over_limit(name: str, value: float, limit: int) -> StudyError:
    shown = value if value == math.inf else round(value)
    return StudyError(
        f"{name} = {shown:,} is past the limit of {limit:,}. "
        f"If you mean it, raise the limit with limits.{name}={shown}"
    )


def hidden_factor(where: str, name: str, default: Any) -> StudyError:
    return StudyError(
        f"{where} has the default {name}={legible(default)}, which would hide the factor {name}. "
        f"To pass the factor, give it the setting _factors_: [{name}]. If the default is meant, "
        f"give it the setting {name}: {legible(default)}"
    )
