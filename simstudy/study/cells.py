"""From a study's factors to the functions and settings of each cell."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, fields
from inspect import Parameter
from typing import Any, NamedTuple

from simstudy.core.errors import StudyError, unknown
from simstudy.core.factors import (
    check_keys,
    hidden_factor,
    is_among,
    label,
    legible,
    listed,
    matches,
)
from simstudy.core.notes import Note
from simstudy.core.options import takes_any_setting
from simstudy.core.steps import (
    Step,
    accepted_settings,
    as_mapping,
    built_in_names,
    check_not_supplied,
    find_function,
    make_step,
    named_specs,
)
from simstudy.measures.cell_fits import Parts
from simstudy.measures.definition import factors_of_measures
from simstudy.study.description import Study
from simstudy.study.design import ROW_NAMES, UNSET, Design, Level, identity

# A function under `_target_`, with its settings beside it.
Spec = dict[str, Any]


@dataclass(frozen=True)
class Specs:
    """The functions of a study, as a named level may change them."""

    model: Spec
    contamination: Spec | None
    setup: Spec | None
    estimators: dict[str, Spec | None]

    def changed_by(self, level: Mapping[str, Any], where: str) -> "Specs":
        check_keys(level, (field.name for field in fields(self)), f"key in {where}")
        overlay = {key: spec and as_mapping(spec, f"{where}.{key}") for key, spec in level.items()}
        changed = level.get("estimators", {})
        overlay["estimators"] = {name: changed[name] for name in self.estimators if name in changed}
        return Specs(**_merge(vars(self), overlay))


@dataclass(frozen=True)
class Pipeline:
    """How one estimator's results in one cell come about.

    Attributes:
        model_variant: The settings of the model that this estimator alone has, from `_model_`.
    """

    setup: Step | None
    model: Step
    contamination: Step | None
    estimator: Step
    losses: dict[str, Step]
    model_variant: Spec | None


class Scenario(NamedTuple):
    """A cell, before its keys.

    Attributes:
        excluded: Methods that a call returns among others, but that are left out here.
        of_samples, of_setup: The values of the factors on which each depends.
    """

    factors: dict[str, Any]
    pipelines: dict[str, Pipeline]
    excluded: list[str]
    of_samples: dict[str, Any]
    of_setup: dict[str, Any]


class _Target(NamedTuple):
    function: Any
    accepted: dict[str, Parameter]


def _merge(base: Any, overlay: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(overlay, Mapping)):
        return overlay
    return {**base, **{key: _merge(base.get(key), value) for key, value in overlay.items()}}


def estimator_specs(study: Study) -> dict[str, dict[str, Any]]:
    specs = named_specs(study.estimators, "estimators")
    if not specs:
        raise StudyError("estimators is empty: a study needs at least one")
    complete = [name for name, spec in specs.items() if "_target_" in spec]
    for name, spec in specs.items():
        if name not in complete:
            if name not in built_in_names("estimators"):
                raise StudyError(
                    f"{unknown('estimator', name, complete)} A new one needs _target_."
                )
            spec["_target_"] = name
    return specs


class Expansion:
    """Builds the cells, sharing one `Step` among all that have the same function and settings."""

    def __init__(self, study: Study, design: Design) -> None:
        self.study, self.design = study, design
        self.specs = Specs(
            as_mapping(study.model, "model"),
            as_mapping(study.contamination, "contamination") if study.contamination else None,
            as_mapping(study.setup, "setup") if study.setup else None,
            dict(estimator_specs(study)),
        )
        self.meanings = {
            name: {label(key): meaning for key, meaning in levels.items()}
            for name, levels in study.levels.items()
        }
        self.targets: dict[tuple[Hashable, str], _Target] = {}
        self.steps: dict[Hashable, Step] = {}
        self.identities: dict[int, tuple[object, Any]] = {}
        self.used: set[str] = set() if design.rows is None else set(ROW_NAMES)
        self.measures = named_specs(study.measures, "measures")
        self.used |= factors_of_measures(self.measures, list(design.levels))
        self.offered: set[str] = set()
        self.losses = named_specs(study.losses, "losses")
        for name in sorted(self.losses.keys() & built_in_names("measures")):
            raise StudyError(f"losses.{name} has the name of a built-in measure; give it another")

    def cells(self) -> Iterator[tuple[int, Scenario]]:
        factors = list(self.design.levels)
        check_keys(self.study.levels, factors, "factor in levels")
        for rule in self.study.exclude:
            check_keys(rule, [*factors, "estimator"], "factor in exclude")
            self.used.update(rule)
        for number, levels in enumerate(self.design.cells()):
            scenario = self._scenario(levels)
            if scenario.pipelines:
                yield number, scenario
        if not self.steps:
            raise StudyError("exclude leaves no cell to run; exclude=[] lifts it")
        for name in (name for name in factors if name not in self.used):
            for (_, where), target in self.targets.items():
                check_not_supplied(target.function, [name], where)
            error = unknown("factor", name, sorted(self.offered | (self.used & set(factors))))
            way_out = f"'~design.{name}' removes it"
            if self.design.rows is not None:
                way_out = "a column that only names the rows is called scenario"
            raise StudyError(
                f"design.{name} is not a setting of the model, the contamination or any "
                f"estimator ({way_out}): {error}"
            )

    def _apply_levels(self, levels: dict[str, Level]) -> tuple[Specs, dict[str, Any]]:
        """The specs after the cell's named levels, and the factors still to be passed by name."""
        specs, by_name = self.specs, {}
        for name, level in levels.items():
            if level is UNSET:
                continue
            by_name[name] = value = level.value
            if not (meanings := self.meanings.get(name)):
                continue
            key = label(value) if label(value) in meanings else label(level.shown)
            if key not in meanings:
                if isinstance(value, str):
                    raise unknown(f"level of design.{name}", value, meanings)
            elif isinstance(meanings[key], Mapping) and "_target_" not in meanings[key]:
                specs = specs.changed_by(meanings[key], f"levels.{name}.{key}")
                del by_name[name]
                self.used.add(name)
            else:
                by_name[name] = meanings[key]
        return specs, by_name

    def _excluded(self, factors: dict[str, Any]) -> list[str]:
        names: list[str] = []
        for rule in self.study.exclude:
            if matches({key: rule[key] for key in rule if key != "estimator"}, factors):
                names += map(label, listed(rule.get("estimator", list(self.specs.estimators))))
        return names

    def _scenario(self, levels: dict[str, Level]) -> Scenario:
        factors = {name: level.shown for name, level in levels.items()}
        specs, by_name = self._apply_levels(levels)
        excluded = self._excluded(factors)
        wanted = {n: dict(s) for n, s in specs.estimators.items() if s and n not in excluded}
        if not wanted:
            return Scenario(factors, {}, excluded, {}, {})
        setup, contamination = None, None
        model, taken = self._step(specs.model, by_name, "model", awaits_setup=bool(specs.setup))
        if specs.setup:
            setup, also_taken = self._step(specs.setup, by_name, "setup")
            taken |= also_taken
        if specs.contamination:
            contamination, also_taken = self._step(specs.contamination, by_name, "contamination")
            if contamination.built_in and model.built_in:
                for factor in sorted(taken & also_taken):
                    raise StudyError(
                        f"the factor {factor} could set model.{factor} or contamination.{factor}. "
                        "Give it another name, and say what it changes, as in levels: "
                        f"{{size: {{2: {{contamination: {{{factor}: 2}}}}}}}}"
                    )
            taken |= also_taken
            amounts = [contamination.settings.get(key) for key in ("epsilon", "count")]
            is_of_rows = "count" in self._target(contamination.function, "contamination").accepted
            if contamination.built_in and is_of_rows and 0 in amounts and None in amounts:
                contamination = None  # so that every study's clean cells share their fits
        pipelines, losses = {}, {}
        for name, spec in self.losses.items():
            losses[name] = self._method(
                f"losses.{name}", {"_target_": name, **spec}, by_name, {*by_name}
            )
        for name, spec in wanted.items():
            own_model = model
            if variant := spec.pop("_model_", None):
                rest = {key: value for key, value in by_name.items() if key not in variant}
                own_model = self._step(_merge(specs.model, variant), rest, "model", bool(setup))[0]
            estimator = self._method(f"estimators.{name}", spec, by_name, taken)
            pipelines[name] = Pipeline(setup, own_model, contamination, estimator, losses, variant)
        values = {name: level.value for name, level in levels.items() if level is not UNSET}
        of_setup = self._changing("setup") | set(setup.given if setup else ())
        of_samples = taken | of_setup | self._changing("model") | self._changing("contamination")
        return Scenario(
            factors,
            pipelines,
            [name for name in excluded if name not in specs.estimators],
            {name: value for name, value in values.items() if name in of_samples},
            {name: value for name, value in values.items() if name in of_setup},
        )

    def _changing(self, role: str) -> set[str]:
        """The factors with a named level that changes the model, the setup or the contamination."""
        return {
            name
            for name, meanings in self.meanings.items()
            if any(isinstance(each, Mapping) and role in each for each in meanings.values())
        }

    def _method(self, where: str, spec: Spec, factors: dict[str, Any], taken: set[str]) -> Step:
        """An option may be named by chance like a factor that the samples have `taken`.

        So an estimator or loss gets such a factor only if it has no default for it, or asks for it.
        """
        accepted = self._target(spec.get("_target_"), where).accepted
        if asked := listed(spec.pop("_factors_", [])):
            check_keys(asked, self.design.levels, f"factor in {where}._factors_")
            check_keys(asked, accepted, f"parameter in {where}._factors_")
        passed = {key: value for key, value in factors.items() if key not in spec or key in asked}
        for key in sorted((taken & passed.keys() & accepted.keys()) - set(asked)):
            if (default := accepted[key].default) is not Parameter.empty:
                differs = legible(passed.pop(key)) != legible(default)
                if differs:
                    raise hidden_factor(where, key, default)
        return self._step(spec, passed, where)[0]

    def _target(self, target: Any, where: str) -> _Target:
        key = target if isinstance(target, str) else id(target), where
        if key not in self.targets:
            function = find_function(target, where)
            self.targets[key] = found = _Target(function, accepted_settings(function, where))
            if not where.startswith(("estimators", "losses")):
                self.offered.update(found.accepted)
        return self.targets[key]

    def _step(
        self, spec: Spec, factors: dict[str, Any], where: str, awaits_setup: bool = False
    ) -> tuple[Step, set[str]]:
        """The step, and the names of the factors that it took by name.

        A model that awaits the settings from a setup is checked only once it has them.
        """
        settings = dict(spec)
        function, accepted = self._target(settings.pop("_target_", None), where)
        taken = factors.keys() & accepted.keys()
        for name in taken & settings.keys():
            raise StudyError(f"{where}.{name} is also a factor; set design.{name} alone")
        passed = taken
        if where == "setup" and takes_any_setting(function):
            passed = factors.keys() - settings.keys()
        self.used |= passed
        settings |= {name: factors[name] for name in sorted(passed)}
        key = id(function), awaits_setup, *settings, *map(self._identity, settings.values())
        if key not in self.steps and awaits_setup:
            self.steps[key] = Step(function, settings, settings)
        elif key not in self.steps:
            try:
                self.steps[key] = make_step(function, settings, where)
            except StudyError as error:
                if not where.startswith(("estimators", "losses")):
                    _refuse_misspelling(factors, accepted, settings)
                check_not_supplied(function, settings, where)
                message = str(error) + self._why_unset(accepted, settings, where)
                for name in taken:
                    message = message.replace(f"{where}.{name}", f"design.{name}")
                raise StudyError(message) from None
        return self.steps[key], taken

    def _identity(self, value: Any) -> object:
        """Every cell asks again about the same few objects, which are held to keep their ids."""
        if id(value) not in self.identities:
            self.identities[id(value)] = identity(value), value
        return self.identities[id(value)][0]

    def _why_unset(self, accepted: Mapping[str, Parameter], given: Spec, where: str) -> str:
        unset = _unset(accepted, given)
        if unset[:1] == ["count"] and where == "model":
            return ". If it is the number of replications, mark the model @simstudy.vectorised"
        if self.design.rows is not None and unset and unset[0] in self.design.levels:
            return f", and a row of the design has no {unset[0]}"
        return ""


