"""Operators that need no graph: project, unwind, skip and limit, and procedure calls."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gstore.errors import InputError
from gstore.query.execution.boundary import export_value
from gstore.query.execution.operators import Batches, Computed
from gstore.query.expressions.batch import Batch, Evaluator, single, values_of
from gstore.query.expressions.compiler import Compiler
from gstore.query.expressions.containers import as_lists, range_of, range_pieces
from gstore.query.expressions.iteration import item_batches
from gstore.query.plan import nodes
from gstore.query.problem import Problem, placing, wrong_type
from gstore.query.slots import Slot
from gstore.structures.csr import CSR
from gstore.types.logical import type_name
from gstore.vectors.base import Vector
from gstore.vectors.graph import NodeVector
from gstore.vectors.nested import ListVector

if TYPE_CHECKING:
    from gstore.query.procedures.registry import Entry

NO_LIMIT = 2**63 - 1


def project(items: Computed, outer: Batch, batches: Batches) -> Batches:
    for batch in batches:
        for slot, evaluate in items:
            batch[slot] = evaluate(batch)
            outer.context.budget.check()
        yield batch


def unwind(slot: Slot, source: Evaluator, outer: Batch, batches: Batches) -> Batches:
    for batch in batches:
        for _, inner in item_batches(batch, as_lists(source(batch), batch.size, lone_items=True), slot):
            yield inner


def unwind_range(slot: Slot, bounds: Sequence[Evaluator], at: int, outer: Batch, batches: Batches) -> Batches:
    """Streams a range, which as a list might not fit in memory."""
    for batch in batches:
        for place, limits in enumerate(
            zip(*[values_of(bound(batch), batch.size) for bound in bounds], strict=True)
        ):
            with placing(at):
                numbers = range_of(*limits) or range(0)
            for piece in range_pieces(numbers):
                outer.context.budget.check()
                inner = batch.span(place, place + 1).repeat(len(piece))
                inner[slot] = piece
                yield inner


class Window(NamedTuple):
    """SKIP and LIMIT, each with its place in the text."""

    counts: Sequence[tuple[Evaluator, int] | None]

    @staticmethod
    def of(node: nodes.Slice | nodes.Sort, compiler: Compiler) -> "Window":
        return Window(
            [(compiler.compile(count), count.at) if count else None for count in (node.skip, node.limit)]
        )

    def bounds(self, outer: Batch) -> tuple[int, int]:
        """The first row that is wanted, and the first after those."""
        skip, limit = (_row_count(*count, outer) if count else None for count in self.counts)
        return skip or 0, NO_LIMIT if limit is None else min((skip or 0) + limit, NO_LIMIT)


def _row_count(count: Evaluator, at: int, outer: Batch) -> int:
    number = single(count(Batch(outer.context, 1)))
    if type(number) is not int:
        raise Problem(f"SKIP and LIMIT take an integer, not {type_name(number)}", at)
    if number < 0:
        raise Problem("SKIP and LIMIT take no negative number", at)
    return number


def places_in_runs(numbers: np.ndarray) -> np.ndarray:
    """For each entry, how many equal ones come just before it."""
    places = np.arange(len(numbers))
    return places - np.maximum.accumulate(np.where(np.append(True, numbers[1:] != numbers[:-1]), places, 0))


def slice_rows(window: Window, partition: Slot | None, outer: Batch, batches: Batches) -> Batches:
    start, stop = window.bounds(outer)
    if partition is not None and outer.size > 1:
        yield from _slice_partitions(start, stop, partition, outer, batches if start < stop else ())
        return
    for batch in batches if start < stop else ():
        if start < batch.size:
            yield batch.span(max(start, 0), stop)
        start, stop = start - batch.size, stop - batch.size
        if stop <= 0:
            return


def _slice_partitions(start: int, stop: int, partition: Slot, outer: Batch, batches: Batches) -> Batches:
    seen = np.zeros(outer.size, np.int64)
    for batch in batches:
        numbers = batch.integers(partition)
        places = seen[numbers] + places_in_runs(numbers)
        seen[numbers] = places + 1
        if (kept := batch.where((places >= start) & (places < stop))) is not None:
            yield kept


def call_procedure(node: nodes.Call, options: Evaluator, outer: Batch, batches: Batches) -> Batches:
    from gstore.query.procedures.registry import Call

    context, procedure, at = outer.context, node.procedure, node.options.at
    for batch in batches:
        for place, given in enumerate(values_of(options(batch), batch.size)):
            if given is not None and type(given) is not dict:
                raise wrong_type(f"{procedure.name} takes a map of options, not {type_name(given)}", at)
            context.calls.append(call := Call(context.snapshot, context.budget))
            try:
                yielded = procedure.run(
                    call, {name: export_value(context, each) for name, each in (given or {}).items()}
                )
            except InputError as error:
                raise Problem(error.cause, at, "ProcedureError") from None
            for entries in yielded:
                context.budget.check()
                yield from _yielded(batch.span(place, place + 1), node, entries)


def _yielded(row: Batch, node: nodes.Call, entries: "Sequence[Entry]") -> Iterator[Batch]:
    from gstore.query.procedures.registry import NODE, value_vector

    kinds, vectors = list(node.procedure.yields.values()), dict[Slot, Vector]()
    for place, slot in node.yields:
        entry = entries[place]
        if isinstance(entry, CSR):
            vectors[slot] = ListVector.of_offsets(entry.offsets, NodeVector(entry.items))
        elif isinstance(entry, np.ndarray) and kinds[place] is NODE:
            vectors[slot] = NodeVector(entry.astype(np.int32, copy=False))
        else:
            vectors[slot] = value_vector(entry)
    batch = row.repeat(len(vectors[node.yields[0][1]]))
    batch.update(vectors)
    return iter(batch.pieces() if batch.size else ())
