"""Batches of rows, and the run of a statement that they belong to."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gstore.query.expressions.vectors import BATCH_ROWS, VECTORS, Index, bytes_of, single, values_of
from gstore.runtime.budget import Budget


class Run:
    """All that changes during one run of a statement. A plan itself is shared, and holds no state."""

    __slots__ = ("budget", "calls", "has_deleted", "layer_names", "memo", "parameters", "profile", "snapshot")

    def __init__(self, snapshot: Any, budget: Budget, parameters: dict[str, Any]) -> None:
        self.snapshot = snapshot
        self.budget = budget
        self.parameters = parameters
        self.layer_names: list[str] = []  # By the numbers that edges carry.
        self.memo: dict[Any, Any] = {}
        self.calls: list[Any] = []
        self.has_deleted = False
        self.profile: Any = None

    def is_complete(self) -> bool:
        """Whether no procedure has run out of time."""
        return not self.calls or all(call.complete for call in self.calls)

    def layer_number(self, name: str) -> int:
        if name not in self.layer_names:
            self.layer_names.append(name)
        return self.layer_names.index(name)

    def guard(self, value: Any) -> Any:
        """Stops values that keep growing, while there is still room for one more doubling."""
        self.budget.require(2 * bytes_of(value), "a value of this query")
        return value


class Batch(dict[Any, Any]):
    """At least one row: for each variable a vector of `size` values, or a plain value for all rows.

    A batch made from another fetches a variable only when it is first asked for, so that no operator
    copies a column that nothing reads. Operators may add variables to a batch, and never change one.
    """

    __slots__ = ("parent", "rows", "run", "size")

    def __init__(self, run: Run, size: int, parent: "Batch | None" = None, rows: Index | None = None) -> None:
        self.run = run
        self.size = size
        self.parent = parent
        self.rows = rows  # None where they are the parent's, or repeat its only one.

    def __bool__(self) -> bool:
        return True

    def __missing__(self, name: Any) -> Any:
        holder, chain = self, []
        while name not in holder:
            if holder.parent is None:
                raise KeyError(name)
            chain.append(holder)
            holder = holder.parent
        value = holder[name]
        for batch in reversed(chain):
            if type(value) not in VECTORS:
                break
            if holder.size == 1:
                value = single(value)
            elif batch.rows is not None:
                value = value.take(batch.rows)
            batch[name], holder = value, batch
        self[name] = value
        return value

    def take(self, rows: np.ndarray) -> "Batch":
        return Batch(self.run, len(rows), self, rows)

    def repeat(self, size: int) -> "Batch":
        """Copies of a batch of one row. With its own size: the same rows, to add variables to aside."""
        return Batch(self.run, size, self)

    def where(self, mask: np.ndarray) -> "Batch | None":
        rows = mask.nonzero()[0]
        return self if len(rows) == self.size else self.take(rows) if len(rows) else None

    def span(self, start: int, stop: int) -> "Batch":
        stop = min(stop, self.size)
        return self if stop - start == self.size else Batch(self.run, stop - start, self, slice(start, stop))

    def pieces(self, rows: int = BATCH_ROWS) -> Iterable["Batch"]:
        if self.size <= rows:
            return (self,)
        return (self.span(start, start + rows) for start in range(0, self.size, rows))

    def each_row(self, names: Iterable[str]) -> Iterator["Batch"]:
        """A batch for each row, in which the variables `names` are plain values."""
        columns = {name: list(values_of(self[name], self.size)) for name in names} if self.size > 1 else {}
        for place in range(self.size):
            self.run.budget.check()
            row = Batch(self.run, 1, self, slice(place, place + 1))
            for name, values in columns.items():
                row[name] = values[place]
            yield row


Evaluator = Callable[[Batch], Any]
