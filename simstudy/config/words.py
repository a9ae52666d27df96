"""The `key=value` words of a command line, read by Hydra's parser."""

import itertools
import math
import os
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from hydra.core.override_parser import types as grammar
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from simstudy.config.files import ConfigFiles
from simstudy.config.hydra_keys import FOLDER_KEYS
from simstudy.config.yaml_text import DEEPEST, too_deep
from simstudy.core.errors import StudyError

# Paths and prose may be written without Hydra's quoting.
_TEXT_KEYS = ("runs", "data", "formula", "title", "aims", "name", "shard")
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
        return OverridesParser.create().parse_override(word)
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
