"""A measure as a study asks for it: a function, and where and on what scale it is reported."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from inspect import Parameter
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

import simstudy.measures.performance  # noqa: F401 (it fills BUILT_IN)
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, hidden_factor, legible, listed
from simstudy.core.fits import is_word
from simstudy.core.options import Real, annotations, convert, parameters, takes_any_setting
from simstudy.core.sections import Layout, PrintedTable
from simstudy.core.steps import Step, accepted_settings, find_function, named_specs, resolve
from simstudy.measures.estimates import (
    USUAL_ALPHA,
    USUAL_LEVEL,
    Estimates,
    OtherLevel,
    complement,
)
from simstudy.measures.hypothesis import Hypothesis, Standing
from simstudy.measures.traits import BUILT_IN, LOW, Goal, Traits, built_in_with, traits_of

# Entries of the library's `losses` of which less is not better.
_DIAGNOSTICS = ("weight", "trace_efficiency")
# What a study may say of any measure, besides the settings of its function.
_OPTIONS = {"name", "scale", "pool", "reference", "where", "keys", "digits", "goal"}
_ACROSS = ("minus", "mean_over", "max_over", "min_over")
_OPTIONS |= {*_ACROSS}
# A factor of one of these names could be a nominal level, within its range.
_NOMINAL = {"alpha": (0.0, 0.25), "level": (0.5, 1.0)}
AT_MOST = ("at most", "at_most")
_FIXED_COLUMNS = ("coefficient", "estimator", "measure", "value", "mcse", "n_used", "n_failed")


@dataclass(frozen=True)
class Measure:
    """One entry of a study's `measures`, or one value of a list in it.

    Attributes:
        losses: The study's built-in ones, of which less is better.
        minus: The levels of its baseline, which is otherwise like each cell.
        mean_over, max_over, min_over: What it is summarised over, after any `minus`.
        factors: Those that the function takes as parameters.
        column: That of the summary for a user's parts, or for the categories of a share.
        defaults: Those of its parameters that are named like a factor, and not given it.
        categories: For a share, those to show even if they never occur.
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
    minus: dict[str, Any] = field(default_factory=dict)
    mean_over: str | list[str] = field(default_factory=list)
    max_over: str | list[str] = field(default_factory=list)
    min_over: str | list[str] = field(default_factory=list)
    factors: tuple[str, ...] = ()
    column: str = ""
    defaults: dict[str, Any] = field(default_factory=dict)
    categories: tuple[str, ...] = ()

    @cached_property
    def traits(self) -> Traits:
        return traits_of(self.step.function)

    @property
    def built_in(self) -> bool:
        return bool(self.traits.name)

    @property
    def has_null_cell(self) -> bool:
        return self.traits.goal == "power" and not self.traits.may_be_size

    @cached_property
    def over(self) -> list[str]:
        """The keys of the summary that its rows have no one value of."""
        return [*listed(self.mean_over), *listed(self.max_over), *listed(self.min_over)]

    @cached_property
    def is_across(self) -> bool:
        return bool(self.minus or self.over)

    @property
    def spec(self) -> dict[str, Any]:
        """What defines it again, if it is built in."""
        options = {key: getattr(self, key) for key in sorted(_OPTIONS)}
        given = {key: value for key, value in options.items() if value not in (None, {}, [])}
        taken = {"_factors_": list(self.factors)} if self.factors else {}
        return {"_target_": self.traits.name, **self.step.given, **given, **taken}

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """Those whose meaning is known, as the function is ours."""
        return self.step.settings if self.built_in else {}

    @cached_property
    def of(self) -> str | None:
        """The loss, extra or field of the fits that it summarises."""
        return None if self.traits.of == "fit" else self._settings.get("of")

    @property
    def null_cell(self) -> dict[str, Any]:
        return self._settings.get("null_cell") or {}

    @cached_property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(**{k: v for k, v in self._settings.items() if k in Hypothesis._fields})

    @cached_property
    def percent(self) -> bool:
        return self.scale == 100 and bool(self.traits.unit)

    def scale_at(self, factors: dict[str, Any]) -> float:
        if isinstance(self.scale, str):
            return factors["n"] ** (1 if self.scale == "n" else 0.5)
        return self.scale

    def step_at(self, factors: Mapping[str, Any]) -> Step:
        for name, default in self.defaults.items():
            if legible(factors[name]) != legible(default):
                raise hidden_factor(f"measures.{self.name}", name, default)
        if not self.factors:
            return self.step
        taken = {name: factors[name] for name in self.factors}
        if self.built_in and taken.keys() - self._levels:  # the one is 1 less the other
            taken = dict.fromkeys(self._levels, complement(*taken.values()))
        return replace(self.step, settings=self.step.settings | taken)

    @cached_property
    def _levels(self) -> set[str]:
        """The settings by which a built-in measure can be given a level."""
        own = parameters(self.step.function, 1).keys() if self.built_in else set()
        return {"alpha", "level"} & own

    def alpha_for(self, fits: Estimates, factors: Mapping[str, Any]) -> float | None:
        """That of its tests or intervals: its own, or else the fits'. None if it has neither."""
        if not self._levels:
            return None
        asked = self.step_at(factors).settings
        if asked.get("alpha") or asked.get("level"):
            return asked.get("alpha") or complement(asked["level"])
        of_tests = "alpha" in self._levels
        alpha = (
            self.hypothesis.own_alpha(fits)
            if of_tests
            else complement(fits.stated("level") or USUAL_LEVEL)
        )
        is_stated = fits.stated("level") or (of_tests and fits.stated("alpha"))
        for name, (low, high) in _NOMINAL.items() if len(fits) and not is_stated else ():
            value = factors.get(name)
            if isinstance(value, float) and low < value < high and value not in (0.05, 0.95):
                own = min(self._levels)
                raise OtherLevel(
                    f"the factor {name} may be the nominal level. If so, give the measure the "
                    f"setting _factors_: [{name}], or return Fit(..., {own}=...). If not, give the "
                    f"measure the setting {own}: {USUAL_ALPHA if of_tests else USUAL_LEVEL}"
                )
        return alpha

    def for_category(self, category: object) -> "Measure":
        """A share of one of the values that its outcome takes."""
        step = replace(self.step, settings=self.step.settings | {"category": category})
        return replace(self, step=step, keys=self.keys | {self.column: category})

    def for_entry(self, index: str, column: str) -> "Measure":
        """Of one entry of the vector that it is of."""
        step = replace(self.step, settings=self.step.settings | {"of": f"{self.of}[{index}]"})
        part = index if is_word(index) else int(index) if index.isdecimal() else float(index)
        return replace(self, step=step, keys=self.keys | {column: part})

    def _usual_goal(self, alpha: float) -> Goal:
        if isinstance(goal := self.traits.goal, Goal):
            return goal
        return {
            "level": Goal("closer", complement(alpha), complement(alpha)),
            "at most alpha": Goal("at_most", alpha, alpha),
            "power": Goal("higher"),
            "of its outcome": LOW if self.of in self.losses else Goal(),
        }[goal]

    def goal_at(
        self,
        scale: float,
        standing: Standing | Literal[False] | None = "alternative",
        alpha: float | None = None,
    ) -> Goal:
        """On the scale shown. That of a test depends on where the cell's truth stands."""
        traits, at_most, alpha = self.traits, self.goal in AT_MOST, alpha or USUAL_ALPHA
        usual = self._usual_goal(alpha).times(scale)
        if self.goal == "none":
            return Goal()
        if self.goal in ("low", "high"):
            neutral = usual.target if usual.better in ("lower", "higher") else None
            return Goal("lower" if self.goal == "low" else "higher", neutral)
        if isinstance(self.goal, int | float):
            is_level = traits.unit == "share" and scale and 0 < self.goal / scale < 1
            return Goal("closer", self.goal, self.goal / scale if is_level else None)
        if traits.goal != "power" or standing in ("alternative", False):
            return usual
        if not traits.may_be_size or (standing is None and not at_most):
            return Goal()
        is_bound = at_most or standing == "inside"
        return Goal("at_most" if is_bound else "closer", alpha * scale, alpha)


