"""The data of one replication, and of a batch: laid out for kernels, or for vectorised code."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from numbers import Number
from operator import itemgetter
from time import perf_counter
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.labels import DefaultNames, labels_of, unlabelled
from simstudy.core.streams import GLOBAL_GENERATOR, Streams
from simstudy.core.vectors import flat_values, has_blocks

T = TypeVar("T")
PLAIN_NUMBERS = {float, int, np.float64}
# The built-in regressions, by their responses: 0 or 1, measurements, and counts.
Family = Literal["logistic", "linear", "poisson"]


def _no_rows(sample: "Sample", leading: int = 0) -> np.ndarray:
    """False for each row of the data, after `leading` axes of replications."""
    data = sample.x if sample.y is None else sample.y
    if isinstance(data, Mapping) and data:
        data = data.get("y", next(iter(data.values())))
    groups = data if isinstance(data, tuple) and not is_numbers(data) else [data]
    shapes = [np.shape(g) if is_numbers(g) else getattr(g, "shape", ()) for g in groups]
    if not all(len(shape) > leading for shape in shapes):
        return np.zeros(shapes[0][:leading], bool)
    return np.zeros((*shapes[0][:leading], sum(shape[leading] for shape in shapes)), bool)


class _Contaminated:
    """Most samples are never asked, so the mask of a clean one is made only when it is read."""

    def __get__(self, sample: Any, owner: object = None) -> Any:
        if sample is not None and sample.marked is None:
            sample.marked = _no_rows(sample)
        return sample and sample.marked

    def __set__(self, sample: Any, mask: Any) -> None:
        sample.marked = mask


@dataclass
class Sample:
    """One replication's data: what a model returns and an estimator receives.

    Each function of a study gets a copy of its own, which it may overwrite. For a `vectorised`
    function, every array has a leading axis of replications.

    Attributes:
        y: The responses, or any data at all if only your own estimators read it.
        x: The covariates. Built-in estimators need a design matrix, rows by columns, with the
            intercept column if there is one. Without `x`, the linear ones estimate a location.
        truth: The true value of each estimand: a number, a list, or a dict or Series by name.
            A dict may hold vectors and matrices, whose entries are named as in `Sigma[1,2]`.
        names: The estimands' names. Default: those of `truth` or of the columns of `x`; failing
            that intercept, x1, x2, ..., or theta for one.
        extra: Anything else the estimators need, by name.
        rng: The receiving function's own random stream, for a bootstrap or random starts. A model
            leaves it out: the engine fills it in, and outside a study it is None.
        contaminated: True for each row that a contamination altered; from `cellwise`, for each
            cell. A scheme of your own may set it, or else the rows that it changed are found.

    Example:
        >>> import numpy as np
        >>> from simstudy import Fit, Sample
        >>> def model(rng, n=20):
        ...     return Sample(y=rng.exponential(size=n), truth={"mean": 1.0})
        >>> def bootstrapped_mean(sample):
        ...     means = sample.rng.choice(sample.y, size=(200, len(sample.y))).mean(axis=1)
        ...     return Fit(sample.y.mean(), se=means.std())
        >>> model(np.random.default_rng(0)).y.shape
        (20,)
    """

    y: Any = None
    x: Any = None
    truth: Any = None
    names: Sequence[str] = ()
    extra: dict[str, Any] = field(default_factory=dict)
    # Not typed as optional: every function that receives a sample in a study has one.
    rng: np.random.Generator = None  # type: ignore[assignment]
    contaminated: _Contaminated = _Contaminated()

    if TYPE_CHECKING:
        marked: Any = field(init=False)  # `contaminated`, or None if nothing has set or read it

    def private_copy(self, rng: np.random.Generator) -> "Sample":
        """A copy that a user's function may overwrite without harm to the others."""
        extra = {name: _copy(value) for name, value in self.extra.items()}
        y, x, truth = _copy(self.y), _copy(self.x), _copy(self.truth)
        return Sample(y, x, truth, self.names, extra, rng, _copy(self.marked))


def _copy(value: Any) -> Any:
    if value is None or isinstance(value, str | float | int):
        return value
    if type(value) is np.ndarray:
        return value.copy()
    if type(value) is dict:
        if PLAIN_NUMBERS.issuperset(map(type, value.values())):  # as a truth of many estimands is
            return dict(value)
        return {key: _copy(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copy, value))
    # A scipy distribution holds NumPy's global generator, a copy of which would not be keyed.
    return deepcopy(value, {id(GLOBAL_GENERATOR): GLOBAL_GENERATOR})


