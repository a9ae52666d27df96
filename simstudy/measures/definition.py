"""A measure as a study asks for it: a function, and where and on what scale it is reported."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from inspect import Parameter
from typing import Annotated, Any, Literal

from msgspec import Meta

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, legible, listed
from simstudy.core.options import Real, annotations, convert, parameters
from simstudy.core.sections import Layout
from simstudy.core.steps import Step, accepted_settings, find_function, named_specs, resolve
from simstudy.measures import goals, performance
from simstudy.measures.estimates import USUAL_ALPHA, USUAL_LEVEL, Setting, complement
from simstudy.measures.goals import Goal
from simstudy.measures.hypothesis import Hypothesis, Standing

# Built-in measures that are means over the replications, and so can be pooled.
_POOLABLE = ("estimate", "bias", "relative_bias", "mse", "mae", "interval_length", "log_loss_ratio")
# Entries of the library's `losses` of which less is not better.
_DIAGNOSTICS = ("weight", "trace_efficiency")
# What a study may say of any measure, besides the settings of its function.
_OPTIONS = {"name", "scale", "pool", "reference", "where", "keys", "digits", "goal"}
# By built-in measure, the setting that may be a list: there is then a measure for each value.
_LISTED = {
    **dict.fromkeys(goals.OF_TESTS, "alpha"),
    "quantile": "prob",
    "share": "category",
}
# A loss or a column may have had one of these names before it was a measure's, and keeps it.
_SINCE_0_2 = (*goals.OF_FAMILIES, "fallback_rate", "quantile", "share", "size_adjusted_power")
AT_MOST = ("at most", "at_most")
_BOUNDED = (*goals.TESTS, *goals.ERROR_RATES)
_FIXED_COLUMNS = ("coefficient", "estimator", "measure", "value", "mcse", "n_used", "n_failed")


def _built_in_name(function: object) -> str:
    name = getattr(function, "__name__", "")
    return name if name in performance.__all__ and getattr(performance, name) is function else ""


@dataclass(frozen=True)
class Measure:
    """One entry of a study's `measures`, or one value of a list in it.

    Attributes:
        losses: The study's, of which less is better.
        factors: Those that the function takes as parameters.
        column: That of the summary for a user's parts, or for the categories of a share.
        setting: Whether the study uses a fit's own limits, or its decision, at another level.
    """

    step: Step
    name: str
    losses: list[str]
    scale: Real | Literal["n", "sqrt_n"] = 1.0
    pool: bool = False
    reference: str | None = None
    where: dict[str, Any] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    digits: Annotated[int, Meta(ge=0, le=15)] | None = None
    goal: Real | Literal["low", "high", "at most", "at_most", "none"] | None = None
    factors: tuple[str, ...] = ()
    column: str = ""
    remarks: tuple[str, ...] = ()
    setting: Setting = field(default=Setting())

    @cached_property
    def built_in(self) -> str:
        """The name of the function if it is one of ours, else empty."""
        return _built_in_name(self.step.function)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """Those whose meaning is known, as the function is ours."""
        return self.step.settings if self.built_in else {}

    @cached_property
    def of(self) -> str | None:
        return self._settings.get("of")

    @property
    def null_cell(self) -> dict[str, Any]:
        return self._settings.get("null_cell") or {}

    @cached_property
    def of_whole_fit(self) -> bool:
        """Whether a built-in measure's value never belongs to a coefficient."""
        return self.built_in in (*goals.OF_CALLS, *goals.OF_FAMILIES)

    @cached_property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(**{k: v for k, v in self._settings.items() if k in Hypothesis._fields})

    @cached_property
    def alpha(self) -> float:
        """That of a built-in measure's tests."""
        return self._settings.get("alpha") or complement(self._settings.get("level", USUAL_LEVEL))

    @cached_property
    def has_default_level(self) -> bool:
        """Whether it is a built-in measure of tests or intervals, and no level was set."""
        names = {"alpha", "level"}
        takes = self.built_in and names & parameters(self.step.function, 1).keys()
        return bool(takes) and not names & self.step.given.keys()

    @cached_property
    def level(self) -> float:
        """That of a built-in measure's intervals."""
        return self.hypothesis.level(self.alpha)

    @cached_property
    def percent(self) -> bool:
        return self.scale == 100 and self.built_in in goals.RATIOS

    def scale_at(self, factors: dict[str, Any]) -> float:
        if isinstance(self.scale, str):
            return factors["n"] ** (1 if self.scale == "n" else 0.5)
        return self.scale

    def step_at(self, factors: Mapping[str, Any]) -> Step:
        if not self.factors:
            return self.step
        taken = {name: factors[name] for name in self.factors}
        return replace(self.step, settings=self.step.settings | taken)

    def for_category(self, category: object) -> "Measure":
        """A share of one of the values that its outcome takes."""
        step = replace(self.step, settings=self.step.settings | {"category": category})
        return replace(self, step=step, keys=self.keys | {self.column: category})

    @cached_property
    def _usual_goal(self) -> Goal:
        return goals.built_in_goal(self.built_in, self.level, self.alpha, self.of, self.losses)

    def goal_at(
        self, scale: float, standing: Standing | Literal[False] | None = "alternative"
    ) -> Goal:
        """On the scale shown. That of a test depends on where the cell's truth stands."""
        kind, at_most = self.built_in, self.goal in AT_MOST
        usual = self._usual_goal if scale == 1 else self._usual_goal.times(scale)
        if self.goal == "none":
            return Goal()
        if self.goal in ("low", "high"):
            neutral = usual.target if usual.better in ("lower", "higher") else None
            return Goal("lower" if self.goal == "low" else "higher", neutral)
        if isinstance(self.goal, int | float):
            is_level = kind in goals.SHARES and scale and 0 < self.goal / scale < 1
            return Goal("closer", self.goal, self.goal / scale if is_level else None)
        if kind not in goals.POWERS or standing in ("alternative", False):
            return usual
        if kind not in goals.TESTS or (standing is None and not at_most):
            return Goal()
        is_bound = at_most or standing == "inside"
        return Goal("at_most" if is_bound else "closer", self.alpha * scale, self.alpha)


