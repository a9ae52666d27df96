"""A validated study: its cells, and the keys under which their fits are drawn and stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from itertools import product
from typing import Any

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed, over_limit
from simstudy.core.notes import Note, gathering
from simstudy.core.options import section
from simstudy.core.sections import Failures, Layout, Published
from simstudy.core.steps import Step
from simstudy.measures.cell_fits import check_failures
from simstudy.measures.checks.audit import silenced
from simstudy.measures.definition import Measure, check_layout, check_references, define_measures
from simstudy.measures.published.printed import define_published
from simstudy.measures.summary.across import baselines
from simstudy.store.files import digest
from simstudy.store.header import Recipe
from simstudy.study.cells import Expansion, Pipeline, Scenario, idle_values
from simstudy.study.description import Limits, Precision, Study
from simstudy.study.design import read_design
from simstudy.study.inputs import Inputs, doubt_file_states
from simstudy.study.keys import ESTIMATOR, Keys, common_factors, common_stream


@dataclass(frozen=True)
class Setup:
    """Shared by the cells that give it the same settings."""

    step: Step
    stream: str


@dataclass(frozen=True)
class Source:
    """A way of generating samples. `stream` ignores the code, so an edit keeps the draws."""

    model: Step
    contamination: Step | None
    stream: str
    key: str
    setup: Setup | None = None

    @property
    def vectorised(self) -> bool:
        return self.model.vectorised or bool(self.contamination and self.contamination.vectorised)


@dataclass(frozen=True)
class Method:
    """An estimator, with everything else that decides what is stored for a fit."""

    estimator: Step
    losses: dict[str, Step]
    time_limit: float | None
    stream: str
    key: str

    @property
    def built_in(self) -> bool:
        return self.estimator.built_in and all(loss.built_in for loss in self.losses.values())

    @property
    def in_blocks(self) -> bool:
        """Whether to fit whole blocks. If not, a vectorised step gets one sample at a time."""
        if self.estimator.built_in:
            return any(loss.vectorised for loss in self.losses.values())
        return self.estimator.vectorised and not self.time_limit


@dataclass(frozen=True)
class Series:
    """One method's fits to one source's samples: the unit that studies share.

    Attributes:
        samples, settings: Hashes of the source's and the estimator's settings, without the code.
        has_own_code: Whether any of its code is not simstudy's.
        stranded: Something in it that cannot be copied. Its address is then new in every run.
    """

    source: Source
    method: Method
    recipe: Recipe
    samples: str
    settings: str
    has_own_code: bool
    stranded: str = ""

    @property
    def address(self) -> str:
        return f"{self.source.key}/{self.method.key}"

    @property
    def in_blocks(self) -> bool:
        return self.source.vectorised or self.method.in_blocks


@dataclass(frozen=True)
class Cell:
    factors: dict[str, Any]
    series: dict[str, Series]
    excluded: list[str] = field(default_factory=list)  # methods that a call returns among others
    number: int = 0  # among the design's, of which some may be excluded
    reps: int | None = None  # if not the study's
    worst_for: list[dict[str, Any]] = field(default_factory=list)  # as in `CellRecord`

    @property
    def addresses(self) -> dict[str, str]:
        return {name: series.address for name, series in self.series.items()}


@dataclass(eq=False)
class Plan:
    study: Study
    factors: list[str]
    cells: list[Cell]
    estimators: list[str]  # in the study's order
    measures: list[Measure]
    failures: Failures
    precision: list[Precision]
    layout: Layout
    published: Published | None
    limits: Limits
    inputs: Inputs = field(default_factory=Inputs)
    notes: list[Note] = field(default_factory=list)
    data: str = ""  # a hash of the arrays and objects that its functions hold
    unseeded: dict[str, str] = field(default_factory=dict)  # what differs, by estimator
    is_proven: bool = False  # reproducible, as a search's first round shows for the others
    searched: list[str] = field(default_factory=list)  # among the factors; this and the next
    curves: list[dict[str, Any]] = field(default_factory=list)  # are as in `Record`

    @cached_property
    def has_own_code(self) -> bool:
        return any(each.has_own_code for cell in self.cells for each in cell.series.values())

    @property
    def reps(self) -> int:
        return 1 if self.study.exact else self.study.reps

    @property
    def max_reps(self) -> int:
        """With a target for the precision."""
        return max((each.max_reps for each in self.precision if each.max_reps), default=100_000)

    def check_methods(self, methods: list[str]) -> None:
        """Check the settings that name an estimator, or one of the `methods` that they return."""
        names = list(dict.fromkeys([*self.estimators, *methods]))
        check_failures(self.failures, names)
        check_references(self.measures, names)


class _Keying:
    """Gives pipelines their keys, with one object for each distinct source, setup and method."""

    def __init__(self, study: Study, common: list[str], purpose: str) -> None:
        self.study, self.common, self.purpose, self.keys = study, common, purpose, Keys()
        self._setup = cache(Setup)
        self._source = cache(self._new_source)
        self._methods: dict[str, Method] = {}

    def series(self, pipeline: Pipeline, scenario: Scenario) -> Series:
        keys, estimator = self.keys, pipeline.estimator
        sampling, setup = [pipeline.model, pipeline.contamination], None
        if pipeline.setup:
            sampling.append(pipeline.setup)
            setup = self._setup(pipeline.setup, self._stream([pipeline.setup], scenario.of_setup))
        values = scenario.of_samples | {"_model_": pipeline.model_variant}
        stream = self._stream(sampling, values) + self.purpose
        source, samples = self._source(pipeline.model, pipeline.contamination, setup, stream)
        roles = zip(("model", "contamination", "setup"), sampling, strict=False)
        of_samples = {role: keys(step) for role, step in roles if step}
        formulas = frozenset[str]().union(*(each.formulas for each in of_samples.values()))
        of_fits = {ESTIMATOR: keys(estimator, formulas)}
        of_fits |= {
            f"loss {name}": keys(pipeline.losses[name], formulas)
            for name in sorted(pipeline.losses)
        }
        own, steps = of_fits[ESTIMATOR], [*of_samples.values(), *of_fits.values()]
        if (
            key := digest(*(role + each.store for role, each in of_fits.items()))
        ) not in self._methods:
            self._methods[key] = self._new_method(pipeline, own.stream, key)
        return Series(
            source,
            self._methods[key],
            keys.recipe(estimator.name, of_samples, of_fits),
            samples,
            own.settings,
            has_own_code=any(step.is_own for step in steps),
            stranded=max(step.stranded for step in steps),
        )

    def _stream(self, steps: Sequence[Step | None], factors: Mapping[str, Any]) -> str:
        if self.common:
            return common_stream(self.study.seed, self.common, factors)
        return "|".join([str(self.study.seed), *(self.keys(step).stream for step in steps)])

    def _new_source(
        self, model: Step, contamination: Step | None, setup: Setup | None, stream: str
    ) -> tuple[Source, str]:
        """With the hash of its settings."""
        steps = [self.keys(model), self.keys(contamination)]
        if setup:
            steps.append(self.keys(setup.step))
        # With common factors, the setup's stream is no longer part of the source's.
        streams = stream + setup.stream if setup and self.common else stream
        key = digest(streams, *(step.store for step in steps))
        source = Source(model, contamination, stream, key, setup)
        return source, digest(streams, *(step.settings for step in steps))

    def _new_method(self, pipeline: Pipeline, stream: str, key: str) -> Method:
        estimator = pipeline.estimator
        if self.common:
            settings = estimator.settings | estimator.specs
            stream = estimator.name + common_stream(self.study.seed, self.common, settings)
        time_limit = None if estimator.built_in else self.study.time_limit
        return Method(estimator, pipeline.losses, time_limit, stream, key)


def make_plan(study: Study, purpose: str = "") -> Plan:
    """Check everything that can be checked without drawing a sample.

    A `purpose` gives it other samples than the study's own, from the same setup.
    """
    doubt_file_states()
    with gathering() as notes:  # such as that of rows dropped from a data file
        plan = _expanded(study, purpose)
    plan.notes[:0] = notes
    _check_references(plan)
    return plan


def _expanded(study: Study, purpose: str) -> Plan:
    if callable(study.exclude) or isinstance(study.exclude, Mapping):
        raise StudyError("exclude must be a list of rules, as in [{'n': 20, 'estimator': 'ols'}]")
    study = section(Study, {f.name: getattr(study, f.name) for f in fields(study)}, "")
    limits = section(Limits, study.limits, "limits")
    design = read_design(study.design, limits.cells)
    study.design = design.as_written(study.design)
    study.common = common_factors(study, design.levels)
    study.silence = silenced(study.silence)
    expansion, keying, cells = Expansion(study, design), _Keying(study, study.common, purpose), []
    for number, scenario in expansion.cells():
        series = {}
        for name, pipeline in scenario.pipelines.items():
            n = pipeline.model.settings.get("n")
            if isinstance(n, int | float) and n > limits.n:
                raise over_limit("n", n, limits.n)
            series[name] = keying.series(pipeline, scenario)
        cells.append(Cell(scenario.factors, series, scenario.excluded, number))
    fitted = {name for cell in cells for name in cell.series}
    estimators = [name for name in expansion.specs.estimators if name in fitted]
    measures = define_measures(
        expansion.measures, list(design.levels), estimators, expansion.losses
    )
    published = None
    if study.published:
        published = define_published(
            study.published, list(design.levels), measures, study.exact, study.labels
        )
    return Plan(
        study,
        list(design.levels),
        cells,
        estimators,
        measures,
        section(Failures, study.failures, "failures"),
        [section(Precision, each, "precision") for each in listed(study.precision or [])],
        section(Layout, study.table, "table"),
        published,
        limits,
        keying.keys.inputs,
        [*idle_values(study, design)],
        keying.keys.data(measure.step for measure in measures if not measure.built_in),
    )


def _check_precision(plan: Plan, target: Precision) -> None:
    if not (target.mcse or target.relative):
        raise StudyError("precision.mcse needs a value; or precision.relative, as in 0.02 for 2%")
    check_keys(listed(target.measure) or [""], (m.name for m in plan.measures), "precision.measure")
    for aimed_at in (m for m in plan.measures if m.name in listed(target.measure)):
        if aimed_at.has_null_cell or aimed_at.is_across:
            raise StudyError(
                f"precision works cell by cell, and {aimed_at.name} rests on several cells: "
                f"ask for the precision of {aimed_at.step.name if aimed_at.is_across else 'power'}"
            )
    if plan.max_reps < plan.reps:
        raise StudyError(f"precision.max_reps is below reps={plan.reps}, where each cell starts")


def _check_references(plan: Plan) -> None:
    """Check the settings that name other parts of the study, and its size."""
    if all(one.method.estimator.built_in for cell in plan.cells for one in cell.series.values()):
        plan.check_methods([])
    check_layout(plan.layout, plan.factors, plan.measures)
    for measure, cell in product((m for m in plan.measures if m.defaults), plan.cells):
        measure.step_at(cell.factors)
    for measure in (each for each in plan.measures if each.minus):
        baselines(measure, [cell.factors for cell in plan.cells])
    for target in plan.precision:
        _check_precision(plan, target)
    reps = plan.max_reps if plan.precision else plan.reps
    fits = reps * sum(len(cell.series) for cell in plan.cells)
    if fits > plan.limits.fits:
        raise over_limit("fits", fits, plan.limits.fits)
