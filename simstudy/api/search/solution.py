"""The value of a factor at which a measure reaches a target."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.api.folder import folder_of
from simstudy.api.results import Results
from simstudy.api.search.prober import Prober, narrowed, study_at
from simstudy.api.search.probing import is_declared_whole, signs_of_type
from simstudy.api.search.roots import LEAST_REPS, OutOfRange, Problem, Root, Search
from simstudy.core.errors import StudyError
from simstudy.core.factors import label, listed
from simstudy.core.messages import for_output, quietly, say
from simstudy.core.notes import Note
from simstudy.core.options import Count, OpenProportion, Positive, Real, section
from simstudy.engine.execution import Execution
from simstudy.measures.uncertainty import Measured
from simstudy.report.names import Names
from simstudy.report.tables.sentences import failures
from simstudy.study.description import Function, Study
from simstudy.study.plan import make_plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    """The answer of `solve`. Print it for the answer in words, with all that casts doubt on it.

    Attributes:
        value: Where the measure equals the target. It lies between integers for a whole factor.
        lower: The lower limit of its Monte Carlo interval.
        upper: The upper limit. A limit that the search could not establish is infinite, and
            `value` is then no more than a guess.
        whole: For a whole factor, the nearest integer on the side where the measure is better or,
            if it has no better side, the next one up. Otherwise None.
        replications: All that the search used, computed now or found in the store.
        results: The `Results` of the values tried, with their `failures` and `checks`.

    Example:
        >>> import simstudy
        >>> def normal(rng, n):
        ...     return simstudy.Sample(y=rng.normal(size=n), truth=0)
        >>> study = simstudy.Study(model=normal, estimators={"mean": lambda s: s.y.mean()})
        >>> solution = simstudy.solve(
        ...     study, "n", measure="rmse", target=0.4, between=(2, 50), jobs=1, quiet=True
        ... )
        >>> solution.lower < 6.25 < solution.upper, solution.whole
        (True, 7)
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
        return for_output("\n".join(self._sentences))

    def plot(self) -> "Figure":
        """A matplotlib figure of the values tried, and of those near the answer.

        Returns:
            The figure. Save it with `.savefig("answer.pdf")`.
        """
        from simstudy.report.plots.of_search import Crossing, search_plot

        asked = self._question
        crossing = Crossing(asked.factor, asked.target, self.value, self.lower, self.upper)
        return search_plot(self.results, asked.where, crossing, self._sentences[0])


def _is_whole(study: Study, factor: str, between: Sequence[Any]) -> bool:
    if is_declared_whole(study, factor):
        return True
    signs = signs_of_type(study, factor)
    annotations = [sign for sign in signs if isinstance(sign, type | str)]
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


def _out_of_range(question: Question, problem: Problem, prober: Prober) -> str:
    ends = {x: prober.rows[x] for x in (problem.low, problem.high)}
    values = [f"{row['value']:.3g} at {question.factor} = {label(x)}" for x, row in ends.items()]
    distances = [abs(row["value"] - question.target) for row in ends.values()]
    advice = "Give another range"
    if distances[0] != distances[1]:
        advice = "Try a higher range" if distances[1] < distances[0] else "Try a lower range"
    return (
        f"the target {label(question.target)} is outside the range: "
        f"{ends[problem.low]['measure']} is {' and '.join(values)}. {advice}, or a narrower one "
        "if the measure rises and then falls."
    )


def _not_crossed(question: Question, side: int, prober: Prober, name: str) -> str:
    errors = {x: side * (row["value"] - question.target) for x, row in prober.rows.items()}
    best = max(errors, key=lambda x: errors[x] - 2 * np.nan_to_num(prober.rows[x]["mcse"]))
    row, beyond = prober.rows[best], "above" if side > 0 else "below"
    return (
        f"The {name} may never cross {label(question.target)}: no value tried is clearly {beyond} "
        f"it. At {question.factor} = {label(best)} it is {row['value']:.3g}, with a Monte Carlo "
        f"error of {row['mcse']:.2g}. Try a wider range, or raise max_reps."
    )


def _answer(question: Question, search: Search, root: Root, prober: Prober, name: str) -> str:
    problem, target, width = search.problem, label(question.target), root.upper - root.lower
    if len(unseen := search.sides_unseen) == 1:
        return _not_crossed(question, unseen.pop(), prober, name)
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
    if len(search.sides_unseen) == 2:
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


def _doubts(results: Results) -> Iterator[str]:
    """What stands under the table of the values tried bears on the answer too."""
    record = results.record
    yield from failures(record, Names(record.labels))
    yield from (str(note) for note in record.notes if note.code != "solution")


