"""What a user says about a study. The fields are the keys of an experiment's YAML file."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta

from simstudy.core.options import Count, Positive, Whole


@dataclass(kw_only=True)
class Study:
    """A simulation study. Only `model` and `estimators` are required; see docs/config.md.

    Wherever a function is wanted, give the function, a `functools.partial`, its dotted name, or a
    mapping with the function under `_target_` and its settings beside it.
    """

    model: Any
    estimators: Any
    design: Any = field(default_factory=dict)  # factors to cross, a list of rows, or a DataFrame
    setup: Any = None
    contamination: Any = None
    measures: Any = ("bias", "empirical_se", "rmse")
    reps: Count = 1000
    seed: Whole = 1

    # Which cells there are
    levels: dict[str, dict[Any, Any]] = field(default_factory=dict)
    exclude: list[dict[str, Any]] = field(default_factory=list)
    common: str | list[str] = field(default_factory=list)

    # How they are run and summarised
    losses: Any = ()
    coefficients: str | list[str] | None = None
    failures: dict[str, Any] = field(default_factory=dict)
    precision: dict[str, Any] | None = None
    time_limit: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    exact: bool = False
    limits: dict[str, Any] = field(default_factory=dict)

    # How they are shown
    name: str = "study"
    title: str = ""
    aims: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    table: dict[str, Any] = field(default_factory=dict)
    plots: list[Any] | None = None
    downweighted: Whole = 0
    published: dict[str, Any] | None = None
    silence: str | list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Precision:
    measure: str
    mcse: Positive
    max_reps: Count = 100_000


@dataclass(frozen=True)
class Limits:
    cells: Count = 20_000
    n: Count = 10_000_000
    fits: Count = 1_000_000_000
