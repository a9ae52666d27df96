"""The value of a factor at which a measure reaches a target."""

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from simstudy.api.folder import write_files
from simstudy.api.records import as_data
from simstudy.api.results import Results
from simstudy.api.solve.prober import Prober, design_rows, narrowed
from simstudy.api.solve.roots import LEAST_REPS, OutOfRange, Problem, Root, Search
from simstudy.core.errors import StudyError
from simstudy.core.factors import label, listed
from simstudy.core.messages import say
from simstudy.core.options import Count, OpenProportion, Positive, Real, section
from simstudy.core.steps import accepted_settings, as_mapping, find_function, named_specs
from simstudy.engine.execution import Execution
from simstudy.measures import goals
from simstudy.measures.uncertainty import Measured
from simstudy.store.folders import Folders
from simstudy.study.description import Study
from simstudy.study.hashes.code import digest

_FEWEST_STEPS = 10  # in a range whose whole ends are taken to mean a whole factor


@dataclass(frozen=True)
class Question:
    """The arguments of `solve` that decide its answer."""

    factor: str
    target: Real
    between: tuple[Real, Real]
    measure: Any = None
    where: dict[str, Any] = field(default_factory=dict)
    integer: bool | None = None
    tolerance: Positive | None = None
    level: OpenProportion = 0.95
    max_reps: Count = 200_000


@dataclass(frozen=True, repr=False)
class Solution:
    """Returned by `solve`.

    Attributes:
        value: Where the measure equals the target. It lies between integers for a whole factor.
        lower, upper: Its Monte Carlo interval.
        whole: For a whole factor, the nearest integer on the side where the measure is better or,
            if it has no better side, the next one up.
        replications: All that the search used, computed now or found in the store.
        results: The measure at each value that was tried.
    """

    value: float
    lower: float
    upper: float
    whole: int | None
    replications: int
    results: Results
    _question: Question
    _sentences: list[str]

    def __repr__(self) -> str:
        return "\n".join(self._sentences)

    def plot(self) -> Any:
        """A matplotlib figure of the values tried, and of those near the answer."""
        from simstudy.report.plots.of_search import Crossing, search_plot

        asked = self._question
        crossing = Crossing(asked.factor, asked.target, self.value, self.lower, self.upper)
        return search_plot(self.results, asked.where, crossing, self._sentences[0])


def _signs_of_type(study: Study, factor: str) -> list[Any]:
    """The values and annotations that the study has for the factor."""
    design: Any = study.design
    rows = design_rows(study)
    signs = listed(design.get(factor, [])) if rows is None else [row.get(factor) for row in rows]
    specs: dict[str, Any] = {"model": study.model, "contamination": study.contamination}
    for name, spec in named_specs(study.estimators, "estimators").items():
        specs[f"estimators.{name}"] = {"_target_": name, **spec}
    for where, spec in specs.items():
        if spec:
            spec = as_mapping(spec, where)
            function = find_function(spec.get("_target_"), where)
            if parameter := accepted_settings(function, where).get(factor):
                annotation = getattr(parameter.annotation, "__origin__", parameter.annotation)
                signs += [spec.get(factor), parameter.default, annotation]
    return signs


def _is_whole(study: Study, factor: str, between: Sequence[Any]) -> bool:
    signs = _signs_of_type(study, factor)
    annotations = [sign for sign in signs if isinstance(sign, type | str)]
    if factor == "n" or int in annotations or "int" in annotations:
        return True
    if float in annotations or "float" in annotations or any(isinstance(s, float) for s in signs):
        return False
    whole_ends = all(isinstance(end, Integral) for end in between)
    return whole_ends and between[1] - between[0] >= _FEWEST_STEPS


def _problem(question: Question, whole: bool, scale: float | None) -> Problem:
    """`scale` is that of a measure that is a proportion, else None."""
    low, high = question.between
    if whole:
        low, high = math.ceil(low), math.floor(high)
    if not low < high:
        raise StudyError(f"between={label(question.between)} must be a range, its lower end first")
    if question.max_reps < LEAST_REPS:
        raise StudyError(f"max_reps={question.max_reps} is too few: a search needs {LEAST_REPS:,}")
    target = question.target / (scale or 1)
    if scale and not 0 < target < 1:
        raise StudyError(f"target={label(question.target)} must be between 0 and {label(scale)}")
    limits = question.tolerance, question.level, question.max_reps
    return Problem(target, low, high, whole, scale is not None, *limits)


def _out_of_range(question: Question, problem: Problem, prober: Prober) -> StudyError:
    ends = {x: prober.rows[x] for x in (problem.low, problem.high)}
    values = [f"{row['value']:.3g} at {question.factor} = {label(x)}" for x, row in ends.items()]
    distances = [abs(row["value"] - question.target) for row in ends.values()]
    advice = "Give another range"
    if distances[0] != distances[1]:
        advice = "Try a higher range" if distances[1] < distances[0] else "Try a lower range"
    return StudyError(
        f"the target {label(question.target)} is outside the range: "
        f"{ends[problem.low]['measure']} is {' and '.join(values)}. {advice}, or a narrower one "
        "if the measure rises and then falls"
    )