def solve_study(
    study: Study, settings: Mapping[str, Any], execution: Execution, command: str = ""
) -> Solution:
    question = section(Question, dict(settings), "")
    factor, whole = question.factor, question.integer
    if whole is None:
        whole = _is_whole(study, factor, settings["between"])
    study = narrowed(study, factor, question.measure, question.where)
    ends = _problem(question, whole, None)
    plan = make_plan(study_at(study, factor, [ends.low, ends.high]))
    folder, measure = folder_of(plan, execution.root, vars(question)), plan.measures[0]
    prober = Prober(study, factor, question.where, execution, folder, command)
    prober.plan({ends.low: 1, ends.high: 1})  # refuses a `where` that leaves a choice
    is_share = measure.traits.unit == "share" and not isinstance(measure.scale, str)
    scale = float(measure.scale) if is_share and not study.exact else None

    def evaluate(reps: Mapping[float, int]) -> dict[float, Measured]:
        tried = ", ".join(f"{label(x)} ({count:,})" for x, count in sorted(reps.items()))
        say(f"Trying {factor} (replications): {tried}")
        return {x: point.times(1 / (scale or 1)) for x, point in prober(reps).items()}

    search = Search(_problem(question, whole, scale), evaluate)
    try:
        root = search.solve()
    except OutOfRange:
        # A broken study is as likely a cause as a wrong range.
        doubts = _doubts(prober.results(search.reps))
        raise StudyError(
            "\n".join([_out_of_range(question, search.problem, prober), *doubts])
        ) from None
    row, replications = prober.rows[ends.low], sum(search.reps.values())
    names = [str(study.labels.get(row[key], row[key])) for key in ("measure", "estimator")]
    sentences, nearest = [_answer(question, search, root, prober, " of ".join(names))], None
    if whole:
        rises = prober.rows[ends.high]["value"] > row["value"]
        worsens = measure.goal_at(1).better == ("lower" if rises else "higher")
        rounded: Callable[[float], int] = math.floor if worsens else math.ceil
        nearest = rounded(root.value)
        if math.isfinite(root.upper - root.lower):
            sentences.append(_in_whole_numbers(factor, root, rounded))
    sentences += _cautions(question, search, root)
    sentences.append(f"The search used {replications:,} replications.")
    results = prober.results(search.reps, [Note("solution", text) for text in sentences])
    sentences += _doubts(results)
    value, lower, upper = map(float, root[:3])
    return Solution(value, lower, upper, nearest, replications, results, question, sentences)


def solve(
    study: Study,
    factor: str,
    *,
    target: float,
    between: tuple[float, float],
    measure: Function | None = None,
    estimator: str | None = None,
    coefficient: str | None = None,
    where: Mapping[str, object] | None = None,
    integer: bool | None = None,
    tolerance: float | None = None,
    level: float = 0.95,
    max_reps: int = 200_000,
    jobs: int | None = None,
    runs: str | os.PathLike[str] = "runs",
    quiet: bool = False,
) -> Solution:
    """Find the value of a factor at which a measure reaches a target, such as n for 80% power.

    The search spends most of its replications near the answer, and confirms that the measure lies
    on both sides of the target. Its fits go into the store, so a second search computes nothing.

    Args:
        study: Its own values of the factor, and its `reps`, are not used.
        factor: A factor of the design, or any setting of the model or of an estimator.
        target: On the measure's scale in the study: 80 for a power with `scale: 100`.
        between: A range of the factor in which the measure crosses the target once.
        measure: One of the study's, or any other. It may be left out if the study has only one.
        estimator: Which method, if there are several.
        coefficient: Which estimand, if there are several.
        where: The values of the other factors, of settings, or of a column of the summary, such
            as an `alpha` of which the measure lists several.
        integer: Whether the factor takes whole numbers only. By default it does if it is called
            `n` or annotated `int`, or if the ends of `between` are integers at least 10 apart and
            the study has no float for it as a level, default or annotation.
        tolerance: The half-width of the interval to aim for. By default 1.5% of the answer, but
            no less than 1 for a whole factor (5% of an answer under 20), or than 0.5% of a range
            that holds 0.
        level: The confidence level of the interval.
        max_reps: The most replications in all. The answer says if they did not suffice.
        jobs: Worker processes, as for `run`.
        runs: The folder for all output, as for `run`.
        quiet: Print nothing while searching.

    Returns:
        A `Solution`, with the value and its Monte Carlo interval.

    Raises:
        StudyError: If the measure is clearly on the same side of the target at both ends of the
            range. The message gives its values there.

    Example:
        The effect that a one-sided z test finds half of the time is its critical value:

        >>> import simstudy
        >>> def normal(rng, effect):
        ...     return simstudy.Sample(y=rng.normal(effect, size=1), truth=effect)
        >>> def z_test(sample):
        ...     return simstudy.Fit(reject=sample.y[0] > 1.645)
        >>> study = simstudy.Study(model=normal, estimators=[z_test], measures=["power"])
        >>> solution = simstudy.solve(
        ...     study, "effect", target=0.5, between=(0, 4), tolerance=0.1, jobs=1, quiet=True
        ... )
        >>> solution.lower < 1.645 < solution.upper
        True
    """
    chosen = {"estimator": estimator, "coefficient": coefficient}
    settings: dict[str, Any] = {"factor": factor, "target": target, "between": listed(between)}
    settings["where"] = {**(where or {}), **{k: v for k, v in chosen.items() if v is not None}}
    settings |= {"measure": measure, "integer": integer, "tolerance": tolerance}
    settings |= {"level": level, "max_reps": max_reps}
    execution = section(Execution, {"jobs": jobs, "runs": os.fspath(runs)}, "")
    with quietly(quiet):
        return solve_study(study, settings, execution)
