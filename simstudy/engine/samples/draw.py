"""Drawing a batch of samples from a source, whose steps may be built in, vectorised or plain."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from simstudy.core.errors import StudyError
from simstudy.core.own_code import user_traceback
from simstudy.core.sample import Sample, Samples, Stack
from simstudy.core.steps import Step
from simstudy.core.streams import Streams, draws_between
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.blocks import by_block, longest_block
from simstudy.engine.samples.generators import PointAt, borrowed_generators, on_own_streams
from simstudy.engine.samples.numeric_view import Unequal, contaminated_as_given, mark_changes
from simstudy.engine.samples.returned import as_stack, completed
from simstudy.study.plan import Source


def _call_plain(step: Step, streams: Streams, inputs: list[Sample] | None) -> list[Sample]:
    """Call a model once for each replication, or a contamination once for each of its `inputs`."""

    def calls(point_at: PointAt) -> list[Sample]:
        samples: list[Sample] = []
        for index, rng in enumerate(
            streams.generators("model" if inputs is None else "contamination")
        ):
            point_at(rng)
            try:
                result = step(rng if inputs is None else inputs[index].private_copy(rng))
                samples.append(completed(result, samples[0].names if samples else None))
                if inputs is not None:
                    mark_changes(inputs[index], samples[-1], 1)
            except (Exception, SystemExit) as error:
                raise _failure(step, [streams.replications[index]], error) from error
        return samples

    return on_own_streams(step, len(streams), calls)


def _call_vectorised(
    step: Step, streams: Streams, given: Batch | None, first: Batch | None
) -> Stack:
    """Call a model, or a contamination on the `given` samples, once for a whole block.

    `first` is the step's result for replication 0 alone, which shows what has a leading axis.
    """
    rng = streams.take([0]).generators("model" if given is None else "contamination")[0]
    unused = rng.bit_generator.state
    with borrowed_generators() as point_at:
        point_at(rng)
        try:
            result = step(given.arrays.private_copy(rng)) if given else step(rng, len(streams))
            stack = as_stack(result, len(streams), first.arrays if first else None)
            if given:
                mark_changes(given.arrays.sample, stack.sample, 2)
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


def _call(
    step: Step, streams: Streams, source: Source, given: Batch | None, first: Batch | None
) -> Batch:
    """A model's samples, or what a contamination makes of the `given` ones."""
    if step.built_in:
        with suppress(Unequal):
            return _call_built_in(step, given) if given else Batch(step(streams), streams, source)
    elif not step.vectorised:
        return Batch(_call_plain(step, streams, given.singles if given else None), streams, source)
    elif not given or len(given) == 1 or not given.is_ragged:
        return Batch(_call_vectorised(step, streams, given, first), streams, source)
    assert given  # whose samples differ in size, and so go one by one
    singles = (given.one(index) for index in range(len(given)))
    return Batch.joined([_call(step, one.streams, source, one, first) for one in singles], streams)


class Stages(NamedTuple):
    """A batch before its contamination, and after."""

    clean: Batch
    final: Batch


def _draw(source: Source, replications: Sequence[int]) -> Stages:
    streams, model = Streams(source.stream, replications), source.model
    first = _first(source) if source.vectorised and len(replications) > 1 else None
    clean = _call(model, streams, source, None, first.clean if first else None)
    if source.contamination is None:
        return Stages(clean, clean)
    final = _call(source.contamination, streams, source, clean, first.final if first else None)
    return Stages(clean, final)


# Steps compare by identity, so these two caches never answer one plan with another's samples.
@lru_cache(maxsize=1)
def _first(source: Source) -> Stages:
    """Replication 0, from which the length of blocks and the shapes of later samples are told."""
    return _draw(source, range(1))


@lru_cache(maxsize=1)
def draw_block(source: Source, block: range) -> Stages:
    """The last block is kept, as each vectorised method of a cell asks for it in turn."""
    return _first(source) if block == range(1) else _draw(source, block)


def forget_blocks() -> None:
    """They hold their source, and with it what its setup returned."""
    _first.cache_clear()
    draw_block.cache_clear()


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
