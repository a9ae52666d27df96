"""Interpolations: `${design.n}`, `${by_reading:A,B}`, and Hydra's own."""

import re
from collections.abc import Iterator
from typing import Any

import omegaconf
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.core.errors import StudyError, unknown

READINGS = ("tables", "text")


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
    reference = re.compile(r"\$\{\s*(?:oc\.(?:select|dict\.\w+)\s*:\s*['\"]?)?\.*([\w-]+)")
    return {name for text in _texts(config) for name in reference.findall(text)}


def _own_hydra_node(node: Any) -> Any:
    """`${hydra:job.num}` would ask a running Hydra app, which may be the user's."""
    if isinstance(node, dict):
        return {key: _own_hydra_node(item) for key, item in node.items()}
    if isinstance(node, list):
        return [_own_hydra_node(item) for item in node]
    return node.replace("${hydra:", "${hydra.") if isinstance(node, str) else node


class Resolver:
    """Remembers what `${now:...}` gave, so that the jobs of a sweep agree on it."""

    def __init__(self) -> None:
        self._cache: dict[str, Any] = OmegaConf.get_cache(OmegaConf.create())

    def resolve(self, config: dict[str, Any]) -> dict[str, Any]:
        if config.get("reading") not in READINGS:
            raise unknown("reading", config.get("reading"), READINGS)
        _register("by_reading", _by_reading)
        try:
            tree = OmegaConf.create(_own_hydra_node(config), flags={"allow_objects": True})
            OmegaConf.set_cache(tree, self._cache)
            resolved: Any = OmegaConf.to_container(tree, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            if "Missing mandatory value" in str(error):
                raise StudyError(f"this experiment needs {error.full_key}=...") from None
            raise StudyError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
        self._cache = OmegaConf.get_cache(tree)
        return resolved
