"""Option types, and the check of settings against a function's or a dataclass's annotations."""

import inspect
import math
import sys
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from types import FunctionType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
from msgspec import Meta

from simstudy.core.errors import StudyError, unknown
from simstudy.core.privacy import FromEnvironment

T = TypeVar("T")

Real = Annotated[float, Meta(ge=-1e300, le=1e300)]
Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Proportion = Annotated[float, Meta(ge=0, le=1)]
OpenProportion = Annotated[float, Meta(gt=0, lt=1)]
Count = Annotated[int, Meta(ge=1)]
Whole = Annotated[int, Meta(ge=0)]
Link = Literal["logit", "probit"]

_ANY_POSITIONAL = inspect.Parameter.VAR_POSITIONAL
_VARIADIC = (_ANY_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
_PLAIN_WORDS = {"`int`": "a whole number", "`float`": "a number", "`str`": "text"}
_PLAIN_WORDS |= {"`bool`": "true or false", "`array`": "a list", "`object`": "a mapping"}


@dataclass(frozen=True)
class CheckedAs:
    """In `Annotated`: the type to enforce, where the one for editors is more than msgspec reads."""

    kind: object


def convert(value: Any, kind: Any, where: str) -> Any:
    """`value` as the annotated type: 1e3 passes for 1000, but 2.5, "many" and NaN do not."""
    for mark in getattr(kind, "__metadata__", ()):
        if isinstance(mark, CheckedAs):
            kind = mark.kind
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, FromEnvironment):
        value = str(value)
    if isinstance(value, float) and math.isnan(value):
        raise StudyError(f"{where}: NaN is not a usable value")
    try:
        return msgspec.convert(value, kind, strict=False)
    except msgspec.ValidationError as error:
        if isinstance(value, str) and (choices := _literals(kind)):
            raise unknown(f"value of {where}", value, choices) from None
        expected = str(error).split(", got")[0].replace(" | null", "").replace("Expected", "needs")
        for jargon, words in _PLAIN_WORDS.items():
            expected = expected.replace(jargon, words)
        raise StudyError(f"{where}={value!r} is not valid: it {expected}") from None


def _literals(kind: Any) -> list[Any]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [choice for part in get_args(kind) for choice in _literals(part)]


@cache
def annotations(owner: Callable[..., Any]) -> dict[str, Any]:
    return get_type_hints(owner, include_extras=True)


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    if type(function) is not FunctionType:
        return _read_signature(function)
    # A notebook's autoreload edits a function in place.
    defaults = len(function.__defaults__ or ()), *(function.__kwdefaults__ or ())
    return _signature_of(function, function.__code__, defaults)


@lru_cache(maxsize=256)
def _signature_of(function: FunctionType, *version: Hashable) -> inspect.Signature:
    return _read_signature(function)


def _read_signature(function: Callable[..., Any]) -> inspect.Signature:
    if sys.version_info >= (3, 14):  # where an annotation may name what is never imported
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def takes_any_setting(function: Callable[..., Any]) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in signature_of(function).parameters.values())


def takes_positional(function: Callable[..., Any], count: int) -> bool:
    try:
        kinds = [p.kind for p in signature_of(function).parameters.values()]
    except (TypeError, ValueError):
        return False
    return _ANY_POSITIONAL in kinds or sum(kind < _ANY_POSITIONAL for kind in kinds) >= count


def parameters(function: Callable[..., Any], skip: int) -> dict[str, inspect.Parameter]:
    """The named parameters after the first `skip`, which the engine supplies."""
    listed = list(signature_of(function).parameters.values())[skip:]
    return {p.name: p for p in listed if p.kind not in _VARIADIC}


def check_settings(
    function: Callable[..., Any], settings: Mapping[str, Any], where: str, skip: int, typed: bool
) -> dict[str, Any]:
    """Refuse unknown and missing settings and, if `typed`, values the annotations rule out."""
    known = parameters(function, skip)
    prefix = f"{where}." if where else ""
    checked = {}
    for name, value in settings.items():
        if name not in known and not takes_any_setting(function):
            raise unknown("key", f"{prefix}{name}", [prefix + choice for choice in known])
        if typed:
            value = convert(value, annotations(function)[name], prefix + name)
        checked[name] = value
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in checked:
            raise StudyError(f"{prefix}{name} needs a value")
    return checked


def section(kind: type[T], settings: Any, where: str) -> T:
    """A checked dataclass from a mapping of a user's settings."""
    if not isinstance(settings, dict):
        raise StudyError(f"{where} must be a mapping, not {settings!r}")
    return kind(**check_settings(kind, settings, where, skip=0, typed=True))
