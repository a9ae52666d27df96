"""What a built-in measure declares about itself, beside its formula. All else reads this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

F = TypeVar("F", bound=Callable[..., object])
Better = Literal["lower", "higher", "closer", "at_most", ""]


class Goal(NamedTuple):
    """Which way a measure is better. Under "at_most", all values up to the target are as good.

    Attributes:
        target: What "closer" is to, the bound or, for a paired measure, the reference's own value.
        nominal: The level that a coverage or an error rate should have, as a proportion.
    """

    better: Better = ""
    target: float | None = None
    nominal: float | None = None

    def times(self, scale: float) -> "Goal":
        reversed_: dict[Better, Better] = {"lower": "higher", "higher": "lower"}
        better = reversed_.get(self.better, self.better) if scale < 0 else self.better
        return Goal(better, None if self.target is None else self.target * scale, self.nominal)


NO_GOAL, LOW, HIGH, ZERO = Goal(), Goal("lower"), Goal("higher"), Goal("closer", 0.0)


class Requirement(NamedTuple):
    """Any one of the `fields` of a fit will do. `form` says so to the author of a method."""

    fields: tuple[str, ...]
    form: str
    truth: bool = False

    def __str__(self) -> str:
        return f"{self.form}, and the sample's truth" if self.truth else self.form


ERRORS = Requirement(("estimate",), "an estimate", truth=True)
SE = Requirement(("se",), "a standard error, as in Fit(estimate, se=se)")
INTERVAL = Requirement(("se", "lower", "upper"), "an interval, as in Fit(estimate, se=se)")
TEST = Requirement(
    ("p_value", "reject", *INTERVAL.fields), "a test or an interval, as in Fit(p_value=p)"
)


@dataclass(frozen=True)
class Traits:
    """Decorates a built-in measure, and so adds it to `BUILT_IN`. A user's has the defaults.

    Attributes:
        label: Its heading in print, if that is not its name.
        goal: A fixed one; or to be at the "level" of the intervals, "at most alpha", high as a
            "power" is where the null is false, or that "of its outcome" if that is a loss.
        needs: What the fits must hold, unless it is given `of`.
        unit: A "share" is a binomial count, a "proportion" is any other value from 0 to 1, and a
            "ratio" is one more that can be a percentage.
        of: One "estimand"; the "fit" as a whole; or the "call", whether or not its fit succeeded.
        pools: Whether it is a mean or a share of the replications, and so can be pooled.
        listed: The setting that may be a list. There is then a measure for each value.
        withheld_for: The invalid inference by which a method could buy a good value.
        robust: What to use in its place, if a few extreme fits can carry it.
        plot: The kind of plot of the fits that explains it.
        may_be_undefined: Whether it can have all that it needs and no value.
        selects: Whether it leaves out some replications by its definition.
    """

    label: str = ""
    goal: Goal | Literal["level", "at most alpha", "power", "of its outcome"] = NO_GOAL
    needs: Requirement | None = None
    unit: Literal["share", "proportion", "ratio", ""] = ""
    of: Literal["estimand", "fit", "call"] = "estimand"
    pools: bool = False
    listed: str = ""
    withheld_for: Literal["size", "coverage", "error_rate", ""] = ""
    robust: str = ""
    plot: str = "distribution"
    may_be_undefined: bool = False
    selects: bool = False
    name: str = ""

    def __call__(self, function: F) -> F:
        BUILT_IN[function.__name__] = function
        _TRAITS[id(function)] = replace(self, name=function.__name__)
        return function

    @property
    def is_of_tests(self) -> bool:
        """Whether it has an alpha and a null hypothesis."""
        return self.listed == "alpha"

    @property
    def may_be_size(self) -> bool:
        """Whether it is a test's size where the null holds."""
        return self.withheld_for == "size"

    @property
    def has_categories(self) -> bool:
        return self.listed == "category"


BUILT_IN: dict[str, Callable[..., object]] = {}
_TRAITS: dict[int, Traits] = {}  # by the function's id, as a user's need not be hashable


def traits_of(function: object) -> Traits:
    return _TRAITS.get(id(function)) or Traits()


def built_in_with(has: Callable[[Traits], bool]) -> list[str]:
    return sorted(traits.name for traits in _TRAITS.values() if has(traits))
