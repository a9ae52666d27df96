"""A function with checked settings: a model, contamination, estimator, loss or measure."""

import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import Any

from simstudy.core.batched import Batched, Vectorised, as_marked, is_built_in
from simstudy.core.errors import StudyError, unknown
from simstudy.core.objects import (
    BUILD_KEYS,
    as_call,
    build,
    makes_functions,
    names_objects,
    wants_mapping,
    without_bytecode,
)
from simstudy.core.options import check_settings, parameters, signature_of, takes_positional
from simstudy.core.privacy import FromEnvironment

_BUILT_IN = {
    "model": "simstudy.models",
    "contamination": "simstudy.contamination",
    "estimators": "simstudy.estimators",
    "losses": "simstudy.losses",
    "measures": "simstudy.measures.performance",
    "plots": "simstudy.report.plots",
}


@dataclass(frozen=True, eq=False)
class Step:
    function: Callable[..., Any] | Batched
    settings: dict[str, Any]
    given: dict[str, Any]  # the settings before any preparation, for display
    specs: dict[str, Any] = field(default_factory=dict)  # what objects were built from, by setting
    # For each setting that no call may change for the next, what gives a call its own.
    fixed: dict[str, Callable[[], Any]] = field(default_factory=dict)

    @property
    def built_in(self) -> bool:
        return is_built_in(self.function)

    @property
    def vectorised(self) -> bool:
        """Whether it is the user's, and handles many replications in a call."""
        return isinstance(self.function, Vectorised)

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def purpose(self) -> str:
        """The first line of the function's docstring."""
        return (self.function.__doc__ or "").strip().split("\n")[0]

    def __call__(self, *supplied: Any) -> Any:
        function = self.function.function if isinstance(self.function, Batched) else self.function
        if not self.fixed:
            return function(*supplied, **self.settings)
        return function(*supplied, **self.settings | {k: own() for k, own in self.fixed.items()})


def as_mapping(spec: Any, where: str) -> dict[str, Any]:
    """Any way of naming a function, as `{_target_: function, **settings}`."""
    if isinstance(spec, partial) and not spec.args:
        return {"_target_": spec.func, **spec.keywords}
    if isinstance(spec, Mapping):
        inner = spec.get("_target_")  # an override of an entry that was an interpolation
        return (
            {**inner, **spec, "_target_": inner.get("_target_")}
            if isinstance(inner, Mapping)
            else dict(spec)
        )
    if isinstance(spec, str) or callable(spec):
        return {"_target_": spec}
    raise StudyError(f"{where} must be a function, its name, or a mapping with _target_")


def _named(spec: dict[str, Any], where: str) -> list[tuple[str, Any]]:
    """An entry of a list is named after its function, unless it is a mapping of names itself."""
    if (target := spec.get("_target_")) is not None:
        return [(getattr(target, "__name__", str(target)).split(".")[-1], spec)]
    if not spec or not all(isinstance(v, Mapping | str) or callable(v) for v in spec.values()):
        raise StudyError(f"{where} needs a _target_: the function to call")
    return list(spec.items())


def named_specs(specs: Any, where: str) -> dict[str, dict[str, Any]]:
    """A mapping of specs, or a list of them named after their functions. None drops an entry."""
    if isinstance(specs, str) or callable(specs):
        specs = [specs]
    if isinstance(specs, list | tuple):
        entries = [entry for spec in specs for entry in _named(as_mapping(spec, where), where)]
        if len(specs := dict(entries)) < len(entries):
            raise StudyError(f"{where}: two entries have the same name; give a mapping of names")
    if not isinstance(specs, Mapping):
        raise StudyError(f"{where} must be a mapping of names to functions, not {specs!r}")
    return {
        str(name): as_mapping(spec, f"{where}.{name}")
        for name, spec in specs.items()
        if spec is not None
    }


def built_in_names(kind: str) -> list[str]:
    return [
        name for name in import_module(_BUILT_IN[kind]).__all__ if name not in ("mcd", "overlaps")
    ]


def dotted_name(function: Any) -> str:
    """As a config names it. That of a built-in says nothing of the file that it is in."""
    module = str(getattr(function, "__module__", ""))
    home = next((home for home in _BUILT_IN.values() if module.startswith(f"{home}.")), module)
    is_exported = getattr(sys.modules.get(home), function.__name__, None) is function
    return f"{home if is_exported else module}.{function.__name__}"


def find_function(target: Any, where: str) -> Any:
    """The function behind `_target_`: itself, a built-in's name, or module.function."""
    kind = where.split(".")[0]
    if target is None:
        raise StudyError(f"{where} needs a _target_: the function to call")
    if not isinstance(target, str):
        if not callable(target):
            raise StudyError(f"{where}._target_={target!r} is not a function")
        return as_marked(target)
    module_name, _, name = target.rpartition(".")
    if not module_name and kind not in _BUILT_IN:
        raise StudyError(f"{where}={target}: name a function of your own, as in my_module.{target}")
    # A run's config.yaml may name the file that a built-in was in at the time.
    if not module_name or f"{module_name}.".startswith(f"{_BUILT_IN.get(kind)}."):
        if name not in built_in_names(kind):
            raise unknown(f"function for {where}", name, built_in_names(kind))
        return getattr(import_module(_BUILT_IN[kind]), name)
    module = _import(module_name, where)
    if not hasattr(module, name):
        functions = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise unknown(f"function in {module_name}", name, functions)
    return find_function(getattr(module, name), where)