def _function_name(name: str, spec: dict[str, Any]) -> str:
    target = spec.get("_target_", name)
    return getattr(target, "__name__", str(target)).rpartition(".")[2]


def _is_lower_better(name: str, spec: dict[str, Any]) -> bool:
    """That is known of the library's losses alone."""
    target = spec.get("_target_", name)
    home = getattr(target, "__module__", None) or str(target).rpartition(".")[0]
    return home in ("", "simstudy.losses") and _function_name(name, spec) not in _DIAGNOSTICS


def _is_mean_of_own(name: str, spec: dict[str, Any], own: Collection[str]) -> bool:
    """Whether a measure names one of the study's `own` losses or extras, and so its mean."""
    if not isinstance(target := spec.get("_target_", name), str) or target not in own:
        return False
    if target in BUILT_IN and "_target_" not in spec and "of" not in spec:
        raise StudyError(
            f"measures.{name} could be the built-in measure or the mean of your {name}. Write "
            f"{{_target_: {name}}} for the one, or {{_target_: mean, of: {name}}} for the other"
        )
    return target not in BUILT_IN


def _column(name: str, prefix: str, factors: Sequence[str]) -> str:
    """A name for a column of the summary that no other has."""
    return f"{prefix}_{name}" if name in (*factors, *_FIXED_COLUMNS) else name


