"""Settings that name an object to build: `learner: {_target_: sklearn.svm.SVC, C: 10}`."""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

from simstudy.core.errors import StudyError
from simstudy.core.factors import label
from simstudy.core.notes import note
from simstudy.core.options import signature_of
from simstudy.core.own_code import is_local, mentions
from simstudy.core.privacy import as_recorded

# Hydra's keys that say how to build, and so are no arguments.
BUILD_KEYS = ("_partial_", "_recursive_", "_convert_")
_DOTTED_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")


@contextmanager
def without_bytecode() -> Iterator[None]:
    """Cached bytecode can miss an edit made within a second, and would litter the user's folder."""
    previous, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = previous


def names_objects(value: Any) -> bool:
    if isinstance(value, dict):
        return "_target_" in value or any(map(names_objects, value.values()))
    return isinstance(value, list) and any(map(names_objects, value))


def _builds_its_own(function: Any, seen: set[Any]) -> bool:
    """Whether the user's function, or a helper of theirs, reads `_target_` or instantiates."""
    function = inspect.unwrap(function)
    if not inspect.isfunction(function) or function in seen or not is_local(function.__module__):
        return False
    seen.add(function)
    names = mentions(function.__code__).names
    if "instantiate" in names or "_target_" in mentions(function.__code__).texts:
        return True
    helpers = [function.__globals__.get(name) for name in names]
    modules = [vars(helper) for helper in helpers if inspect.ismodule(helper)]
    helpers += [module.get(name) for module in modules for name in names]
    return any(_builds_its_own(helper, seen) for helper in helpers if inspect.isfunction(helper))


def wants_mapping(function: Any, parameter: inspect.Parameter | None, value: Any) -> bool:
    """Whether a function was written to be given the mapping itself."""
    annotation = str(parameter.annotation) if parameter else ""
    is_mapping = re.match(r"(<class ')?[\w.]*\b(dict|Dict|Mapping|DictConfig)\b", annotation)
    return bool(is_mapping and "_target_" in value) or _builds_its_own(function, set())


def _is_importable(target: Any) -> bool:
    if not isinstance(target, str):
        return callable(target)
    package = target.partition(".")[0]
    return bool(_DOTTED_NAME.fullmatch(target) and (package in sys.modules or find_spec(package)))


def _uncalled(target: Any) -> Any:
    """The arguments bypass Hydra, which would turn them into configs."""
    from hydra.utils import instantiate

    return instantiate({"_partial_": True}, _target_=target)


def _construct(spec: Mapping[str, Any], where: str) -> Any:
    arguments = {key: item for key, item in spec.items() if key not in ("_target_", *BUILD_KEYS)}
    if spec.get("_recursive_", True):
        arguments = {key: build(item, f"{where}.{key}") for key, item in arguments.items()}
    positional = arguments.pop("_args_", [])
    if not isinstance(positional, list) or not isinstance(spec.get("_partial_", False), bool):
        raise StudyError(f"{where}: _args_ takes a list, and _partial_ true or false")
    try:
        with without_bytecode():
            target = _uncalled(spec["_target_"])
            if not spec.get("_partial_"):
                return target(*positional, **arguments)
        _check_arguments(target.func, positional, arguments)
    except Exception as error:
        cause = str(error.__cause__ or error).splitlines() or [type(error).__name__]
        raise StudyError(
            f"{where}: cannot build {spec['_target_']} ({' '.join(cause[:2])}). `_partial_: true` "
            "passes it uncalled; `_recursive_: false`, one level up, passes the mapping itself"
        ) from error
    # Not Hydra's own subclass of partial, which is slow to call and differs between its versions.
    return partial(target.func, *positional, **arguments)


def _check_arguments(function: Any, positional: list[Any], named: dict[str, Any]) -> None:
    try:
        signature = signature_of(function)
    except ValueError:  # written in C
        return
    signature.bind_partial(*positional, **named)


def build(value: Any, where: str) -> Any:
    """A setting with an object in place of each mapping that names one."""
    if not names_objects(value):
        return value
    if isinstance(value, list):
        return [build(item, f"{where}.{index}") for index, item in enumerate(value)]
    if "_target_" in value:
        if _is_importable(value["_target_"]):
            return _construct(value, where)
        note(
            "unbuilt_object",
            f"{where} is passed as a mapping: its _target_, {value['_target_']!r}, is not "
            "module.name with a module that can be imported.",
        )
    return {key: build(item, f"{where}.{key}") for key, item in value.items()}


def makes_functions(target: Any) -> bool:
    """Whether it is a class whose objects can be called."""
    return inspect.isclass(target) and any("__call__" in vars(base) for base in target.__mro__)


def as_call(value: Any) -> str:
    """A setting as Python would spell it: `SVC(C=10)`."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_call, value))}]"
    if not isinstance(value, dict):
        return as_recorded(value) if isinstance(value, str) else label(value)
    if not _is_importable(target := value.get("_target_")):
        return "{" + ", ".join(f"{key}: {as_call(item)}" for key, item in value.items()) + "}"
    hidden = ("_target_", "_args_", *BUILD_KEYS)
    parts = [as_call(item) for item in value.get("_args_", [])]
    parts += [f"{key}={as_call(item)}" for key, item in value.items() if key not in hidden]
    name = str(getattr(target, "__name__", target)).rpartition(".")[2]
    return name if value.get("_partial_") and not parts else f"{name}({', '.join(parts)})"