def default_names(count: int, intercept: bool) -> tuple[str, ...]:
    slopes = (f"x{j}" for j in range(1, count + 1 - intercept))
    return DefaultNames(("intercept", *slopes) if intercept else slopes)


def truths(samples: Sequence[Sample]) -> np.ndarray:
    """One row a sample."""
    values = [sample.truth for sample in samples]
    if has_blocks(values[0]):
        values = [flat_values(truth) for truth in values]
    elif isinstance(values[0], Mapping):
        values = [unlabelled(truth) for truth in values]
    return np.array(values, float).reshape(len(samples), -1)


@dataclass
class Samples:
    """A batch of equally sized regression samples.

    Attributes:
        x: (replication, column, row), so that kernels run vector instructions along the rows.
        y: (replication, row).
        truth: (replication, coefficient), NaN where unknown.
        extra: Each has one entry a sample.
        family: That of the built-in model which drew the responses, if one did.
        has_x: False if the samples came without `x`, which here is then an intercept alone.
        notes: What a contamination has to say about some of the samples, by their index.
        contaminated: As in `Sample`, by replication; None if nothing was altered.
    """

    x: np.ndarray
    y: np.ndarray
    truth: np.ndarray
    names: Sequence[str]
    streams: Streams
    extra: dict[str, Any] = field(default_factory=dict)
    family: Family | None = None
    has_x: bool = True
    notes: dict[int, str] = field(default_factory=dict)
    contaminated: np.ndarray | None = None
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    _costs: dict[Hashable, float] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: int) -> Sample:
        extra = {name: values[index] for name, values in self.extra.items()}
        sample = Sample(self.y[index], self.x[index].T, self.truth[index], self.names, extra)
        sample.marked = None if self.contaminated is None else self.contaminated[index]
        return sample

    def shared(self, compute: Callable[..., T], *options: Hashable) -> T:
        """`compute(self, *options)`, evaluated once however many estimators ask for it."""
        key = (compute, options)
        if key not in self._shared:
            self._shared[key] = self._with_costs(key, lambda: compute(self, *options))
        value, costs = self._shared[key]
        self._costs |= costs
        return value

    def timed(self, compute: Callable[["Samples"], T]) -> tuple[T, float]:
        """`compute(self)`, and the seconds that it would have taken with nothing shared."""
        value, costs = self._with_costs(None, lambda: compute(self))
        return value, sum(costs.values())

    def _with_costs(
        self, key: Hashable, compute: Callable[[], T]
    ) -> tuple[T, dict[Hashable, float]]:
        """The value, with the seconds of its own work and of each shared piece that it used."""
        outer, self._costs = self._costs, {}
        earlier, began = set(self._shared), perf_counter()
        value = compute()
        costs, self._costs = self._costs, outer
        within = sum(seconds for piece, seconds in costs.items() if piece not in earlier)
        return value, {**costs, key: perf_counter() - began - within}

    def linear_predictor(self, beta: np.ndarray) -> np.ndarray:
        """x'beta for every row, given one coefficient vector a sample."""
        # Summed column by column: a matrix product may round differently in another batch size.
        eta = self.x[:, 0] * beta[:, :1]
        for j in range(1, self.x.shape[1]):
            eta += self.x[:, j] * beta[:, j, None]
        return eta

    @classmethod
    def of_arrays(
        cls,
        x: Any,
        y: Any,
        truth: np.ndarray,
        names: Sequence[str],
        streams: Streams,
        extra: dict[str, Any],
    ) -> "Samples":
        """From a user's layout, in which `x` is (replication, row, column), or None."""
        try:
            y = np.array(y, float, order="C")
            design = np.ones((*y.shape, 1)) if x is None else np.asarray(x, float)
        except (TypeError, ValueError) as error:
            raise StudyError(f"built-in methods need a numeric x and y: {error}") from None
        if design.ndim != 3 or y.shape != design.shape[:2]:
            raise StudyError(
                "built-in methods need x as rows by columns and one y for each row, but x has "
                f"shape {() if x is None else design.shape[1:]} and y has shape {y.shape[1:]}"
            )
        design = np.array(design.transpose(0, 2, 1), order="C")
        return cls(design, y, truth, names, streams, extra, has_x=x is not None)

    @classmethod
    def stack(cls, samples: Sequence[Sample], streams: Streams) -> "Samples":
        first = samples[0]
        x = None if first.x is None else [sample.x for sample in samples]
        y = [sample.y for sample in samples]
        extra = {name: [sample.extra[name] for sample in samples] for name in first.extra}
        return cls.of_arrays(x, y, truths(samples), first.names, streams, extra)