def part_column(factors: Sequence[str]) -> str:
    return _column("part", "measure", factors)


def _own_column(spec: dict[str, Any], factors: Sequence[str]) -> str:
    if not (traits := traits_of(spec["_target_"])).name:
        return part_column(factors)
    return _column(str(spec.get("of")), "share", factors) if traits.has_categories else ""


def _each_value(spec: dict[str, Any], where: str, factors: list[str]) -> Iterator[dict[str, Any]]:
    """One spec for each value of a setting that is a column of the summary."""
    traits = traits_of(spec["_target_"])
    setting = traits.listed
    if setting not in spec or (setting == "level" and np.ndim(spec[setting]) == 0):
        yield spec
        return
    if not listed(spec[setting]):
        raise StudyError(f"{where}.{setting} is empty: give a value, or a list of them")
    prefix = {"alpha": "test", "level": "interval"}.get(setting, traits.name)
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
    if traits_of(spec["_target_"]).name:
        return {}
    return {
        name: parameter
        for name, parameter in accepted_settings(spec["_target_"], where).items()
        if name in factors and (name not in spec or name in _OPTIONS - {"goal", *_ACROSS})
    }


def _factors_taken(spec: dict[str, Any], factors: Sequence[str], where: str) -> tuple[str, ...]:
    """Those that it asks for, and those for which it has a parameter without a default."""
    asked, alike = listed(spec.get("_factors_", [])), _named_like_factors(spec, factors, where)
    check_keys(asked, factors, f"factor in {where}._factors_")
    accepted = {*accepted_settings(spec["_target_"], where)}
    if traits_of(spec["_target_"]).name:
        accepted = {*_NOMINAL} if accepted & {*_NOMINAL} else set()
    check_keys(asked, accepted, f"parameter in {where}._factors_")
    return (*asked, *(n for n, own in alike.items() if own.default is own.empty and n not in asked))