def _import(name: str, where: str) -> Any:
    try:
        with without_bytecode():
            return import_module(name)
    except Exception as error:
        missing = isinstance(error, ModuleNotFoundError) and name.startswith(error.name or "?")
        hint = f". Put {name}.py in the working directory or beside the config" if missing else ""
        message = f"{where}: cannot import {name} ({type(error).__name__}: {error}){hint}"
        raise StudyError(message) from error


def _supplied(function: Any, where: str) -> list[str]:
    """The arguments that the engine gives before the settings."""
    kind = where.split(".")[0]
    if isinstance(function, Vectorised) and kind in ("setup", "measures", "plots"):
        raise StudyError(
            f"{where}: only a model, a contamination, an estimator or a loss can be vectorised"
        )
    if isinstance(function, Vectorised) and kind == "model":
        return ["rng", "count"]
    first = {"model": ["rng"], "setup": ["rng"], "measures": ["fits"], "losses": ["sample", "fit"]}
    return first.get(kind, ["sample"])


def _signature(function: Any, where: str) -> tuple[Callable[..., Any], int]:
    """The function whose parameters are the settings, and how many the engine supplies first."""
    if makes_functions(function):
        return function, 0
    if inspect.isclass(function) and hasattr(function, "get_params"):
        raise StudyError(
            f"{where}: {function.__name__} knows nothing of samples. Name a function of your own, "
            "such as fit(sample, learner), and give it `learner: {_target_: ...}`"
        )
    supplied = len(_supplied(function, where))
    if not isinstance(function, Batched):
        return function, supplied
    return (function.prepare, 0) if function.prepare else (function.function, supplied)


def accepted_settings(function: Any, where: str) -> dict[str, inspect.Parameter]:
    return parameters(*_signature(function, where))


def check_not_supplied(function: Any, names: Collection[str], where: str) -> None:
    """Refuse a setting that is named like one of the arguments that the engine gives first."""
    signature, count = _signature(function, where)
    for name in list(signature_of(signature).parameters)[:count]:
        if name in names and name not in (wanted := _supplied(function, where)):
            form = ", ".join([*wanted, name])
            raise StudyError(f"{where}: the function must be callable as f({form}, ...)")


def _is_ours(function: Any) -> bool:
    """Whether simstudy defines it, so that its annotations are meant to be enforced."""
    module = str(getattr(function, "__module__", ""))
    name = getattr(function, "__name__", "")
    return module.startswith("simstudy.") and hasattr(sys.modules.get(module), name)


def make_step(function: Any, settings: Mapping[str, Any], where: str) -> Step:
    """Check the settings. Those equal to a built-in's defaults are dropped, as they say nothing."""
    signature, supplied = _signature(function, where)
    if not takes_positional(signature, supplied):
        wanted = ", ".join(_supplied(function, where))
        raise StudyError(f"{where}: the function must be callable as f({wanted}, ...)")
    typed = _is_ours(function)
    recursive = settings.get("_recursive_", True)
    settings = {name: value for name, value in settings.items() if name not in BUILD_KEYS}
    checked = check_settings(signature, settings, where, supplied, typed)
    known = parameters(signature, supplied)
    given = checked | {k: v for k, v in settings.items() if isinstance(v, FromEnvironment)}
    if isinstance(function, Batched) and function.prepare:
        return Step(function, function.prepare(**checked), given)
    if typed:
        return Step(function, {k: v for k, v in checked.items() if v != known[k].default}, given)
    for name, value in checked.items():  # so that n=1e3 works as a size
        whole = name in known and (known[name].annotation in (int, "int") or name == "n")
        if whole and isinstance(value, float) and value.is_integer():
            checked[name] = int(value)
    specs = {
        name: value
        for name, value in checked.items()
        if recursive
        and names_objects(value)
        and not wants_mapping(signature, known.get(name), value)
    }
    built = {name: build(spec, f"{where}.{name}") for name, spec in specs.items()}
    shown = {name: as_call(spec) for name, spec in specs.items()}
    if makes_functions(function):
        instance = _instance(function, checked | built, where)
        return replace(make_step(instance, {}, where), given=checked | shown, specs=checked)
    return Step(function, checked | built, checked | shown, specs=specs)


def _instance(kind: type, settings: dict[str, Any], where: str) -> Any:
    try:
        return kind(**settings)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise StudyError(f"{where}: cannot build {kind.__name__} ({cause})") from error


def resolve(spec: Mapping[str, Any], where: str) -> Step:
    settings = dict(spec)
    return make_step(find_function(settings.pop("_target_", None), where), settings, where)
