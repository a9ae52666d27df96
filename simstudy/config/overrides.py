"""The `key=value` words of a command line: read by Hydra's parser, and applied to a config."""

import itertools
import math
import os
import random
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from hydra.core.override_parser import types as grammar
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from simstudy.config.files import ConfigFiles
from simstudy.config.keys import FOLDER_KEYS
from simstudy.config.yaml_text import DEEPEST, too_deep
from simstudy.core.errors import StudyError, unknown
from simstudy.core.steps import as_mapping, named_specs
from simstudy.study.description import Study

# Paths and prose may be written without Hydra's quoting.
_TEXT_KEYS = ("runs", "data", "formula", "title", "aims", "name", "shard")
_LETTER = re.compile(r"[^\W\x00-\x7f]")
_WINDOWS_PATH = re.compile(r"(\\\\|[A-Za-z]:\\)[^,]*")  # whose backslashes Hydra takes for escapes
_FOLDER_KEYS = [f"hydra.{key}" for key in FOLDER_KEYS]


@dataclass(frozen=True)
class Override:
    key: str
    value: Any
    delete: bool = False
    word: str = ""  # as typed, or as it would be for one job of a sweep
    package: str | None = None

    @property
    def target(self) -> str:
        return f"{self.key}@{self.package}" if self.package else self.key


class Range:
    """Hydra's `range(...)`, counted before it is listed, in decimals so that 3 times 0.1 is 0.3."""

    def __init__(self, sweep: grammar.RangeSweep, word: str) -> None:
        numbers = (sweep.start, sweep.stop, sweep.step)
        self._start, stop, self._step = (Decimal(str(number)) for number in numbers)
        self._kind = int if all(isinstance(number, int) for number in numbers) else float
        self._shuffled = sweep.shuffle
        if not self._step or not all(n.is_finite() for n in (self._start, stop, self._step)):
            raise StudyError(f"{word} never ends: a range needs finite numbers and a step")
        self.count = math.ceil((stop - self._start) / self._step)
        if self.count < 1:
            raise StudyError(f"{word} has no values: write range(start,stop,step)")

    def values(self) -> list[float]:
        values = [self._kind(self._start + index * self._step) for index in range(self.count)]
        return random.sample(values, len(values)) if self._shuffled else values


@dataclass(frozen=True)
class Word:
    """One override, or a sweep over several."""

    key: str
    count: int
    overrides: Iterator[Override]  # lazy, as there may be too many


def _parse(word: str) -> grammar.Override:
    if max(itertools.accumulate((c in "[{(") - (c in ")}]") for c in word), default=0) > DEEPEST:
        raise too_deep(f"the brackets of {word.partition('=')[0][:40]}")
    try:
        # Hydra's grammar has no letters but ASCII's, and a factor may be called σ.
        key, sign, value = word.partition("=")
        parsed = OverridesParser.create().parse_override(_LETTER.sub("x", key) + sign + value)
        parsed.key_or_group = key.lstrip("+~")[: len(parsed.key_or_group)]
        return parsed
    except HydraException:
        if "=" not in word and not word.startswith(("~", "+")):
            raise StudyError(
                f"cannot read '{word}': it is neither a command nor key=value. To run a study of "
                f"that name, write experiment={word}; simstudy --help lists the commands"
            ) from None
        raise StudyError(
            f"cannot read '{word}'. Write key=value, and quote text with spaces or symbols "
            "twice: 'key=\"some text\"'"
        ) from None


def _is_text(key: str, text: str, sweep: bool) -> bool:
    if text in ("", "null") or text[0] in "'\"":
        return False
    if key == "experiment":
        return set(text).isdisjoint(",([$") or os.path.isfile(text)  # noqa: PTH113
    if _WINDOWS_PATH.fullmatch(text) or (_LETTER.search(text) and re.fullmatch(r"[\w.-]+", text)):
        return True
    swept = sweep and (("," in text and "(" not in text) or text.startswith("glob("))
    return key in _FOLDER_KEYS or (key in _TEXT_KEYS and not swept)


def read_override(word: str) -> Override:
    key, _, text = word.lstrip("+").partition("=")
    if _is_text(key, text, False):
        is_path = key == "experiment" and text.startswith("~")
        return Override(key, str(Path(text).expanduser()) if is_path else text, word=word)
    parsed = _parse(word)
    value: Any = parsed.value()
    if isinstance(value, grammar.RangeSweep) and key.startswith("design."):
        value = Range(value, word)
    elif parsed.is_sweep_override():
        as_list = f"write {key}=[{text}], or " if "(" not in text and key != "experiment" else ""
        raise StudyError(f"{word} has several values: {as_list}add -m for a sweep")
    return Override(parsed.key_or_group, value, parsed.is_delete(), word, parsed.package)


def parse_overrides(words: Sequence[str]) -> list[Override]:
    return [read_override(word) for word in words]


def _globbed(glob: grammar.Glob, group: str, files: ConfigFiles, word: str) -> list[str]:
    """As in a shell, `*` does not reach into subfolders."""
    depths = {pattern.count("/") for pattern in glob.include}
    options = [name for name in files.nested_options(group) if name.count("/") in depths]
    if not options:
        raise StudyError(f"{word}: glob chooses among a config group's files, and there are none")
    if not (names := glob.filter(options)):
        raise StudyError(f"{word} matches none of: {', '.join(options)}")
    plain = "_-./"
    return [n if all(c.isalnum() or c in plain for c in n) else repr(n) for n in names]