def _answer(question: Question, problem: Problem, root: Root, name: str) -> str:
    target, width = label(question.target), root.upper - root.lower
    if math.isinf(width):
        return (
            f"The {name} may reach {target} near {question.factor} = {root.value:.4g}, but the "
            "search could not bound the answer. Try a wider range, or raise max_reps."
        )
    digits = 1 - math.floor(math.log10(width or problem.tolerance_at(root.value)))
    value, lower, upper = (f"{number:.{min(max(digits, 0), 8)}f}" for number in root[:3])
    return (
        f"The {name} reaches {target} at {question.factor} = {value} "
        f"({100 * question.level:g}% Monte Carlo interval {lower} to {upper})."
    )


def _in_whole_numbers(factor: str, root: Root, rounded: Callable[[float], int]) -> str:
    lower, upper = rounded(root.lower), rounded(root.upper)
    doubt = f" ({lower} to {upper})" if lower != upper else ""
    return f"In whole numbers, {factor} = {rounded(root.value)}{doubt}."


def _cautions(question: Question, search: Search, root: Root) -> Iterator[str]:
    problem = search.problem
    if search.looks_flat:
        yield "At neither end of the range could the measure be told from the target."
    if math.isinf(root.upper - root.lower):
        return
    if root.excess > 1:
        yield (
            f"The interval is wider than ±{problem.tolerance_at(root.value):.2g}, at the limit of "
            f"max_reps={question.max_reps}."
        )
    if root.lower < problem.low or root.upper > problem.high:
        yield "The interval reaches past the range, so the answer may lie outside it."


def solve_study(
    study: Study, settings: Mapping[str, Any], execution: Execution, quiet: bool, command: str = ""
) -> Solution:
    question = section(Question, dict(settings), "")
    factor, whole = question.factor, question.integer
    if whole is None:
        whole = _is_whole(study, factor, settings["between"])
    study = narrowed(study, factor, question.measure, question.where)
    suffix = digest(json.dumps(as_data([vars(study), vars(question)])))[:8]
    folder = Folders(execution.root.resolve()).claim(f"{study.name}-{suffix}")
    prober = Prober(study, factor, question.where, execution, folder, command)
    ends = _problem(question, whole, None)
    measure = prober.plan({ends.low: 1, ends.high: 1}).measures[0]
    is_share = measure.built_in in goals.SHARES and not isinstance(measure.scale, str)
    scale = float(measure.scale) if is_share and not study.exact else None

    def evaluate(reps: Mapping[float, int]) -> dict[float, Measured]:
        if not quiet:
            tried = ", ".join(f"{label(x)} ({count:,})" for x, count in sorted(reps.items()))
            say(f"Trying {factor} (replications): {tried}")
        return {x: point.times(1 / (scale or 1)) for x, point in prober(reps).items()}

    search = Search(_problem(question, whole, scale), evaluate)
    try:
        root = search.solve()
    except OutOfRange:
        prober.results(search.reps)
        raise _out_of_range(question, search.problem, prober) from None
    row, replications = prober.rows[ends.low], sum(search.reps.values())
    names = [str(study.labels.get(row[key], row[key])) for key in ("measure", "estimator")]
    sentences, nearest = [_answer(question, search.problem, root, " of ".join(names))], None
    if whole:
        rises = prober.rows[ends.high]["value"] > row["value"]
        worsens = measure.goal_at(1, False).better == ("lower" if rises else "higher")
        rounded: Callable[[float], int] = math.floor if worsens else math.ceil
        nearest = rounded(root.value)
        if math.isfinite(root.upper - root.lower):
            sentences.append(_in_whole_numbers(factor, root, rounded))
    sentences += _cautions(question, search, root)
    sentences.append(f"The search used {replications:,} replications.")
    results = prober.results(search.reps)
    results.record.notes[:0] = sentences
    results = Results(results.record, results.folder)
    write_files(results)
    return Solution(*root[:3], nearest, replications, results, question, sentences)


def solve(
    study: Study,
    factor: str,
    *,
    target: float,
    between: tuple[float, float],
    measure: Any = None,
    estimator: str | None = None,
    coefficient: str | None = None,
    where: Mapping[str, Any] | None = None,
    integer: bool | None = None,
    tolerance: float | None = None,
    level: float = 0.95,
    max_reps: int = 200_000,
    jobs: int | None = None,
    runs: str | os.PathLike[str] = "runs",
    quiet: bool = False,
) -> Solution:
    """The value of `factor` at which `measure` equals `target`, with a Monte Carlo interval.

    Args:
        study: Its own values of the factor, and its `reps`, are not used.
        between: A range in which the measure crosses the target once.
        measure: One of the study's, or any other. It may be left out if the study has only one.
        estimator, coefficient, where: Which, if there are several; `where` has the other factors.
        integer: Whether the factor takes whole numbers only, if the study does not show it.
        tolerance: The half-width to aim for. Default: 1.5% of the answer; see docs/solve.md.
        level: That of the interval.
        max_reps: The most replications in all.
        jobs, runs, quiet: As for `run`.
    """
    chosen = {"estimator": estimator, "coefficient": coefficient}
    settings: dict[str, Any] = {"factor": factor, "target": target, "between": listed(between)}
    settings["where"] = {**(where or {}), **{k: v for k, v in chosen.items() if v is not None}}
    settings |= {"measure": measure, "integer": integer, "tolerance": tolerance}
    settings |= {"level": level, "max_reps": max_reps}
    execution = section(Execution, {"jobs": jobs, "runs": os.fspath(runs)}, "")
    return solve_study(study, settings, execution, quiet)
