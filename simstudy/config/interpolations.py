"""Interpolations: `${design.n}`, `${by_reading:A,B}`, and Hydra's own."""

import os
import re
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import omegaconf
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.yaml_text import MOST_VALUES, too_deep, too_many_values
from simstudy.core.errors import StudyError, unknown
from simstudy.core.privacy import FromEnvironment

READINGS = ("tables", "text")
_ENVIRONMENT = re.compile(r"\$\{\s*oc\.env\s*:\s*['\"]?(\w+)")
_REFERENCE = re.compile(r"\$\{\s*(?:oc\.(?:select|dict\.\w+)\s*:\s*['\"]?)?(\.*)([\w.\[\]-]+)")
# The keys under which functions get their settings, and those within them that head the table.
_SETTINGS = (
    *("model", "setup", "contamination", "estimators", "losses", "measures", "plots"),
    *("design", "levels", "exclude", "data", "formula", "published"),
)
_SHOWN = ("_target_", "scale", "of", "measure")


def _by_reading(*values: Any, _root_: DictConfig) -> Any:
    return values[READINGS.index(_root_["reading"])]


def _register(name: str, resolver: Any) -> None:
    # OmegaConf 2.4 deprecates the first of these names, and 2.3 the second.
    is_old = omegaconf.__version__.startswith(("2.2", "2.3"))
    register = getattr(OmegaConf, "register_new_resolver" if is_old else "register_resolver")
    register(name, resolver, replace=True)


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _texts(item)
    elif isinstance(node, str):
        yield node


def variables(config: dict[str, Any]) -> set[str]:
    """The top-level keys that interpolations refer to."""
    references = (keys for text in _texts(config) for _, keys in _REFERENCE.findall(text))
    return {re.split(r"[.\[]", keys)[0] for keys in references}


def _own_hydra_node(node: Any) -> Any:
    """`${hydra:job.num}` would ask a running Hydra app, which may be the user's."""
    if isinstance(node, dict):
        return {key: _own_hydra_node(item) for key, item in node.items()}
    if isinstance(node, list):
        return [_own_hydra_node(item) for item in node]
    return node.replace("${hydra:", "${hydra.") if isinstance(node, str) else node


def from_environment(resolved: dict[str, Any], written: dict[str, Any]) -> dict[str, Any]:
    """A resolved config, in which settings that hold an environment variable say so."""
    names = {name for text in _texts(written) for name in _ENVIRONMENT.findall(text)}
    values = {os.environ[name]: f"${{oc.env:{name}}}" for name in names if os.environ.get(name)}

    def marked(node: Any, source: Any) -> Any:
        if isinstance(node, dict):
            inner = source if isinstance(source, dict) else {}
            return {k: v if k in _SHOWN else marked(v, inner.get(k)) for k, v in node.items()}
        if isinstance(node, list):
            return list(map(marked, node, source if isinstance(source, list) else repeat(None)))
        if not isinstance(node, str) or node == source:
            return node
        within = {value: name for value, name in values.items() if value in node}
        return FromEnvironment(node, within) if within else node

    return resolved | {k: marked(resolved[k], written.get(k)) for k in _SETTINGS if k in resolved}


def _check_size(config: dict[str, Any]) -> None:
    """Refuse interpolations that multiply, from the text alone: resolving them would never end."""
    sizes: dict[tuple[str, ...], int] = {}

    def size(path: tuple[str, ...], node: Any) -> int:
        if path not in sizes:
            sizes[path] = 1  # OmegaConf reports a circle
            if isinstance(node, dict | list):
                inner = _children(node).items()
                sizes[path] += sum(size((*path, key), item) for key, item in inner)
            elif isinstance(node, str):
                references = _REFERENCE.findall(node)
                sizes[path] += sum(size(*target(path, *each)) for each in references)
        return sizes[path]

    def target(origin: tuple[str, ...], dots: str, keys: str) -> tuple[tuple[str, ...], Any]:
        """As far as the reference can be followed without resolving anything."""
        path, node = (), config
        for key in (*origin[: -len(dots)], *re.findall(r"[\w-]+", keys)):
            if key not in (children := _children(node)):
                return (path, node) if isinstance(node, str) else (("",), None)
            path, node = (*path, key), children[key]  # type: ignore[assignment]
        return path, node

    if size((), config) > MOST_VALUES:
        raise too_many_values("the config's interpolations expand")


def _children(node: Any) -> dict[str, Any]:
    items = (
        node.items() if isinstance(node, dict) else enumerate(node) if type(node) is list else ()
    )
    return {str(key): item for key, item in items}


class Resolver:
    """Remembers what `${now:...}` gave, so that the jobs of a sweep agree on it."""

    def __init__(self) -> None:
        self._cache: dict[str, Any] = OmegaConf.get_cache(OmegaConf.create())

    def resolve(self, config: dict[str, Any]) -> dict[str, Any]:
        if config.get("reading") not in READINGS:
            raise unknown("reading", config.get("reading"), READINGS)
        _register("by_reading", _by_reading)
        try:
            _check_size(config)
            tree = OmegaConf.create(_own_hydra_node(config), flags={"allow_objects": True})
            OmegaConf.set_cache(tree, self._cache)
            resolved: Any = OmegaConf.to_container(tree, resolve=True, throw_on_missing=True)
        except RecursionError:
            raise too_deep("the config's interpolations") from None
        except OmegaConfBaseException as error:
            if "Missing mandatory value" in str(error):
                raise StudyError(f"this experiment needs {error.full_key}=...") from None
            raise StudyError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
        self._cache = OmegaConf.get_cache(tree)
        return resolved