def read_word(word: str, files: ConfigFiles) -> Word:
    """A word of a sweep."""
    key, _, text = word.lstrip("+").partition("=")
    parsed = None if _is_text(key, text, True) else _parse(word)
    if parsed is None or not parsed.is_sweep_override():
        override = read_override(word)
        return Word(override.key, 1, iter([override]))
    if parsed.is_hydra_override():
        raise StudyError(f"{word}: Hydra's own settings cannot be swept")
    sweep = parsed.value()
    if isinstance(sweep, grammar.Glob):
        names = _globbed(sweep, parsed.key_or_group, files, word)
        count, values = len(names), iter(names)
    elif isinstance(sweep, grammar.RangeSweep):
        count, values = Range(sweep, word).count, _lazily(parsed)
    elif isinstance(sweep, grammar.ChoiceSweep):
        count, values = len(sweep.list), _lazily(parsed)
    else:
        raise StudyError(
            f"{word} needs a sweeper that samples. List the values, or write range(start,stop,"
            "step); `simstudy solve` finds the value at which a measure meets a target"
        )
    return Word(parsed.key_or_group, count, (read_override(f"{key}={value}") for value in values))


def _lazily(parsed: grammar.Override) -> Iterator[str]:
    yield from parsed.sweep_string_iterator()  # which lists a shuffled range when it is called


def cross_words(words: Sequence[Word], limit: int, times: int = 1) -> list[list[Override]]:
    """The overrides of each job, in a sweep that will run all of them so many `times`."""
    count = times * math.prod(word.count for word in words)
    if count > limit:
        raise StudyError(
            f"a sweep of {count:,} jobs is past the limit of {limit:,}. "
            f"If you mean it, raise the limit with limits.cells={count}"
        )
    return [list(job) for job in itertools.product(*(word.overrides for word in words))]


# Hydra would refuse a valid key that a file happens not to set, and accept any key after a `+`.
# Here the study's own validation judges every key alike.

_NAMED_FUNCTIONS = ("estimators", "measures", "losses")


def _opened(node: Any, path: list[str]) -> Any:
    """A node as a container, expanding the short forms of functions and of lists of them."""
    where = ".".join(path)
    if node is None or isinstance(node, dict):
        return node or {}
    if where in _NAMED_FUNCTIONS:
        return named_specs(node, where)
    if isinstance(node, list):
        return node
    if path[0] in ("model", "contamination", "setup", "plots", *_NAMED_FUNCTIONS):
        return as_mapping(node, where)
    raise StudyError(f"{where} is a single value, so there is no key inside it to set")


def _slot(node: Any, key: str, override: Override) -> Any:
    """A list's index, or a mapping's key, which in a file may be a number."""
    if isinstance(node, dict):
        return next((own for own in node if str(own) == key), key)
    if not (key.isdecimal() and int(key) < len(node)):
        parent = override.key.partition(f".{key}")[0]
        first = f"{parent}.0.{key}" if node and isinstance(node[0], dict) else f"{parent}.0"
        raise StudyError(
            f"{override.key}: {parent} is a list of {len(node)}. Give the whole list, or name an "
            f"entry by its place from 0, as in {first}"
        )
    return int(key)


def apply_override(config: dict[str, Any], override: Override) -> Any:
    """Returns the value that was there."""
    *parents, last = override.key.split(".")
    node: Any = config
    for depth, key in enumerate(parents):
        slot = _slot(node, key, override)
        inner = node.get(slot) if isinstance(node, dict) else node[slot]
        node[slot] = _opened(inner, parents[: depth + 1])
        node = node[slot]
    slot = _slot(node, last, override)
    old = node.get(slot) if isinstance(node, dict) else node[slot]
    if not override.delete:
        both_mappings = isinstance(override.value, dict) and isinstance(old, dict)
        node[slot] = old | override.value if both_mappings else override.value
    elif isinstance(node, dict) and slot not in node:
        raise unknown("key to remove", last, node)
    elif parents == ["design"] and isinstance(node, dict):
        node[slot] = None
    else:
        del node[slot]
    return old


def lift_exclusions(
    rules: list[dict[str, Any]], overrides: Sequence[Override]
) -> list[dict[str, Any]]:
    """Drop a rule if the overrides set every factor in it: those cells were asked for by name."""
    keys = {override.key for override in overrides}
    if "exclude" in keys:
        return rules
    return [rule for rule in rules if not all(f"design.{name}" in keys for name in rule)]


def drop_null_factors(study: Study) -> None:
    """A factor set to null, or removed with ~, leaves the design and whatever mentions it."""
    if not isinstance(study.design, dict):
        return
    for name in [name for name, values in study.design.items() if values is None]:
        del study.design[name]
        study.levels.pop(name, None)
        study.exclude = [rule for rule in study.exclude if name not in rule]
        for part in ("blocks", "rows", "columns"):
            if isinstance(keys := study.table.get(part), list):
                study.table[part] = [key for key in keys if key != name]