def factors_of_measures(specs: dict[str, dict[str, Any]], factors: Sequence[str]) -> set[str]:
    """The factors that a study's own measures take as parameters."""
    taken: set[str] = set()
    for name, spec in specs.items():
        target, where = spec.get("_target_", name), f"measures.{name}"
        if not isinstance(target, str) or "." in target:
            function = find_function(target, where)
            taken.update(_factors_taken(spec | {"_target_": function}, factors, where))
        taken.update(listed(spec.get("_factors_", [])))
    return taken


def _measure(
    spec: dict[str, Any], defaults: dict[str, Any], where: str, factors: Sequence[str]
) -> Measure:
    options = _OPTIONS - ({"goal", *_ACROSS} & accepted_settings(spec["_target_"], where).keys())
    settings = {key: value for key, value in spec.items() if key not in (*options, "_factors_")}
    taken, accepted = (
        _factors_taken(spec, factors, where),
        accepted_settings(spec["_target_"], where),
    )
    if not takes_any_setting(spec["_target_"]):
        known = [f"{where}.{key}" for key in (*accepted, *sorted(options))]
        check_keys((f"{where}.{key}" for key in settings if key[0] != "_"), known, "key")
    step = resolve(dict.fromkeys(accepted.keys() & taken) | settings, where)
    step = replace(step, given={key: v for key, v in step.given.items() if key not in taken})
    types = annotations(Measure)
    given = {key: convert(spec[key], types[key], f"{where}.{key}") for key in options & spec.keys()}
    alike = _named_like_factors(spec, factors, where)
    hiding = {name: parameter.default for name, parameter in alike.items() if name not in taken}
    column = _own_column(spec, factors)
    return Measure(step, **defaults | given, factors=taken, column=column, defaults=hiding)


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
    true_losses = [name for name, spec in losses.items() if _is_lower_better(name, spec)]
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
    return measures


def check_references(measures: list[Measure], estimators: list[str]) -> None:
    for measure in measures:
        where = f"estimator in measures.{measure.name}.reference"
        check_keys([measure.reference or ""], estimators, where)


def summary_keys(factors: list[str], measures: list[Measure]) -> list[str]:
    """The columns that will tell the summary's rows apart."""
    own = [key for measure in measures for key in (*measure.keys, measure.column) if key]
    own += [part_column(factors)] * any(measure.of for measure in measures)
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
    if measure.pool and measure.built_in and not measure.traits.pools:
        able = built_in_with(lambda traits: traits.pools)
        raise StudyError(f"{where}: only {', '.join(able)} can be pooled")
    if measure.built_in and {"alpha", "level"} <= measure.step.given.keys():
        raise StudyError(f"{where}: give alpha or level, which is 1 - alpha, and not both")
    check_keys(measure.null_cell, factors, f"factor in {where}.null_cell")
    check_keys(measure.minus, factors, f"factor in {where}.minus")
    for option in _ACROSS[1:]:
        keys = [*factors, "coefficient", part_column(factors)]
        check_keys(listed(getattr(measure, option)), keys, f"factor in {where}.{option}")
    if measure.max_over and measure.min_over:
        raise StudyError(f"{where}: give max_over or min_over, and not both")
    if len(set(measure.over)) < len(measure.over):
        raise StudyError(f"{where} is summarised twice over one of {', '.join(measure.over)}")
    able = built_in_with(lambda traits: traits.may_be_size or traits.goal == "at most alpha")
    if measure.goal in AT_MOST and measure.traits.name not in able:
        raise StudyError(f"{where}.goal: only {', '.join(able)} can be at most their level")


def with_printed_categories(measures: list[Measure], printed: PrintedTable | None) -> list[Measure]:
    """A printed category that we never draw has a share of 0, to compare like any other."""

    def completed(measure: Measure) -> Measure:
        if not measure.traits.has_categories or not printed or measure.column not in printed.keys:
            return measure
        texts = (cell.key[printed.keys.index(measure.column)] for cell in printed.cells)
        return replace(measure, categories=tuple(t for t in texts if t not in ("", "NA")))

    return list(map(completed, measures))