def _function_name(name: str, spec: dict[str, Any]) -> str:
    target = spec.get("_target_", name)
    return getattr(target, "__name__", str(target)).rpartition(".")[2]


def _is_mean_of_own(name: str, spec: dict[str, Any], own: Collection[str]) -> bool:
    """Whether a measure names one of the study's `own` losses or extras, and so its mean."""
    if not isinstance(target := spec.get("_target_", name), str) or target not in own:
        return False
    has_settings = bool(spec.keys() - {"_target_", *_OPTIONS})
    return target not in performance.__all__ or (target in _SINCE_0_2 and not has_settings)


def built_in_specs(specs: Any, own: Collection[str]) -> dict[str, dict[str, Any]]:
    """Of the measures in a run's record, those that name a built-in function."""
    return {
        name: spec
        for name, spec in named_specs(specs, "measures").items()
        if _function_name(name, spec) in performance.__all__
        and str(spec.get("_target_", name)).rpartition(".")[0] in ("", performance.__name__)
        and not _is_mean_of_own(name, spec, own)
    }


def _column(name: str, prefix: str, factors: Sequence[str]) -> str:
    """A name for a column of the summary that no other has."""
    return f"{prefix}_{name}" if name in (*factors, *_FIXED_COLUMNS) else name


def _own_column(spec: dict[str, Any], factors: Sequence[str]) -> str:
    if not (kind := _built_in_name(spec["_target_"])):
        return _column("part", "measure", factors)
    return _column(str(spec.get("of")), "share", factors) if kind == "share" else ""


def _each_value(spec: dict[str, Any], where: str, factors: list[str]) -> Iterator[dict[str, Any]]:
    """One spec for each value of a setting that is a column of the summary."""
    setting = _LISTED.get(kind := _built_in_name(spec["_target_"]), "")
    if setting not in spec:
        yield spec
        return
    if not listed(spec[setting]):
        raise StudyError(f"{where}.{setting} is empty: give a value, or a list of them")
    prefix = "test" if setting == "alpha" else kind
    column = _own_column(spec, factors) or _column(setting, prefix, factors)
    for value in listed(spec[setting]):
        yield {**spec, setting: value, "keys": {**spec.get("keys", {}), column: value}}


def _function(target: Any, where: str) -> Any:
    try:
        return find_function(target, where)
    except StudyError as error:
        if not isinstance(target, str) or "." in target:
            raise
        form = f"{{{target}: {{_target_: mean, of: {target}}}}}"
        raise StudyError(f"{error} For the mean of an entry of Fit.extra, write {form}") from None


def _named_like_factors(
    spec: dict[str, Any], factors: Sequence[str], where: str
) -> dict[str, Parameter]:
    """The parameters of a user's measure that have a factor's name, and no setting."""
    if _built_in_name(spec["_target_"]):
        return {}
    return {
        name: parameter
        for name, parameter in accepted_settings(spec["_target_"], where).items()
        if name in factors and (name not in spec or name in _OPTIONS - {"goal"})
    }


def _factors_taken(spec: dict[str, Any], factors: Sequence[str], where: str) -> tuple[str, ...]:
    """A parameter with a default keeps it, as it may be named like a factor by chance."""
    alike = _named_like_factors(spec, factors, where)
    return tuple(name for name, parameter in alike.items() if parameter.default is Parameter.empty)


