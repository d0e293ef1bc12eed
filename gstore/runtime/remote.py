"""What runs on a Spark executor: one batch of a job's tasks, bounded in time and in output.

A paused generator cannot travel, so a batch ends in one of two other ways. A task of an unordered run is told
that others want work until it has shared all that it has left. A task of an ordered run, whose outputs are
always the same, is cut off, and a later batch runs it again and skips the outputs that were delivered.
A batch changes nothing, so Spark may retry it.
"""

import functools
import io
import itertools
import pickle
from collections import deque
from typing import Any, NamedTuple

from gstore.errors import Error
from gstore.runtime import clock
from gstore.runtime.tasks import Worker

_KEPT_LAYERS = 64


class Broadcast(NamedTuple):
    """A Spark broadcast variable, under a name by which a process knows it again."""

    name: str
    variable: Any

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Broadcast) and self.name == other.name


class TaskBatch(NamedTuple):
    tasks: list[Any]
    delivered: int = 0  # Outputs of the first task that an earlier batch gave.


class BatchLimits(NamedTuple):
    ordered: bool
    seconds: float
    output_bytes: int


class Reply(NamedTuple):
    outputs: list[bytes]  # Pickled, since a job may write its next output over the last.
    rest: TaskBatch
    failure: Error | None = None


class _BatchScheduler:
    """Stands in for the scheduler that a `Worker` talks to."""

    def __init__(self) -> None:
        self.worker = Worker(self)
        self.begin(BatchLimits(True, 0, 0))

    def begin(self, limits: BatchLimits) -> None:
        self._limits, self._deadline = limits, clock.now() + limits.seconds
        self.shared: list[Any] = []
        self.outputs: list[bytes] = []
        self._size = 0

    def deliver(self, output: Any) -> None:
        self.outputs.append(pickle.dumps(output, pickle.HIGHEST_PROTOCOL))
        self._size += len(self.outputs[-1])

    def is_over(self) -> bool:
        return self._size >= self._limits.output_bytes or clock.now() >= self._deadline

    def has_idle_thread(self) -> bool:
        return not self._limits.ordered and self.is_over()

    def add(self, task: Any) -> None:
        self.shared.append(task)


@functools.lru_cache(_KEPT_LAYERS)
def _layer(broadcast: Broadcast) -> Any:
    """Kept from one query to the next, and so is whatever queries derive from it."""
    return broadcast.variable.value


@functools.lru_cache(1)
def _job(broadcast: Broadcast, layers: tuple[Broadcast, ...]) -> tuple[Any, _BatchScheduler]:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return _layer(layers[place])

    return Unpickler(io.BytesIO(broadcast.variable.value)).load(), _BatchScheduler()


def run_batch(
    job_broadcast: Broadcast, layers: tuple[Broadcast, ...], limits: BatchLimits, batch: TaskBatch
) -> Reply:
    job, scheduler = _job(job_broadcast, layers)
    scheduler.begin(limits)
    tasks, delivered = deque(batch.tasks), batch.delivered
    try:
        while tasks:
            outputs = (output for output in job(tasks[0], scheduler.worker) if output is not None)
            for output in itertools.islice(outputs, delivered, None):
                scheduler.deliver(output)
                delivered += 1
                if limits.ordered and scheduler.is_over():
                    return Reply(scheduler.outputs, TaskBatch(list(tasks), delivered))
            tasks.popleft()
            delivered = 0
            if scheduler.is_over():
                break
    except Error as error:  # A retry would only meet it again.
        return Reply([], TaskBatch([]), error)
    return Reply(scheduler.outputs, TaskBatch([*scheduler.shared, *tasks]))
