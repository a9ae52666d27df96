"""What a user says about a study. The fields are the keys of an experiment's YAML file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Annotated, Any, Literal, Protocol, Required, TypedDict

from msgspec import Meta

from simstudy.core.options import CheckedAs, Count, OpenProportion, Positive, Whole

# They describe and do not enforce: a run checks each field where it reads it, with a better
# message.


class HasColumns(Protocol):
    """A data frame of pandas, polars or the like."""

    @property
    def columns(self) -> object: ...


class FailuresKeys(TypedDict, total=False):
    rule: Literal["separate", "drop", "redraw"]
    decided_by: list[str] | None
    cap: float
    fallback: dict[str, str]


class PrecisionKeys(TypedDict, total=False):
    measure: Required[str | list[str]]
    mcse: float
    relative: float
    max_reps: int


class LimitsKeys(TypedDict, total=False):
    cells: int
    n: int
    fits: int


class TableKeys(TypedDict, total=False):
    blocks: list[str]
    rows: list[str]
    columns: list[str]
    digits: int | None
    printed: bool
    mcse: bool
    marks: bool


class PublishedKeys(TypedDict, total=False):
    table: Required[str | PathLike[str] | HasColumns]
    reps: int | None
    source: str
    exact: bool
    encoding: str | None
    sheet: str | None


# A function itself, its name, or a mapping of its settings with the function under `_target_`.
Function = Callable[..., object] | str | Mapping[str, object]
Functions = Function | Sequence[Function]
# Factors to cross, rows, or a table of rows.
Factors = Mapping[str, object] | Sequence[Mapping[str, object]] | HasColumns

AS_GIVEN = CheckedAs(Any)
AS_LIST_OR_NONE = CheckedAs(list[Any] | None)
AS_MAPPING = CheckedAs(dict[str, Any])
AS_MAPPING_OR_NONE = CheckedAs(dict[str, Any] | None)


@dataclass(kw_only=True)
class Study:
    """A simulation study: how samples are drawn, what is fitted to them, and what is measured.

    Making one checks nothing and computes nothing; pass it to `run`. Its fields are also the keys
    of an experiment's YAML file. Only `model` and `estimators` are required.

    Wherever a function is wanted, give the function, a `functools.partial`, the name of a built-in,
    a dotted name such as "my_module.my_fit", or a mapping with any of these under `_target_` and
    the function's settings beside it. Where several are wanted, give a list, whose entries are
    named after their functions, or a mapping from names of your own.

    Args:
        model: `f(rng, **settings) -> Sample`, which draws one sample and states its truth.
        estimators: The methods, each `f(sample, **settings) -> Fit`. Among an estimator's settings,
            `_model_` changes the model's for it alone, and `_factors_` lists factors of the
            samples that it should get in place of its own defaults.
        design: Factors, each with one value or a list, of which every combination is a cell; or
            the cells themselves, as a list of dicts or a data frame. A factor goes to the setup,
            the model and the contamination if they have a parameter of its name. It goes to an
            estimator, loss or measure that has one too; if a default there would hide a factor
            of the samples, the study is refused until `_factors_` or a setting says which is meant.
        setup: `f(rng, **factors) -> dict`, which runs once for each cell and returns settings for
            the model, such as a fixed design matrix.
        contamination: `f(sample, **settings) -> Sample`, which alters each sample.
        measures: What to report of each method, such as "coverage", or `f(fits, **settings)`.
        reps: The replications of each cell.
        seed: The master seed. With the settings of a cell, it decides that cell's samples.
        levels: What a factor's named values mean: `{factor: {name: value}}`, where a value may be
            changes to the `model`, `setup`, `contamination` or `estimators`.
        exclude: Rules for what to leave out, as in `[{"n": 10, "estimator": "ipw"}]`. A part of
            a rule that matches nothing is noted under the table.
        common: Factors across which cells share their random numbers, which makes differences
            between those cells more precise and curves smoother. It changes the samples.
        losses: Numbers that need the sample, each `f(sample, fit, **settings) -> float`. They are
            stored with the fits, so changing them refits the study.
        coefficients: The estimands to report; by default all. A single name also drops the
            summary's `coefficient` column.
        failures: What a failed fit does. `rule` is "separate" (the default: it is left out for its
            own method), "drop" (its sample is dropped for all) or "redraw" (dropped, and more are
            drawn until `reps` pass, up to `cap` times `reps`; default 20). `decided_by` lists the
            methods whose failure drops a sample; by default all. `fallback`, as in
            `{"mixed": "gee"}`, gives a method another's fit where its own fails.
        precision: Starting from `reps`, add replications to a cell until every row of `measure`
            (one or a list) has a Monte Carlo error of at most `mcse`, or of at most the share
            `relative` of its value; or until `max_reps` (default 100,000). It may be a list of
            such targets.
        time_limit: The seconds that one fit of your own estimator may take. A longer one is
            stopped and gets the status "timeout".
        exact: One replication and no Monte Carlo errors, for real data or quadrature.
        limits: The most `cells` (default 20,000), `n` (10 million) and `fits` (a billion) that
            are not refused as a slip.
        name: Names the run's folder.
        title: Heads the table and the report; by default the name.
        aims: A paragraph for the report.
        labels: The text to show for estimators, measures, coefficients, factors and
            "factor=value".
        table: The layout, with the keys `blocks`, `rows`, `columns`, `digits`, `mcse`, `marks`
            and `printed` of `Results.table`.
        plots: The report's plots, each a kind or `f(results, **settings) -> Figure`. By default
            they are chosen to suit the study; `[]` draws none.
        downweighted: List this many of the rows with the least weight in the first replication.
        published: A printed table to compare with, cell by cell. `table` is a file, a data frame
            or the name of a shipped table, `reps` its replications, `source` its citation, and
            `exact` says that its values have no Monte Carlo error. A file may need its `encoding`
            or `sheet`.
        silence: The names of checks whose findings are not wanted; see `Results.checks`.

    Example:
        >>> import simstudy
        >>> def normal(rng, n):
        ...     return simstudy.Sample(y=rng.normal(size=n), truth=0)
        >>> def mean(sample):
        ...     return sample.y.mean()
        >>> study = simstudy.Study(
        ...     model=normal, design={"n": [4, 100]}, estimators=[mean], measures=["rmse"]
        ... )
        >>> results = simstudy.run(study, jobs=1, quiet=True, report=False)
        >>> results.summary[["n", "measure", "value"]].round(1)
             n measure  value
        0    4    rmse    0.5
        1  100    rmse    0.1
    """

    model: Annotated[Function, AS_GIVEN]
    estimators: Annotated[Functions, AS_GIVEN]
    design: Annotated[Factors, AS_GIVEN] = field(default_factory=dict)
    setup: Annotated[Function | None, AS_GIVEN] = None
    contamination: Annotated[Function | None, AS_GIVEN] = None
    measures: Annotated[Functions, AS_GIVEN] = ("bias", "empirical_se", "rmse")
    reps: Count = 1000
    seed: Whole = 1

    # Which cells there are
    levels: dict[str, dict[Any, Any]] = field(default_factory=dict)
    exclude: list[dict[str, Any]] = field(default_factory=list)
    common: str | list[str] = field(default_factory=list)

    # How they are run and summarised
    losses: Annotated[Functions, AS_GIVEN] = ()
    coefficients: str | list[str] | None = None
    failures: Annotated[FailuresKeys, AS_MAPPING] = field(default_factory=FailuresKeys)
    precision: Annotated[PrecisionKeys | list[PrecisionKeys] | None, AS_GIVEN] = None
    time_limit: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    exact: bool = False
    limits: Annotated[LimitsKeys, AS_MAPPING] = field(default_factory=LimitsKeys)

    # How they are shown
    name: str = "study"
    title: str = ""
    aims: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    table: Annotated[TableKeys, AS_MAPPING] = field(default_factory=TableKeys)
    plots: Annotated[Sequence[Function] | None, AS_LIST_OR_NONE] = None
    downweighted: Whole = 0
    published: Annotated[PublishedKeys | None, AS_MAPPING_OR_NONE] = None
    silence: str | list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Precision:
    """Either of its errors will do, if both are given."""

    measure: str | list[str]
    mcse: Positive | None = None
    relative: OpenProportion | None = None
    max_reps: Count | None = None

    def allowed(self, value: float) -> float:
        return max(self.mcse or 0, (self.relative or 0) * abs(value))


@dataclass(frozen=True)
class Limits:
    cells: Count = 20_000
    n: Count = 10_000_000
    fits: Count = 1_000_000_000
