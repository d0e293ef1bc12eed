"""Finding the first nodes of a pattern: by scanning a label, or by seeking a value."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gstore.query.execution.deferring import FAILURES, defer_failure
from gstore.query.execution.plan import Batches, Plan
from gstore.query.expressions.batch import Batch, Evaluator, Run
from gstore.query.expressions.predicates import after_prefix, comparison
from gstore.query.expressions.ranking import rising_distinct
from gstore.query.expressions.values import CLOCKED, NodeRef, equals, zoned
from gstore.query.expressions.vectors import BATCH_ROWS, VECTORS, Nodes, as_nodes, values_of

# Gives the nodes for the values of one row: rising, each once.
Finder = Callable[..., Sequence[int] | np.ndarray]

_NO_NODES = np.empty(0, np.int32)
_EARLIEST = datetime.datetime.min


def scan_nodes(
    outer: Batch, batches: Batches, *, node: str, labels: tuple[str, ...], first_rows: int
) -> Batches:
    for batch in batches:
        yield from _product(batch, node, outer.run.snapshot.nodes(labels), first_rows)


def cross_nodes(outer: Batch, batches: Batches, *, node: str, candidates: Plan) -> Batches:
    """Pairs each row with the nodes of a plan that is the same for all rows, and so runs only once."""
    nodes = None
    for batch in batches:
        nodes = nodes_of(candidates, outer, node) if nodes is None else nodes
        yield from _product(batch, node, nodes, BATCH_ROWS)


def nodes_of(plan: Plan, row: Batch, node: str) -> np.ndarray:
    return np.concatenate(
        [_NO_NODES, *[as_nodes(batch[node], batch.size).numbers for batch in plan.run(row)]]
    )


def _product(batch: Batch, node: str, nodes: np.ndarray, step: int) -> Iterator[Batch]:
    """Starting with few rows lets a LIMIT stop the work early."""
    start, total = 0, batch.size * len(nodes)
    while start < total:
        batch.run.budget.check()
        stop = min(start + step, total)
        if batch.size == 1:
            paired, chosen = batch.repeat(stop - start), nodes[start:stop]
        else:
            rows, places = np.divmod(np.arange(start, stop), len(nodes))
            paired, chosen = batch.take(rows), nodes[places]
        paired[node] = Nodes(chosen)
        yield paired
        start, step = stop, min(4 * step, BATCH_ROWS)


def seek_nodes(
    outer: Batch, batches: Batches, *, node: str, values: Sequence[Evaluator], find: Finder
) -> Batches:
    run = outer.run
    for batch in batches:
        try:
            sought = [value(batch) for value in values]
        except FAILURES:
            defer_failure(run)
            if batch.size == 1:
                yield from _product(batch, node, run.snapshot.nodes(), BATCH_ROWS)
            else:
                yield from seek_nodes(outer, batch.each_row(()), node=node, values=values, find=find)
            continue
        if not VECTORS.isdisjoint(map(type, sought)):
            each = zip(*[values_of(value, batch.size) for value in sought], strict=True)
            yield from _paired(batch, node, (find(run, *row) for row in each))
        elif len(nodes := find(run, *sought)) == 1:
            batch[node] = NodeRef(int(nodes[0]))
            yield batch
        else:
            yield from _product(batch, node, np.asarray(nodes, np.int32), BATCH_ROWS)


def _paired(batch: Batch, node: str, found: Iterable[Any]) -> Iterator[Batch]:
    counts: list[int] = []
    parts, first, total = [], 0, 0
    for row, nodes in enumerate(found):
        batch.run.budget.check()
        if len(nodes):
            parts.append(nodes)
        counts.append(len(nodes))
        total += len(nodes)
        if total >= BATCH_ROWS or (total and row == batch.size - 1):
            paired = batch.take(np.repeat(np.arange(first, row + 1), counts))
            paired[node] = Nodes(np.concatenate(parts).astype(np.int32, copy=False))
            yield from paired.pieces()
            counts, parts, first, total = [], [], row + 1, 0


def with_identity(run: Run, value: Any) -> list[int]:
    """For `n = value`."""
    return with_number(run, value.number) if type(value) is NodeRef else []


def with_number(run: Run, value: Any) -> list[int]:
    """For `id(n) = value`."""
    is_whole = type(value) is int or (type(value) is float and value.is_integer())
    return [int(value)] if is_whole and run.snapshot.has_node(int(value)) else []


def with_value(key: str) -> Finder:
    def find(run: Run, value: Any) -> Any:
        if key == "id" and type(value) in (int, str):
            return run.snapshot.nodes_with_key(value)
        if type(value) is list:
            return _scan_for(run, key, lambda stored: equals(stored, value, run.budget))
        return _seek(run, key, value, value, True, True)

    return find


def with_any(find: Finder) -> Finder:
    """For `IN`, from the finder for `=`."""

    def find_all(run: Run, values: Any) -> Any:
        if values is not None and type(values) is not list:
            defer_failure(run)
            return run.snapshot.nodes()
        parts: list[Any] = [_NO_NODES]
        for value in values or ():
            run.budget.check()
            if len(nodes := find(run, value)):
                parts.append(nodes)
        return rising_distinct(np.concatenate(parts))

    return find_all


def within(key: str, operators: Sequence[str]) -> Finder:
    """For one or two comparisons of a property, of which one at most bounds it from each side."""
    tests = list(map(comparison, operators))

    def find(run: Run, *values: Any) -> Any:
        if any(type(value) is list for value in values):
            pairs = list(zip(tests, values, strict=True))
            return _scan_for(run, key, lambda stored: all(test(run, stored, value) for test, value in pairs))
        if None in values:
            return _NO_NODES
        bounds = {operator[0]: value for operator, value in zip(operators, values, strict=True)}
        return _seek(run, key, bounds.get(">"), bounds.get("<"), ">=" in operators, "<=" in operators)

    return find


def with_prefix(key: str) -> Finder:
    def find(run: Run, prefix: Any) -> Any:
        return (
            _seek(run, key, prefix, after_prefix(prefix), True, False) if type(prefix) is str else _NO_NODES
        )

    return find


def _seek(run: Run, key: str, low: Any, high: Any, include_low: bool, include_high: bool) -> np.ndarray:
    bounds = [bound for bound in (low, high) if bound is not None]
    if not bounds or any(isinstance(bound, dict | tuple) for bound in bounds):
        return _NO_NODES
    if not all(type(bound) in CLOCKED for bound in bounds):
        return run.snapshot.seek(None, key, low, high, include_low, include_high)
    # An index keeps moments without a zone apart, and here they count as UTC.
    found = run.snapshot.seek(None, key, low and zoned(low), high and zoned(high), include_low, include_high)
    kind = type(bounds[0])
    first, last = _since_start(kind.min), _since_start(kind.max)
    start, stop = first if low is None else _since_start(low), last if high is None else _since_start(high)
    if type(bounds[-1]) is not kind or start > last or stop < first:
        return found
    # In UTC a bound may lie beyond all of them, such as a time of the day before.
    include_low |= low is None or start < first
    include_high |= high is None or stop > last
    low, high = _EARLIEST + max(start, first), _EARLIEST + min(stop, last)
    low, high = (low, high) if kind is datetime.datetime else (low.time(), high.time())
    return np.union1d(found, run.snapshot.seek(None, key, low, high, include_low, include_high))


def _since_start(moment: Any) -> datetime.timedelta:
    """In UTC, from midnight for a time and from the year 1 for a datetime."""
    if type(moment) is datetime.time:
        moment = datetime.datetime.combine(_EARLIEST, moment)
    return moment.replace(tzinfo=None) - _EARLIEST - zoned(moment).utcoffset()


def _scan_for(run: Run, key: str, test: Callable[[Any], Any]) -> np.ndarray:
    """Lists compare item by item, in ways that an index does not know."""
    nodes, parts = run.snapshot.nodes(), [_NO_NODES]
    for start in range(0, len(nodes), BATCH_ROWS):
        run.budget.check()
        some = nodes[start : start + BATCH_ROWS]
        parts.append(some[[bool(test(value)) for value in run.snapshot.node_values(some, key).to_list()]])
    return np.concatenate(parts)
