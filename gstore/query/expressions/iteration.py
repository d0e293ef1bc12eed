"""Expressions with local variables: list comprehensions, quantifiers, reduce, and a shared operand.

The items of all rows' lists form batches of their own, so the body is evaluated on vectors like any other.
"""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gstore.query.expressions import batch as batches
from gstore.query.expressions.analysis import is_random
from gstore.query.expressions.batch import (
    Batch,
    Datum,
    Evaluator,
    bytes_of,
    concatenate,
    guarded,
    scatter,
    single,
    spread,
    taken,
)
from gstore.query.expressions.containers import as_lists
from gstore.query.expressions.logic import FALSE, TRUE, UNKNOWN, is_true, truth_of
from gstore.query.slots import Slot, declared_by, slots_in
from gstore.query.syntax import tree
from gstore.structures.sorting import stable_order
from gstore.vectors.base import Vector, either
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import booleans


def evaluator(binding: tree.Binding, operands: Sequence[Evaluator]) -> Evaluator:
    if binding.kind == "let":
        return functools.partial(_let, declared_by(binding), operands)
    kinds: dict[str, Callable[..., Datum]] = {"reduce": _reduce, "list": _comprehend}
    function = kinds.get(binding.kind) or functools.partial(_quantify, binding.kind)
    evaluate = functools.partial(function, *declared_by(binding), *operands)
    if is_random(binding):
        return evaluate
    outer = slots_in(binding)

    def once_where_rows_agree(batch: Batch) -> Datum:
        if batch.size > 1 and any(isinstance(batch[slot], Vector) for slot in outer):
            return evaluate(batch)
        return single(evaluate(batch.span(0, 1)))

    return once_where_rows_agree


def _let(slots: Sequence[Slot], operands: Sequence[Evaluator], batch: Batch) -> Datum:
    inner = batch.repeat(batch.size)
    for slot, operand in zip(slots, operands, strict=False):
        inner[slot] = operand(batch)
    return operands[-1](inner)


def item_batches(batch: Batch, lists: ListVector, slot: Slot) -> Iterator[tuple[np.ndarray, Batch]]:
    """A row for each item of each list, with the row that it comes from."""
    for rows, items in lists.pieces(2 * batches.BATCH_ROWS):
        batch.context.budget.check()
        inner = batch.take(rows)
        inner[slot] = items
        yield rows, inner


def gather_lists(batch: Batch, parts: Iterator[tuple[np.ndarray, Datum]]) -> ListVector:
    """For each row of the batch, the list of the values that `parts` give for it."""
    owners, values, held, budget = [np.empty(0, np.intp)], [], 0, batch.context.budget
    for rows, datum in parts:
        owners.append(rows)
        values.append((datum, len(rows)))
        held += 16 * len(rows) + bytes_of(datum)
        budget.require(2 * held, "a list of this query")
    rows = np.concatenate(owners)
    items = spread(concatenate(values), len(rows))
    if (rows[1:] < rows[:-1]).any():
        items = items.take(stable_order(rows, budget))
    return ListVector.of_lengths(np.bincount(rows, minlength=batch.size), items)


def _comprehend(
    slot: Slot, source: Evaluator, condition: Evaluator, result: Evaluator, batch: Batch
) -> Datum:
    lists = as_lists(source(batch), batch.size)

    def kept() -> Iterator[tuple[np.ndarray, Datum]]:
        for rows, inner in item_batches(batch, lists, slot):
            holds = is_true(condition(inner))
            if holds is True:
                yield rows, result(inner)
            elif holds is not False and (chosen := inner.where(holds)) is not None:
                yield rows[holds], result(chosen)

    return gather_lists(batch, kept()).masked(lists.nulls)


def _quantify(kind: str, slot: Slot, source: Evaluator, condition: Evaluator, batch: Batch) -> Datum:
    """One false settles all(), one true settles any() and none(), and two settle single()."""
    lists, settling = as_lists(source(batch), batch.size), FALSE if kind == "all" else TRUE
    counts, unknown = np.zeros(batch.size, np.int64), np.zeros(batch.size, np.bool_)
    for rows, inner in item_batches(batch, lists, slot):
        truths = np.broadcast_to(truth_of(condition(inner)), len(rows))
        counts += np.bincount(rows[(truths == settling).nonzero()[0]], minlength=batch.size)
        unknown[rows[truths == UNKNOWN]] = True
    settled = counts > (1 if kind == "single" else 0)
    answers = settled if kind == "any" else counts == 1 if kind == "single" else ~settled
    return booleans(answers, either(unknown & ~settled if unknown.any() else None, lists.nulls))


def _reduce(
    total: Slot, slot: Slot, start: Evaluator, source: Evaluator, step: Evaluator, batch: Batch
) -> Datum:
    """All rows take their first step together, then those that have one their second, and so on."""
    lists, context = as_lists(source(batch), batch.size), batch.context
    lengths, rows, value = lists.lengths(), np.arange(batch.size), start(batch)
    finished, place = [], 0
    while len(rows) > 1:
        if (ended := lengths[rows] == place).any():
            finished.append((rows[ended], taken(value, ended)))
            rows, value = rows[~ended], taken(value, ~ended)
            continue
        inner = batch.take(rows)
        inner[total], inner[slot] = value, lists.items.take(lists.starts[rows] + place)
        value, place = guarded(context, step(inner)), place + 1
        context.budget.check()
    if len(rows):
        row, value = batch.span(rows.item(0), rows.item(0) + 1), single(value)
        for item in lists.items.take(slice(lists.starts[rows[0]] + place, lists.stops[rows[0]])).to_list():
            inner = row.repeat(1)
            inner[total], inner[slot] = value, item
            value = guarded(context, single(step(inner)))
            context.budget.check()
        if batch.size == 1:
            return None if lists.has_nulls() else value
        finished.append((rows, value))
    return spread(scatter(finished, batch.size), batch.size).masked(lists.nulls)