def rebuilt(container: Any, items: list[Any]) -> Any:
    """A list or tuple like another."""
    return container._make(items) if hasattr(container, "_make") else type(container)(items)


def _mapped(change: Callable[[np.ndarray], Any], value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return change(value)
    if isinstance(value, dict):
        return {key: _mapped(change, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return rebuilt(value, [_mapped(change, item) for item in value])
    return value


def leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """What a value holds that is no container, each with the way to write it."""
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(item, f"{path}[{key!r}]")
    else:
        yield path, value


def numbers_in(value: Any) -> int:
    if isinstance(value, Mapping | list | tuple):
        return sum(map(numbers_in, unlabelled(value)))
    size = getattr(value, "size", None)
    return int(size) if isinstance(size, int | np.integer) else int(isinstance(value, Number))


def is_numbers(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, Number) for item in value)


def _stacked(values: Sequence[Any]) -> Any:
    """Arrays and numbers gain an axis, and a data frame becomes a dict of its columns."""
    first = values[0]
    if isinstance(first, Mapping) or hasattr(first, "columns"):
        keys = first if isinstance(first, Mapping) else first.columns
        if any(len(getattr(value, "columns", value)) != len(keys) for value in values):
            raise ValueError("the samples differ in their keys")
        return {key: _stacked([value[key] for value in values]) for key in keys}
    if isinstance(first, list | tuple) and not is_numbers(first):
        return rebuilt(first, [_stacked(column) for column in zip(*values, strict=True)])
    if isinstance(first, Number | list | tuple) or hasattr(first, "__array__"):
        return np.array(values)
    if all(value is first or (isinstance(value, str) and value == first) for value in values):
        return first
    return np.fromiter(values, object, len(values))


@dataclass(frozen=True)
class Stack:
    """Several replications in one `Sample`, along the first axis of each of its arrays.

    What is not an array is the same for them all. `drawn` is how many random numbers went into
    each replication, or 0 if that is not known.
    """

    sample: Sample
    count: int
    drawn: int = 0

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Sample:
        return self._changed(itemgetter(index))

    def _changed(self, change: Callable[[np.ndarray], Any]) -> Sample:
        own = self.sample
        y, x, truth, extra = (_mapped(change, v) for v in (own.y, own.x, own.truth, own.extra))
        return Sample(y, x, truth, own.names, extra, contaminated=_mapped(change, own.marked))

    def take(self, indices: Sequence[int]) -> "Stack":
        chosen: Any = list(indices)
        if isinstance(indices, range):
            chosen = slice(indices.start, indices.stop, indices.step)
        return Stack(self._changed(itemgetter(chosen)), len(indices), self.drawn)

    def private_copy(self, rng: np.random.Generator) -> Sample:
        sample = self._changed(np.array)
        sample.rng = rng
        if sample.marked is None:
            sample.marked = _no_rows(sample, 1)
        return sample

    @property
    def truth(self) -> np.ndarray:
        truth = self.sample.truth
        if isinstance(truth, Mapping):
            truth = flat_values(truth, 1)
        return np.asarray(truth, float).reshape(self.count, -1)

    @classmethod
    def of(cls, samples: Samples | Sequence[Sample]) -> "Stack":
        """Raises ValueError or KeyError if the samples differ in shape."""
        if isinstance(samples, Samples):
            extra = {name: _stacked(values) for name, values in samples.extra.items()}
            x = samples.x.transpose(0, 2, 1)
            sample = Sample(samples.y, x, samples.truth, samples.names, extra)
            sample.marked = samples.contaminated
            return cls(sample, len(samples))
        first = samples[0]
        xs, truths = [sample.x for sample in samples], [sample.truth for sample in samples]
        if hasattr(first.x, "columns"):
            xs = [np.asarray(x) for x in xs]
        if labels_of(first.truth) and not has_blocks(first.truth):
            truths = [dict(zip(first.names, unlabelled(t), strict=True)) for t in truths]
        y, extra = _stacked([s.y for s in samples]), _stacked([s.extra for s in samples])
        sample = Sample(y, _stacked(xs), _stacked(truths), first.names, extra)
        if any(each.marked is not None for each in samples):
            sample.marked = np.array([each.contaminated for each in samples])
        return cls(sample, len(samples))

    def for_kernels(self, streams: Streams) -> Samples:
        own = self.sample
        extra = {
            name: value
            if isinstance(value, np.ndarray)
            else [_mapped(itemgetter(index), value) for index in range(self.count)]
            for name, value in own.extra.items()
        }
        return Samples.of_arrays(own.x, own.y, np.array(self.truth), own.names, streams, extra)
