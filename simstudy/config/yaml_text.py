"""The text of a user's YAML file, mended where YAML would not read what its author sees."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.readers.text import read_text

MOST_VALUES, DEEPEST = 200_000, 40
# These look like a space, or like nothing, but to YAML they are letters.
_ODD = "\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000"
_GAP = f"[ \t{_ODD}]"
_AS_SPACE = {0x200B: None, 0x2060: None} | dict.fromkeys(
    [0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "
)
_KEY = rf"(?:(?:override|optional){_GAP}+)?[^\s{_ODD}:#\"'\[{{]+"
_LINE = re.compile(
    rf"(?P<indent>[ {_ODD}]*)(?P<head>(?:-{_GAP}+)*(?:{_KEY}{_GAP}*:(?:{_GAP}+|$))?)(?P<value>.*)"
)
_QUOTED_OR_GAP = re.compile(rf"\"(?:\\.|[^\"\\])*\"|'[^']*'|(?P<gap>{_GAP}+)")
_LAST_GAP = re.compile(rf"\"(?:\\.|[^\"\\])*\"|'[^']*'|(?P<gap>{_GAP}+(?=#|$))")
_BASE_60 = re.compile(r"[-+]?\d+(:[0-5]?\d)+(\.\d*)?")
_BASE_8 = re.compile(r"[-+]?0+[1-7][0-7]+")
_HINTS = {
    "found character '\\t'": "Indent with spaces, not tabs.",
    "could not find expected ':'": "A key needs a colon and then a space.",
    "mapping values are not allowed": "Check the indentation, and quote text that holds a colon.",
    "GrammarParseError": "`${` starts an interpolation; as plain text it is `\\${`.",
}


def _plain_spaces(text: str) -> str:
    return text.translate(_AS_SPACE).replace("\t", " ")


def _mended(line: str) -> str:
    """Ordinary spaces wherever they are syntax. Prose keeps its own."""
    parts = _LINE.match(line)
    assert parts  # every part is optional
    gaps = _QUOTED_OR_GAP if parts["value"].startswith(("[", "{", "#")) else _LAST_GAP
    value = gaps.sub(lambda m: _plain_spaces(m[0]) if m["gap"] else m[0], parts["value"])
    return _plain_spaces(parts["indent"] + parts["head"]) + value


def _place(path: Path, token: Any) -> str:
    return f"{path}, line {token.start_mark.line + 1}"


def _check_colons(tokens: list[Any], path: Path) -> None:
    """In braces, YAML takes what lacks `: ` for a key whose value is null."""
    in_braces = [False]
    for before, token in pairwise(tokens):
        if before.id in ("{", "["):
            in_braces.append(before.id == "{")
        elif before.id in ("}", "]"):
            in_braces.pop()
        if in_braces[-1] and before.id in ("{", ",") and isinstance(token, yaml.ScalarToken):
            problem = (
                f"{_place(path, token)}: '{token.value}' is a key with no value. "
                "Write {key: value} with a space after the colon, a list as [1, 2], a decimal as "
                "0.5, and text with a comma in quotes."
            )
            if re.search(r"[:=]|^[-+]?\.?\d", token.value):
                raise StudyError(problem)
            say(problem)


def _numbers_as_written(text: str, tokens: list[Any], path: Path) -> str:
    """YAML reads the ratio 1:2 as 62, Slurm's 2:00:00 as 7200, and 010 as 8."""
    scalars: list[Any] = [token for token in tokens if isinstance(token, yaml.ScalarToken)]
    for before, token in reversed(list(pairwise(scalars))):
        if not token.plain:
            continue
        if _BASE_60.fullmatch(token.value) and before.value != "time_limit":  # in seconds
            text = f"{text[: token.start_mark.index]}'{token.value}'{text[token.end_mark.index :]}"
        elif _BASE_8.fullmatch(token.value):
            raise StudyError(
                f"{_place(path, token)}: YAML reads {token.value} as {int(token.value, 8)}. Write "
                "that or the number that you mean without the zero, or put it in quotes"
            )
    return text


def _values_by_key(node: Any, found: dict[str, list[Any]], key: str = "") -> None:
    """The scalars under each key, at any depth: its value, its items, or its own keys."""
    if isinstance(node, yaml.ScalarNode):
        found.setdefault(key, []).append(node)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _values_by_key(item, found, key)
    elif node is not None:
        for inner, item in node.value:
            _values_by_key(inner, found, key)
            _values_by_key(item, found, str(inner.value))


def _words_as_written(text: str) -> str:
    """In `dose: [no, low, high]` the first is a level like the others, and not false."""
    found: dict[str, list[Any]] = {}
    for key, node in getattr(yaml.compose(text), "value", None) or ():
        if key.value in ("design", "levels", "exclude"):
            _values_by_key(node, found)
    spans = {
        (node.start_mark.index, node.end_mark.index)
        for nodes in found.values()
        if any(node.tag.endswith(":str") and "${" not in node.value for node in nodes)
        for node in nodes
        if node.tag.endswith(":bool") and node.value.lower() not in ("true", "false")
    }
    for start, stop in sorted(spans, reverse=True):
        if text[start:stop].isalpha():
            text = f"{text[:start]}'{text[start:stop]}'{text[stop:]}"
    return text


def too_many_values(what: str) -> StudyError:
    return StudyError(
        f"{what} to more than {MOST_VALUES:,} values, which is the limit for a config. "
        "Put data in a file of their own, or a factor's values in range(start,stop,step)"
    )


def too_deep(what: str) -> StudyError:
    return StudyError(f"{what} are nested past the limit of {DEEPEST} levels")


def _check_size(text: str, path: Path) -> None:
    """By counting, before anything is built: a few aliases can stand for a billion values."""
    total, sizes = 0, dict[str | None, int]()
    opened: list[tuple[str | None, int]] = []  # each collection's anchor, and the total before it
    for event in yaml.parse(text):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            sizes[event.anchor] = MOST_VALUES  # an alias within its own anchor never ends
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        elif isinstance(event, yaml.NodeEvent):
            total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if total > MOST_VALUES:
            raise too_many_values(f"{path}, with its aliases, expands")
        if len(opened) > DEEPEST:
            raise too_deep(f"the lists and mappings of {path}")


def read_yaml(path: Path) -> str:
    """Text that is known to hold a mapping."""
    text = "\n".join(map(_mended, read_text(path).split("\n")))
    try:
        _check_size(text, path)
        content = yaml.safe_load(text) or {}
    except yaml.YAMLError as error:
        raise invalid_yaml(path, error) from None
    if not isinstance(content, dict) or not isinstance(content.get("defaults", []), list):
        raise StudyError(f"{path} must hold `key: value` lines, and a list under `defaults`")
    tokens = list(yaml.scan(text))
    _check_colons(tokens, path)
    return _words_as_written(_numbers_as_written(text, tokens, path))


def invalid_yaml(path: Path, error: Exception) -> StudyError:
    detail = re.sub(r'in "<(unicode string|file)>"', "in the file", str(error))
    hints = [hint for sign, hint in _HINTS.items() if sign in type(error).__name__ + detail]
    return StudyError("\n".join([f"{path} is not valid YAML: {detail}", *hints]))
