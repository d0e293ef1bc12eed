"""Operators that need no graph: filter, project, unwind, skip and limit, union, and procedure calls."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gstore.errors import InputError
from gstore.query.execution.boundary import export_value
from gstore.query.execution.plan import Batches, Plan
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.containers import as_lists, range_of, range_pieces
from gstore.query.expressions.iteration import item_batches
from gstore.query.expressions.predicates import is_true
from gstore.query.expressions.values import type_name
from gstore.query.expressions.vectors import Nested, Nodes, bytes_of, compacted, single, values_of
from gstore.query.problem import Problem, placing, wrong_type

Computed = Sequence[tuple[str, Evaluator]]


def passing(batch: Batch, conditions: Sequence[Evaluator]) -> tuple[Batch | None, np.ndarray | None]:
    """The rows that meet all conditions, and their places in `batch` unless that is all of them."""
    places = None
    for condition in conditions:
        holds = is_true(condition(batch))
        if holds is True:
            continue
        if holds is False or not len(rows := holds.nonzero()[0]):
            return None, np.empty(0, np.intp)
        if len(rows) < batch.size:
            batch, places = batch.take(rows), rows if places is None else places[rows]
        batch.run.budget.check()
    return batch, places


def filter_rows(outer: Batch, batches: Batches, *, conditions: Sequence[Evaluator]) -> Batches:
    for batch in batches:
        if (kept := passing(batch, conditions)[0]) is not None:
            yield kept


def project(outer: Batch, batches: Batches, *, items: Computed) -> Batches:
    for batch in batches:
        for name, evaluate in items:
            batch[name] = evaluate(batch)
            outer.run.budget.check()
        yield batch


def unwind(outer: Batch, batches: Batches, *, variable: str, source: Evaluator) -> Batches:
    for batch in batches:
        for _, inner in item_batches(
            batch, as_lists(source(batch), batch.size, lone_items=True)[0], variable
        ):
            yield inner


def unwind_range(
    outer: Batch, batches: Batches, *, variable: str, bounds: Sequence[Evaluator], at: int
) -> Batches:
    """Streams a range, which as a list might not fit in memory."""
    for batch in batches:
        for place, limits in enumerate(
            zip(*[values_of(bound(batch), batch.size) for bound in bounds], strict=True)
        ):
            with placing(at):
                numbers = range_of(*limits) or range(0)
            for piece in range_pieces(numbers):
                outer.run.budget.check()
                inner = batch.span(place, place + 1).repeat(len(piece))
                inner[variable] = piece
                yield inner


def row_count(count: Evaluator, at: int) -> Evaluator:
    """Checks the number after SKIP or LIMIT."""

    def evaluate(batch: Batch) -> int:
        number = single(count(batch))
        if type(number) is not int:
            raise Problem(f"SKIP and LIMIT take an integer, not {type_name(number)}", at)
        if number < 0:
            raise Problem("SKIP and LIMIT take no negative number", at)
        return number

    return evaluate


def bounds_of(outer: Batch, skip: Evaluator | None, limit: Evaluator | None) -> tuple[int, int]:
    start = skip(outer) if skip else 0
    return start, start + limit(outer) if limit else 2**64


def slice_rows(outer: Batch, batches: Batches, *, skip: Evaluator | None, limit: Evaluator | None) -> Batches:
    start, stop = bounds_of(outer, skip, limit)
    for batch in batches if start < stop else ():
        if start < batch.size:
            yield batch.span(max(start, 0), stop)
        start, stop = start - batch.size, stop - batch.size
        if stop <= 0:
            return


def union(outer: Batch, _: Batches, *, branches: Sequence[Plan]) -> Batches:
    for branch in branches:
        yield from branch.run(outer)


def held(outer: Batch, batches: Batches, names: Sequence[str], purpose: str) -> list[Batch]:
    """All batches at once, within the budget. Where there are several, they keep only `names`."""
    kept: list[Batch] = []
    size = 0
    for batch in batches:
        if kept:
            kept[-1] = detached(outer, kept[-1], names)
            size += sum(map(bytes_of, kept[-1].values())) + 500
            outer.run.budget.require(size, purpose)
        kept.append(batch)
    return kept


def detached(outer: Batch, batch: Batch, names: Sequence[str]) -> Batch:
    """A batch that keeps nothing alive but the values of `names`."""
    copy = outer.repeat(batch.size)
    for name in names:
        copy[name] = compacted(batch[name])
    return copy


def call_procedure(
    outer: Batch,
    batches: Batches,
    *,
    procedure: Any,
    options: Evaluator,
    yields: Sequence[tuple[int, str]],
    at: int,
) -> Batches:
    from gstore.query.procedures.registry import Call

    run = outer.run
    for batch in batches:
        for place, given in enumerate(values_of(options(batch), batch.size)):
            if given is not None and type(given) is not dict:
                raise wrong_type(f"{procedure.name} takes a map of options, not {type_name(given)}", at)
            run.calls.append(call := Call(run.snapshot, run.budget))
            try:
                yielded = procedure.run(call, export_value(run, given or {}))
            except InputError as error:
                raise Problem(error.cause, at, "ProcedureError") from None
            for entries in yielded:
                run.budget.check()
                yield from _yielded(batch.span(place, place + 1), procedure, entries, yields)


def _yielded(
    row: Batch, procedure: Any, entries: list[Any], yields: Sequence[tuple[int, str]]
) -> Iterator[Batch]:
    from gstore.query.procedures.registry import NODE, NODES, value_column

    kinds, vectors = list(procedure.yields.values()), dict[str, Any]()
    for place, name in yields:
        entry = entries[place]
        if kinds[place] is NODE:
            vectors[name] = Nodes(entry.astype(np.int32, copy=False))
        elif kinds[place] is NODES:
            vectors[name] = Nested(entry.offsets[:-1], entry.offsets[1:], Nodes(entry.items))
        else:
            vectors[name] = value_column(entry)
    batch = row.repeat(len(vectors[yields[0][1]]))
    batch.update(vectors)
    return iter(batch.pieces() if batch.size else ())