def factors_of_measures(specs: Any, factors: Sequence[str]) -> set[str]:
    """The factors that a study's own measures take as parameters."""
    taken: set[str] = set()
    for name, spec in named_specs(specs, "measures").items():
        target, where = spec.get("_target_", name), f"measures.{name}"
        if not isinstance(target, str) or "." in target:
            function = find_function(target, where)
            taken.update(_factors_taken(spec | {"_target_": function}, factors, where))
    return taken


def _measure(
    spec: dict[str, Any], defaults: dict[str, Any], where: str, factors: Sequence[str]
) -> Measure:
    options = _OPTIONS - ({"goal"} & accepted_settings(spec["_target_"], where).keys())
    settings = {key: value for key, value in spec.items() if key not in options}
    taken = _factors_taken(spec, factors, where)
    step = resolve(dict.fromkeys(taken) | settings, where)
    step = replace(step, given={key: v for key, v in step.given.items() if key not in taken})
    types = annotations(Measure)
    given = {key: convert(spec[key], types[key], f"{where}.{key}") for key in options & spec.keys()}
    remarks = tuple(
        f"The measure {defaults['name']} keeps its default of {legible(parameter.default)} for "
        f"{name}. To give it the factor {name} instead, remove the default."
        for name, parameter in _named_like_factors(spec, factors, where).items()
        if name not in taken
    )
    column = _own_column(spec, factors)
    return Measure(step, **defaults | given, factors=taken, column=column, remarks=remarks)


def define_measures(
    specs: Any,
    factors: list[str],
    estimators: list[str],
    losses: Any = (),
    extras: Sequence[str] = (),
) -> list[Measure]:
    """`estimators` are in the study's order: the first is the reference.

    Other references are left to `check_references`, as a call may return methods of any name.
    The name of one of the `losses`, or of the `extras` that are known, stands for its mean.
    """
    losses = named_specs(losses, "losses")
    true_losses = [
        name for name, spec in losses.items() if _function_name(name, spec) not in _DIAGNOSTICS
    ]
    measures = []
    for name, spec in named_specs(specs, "measures").items():
        where = f"measures.{name}"
        target = spec.get("_target_", name)
        if _is_mean_of_own(name, spec, (*losses, *extras)):
            target, spec["of"] = "mean", target
        spec["_target_"] = _function(target, where)
        defaults = {"name": name, "reference": estimators[0], "losses": true_losses}
        for single in _each_value(spec, where, factors):
            measure = _measure(single, defaults, where, factors)
            _check(measure, where, factors)
            measures.append(measure)
    if not measures:
        raise StudyError("measures is empty: a study needs at least one")
    return [replace(one, setting=_setting(one, measures)) for one in measures]


def _setting(measure: Measure, measures: list[Measure]) -> Setting:
    """Limits or decisions cannot give one measure at two levels, so they go to the usual one."""
    alike = [m for m in measures if (m.built_in, m.where) == (measure.built_in, measure.where)]
    return Setting(
        measure.level != USUAL_LEVEL and any(other.level != measure.level for other in alike),
        measure.alpha != USUAL_ALPHA and any(other.alpha != measure.alpha for other in alike),
    )


def check_references(measures: list[Measure], estimators: list[str]) -> None:
    for measure in measures:
        where = f"estimator in measures.{measure.name}.reference"
        check_keys([measure.reference or ""], estimators, where)


def summary_keys(factors: list[str], measures: list[Measure]) -> list[str]:
    """The columns that will tell the summary's rows apart."""
    own = [key for measure in measures for key in (*measure.keys, measure.column) if key]
    return list(dict.fromkeys([*factors, *own, "coefficient", "estimator", "measure"]))


def check_layout(layout: Layout, factors: list[str], measures: list[Measure]) -> None:
    placed = [*layout.blocks, *layout.rows, *layout.columns]
    check_keys(placed, summary_keys(factors, measures), "column in table")
    if len(set(placed)) < len(placed):
        raise StudyError("table: a column is named twice among blocks, rows and columns")


def _check(measure: Measure, where: str, factors: list[str]) -> None:
    check_keys(measure.where, [*factors, "estimator"], f"factor in {where}.where")
    if isinstance(measure.scale, str) and "n" not in factors:
        raise StudyError(f"{where}.scale={measure.scale} needs a factor named n")
    if measure.pool and measure.built_in and measure.built_in not in _POOLABLE:
        raise StudyError(f"{where}: only {', '.join(_POOLABLE)} can be pooled")
    if measure.built_in == "power" and {"alpha", "level"} <= measure.step.given.keys():
        raise StudyError(f"{where}: give alpha or level, which is 1 - alpha, and not both")
    check_keys(measure.null_cell, factors, f"factor in {where}.null_cell")
    if measure.goal in AT_MOST and measure.built_in not in _BOUNDED:
        raise StudyError(f"{where}.goal: only {', '.join(_BOUNDED)} can be at most their level")
