"""The keys that a load names under one set of labels: the distinct ones, and which of them each row has.

Rows are kept as integers in a spool: an int key as itself, and a text key as its place in a growing list.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks, spans
from gstore.storage.spool import Spool
from gstore.vectors.base import Vector
from gstore.vectors.primitive import integers
from gstore.vectors.strings import StringVector

Ticket = Callable[[slice], np.ndarray]

_FEWEST_TO_MERGE = 1 << 21
_SMALL_RANGE = 1 << 16
_ROWS_PER_TASK = 1 << 16
_FEW_KEYS = 64  # Not worth a table, or a reduction in NumPy.


class KeyPool:
    """`add` all batches, ask for the `distinct` keys, and `bind` their nodes. Then tickets can be called."""

    def __init__(self, spool: Spool, budget: Budget) -> None:
        self._ints = _IntKeys(spool, budget)
        self._texts = _TextKeys(spool)
        self._places: np.ndarray | None = None

    @property
    def has_text(self) -> bool:
        return bool(self._texts.rows)

    def add(self, keys: Any) -> Ticket:
        """A ticket for the nodes of any slice of the rows."""
        if not len(keys):
            return lambda _: np.empty(0, np.int32)
        return self._ints.add(keys.to_numpy()) if pa.types.is_integer(keys.type) else self._texts.add(keys)

    def distinct(self, as_text: bool) -> Vector:
        """Rising. They must be asked for as text if any is."""
        ints = self._ints.distinct()
        if not as_text:
            return integers(ints)
        spellings = pa.concat_arrays([pa.array(ints).cast(pa.large_string()), self._texts.distinct()])
        encoded = spellings.dictionary_encode()
        order = pa.compute.sort_indices(encoded.dictionary)
        self._places = np.argsort(order.to_numpy())[encoded.indices.to_numpy()]
        return StringVector.of_arrow(encoded.dictionary.take(order))

    def bind(self, nodes: np.ndarray) -> None:
        nodes = nodes if self._places is None else nodes[self._places]
        self._ints.bind(nodes[: self._ints.count])
        self._texts.nodes = nodes[self._ints.count :]


@dataclasses.dataclass(slots=True)
class _Ticket:
    """A load may hold very many, and a closure would be four objects for the garbage collector to visit."""

    keys: "_IntKeys | _TextKeys"
    batch: int

    def __call__(self, rows: slice) -> np.ndarray:
        return self.keys.nodes_at(self.batch, rows)


class _IntKeys:
    """Keys that fill much of their range are looked up in a table, and others by searching."""

    def __init__(self, spool: Spool, budget: Budget) -> None:
        self._batches: list[np.ndarray] = []
        self._spool = spool
        self._budget = budget
        self._rows = 0
        self._low, self._high = 2**63, -(2**63)
        self._distinct = np.empty(0, np.int64)
        self._nodes_of: Callable[[np.ndarray], np.ndarray] = lambda batch: batch

    @property
    def count(self) -> int:
        return len(self._distinct)

    def add(self, keys: np.ndarray) -> Ticket:
        extremes = keys.tolist() if len(keys) <= _FEW_KEYS else [int(keys.min()), int(keys.max())]
        low, high, index = min(extremes), max(extremes), len(self._batches)
        self._low, self._high, self._rows = min(self._low, low), max(self._high, high), self._rows + len(keys)
        self._batches.append(
            self._spool.keep(keys.astype(np.int32 if -(2**31) <= low <= high < 2**31 else np.int64))
        )
        return _Ticket(self, index)

    def nodes_at(self, batch: int, rows: slice) -> np.ndarray:
        return self._nodes_of(self._batches[batch][rows])

    def _table_range(self) -> range | None:
        start = 0 if 0 <= self._low <= _SMALL_RANGE else self._low
        size = self._high + 1 - start
        is_dense = size <= 2 * (self._rows + _SMALL_RANGE) and self._budget.fits(32 * size)
        return range(start, self._high + 1) if is_dense and self._rows > _FEW_KEYS else None

    def distinct(self) -> np.ndarray:
        if not self._rows:
            return self._distinct
        if keys := self._table_range():
            seen = np.zeros(len(keys), np.bool_)

            def mark(span: tuple[int, int]) -> None:
                for batch in self._batches[slice(*span)]:
                    seen[_from(keys.start, batch).astype(np.intp, copy=False)] = True

            step = max(len(self._batches) * _ROWS_PER_TASK // self._rows, 1)
            map_tasks(mark, spans(len(self._batches), step), self._budget, "finding nodes")
            self._distinct = np.flatnonzero(seen) + keys.start
            return self._distinct
        parts, waiting = [self._distinct], 0
        for batch in self._batches:
            parts.append(_rising_distinct([batch]))
            if (waiting := waiting + len(parts[-1])) > max(len(parts[0]), _FEWEST_TO_MERGE):
                parts, waiting = [_rising_distinct(parts)], 0
        self._distinct = _rising_distinct(parts)
        return self._distinct

    def bind(self, nodes: np.ndarray) -> None:
        if self._rows and (keys := self._table_range()):
            table = np.empty(len(keys), np.int32)
            table[self._distinct - keys.start] = nodes
            self._nodes_of = lambda batch: table.take(_from(keys.start, batch))
            return
        for index, rows in enumerate(self._batches):
            order, found = np.argsort(rows), np.empty(len(rows), np.int32)  # Sorted, searches stay in cache.
            found[order] = nodes[np.searchsorted(self._distinct, rows[order])]
            self._batches[index] = self._spool.keep(found)


def _from(start: int, keys: np.ndarray) -> np.ndarray:
    return keys - np.int64(start) if start else keys


def _rising_distinct(parts: list[np.ndarray]) -> np.ndarray:
    keys = np.concatenate(parts, dtype=np.int64)
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])]


class _TextKeys:
    """Batches wait until they outnumber the known keys, since numbering them means hashing those again."""

    def __init__(self, spool: Spool) -> None:
        self.rows = 0
        self.nodes = np.empty(0, np.int32)
        self._batches: list[np.ndarray] = []
        self._spool = spool
        self._known = pa.array([], pa.large_string())
        self._waiting: list[Any] = []
        self._waiting_rows = 0

    def add(self, keys: Any) -> Ticket:
        index = len(self._batches) + len(self._waiting)
        self._waiting.append(keys.cast(pa.large_string()))
        self.rows += len(keys)
        self._waiting_rows += len(keys)
        if self._waiting_rows > max(len(self._known), _FEWEST_TO_MERGE):
            self.distinct()
        return _Ticket(self, index)

    def nodes_at(self, batch: int, rows: slice) -> np.ndarray:
        return self.nodes.take(self._batches[batch][rows])

    def distinct(self) -> Any:
        """In the order in which they first came, so that a key's place never changes."""
        encoded = pa.concat_arrays([self._known, *self._waiting]).dictionary_encode()
        bounds = np.cumsum([len(self._known), *map(len, self._waiting)])
        self._batches += [
            self._spool.keep(part.copy()) for part in np.split(encoded.indices.to_numpy(), bounds)[1:-1]
        ]
        self._known, self._waiting, self._waiting_rows = encoded.dictionary, [], 0
        return self._known
