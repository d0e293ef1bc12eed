"""The hash join. It holds one side, numbered by its keys, and streams the other past it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.query.execution.filtering import FAILURES, Test, attempts, filter_rows, passing
from gstore.query.execution.operators import Batches, Executable, detached, merged
from gstore.query.execution.scans import product_rows
from gstore.query.expressions.batch import BATCH_ROWS, Batch, Evaluator, bytes_of, spread, taken
from gstore.query.slots import Slot
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import pair_codes
from gstore.structures.sorting import stable_order
from gstore.types.logical import FLOAT, LIST, MAP
from gstore.vectors.base import Index, Vector
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, integers, integers_in

# The edges at given nodes are hashed where a row shares its nodes with this many rows of its batch, on
# average.
REPEATS_WORTH_HASHING = 16


class _BuildSide(NamedTuple):
    """The rows of the key with the number `k` are `order[offsets[k]:offsets[k + 1]]`.

    There is no `order` where each key has one row, which then has the key's number.
    """

    rows: Batch | None
    table: GroupHashTable
    offsets: np.ndarray
    order: np.ndarray | None


class HashJoin(NamedTuple):
    """The operator.

    `tests` are the equalities of the keys, as early conditions. The `given` nodes are further keys.
    """

    build: Executable
    slots: Sequence[Slot]
    given: Sequence[Slot]
    probe_keys: Sequence[Evaluator]
    build_keys: Sequence[Evaluator]
    tests: Sequence[Test]

    def run(self, outer: Batch, batches: Batches) -> Batches:
        for batch in batches:
            if (side := self._side_for(batch)) is None:
                yield from self._nested_loop(batch)
            elif side.rows is None:
                if not self.given:
                    return
            elif not self.probe_keys:
                for rows, places in product_rows(batch.size, side.rows.size, BATCH_ROWS):
                    yield self._paired(batch, rows, side.rows, places)
            else:
                for piece, keys in attempts(
                    batch, lambda rows: [spread(key(rows), rows.size) for key in self.probe_keys]
                ):
                    yield from self._nested_loop(piece) if keys is None else self._probe(piece, keys, side)

    def _side_for(self, batch: Batch) -> _BuildSide | None:
        context = batch.context
        if not self.given:
            return context.once(
                self.build, (context.writes_done,), lambda: self._build_side(Batch(context, 1))
            )
        if batch.size < REPEATS_WORTH_HASHING:
            return None
        ends = [batch.nodes(slot).numbers for slot in self.given]
        codes = ends[0] if len(ends) == 1 else pair_codes(*ends)
        counts = np.unique(codes, return_counts=True)[1]
        if (counts * counts).sum() < REPEATS_WORTH_HASHING * batch.size:
            return None
        return self._build_side(batch.take(np.unique(codes, return_index=True)[1]))

    def _build_side(self, root: Batch) -> _BuildSide | None:
        """None if a key cannot be computed, or the side does not fit in memory."""
        budget, table = root.context.budget, GroupHashTable(root.context.budget, len(self.build_keys))
        held, numbers, size = [], [np.empty(0, np.int64)], 0
        try:
            for batch in self.build.run(root):
                if self.build_keys:
                    numbers.append(
                        table.insert([spread(key(batch), batch.size) for key in self.build_keys])[0]
                    )
                held.append(detached(batch, self.slots))
                size += sum(map(bytes_of, held[-1].values())) + 24 * batch.size
                budget.require(2 * size, "joining these rows")
        except FAILURES:
            budget.check()
            return None
        table.freeze()
        groups, rows = np.concatenate(numbers), merged(root, held, self.slots) if held else None
        if table.count == len(groups):
            return _BuildSide(rows, table, groups, None)
        return _BuildSide(rows, table, offsets_of(np.bincount(groups)), stable_order(groups, budget))

    def _probe(self, batch: Batch, keys: list[Vector], side: _BuildSide) -> Iterator[Batch]:
        assert side.rows is not None
        numbers = side.table.find(keys)
        is_match = numbers >= 0
        for key in keys:  # The table takes two nulls, or two NaNs, for the same.
            if key.nulls is not None:
                is_match &= ~key.nulls
            if isinstance(key, PrimitiveVector) and key.type is FLOAT:
                is_match &= key.values == key.values
        rows = is_match.nonzero()[0]
        numbers = numbers[rows]
        pieces: Iterable[tuple[np.ndarray, np.ndarray]] = [(rows, numbers)] if len(rows) else []
        if side.order is not None:
            lists = ListVector(side.offsets[numbers], side.offsets[numbers + 1], integers(side.order))
            pieces = ((rows[owners], integers_in(places)) for owners, places in lists.pieces(2 * BATCH_ROWS))
        may_hold_nulls = any(key.type in (None, LIST, MAP) for key in keys)
        for some, places in pieces:
            paired = self._paired(batch, some, side.rows, places)
            if (kept := passing(paired, self.tests) if may_hold_nulls else paired) is not None:
                yield kept

    def _paired(self, batch: Batch, rows: np.ndarray | None, held: Batch, places: Index) -> Batch:
        batch.context.budget.check()
        size = places.stop - places.start if isinstance(places, slice) else len(places)
        paired = batch.repeat(size) if rows is None else batch.take(rows)
        for slot in self.slots:
            paired[slot] = taken(held[slot], places)
        return paired

    def _nested_loop(self, batch: Batch) -> Batches:
        for rows in (batch,) if self.given else batch.each_row(()):
            yield from filter_rows(self.tests, rows, self.build.run(rows))
