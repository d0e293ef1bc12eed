"""Running a stretch of a plan on all threads.

Its input is cut into pieces, each a task of the scheduler, and their results are taken in the order of the
pieces. The cuts do not depend on the threads, and so neither do the rows, their order, or a sum of floats.
"""

import abc
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from gstore.query.execution.filtering import FAILURES
from gstore.query.execution.operators import Batches, Executable
from gstore.query.expressions.batch import BATCH_ROWS, Batch
from gstore.runtime.tasks import Worker, run_tasks

Part = TypeVar("Part")

_TASKS_PER_ROUND = 256
_BATCHES_PER_ROUND = 32


class Sink(Generic[Part]):
    """One run of an operator that looks at many rows, in two steps. Any thread may `prepare` a batch."""

    def __init__(self, outer: Batch) -> None:
        self._outer = outer
        self._budget = outer.context.budget

    @abc.abstractmethod
    def prepare(self, batch: Batch, reduce: bool) -> Part:
        """With `reduce` it is worth some work to leave less for `finish`, which runs on one thread."""

    @abc.abstractmethod
    def rows_in(self, part: Part) -> int: ...

    @abc.abstractmethod
    def finish(self, parts: Iterable[Part]) -> Batches: ...


class _Collector(Sink[Batch]):
    """For a pipeline that ends in no operator of two steps."""

    def prepare(self, batch: Batch, reduce: bool) -> Batch:
        return batch

    def rows_in(self, part: Batch) -> int:
        return part.size

    def finish(self, parts: Iterable[Batch]) -> Batches:
        return parts


def drain(make_sink: Callable[[Batch], Sink], outer: Batch, batches: Batches) -> Batches:
    """A sink as an operator on this thread."""
    sink = make_sink(outer)
    yield from sink.finish(sink.prepare(batch, False) for batch in batches)


class Pipeline(NamedTuple):
    """The operator. `serial` is the same stretch for one thread, which PROFILE needs."""

    rowwise: Executable
    make_sink: Callable[[Batch], Sink] | None
    rows_per_task: int
    serial: Executable

    def run(self, outer: Batch, batches: Batches) -> Batches:
        if outer.context.profile is not None:
            yield from self.serial.run(outer, batches)
        else:
            sink = (self.make_sink or _Collector)(outer)
            yield from sink.finish(self._parts(sink, outer, batches))

    def _parts(self, sink: Sink[Part], outer: Batch, batches: Batches) -> Iterator[Part]:
        def job(piece: Batch, _: Worker) -> Iterator[list[Part] | Exception | None]:
            """A failure waits for its turn too, so that it is the one that a single thread would meet."""
            parts, rows = list[Part](), 0
            try:
                for batch in self.rowwise.run(outer, (piece,)):
                    parts.append(sink.prepare(batch, True))
                    rows += sink.rows_in(parts[-1])
                    if rows <= 4 * BATCH_ROWS:
                        yield None
                    else:
                        yield parts
                        parts, rows = [], 0
                yield parts
            except FAILURES as failure:
                yield parts
                yield failure

        for pieces in self._rounds(batches):
            for output in run_tasks(job, pieces, outer.context.budget, "running the query", ordered=True):
                if isinstance(output, Exception):
                    raise output
                yield from output

    def _rounds(self, batches: Batches) -> Iterator[list[Batch]]:
        pieces, rows = list[Batch](), 0
        for batch in batches:
            pieces += batch.pieces(self.rows_per_task)
            rows += batch.size
            if len(pieces) >= _TASKS_PER_ROUND or rows >= _BATCHES_PER_ROUND * BATCH_ROWS:
                yield pieces
                pieces, rows = [], 0
        if pieces:
            yield pieces
