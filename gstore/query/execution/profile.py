"""What PROFILE measures."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from gstore.query.execution.operators import Batches, Operator
from gstore.query.expressions.batch import Batch
from gstore.query.plan.nodes import Node

Outcome = TypeVar("Outcome")


class Profile:
    """The rows of each node, and the seconds spent in it and in no other, by the node's identity."""

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self.seconds: dict[int, float] = {}
        self._active = [0]
        self._since = time.perf_counter()

    def measured(self, node: Node, operator: Operator) -> Operator:
        """No generator itself, since a writing operator must work when it is called."""
        return lambda outer, batches: self._counted(
            node, self._timed(node, lambda: iter(operator(outer, batches)))
        )

    def _counted(self, node: Node, batches: Iterator[Batch]) -> Batches:
        while (batch := self._timed(node, lambda: next(batches, None))) is not None:
            self.rows[id(node)] = self.rows.get(id(node), 0) + batch.size
            yield batch

    def _timed(self, node: Node, work: Callable[[], Outcome]) -> Outcome:
        self._charge()
        self._active.append(id(node))
        try:
            return work()
        finally:
            self._charge()
            self._active.pop()

    def _charge(self) -> None:
        now, active = time.perf_counter(), self._active[-1]
        self.seconds[active] = self.seconds.get(active, 0) + now - self._since
        self._since = now
