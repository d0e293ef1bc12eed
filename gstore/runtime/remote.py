"""What runs on a Spark executor: one *shift* of a job's tasks, bounded in time and in output.

A paused generator cannot travel, so a shift ends in one of two other ways. A task of an unordered run is told
that others want work until it has shared all that it has left. A task of an ordered run, whose outputs are
always the same, is cut off, and a later shift runs it again and skips the outputs that were delivered.
A shift changes nothing, so Spark may retry it.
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


class Shipment(NamedTuple):
    """A broadcast, under a name by which a process knows it again."""

    name: str
    broadcast: Any

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shipment) and self.name == other.name


class Shift(NamedTuple):
    tasks: list[Any]
    delivered: int = 0  # Outputs of the first task that an earlier shift gave.


class Terms(NamedTuple):
    ordered: bool
    seconds: float
    output_bytes: int


class Reply(NamedTuple):
    outputs: list[bytes]  # Pickled, since a job may write its next output over the last.
    rest: Shift
    failure: Error | None = None


class _Crew:
    """Stands in for the scheduler that a `Worker` talks to."""

    def __init__(self) -> None:
        self.worker = Worker(self)
        self.begin(Terms(True, 0, 0))

    def begin(self, terms: Terms) -> None:
        self._terms, self._deadline = terms, clock.now() + terms.seconds
        self.shared: list[Any] = []
        self.outputs: list[bytes] = []
        self._size = 0

    def deliver(self, output: Any) -> None:
        self.outputs.append(pickle.dumps(output, pickle.HIGHEST_PROTOCOL))
        self._size += len(self.outputs[-1])

    def is_over(self) -> bool:
        return self._size >= self._terms.output_bytes or clock.now() >= self._deadline

    def has_idle_thread(self) -> bool:
        return not self._terms.ordered and self.is_over()

    def add(self, task: Any) -> None:
        self.shared.append(task)


@functools.lru_cache(_KEPT_LAYERS)
def _layer(shipment: Shipment) -> Any:
    """Kept from one query to the next, and so is whatever queries derive from it."""
    return shipment.broadcast.value


@functools.lru_cache(1)
def _job(shipment: Shipment, layers: tuple[Shipment, ...]) -> tuple[Any, _Crew]:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return _layer(layers[place])

    return Unpickler(io.BytesIO(shipment.broadcast.value)).load(), _Crew()


def work_shift(job_shipment: Shipment, layers: tuple[Shipment, ...], terms: Terms, shift: Shift) -> Reply:
    job, crew = _job(job_shipment, layers)
    crew.begin(terms)
    tasks, delivered = deque(shift.tasks), shift.delivered
    try:
        while tasks:
            outputs = (output for output in job(tasks[0], crew.worker) if output is not None)
            for output in itertools.islice(outputs, delivered, None):
                crew.deliver(output)
                delivered += 1
                if terms.ordered and crew.is_over():
                    return Reply(crew.outputs, Shift(list(tasks), delivered))
            tasks.popleft()
            delivered = 0
            if crew.is_over():
                break
    except Error as error:  # A retry would only meet it again.
        return Reply([], Shift([]), error)
    return Reply(crew.outputs, Shift([*crew.shared, *tasks]))