def _unset(accepted: Mapping[str, Parameter], given: Mapping[str, Any]) -> list[str]:
    return [key for key, p in accepted.items() if p.default is p.empty and key not in given]


def _refuse_misspelling(
    factors: Mapping[str, Any], accepted: Mapping[str, Parameter], given: Mapping[str, Any]
) -> None:
    """Name a misspelt factor, rather than the required setting that it leaves unset."""
    unset = _unset(accepted, given)
    for name in factors:
        if name not in accepted and "Did you mean" in str(error := unknown("factor", name, unset)):
            raise error from None


_IDLE = "Part of exclude has no effect:"


def idle_values(study: Study, design: Design) -> Iterator[Note]:
    for name, levels in design.levels.items():
        known = [*(level.shown for level in levels), *study.levels.get(name, ())]
        idle = {
            legible(value): None
            for wanted in (rule[name] for rule in study.exclude if name in rule)
            if not any(is_among(shown, [wanted]) for shown in known)
            for value in listed(wanted)
            if not any(is_among(shown, [value]) for shown in known)
        }
        if idle:
            yield Note("idle_exclusion", f"{_IDLE} the design has no {name} = {' or '.join(idle)}.")


def idle_estimators(study: Study, methods: list[str], parts: Parts) -> Iterator[Note]:
    """The methods that a call returns are known only after fitting."""
    keys = (key for own in parts.values() for key in own)
    known = dict.fromkeys([*estimator_specs(study), *methods, *keys])
    named = (label(name) for rule in study.exclude for name in listed(rule.get("estimator", [])))
    for name in dict.fromkeys(named):
        if name not in known:
            yield Note("idle_exclusion", f"{_IDLE} {unknown('estimator', name, known)}")
