"""Operators in a row, and what several of them share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gstore.query.expressions.batch import BATCH_ROWS, Batch, Datum, Evaluator, compacted, concatenate, taken
from gstore.query.expressions.compiler import Compiler
from gstore.query.plan.nodes import Node
from gstore.query.semantics.bound import Named
from gstore.query.slots import Slot
from gstore.structures.sorting import stable_order

Batches: TypeAlias = Iterable[Batch]
Operator: TypeAlias = Callable[[Batch, Batches], Batches]
Computed: TypeAlias = Sequence[tuple[Slot, Evaluator]]
# The rows of a batch that some results come from, and the data that those results add.
Results: TypeAlias = tuple[np.ndarray, Mapping[Slot, Datum]]

_OPERATORS_ON_THE_STACK = 24
_BATCHES_SORTED_AT_ONCE = 4


class Stage(NamedTuple):
    node: Node
    operator: Operator
    is_rowwise: bool


class Executable:
    """A plan's operators."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = stages
        self._operators = _folded(stages, [stage.operator for stage in stages])

    def run(self, outer: Batch, batches: Batches | None = None) -> Batches:
        """The rows that come from `batches`, or by default from `outer` itself."""
        if batches is None:
            batches = (outer.repeat(outer.size),)
        operators = self._operators
        if (profile := outer.context.profile) is not None:
            operators = _folded(
                self._stages, [profile.measured(stage.node, stage.operator) for stage in self._stages]
            )
        for operator in operators:
            batches = operator(outer, batches)
        return batches


def _folded(stages: Sequence[Stage], operators: list[Operator]) -> list[Operator]:
    """Makes one operator of each long run of rowwise ones, so that a pattern can have any length."""
    folded: list[Operator] = []
    start = 0
    for stop in [place for place, stage in enumerate(stages) if not stage.is_rowwise] + [len(stages)]:
        run = operators[start:stop]
        folded += [_depth_first(run)] if len(run) > _OPERATORS_ON_THE_STACK else run
        folded += operators[stop : (start := stop + 1)]
    return folded


def _depth_first(operators: Sequence[Operator]) -> Operator:
    """The operators wait on a list, and not on Python's stack."""

    def run(outer: Batch, batches: Batches) -> Batches:
        waiting = [iter(batches)]
        while waiting:
            if (batch := next(waiting[-1], None)) is None:
                waiting.pop()
            elif len(waiting) > len(operators):
                yield batch
            else:
                waiting.append(iter(operators[len(waiting) - 1](outer, (batch,))))

    return run


def computed(items: Iterable[Named], compiler: Compiler) -> Computed:
    return [(slot, compiler.compile(expression)) for slot, expression in items]


def extended(batch: Batch, rows: np.ndarray, added: Mapping[Slot, Datum]) -> Batch:
    found = batch.take(rows)
    found.update(added)
    return found


def detached(batch: Batch, slots: Iterable[Slot]) -> Batch:
    """A batch that keeps nothing alive but the data of `slots`."""
    copy = Batch(batch.context, batch.size)
    for slot in slots:
        copy[slot] = compacted(batch[slot])
    return copy


def merged(outer: Batch, batches: Sequence[Batch], slots: Iterable[Slot]) -> Batch:
    """The rows of all batches, with their `slots`, beside the one row of `outer`."""
    whole = outer.repeat(sum(batch.size for batch in batches))
    for slot in slots:
        outer.context.budget.check()
        whole[slot] = concatenate([(batch[slot], batch.size) for batch in batches])
    return whole


def in_row_order(
    batch: Batch, produce: Callable[[Batch], Iterable[Results]], ordered: bool = True
) -> Iterator[Batch]:
    """The results of `produce`, which come in any order, with those of each row before those of the next.

    It runs for as many rows at once as give results that can be held and sorted.
    """
    start, width, most = 0, batch.size, _BATCHES_SORTED_AT_ONCE * BATCH_ROWS
    while start < batch.size:
        piece, size = batch.span(start, start + width), 0
        held: list[Results] = []
        for rows, added in produce(piece):
            size += len(rows)
            if piece.size == 1 or not ordered:
                yield extended(piece, rows, added)
                continue
            held.append((rows, added))
            if size > most:
                width = max(piece.size // 4, 1)
                break
        else:
            yield from _sorted(piece, held) if held else ()
            start += piece.size
            width = 2 * width if 4 * size <= most else width


def _sorted(batch: Batch, results: Sequence[Results]) -> Iterator[Batch]:
    rows = np.concatenate([rows for rows, _ in results])
    data = {
        slot: concatenate([(added[slot], len(some)) for some, added in results]) for slot in results[0][1]
    }
    order = stable_order(rows, batch.context.budget)
    for start in range(0, len(order), BATCH_ROWS):
        chosen = order[start : start + BATCH_ROWS]
        yield extended(batch, rows[chosen], {slot: taken(datum, chosen) for slot, datum in data.items()})
