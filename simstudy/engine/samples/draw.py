"""Drawing a batch of samples from a source, whose steps may be built in, vectorised or plain."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from threading import RLock
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.sample import Sample, Samples
from simstudy.core.stack import Stack
from simstudy.core.steps import Step, make_step
from simstudy.core.streams import Streams, draws_between
from simstudy.core.user_code.tracebacks import user_traceback
from simstudy.engine.jit import borrowed_numba_generator
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.blocks import by_block, longest_block
from simstudy.engine.samples.estimands import completed
from simstudy.engine.samples.numeric_view import Unequal, contaminated_as_given
from simstudy.engine.samples.returned_stack import as_stack
from simstudy.study.plan import Setup, Source

_GLOBAL_GENERATOR = RLock()


@contextmanager
def borrowed_global_generator() -> Iterator[Callable[[np.random.Generator], None]]:
    """Yields a function that makes `np.random.normal()` and the like draw from a given generator.

    Code that ignores its `rng` is then as reproducible as code that uses it. NumPy's own generator
    is put back afterwards.
    """
    legacy: Any = np.random.mtrand
    with _GLOBAL_GENERATOR, borrowed_numba_generator() as seed_numba:

        def point_at(rng: np.random.Generator) -> None:
            legacy.set_bit_generator(rng.bit_generator)
            if seed_numba:
                seed_numba(rng)

        original = legacy.get_bit_generator()
        try:
            yield point_at
        finally:
            legacy.set_bit_generator(original)


def _call_plain(step: Step, streams: Streams, inputs: list[Sample] | None) -> list[Sample]:
    """Call a model once for each replication, or a contamination once for each of its `inputs`."""
    samples: list[Sample] = []
    generators = streams.generators("model" if inputs is None else "contamination")
    with borrowed_global_generator() as point_global_at:
        for index, rng in enumerate(generators):
            point_global_at(rng)
            try:
                result = step(rng if inputs is None else inputs[index].private_copy(rng))
                samples.append(completed(result, samples[0].names if samples else None))
            except (Exception, SystemExit) as error:
                raise _failure(step, [streams.replications[index]], error) from error
    return samples


def _call_vectorised(
    step: Step, streams: Streams, given: Batch | None, first: Batch | None
) -> Stack:
    """Call a model, or a contamination on the `given` samples, once for a whole block.

    `first` is the step's result for replication 0 alone, which shows what has a leading axis.
    """
    rng = streams.take([0]).generators("model" if given is None else "contamination")[0]
    unused = rng.bit_generator.state
    with borrowed_global_generator() as point_global_at:
        point_global_at(rng)
        try:
            result = step(given.arrays.private_copy(rng)) if given else step(rng, len(streams))
            stack = as_stack(result, len(streams), first.arrays if first else None)
        except (Exception, SystemExit) as error:
            raise _failure(step, streams.replications, error) from error
    return replace(stack, drawn=draws_between(unused, rng.bit_generator.state) // len(streams))


def _failure(step: Step, replications: Sequence[int], error: BaseException) -> StudyError:
    where = f"replication {replications[0]}"
    if len(replications) > 1:
        where = f"replications {replications[0]} to {replications[-1]}"
    detail = error if isinstance(error, StudyError) else f"\n{user_traceback(error)}"
    return StudyError(f"{step.name} failed in {where}: {detail}")


def _call_built_in(step: Step, batch: Batch) -> Batch:
    """A user's design matrix is handed on as plain arrays, unless the scheme `keeps_forms`.

    Data of any other kind are always altered in their own form.
    """
    given, streams = batch.as_drawn, batch.streams
    if not isinstance(given, Samples) and not getattr(step.function, "keeps_forms", False):
        with suppress(StudyError):  # raised for data that are not a design matrix and responses
            given = batch.stacked if batch.stacked.has_x else given
    if isinstance(given, Samples):
        altered = step(given)
        return Batch(altered, streams, batch.source, altered.notes)
    samples, notes = contaminated_as_given(step, given, batch.truth, streams)
    return Batch(samples, streams, batch.source, notes)


def _contaminate(step: Step, batch: Batch, first: Batch | None) -> Batch:
    streams, source = batch.streams, batch.source
    if step.built_in:
        with suppress(Unequal):
            return _call_built_in(step, batch)
    elif not step.vectorised:
        return Batch(_call_plain(step, streams, batch.singles), streams, source)
    elif len(batch) == 1 or not batch.is_ragged:
        return Batch(_call_vectorised(step, streams, batch, first), streams, source)
    # Samples of different sizes go one by one.
    singles = [_contaminate(step, batch.one(index), first) for index in range(len(batch))]
    return Batch.joined(singles, streams)


def _run_setup(setup: Setup) -> dict[str, Any]:
    rng = Streams(setup.stream, [0]).generators("setup")[0]
    with borrowed_global_generator() as point_global_at:
        point_global_at(rng)
        try:
            entries = setup.step(rng)
        except (Exception, SystemExit) as error:
            raise StudyError(f"{setup.step.name} failed:\n{user_traceback(error)}") from error
    if not isinstance(entries, Mapping):
        raise StudyError(
            f"{setup.step.name} must return a dict of settings for the model, as in "
            f"{{'x': x}}, not {type(entries).__name__}"
        )
    return dict(entries)


def _model_of(source: Source) -> Step:
    """The model, with the settings that its setup returns. The setup runs when first needed."""
    model, setup = source.model, source.setup
    if setup is None:
        return model
    if setup.entries is None:
        setup.entries = _run_setup(setup)
    # A setup may replace only a setting that it is given itself, as when it turns the factor
    # beta="sparse" into the model's vector beta.
    for name in (setup.entries.keys() & model.settings.keys()) - setup.step.settings.keys():
        raise StudyError(f"{setup.step.name} returns '{name}', which the study sets as well")
    try:
        step = make_step(model.function, model.settings | setup.entries, "model")
    except StudyError as error:
        returned = ", ".join(map(str, setup.entries)) or "nothing"
        raise StudyError(f"{error} ({setup.step.name} returns {returned})") from None
    return step if step.built_in else replace(step, fixed=tuple(setup.entries))


class Stages(NamedTuple):
    """A batch before its contamination, and after."""

    clean: Batch
    final: Batch


def _draw(source: Source, replications: Sequence[int]) -> Stages:
    streams, model = Streams(source.stream, replications), _model_of(source)
    first = _first(source) if source.vectorised and len(replications) > 1 else None
    samples: Samples | Stack | list[Sample]
    if model.vectorised:
        samples = _call_vectorised(model, streams, None, first.clean if first else None)
    else:
        samples = model(streams) if model.built_in else _call_plain(model, streams, None)
    clean = Batch(samples, streams, source)
    if source.contamination is None:
        return Stages(clean, clean)
    return Stages(clean, _contaminate(source.contamination, clean, first.final if first else None))


# Steps compare by identity, so these two caches never answer one plan with another's samples.
@lru_cache(maxsize=1)
def _first(source: Source) -> Stages:
    """Replication 0, from which the length of blocks and the shapes of later samples are told."""
    return _draw(source, range(1))


@lru_cache(maxsize=1)
def draw_block(source: Source, block: range) -> Stages:
    """The last block is kept, as each vectorised method of a cell asks for it in turn."""
    return _first(source) if block == range(1) else _draw(source, block)


def blocks_of(source: Source, replications: Sequence[int]) -> Iterator[tuple[range, Sequence[int]]]:
    """As `by_block`, with the length of block that this source's samples have."""
    return by_block(replications, longest_block(max(stage.numbers for stage in _first(source))))


def draw(source: Source, replications: Sequence[int], in_blocks: bool = False) -> Batch:
    """The samples of some replications, after any contamination.

    A vectorised source always draws whole blocks. `in_blocks` makes any other do so too, so that
    a vectorised method finds its block already drawn. The samples are the same either way.
    """
    if not (in_blocks or source.vectorised):
        return _draw(source, replications).final
    pieces = [
        draw_block(source, block).final.take(places)
        for block, places in blocks_of(source, replications)
    ]
    return Batch.joined(pieces, Streams(source.stream, replications))
