"""The commands that take the arguments of a Python function: `summarise` and the searches."""

import re
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from itertools import takewhile
from pathlib import Path
from typing import Any

from simstudy.api.folder import write_report_if_stale
from simstudy.api.outside import results_of_table
from simstudy.api.search.solution import Question, solve_study
from simstudy.api.search.worst import worst_cases
from simstudy.cli.invocation import PROGRAM, read_invocations
from simstudy.config.loader import Config
from simstudy.config.overrides import read_override
from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.core.shell import typed, words_of
from simstudy.external.roles import ROLES
from simstudy.report.canvas import render
from simstudy.store.files import write_atomically

# A column's name may hold any character, so these are not read as Hydra would read them.
_TEXT = {*ROLES, "factor", "truth", "ok", "name", "title", "aims", "runs", "encoding", "sheet"}
_TEXT |= {f"published.{key}" for key in ("table", "source", "encoding", "sheet")}
_LISTS = ("measures", "between")


def _value(key: str, text: str) -> Any:
    if key == "truth":
        with suppress(ValueError):
            return float(text)
    if key in ("by", "ignore") or (key in ROLES and text.startswith("[") and text.endswith("]")):
        return [name.strip(" '\"") for name in text.strip("[]").split(",") if name]
    if (key in _TEXT or key.partition(".")[0] in ROLES) and not text.startswith(
        ("{", "[", "'", '"')
    ):
        return text
    if (key in _LISTS or key.startswith("over.")) and not text.startswith(("{", "[")):
        text = f"[{text}]"
    return read_override(f"{key}={text}").value


def _settings(words: Sequence[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for word in words:
        key, _, text = word.lstrip("+").partition("=")
        *parents, last = key.split(".")
        node = settings
        for parent in parents:
            node = node.setdefault(parent, {})
            if not isinstance(node, dict):
                raise StudyError(f"{word}: {parent} is already given as a whole")
        node[last] = _value(key, text)
    return settings


def summarise(arguments: Namespace, width: int) -> None:
    files = list(takewhile(lambda word: "=" not in word or Path(word).is_file(), arguments.words))
    words = arguments.words[len(files) :]
    if not files or not all("=" in word for word in words):
        raise StudyError(
            "give a file or several, then key=value for their columns: simstudy summarise "
            "estimates.csv estimate=b se=s estimator=method replication=run truth=0.5 by=n"
        )
    settings = _settings(words)
    report = settings.pop("report", True)
    results = results_of_table(files, settings, typed([*PROGRAM, "summarise", *arguments.words]))
    print(results.table(width=width), flush=True)
    if report:
        write_report_if_stale(results)
    say(f"The results are in {results.folder}")


def _searched(
    arguments: Namespace, name: str, words: list[str], own: list[str]
) -> tuple[Config, str]:
    """The config that the words other than the search's `own` make, and the whole command."""
    arguments.words = [word for word in words if word not in own]
    invocation, *others = read_invocations(arguments)
    if others or invocation.config.execution.shard:
        raise StudyError(f"{name} chooses each step from the last, so it has no sweep or shard")
    if invocation.config.folders.job:
        say(f"hydra.run.dir has no effect with {name}: runs=DIR moves its output.")
    rest = words_of(invocation.command)[len(PROGRAM) :]
    return invocation.config, typed([*PROGRAM, name, *own, *rest])


def worst_case(arguments: Namespace, width: int) -> None:
    own = [word for word in arguments.words if re.match(r"\+?(over|measure)[.=]", word)]
    if "over" not in (settings := _settings(own)):
        raise StudyError("give a range: simstudy worst-case experiment=gervini_table5 over.k=0.5,8")
    config, command = _searched(arguments, "worst-case", arguments.words, own)
    measure = settings.get("measure")
    results = worst_cases(config.study, settings["over"], measure, config.execution, command)
    print(results.table(width=width), flush=True)
    write_report_if_stale(results, config.execution.jobs)
    say(f"Tables, plots and report.html are in {results.folder}")


def solve(arguments: Namespace) -> None:
    words = [word if "=" in word or "~" in word else f"factor={word}" for word in arguments.words]
    own_keys = {"estimator", "coefficient", *(field.name for field in fields(Question))}
    own = [word for word in words if word.partition("=")[0].partition(".")[0] in own_keys]
    settings = _settings(own)
    if not {"factor", "target", "between"} <= settings.keys():
        raise StudyError(
            "give a factor, a target and a range: simstudy solve n experiment=NAME measure=power "
            "target=0.8 between=10,500"
        )
    for key in ("estimator", "coefficient"):
        if key in settings:
            settings.setdefault("where", {})[key] = settings.pop(key)
    config, command = _searched(arguments, "solve", words, own)
    solution = solve_study(config.study, settings, config.execution, command)
    print(solution, flush=True)
    folder = solution.results.folder
    for suffix, content in render(solution.plot()).items():
        write_atomically(folder / f"solution.{suffix}", content)
    say(f"The values tried and their plot, solution.pdf, are in {folder}")
