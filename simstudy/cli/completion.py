"""Tab completion. Hydra writes the shell's scripts, which ask us for the candidates."""

import os
import re
import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hydra.core.plugins import Plugins
from hydra.plugins.completion_plugin import CompletionPlugin

from simstudy.cli.invocation import CommandLine
from simstudy.config.interpolations import READINGS
from simstudy.config.keys import KEYS
from simstudy.config.overrides import read_override
from simstudy.core.errors import StudyError, unknown

# The shell expands what we print, so a name with anything else in it is not offered.
_HARMLESS = re.compile(r"[+~]{0,2}[\w./=@-]+")


def _values(key: str, line: CommandLine) -> list[str]:
    if key == "reading":
        return list(READINGS)
    return [] if key == "runs" else list(line.loader.files.nested_options(key.partition("@")[0]))


def _inner_keys(parents: list[str], words: list[str], line: CommandLine) -> Iterator[str]:
    overrides = []
    for word in words:
        with suppress(StudyError):
            overrides.append(read_override(word))
    node: Any = line.draft(overrides).config
    for parent in parents:
        node = node.get(parent) if isinstance(node, dict) else None
    for key, value in node.items() if isinstance(node, dict) else ():
        yield ".".join([*parents, str(key)]) + ("." if isinstance(value, dict) else "=")


def _candidates(before: list[str], word: str, parser: ArgumentParser) -> list[str]:
    if word.startswith("-"):
        return re.findall(r"(?<![\w-])--[a-z-]+", parser.format_help())
    arguments = parser.parse_known_intermixed_args(before)[0]
    line = CommandLine.of(arguments)
    bare = word.lstrip("+~")
    prefix, (key, equals, _) = word.removesuffix(bare), bare.partition("=")
    if equals:
        found = [f"{key}={value}" for value in _values(key, line)]
    elif "." in key:
        found = list(_inner_keys(key.split(".")[:-1], arguments.words, line))
    else:
        groups = [group for group in line.loader.files.subgroups("") if group != "paper"]
        found = [f"{name}{'.' if name == 'design' else '='}" for name in [*KEYS, *groups]]
        if not arguments.words:
            found += re.findall(r"simstudy ([a-z-]+)\s", parser.format_usage())
    return [prefix + candidate for candidate in found]


def _query(parser: ArgumentParser) -> list[str]:
    text = os.environ.get("COMP_LINE", "")
    with suppress(ValueError):
        text = text[: int(os.environ.get("COMP_POINT", ""))]
    try:
        words = [os.path.expanduser(word) for word in shlex.split(text)[1:]]  # noqa: PTH111
        word = "" if not words or text[-1].isspace() else words.pop()
        if words and words[-1] in ("--config-dir", "--config-path", "-cd", "-cp"):
            return []  # the shell offers files
        found = _candidates(words, word, parser)
    except (ValueError, SystemExit):  # the line is only half written
        return []
    return sorted({own for own in found if own.startswith(word) and _HARMLESS.fullmatch(own)})


def complete(arguments: Namespace, parser: ArgumentParser) -> None:
    action, _, shell = "".join(arguments.words).partition("=")
    if action not in ("install", "uninstall", "query"):
        raise StudyError(
            'turn completion on with eval "$(simstudy -sc install=bash)", or the same with zsh; '
            "in fish, with simstudy -sc install=fish | source"
        )
    found: list[Any] = Plugins.instance().discover(CompletionPlugin)
    plugins = {plugin.provides(): plugin for plugin in found}
    if shell not in plugins:
        raise unknown("shell", shell, plugins)
    if action == "query":
        print("\n".join(_query(parser)))
        return
    program, sys.argv[0] = sys.argv[0], "simstudy"  # the name for which Hydra writes the script
    try:
        getattr(plugins[shell](None), action)()
    finally:
        sys.argv[0] = program
