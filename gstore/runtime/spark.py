"""Running a job's tasks on Apache Spark, which places them, and retries them when an executor is lost.

Each batch (see `remote`) is a Spark job of its own, so a slow one holds up no other, and a stream that nobody
reads starts no more. Layers are broadcast once and serve every later query; no file system is shared.
"""

import contextlib
import functools
import io
import math
import pickle
import threading
import uuid
import weakref
from collections import deque
from collections.abc import Generator, Iterator
from concurrent import futures
from typing import Any

from gstore.errors import Error, InputError
from gstore.runtime import clock, progress
from gstore.runtime.budget import Budget
from gstore.runtime.remote import BatchLimits, Broadcast, Reply, TaskBatch, run_batch
from gstore.runtime.tasks import spans

_POLL_SECONDS = 0.05
_BATCHES_PER_CORE = 4
# Batches start short, so that a lone task soon spreads and a LIMIT is soon met, and grow with the run.
_BATCH_SECONDS = 0.5, 10.0
_BATCH_SHARE_OF_RUN = 0.1
_BATCH_BYTES = 1 << 20, 1 << 26


class Cluster:
    """A SparkSession, and the layers that have been sent to it."""

    def __init__(self, session: Any) -> None:
        try:
            self.context = session.sparkContext
        except AttributeError:  # Which a Spark Connect session raises too: it has no broadcasts.
            raise InputError(f"spark must be a classic SparkSession, not {session!r:.80}") from None
        self.session = session
        self.calls = futures.ThreadPoolExecutor(1024, "gstore-spark")
        self._layers: weakref.WeakKeyDictionary[Any, Broadcast] = weakref.WeakKeyDictionary()
        self._broadcasting = threading.Lock()

    def run(
        self, job: Any, tasks: list[Any], budget: Budget, activity: str, ordered: bool, idle: Any
    ) -> Generator[Any, None, None]:
        """As `run_tasks`."""
        if not tasks:
            return
        budget.check()
        with _as_gstore_error():
            run = _Run(self, job, tasks, activity, ordered)
        try:
            while run.has_work():
                budget.check()
                with _as_gstore_error():
                    outputs = run.next_outputs()
                if outputs is None and idle is not None:
                    yield idle
                for output in outputs or ():
                    budget.check()
                    yield pickle.loads(output)
        finally:
            self.calls.submit(run.end)

    def broadcast(self, job: Any) -> tuple[Broadcast, tuple[Broadcast, ...]]:
        """Broadcasts a job, and those of its layers that are not there yet."""
        layers: list[Broadcast] = []

        def place_of(value: Any) -> int | None:
            if getattr(value, "ships_once", False) is not True:
                return None
            with self._broadcasting:
                if value not in self._layers:
                    self._layers[value] = self._broadcast(value)
            layers.append(self._layers[value])
            return len(layers) - 1

        pickled = io.BytesIO()
        pickler = pickle.Pickler(pickled, pickle.HIGHEST_PROTOCOL)
        pickler.persistent_id = place_of  # type: ignore[method-assign, assignment]
        pickler.dump(job)
        return self._broadcast(pickled.getvalue()), tuple(layers)

    def _broadcast(self, value: Any) -> Broadcast:
        return Broadcast(uuid.uuid4().hex, self.context.broadcast(value))


class _Run:
    def __init__(self, cluster: Cluster, job: Any, tasks: list[Any], activity: str, ordered: bool) -> None:
        self._cluster, self._activity, self._ordered = cluster, activity, ordered
        self._job, self._layers = cluster.broadcast(job)
        self._cores = cluster.context.defaultParallelism
        step = -(-len(tasks) // (_BATCHES_PER_CORE * self._cores))
        self._waiting = deque(TaskBatch(tasks[start:stop]) for start, stop in spans(len(tasks), step))
        self._running: list[futures.Future[Reply]] = []
        self._started = clock.now()
        self._replies = 0

    def has_work(self) -> bool:
        return bool(self._waiting or self._running)

    def next_outputs(self) -> list[bytes] | None:
        """Those of the next batch to end, or None if none does for a moment."""
        # Spark has a batch in hand for each core that becomes free.
        while self._waiting and len(self._running) < 2 * self._cores:
            self._running.append(self._start(self._waiting.popleft()))
        progress.report(
            self._activity, self._replies, self._replies + len(self._waiting) + len(self._running)
        )
        awaited = self._running[:1] if self._ordered else self._running
        ended, _ = futures.wait(awaited, _POLL_SECONDS, futures.FIRST_COMPLETED)
        if not ended:
            return None
        self._running.remove(call := ended.pop())
        outputs, rest, failure = call.result()
        if failure is not None:
            raise failure
        self._replies += 1
        self._cores = self._cluster.context.defaultParallelism
        if self._ordered and rest.tasks:
            self._running.insert(0, self._start(rest))
        else:
            ways = min(len(rest.tasks), max(2 * self._cores - len(self._running) - len(self._waiting), 1))
            self._waiting.extend(TaskBatch(rest.tasks[first::ways]) for first in range(ways))
        return outputs

    def end(self) -> None:
        """Cancels what still runs. A batch that Spark has not yet heard of needs another try."""
        while not all(call.done() for call in self._running):
            self._cluster.context.cancelJobGroup(self._job.name)
            futures.wait(self._running, 2 * _POLL_SECONDS)
        self._job.variable.destroy()

    def _start(self, batch: TaskBatch) -> "futures.Future[Reply]":
        seconds = min(
            max(_BATCH_SHARE_OF_RUN * (clock.now() - self._started), _BATCH_SECONDS[0]), _BATCH_SECONDS[1]
        )
        size = min(_BATCH_BYTES[0] << min(2 * self._replies, 32), _BATCH_BYTES[1])
        limits = BatchLimits(self._ordered, math.inf if self._ordered else seconds, size)
        return self._cluster.calls.submit(
            self._call, functools.partial(run_batch, self._job, self._layers, limits), batch
        )

    def _call(self, work: Any, batch: TaskBatch) -> Reply:
        context = self._cluster.context
        context.setJobGroup(self._job.name, f"gstore: {self._activity}", interruptOnCancel=True)
        return context.parallelize([batch], 1).map(work).collect()[0]


@contextlib.contextmanager
def _as_gstore_error() -> Iterator[None]:
    """Spark's failures come in many classes, with the cause somewhere in a long trace."""
    try:
        yield
    except Error:
        raise
    except Exception as error:
        lines = str(error).splitlines() or [type(error).__name__]
        causes = [line for line in lines if "Error: " in line or "Exception: " in line]
        raise Error(f"Spark could not run the job: {(causes or lines)[-1].strip():.300}") from error
