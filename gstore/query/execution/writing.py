"""The clauses that change the graph.

Each takes in all its rows before it changes anything, and changes everything before it gives out a row.
Within a clause, the effect is that of one row after another.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError
from gstore.query.execution.plan import Batches, Plan
from gstore.query.execution.rows import Computed, detached, held, project
from gstore.query.execution.subqueries import Subplan
from gstore.query.expressions.batch import Batch, Evaluator, Run
from gstore.query.expressions.elements import live, properties_of, stored_edge
from gstore.query.expressions.values import EdgeRef, NodeRef, PathRef, type_name
from gstore.query.expressions.vectors import (
    Edges,
    Nodes,
    concatenate,
    nulls_of,
    single,
    spread,
    values_of,
    vector_of,
)
from gstore.query.problem import Problem, placing, wrong_type
from gstore.query.stream import join_columns
from gstore.vectors import objects

# Changes the graph for all the batches, and gives the rows that go on.
Change = Callable[[Batch, list[Batch]], list[Batch]]

_ROWS_PER_CHECK = 4096
_BYTES_PER_CHANGE = 250
_NOT_STORABLE = frozenset({dict, NodeRef, EdgeRef, PathRef, list})


def write(outer: Batch, batches: Batches, *, change: Change, live: Sequence[str]) -> Batches:
    """`live` are the variables that are still needed."""
    return change(outer, held(outer, batches, live, "holding the rows for a clause that writes"))


def _afresh(batches: list[Batch]) -> list[Batch]:
    """The same rows in batches that remember no property, since any may have changed."""
    return [batch.repeat(batch.size) for batch in batches]


def _pieces(batches: list[Batch]) -> Iterable[Batch]:
    if len(batches) == 1 and batches[0].size == 1:
        return (batches[0].repeat(1),)
    return (_checked(piece) for batch in batches for piece in batch.pieces(_ROWS_PER_CHECK))


def _checked(batch: Batch) -> Batch:
    _check(batch.run)
    return batch.repeat(batch.size)


def _check(run: Run) -> None:
    run.budget.check()
    changes = len(run.snapshot.journal)
    run.budget.require(_BYTES_PER_CHANGE * (changes - run.memo.setdefault("changes", changes)), "this write")


def _storable(value: Any) -> Any:
    if type(value) is not list and type(value) in _NOT_STORABLE:
        raise wrong_type(f"a property cannot hold {type_name(value)}")
    if type(value) is list and not _NOT_STORABLE.isdisjoint(map(type, value)):
        for item in value:
            _storable(item)
    return value


def _storable_map(properties: Any) -> dict[str, Any]:
    if type(properties) is not dict:
        raise wrong_type(f"properties must be given as a map, not as {type_name(properties)}")
    for value in properties.values():
        if type(value) in _NOT_STORABLE:
            _storable(value)
    return properties


class NewElement(NamedTuple):
    """A node with `labels`, or if it has `ends` an edge of the layer `labels[0]`."""

    variable: str
    labels: tuple[str, ...]
    ends: tuple[str, ...]
    properties: Evaluator
    at: int


class Create(NamedTuple):
    """A MERGE is `strict`: it could never find again what it had made with a null.

    Where a property `reads_graph`, it must not see what the same element has made for earlier rows.
    """

    elements: Sequence[NewElement]
    paths: Computed
    strict: bool
    reads_graph: bool

    def apply(self, outer: Batch, batches: list[Batch]) -> list[Batch]:
        if not self.reads_graph:
            return list(map(self.make, _pieces(batches)))
        pieces = list(_pieces(batches))
        for element in self.elements:
            given = [element.properties(piece) for piece in pieces]
            for piece, properties in zip(pieces, given, strict=True):
                _check(outer.run)
                self._make_element(piece, element, properties)
        return list(project(outer, pieces, items=self.paths))

    def make(self, batch: Batch) -> Batch:
        for element in self.elements:
            self._make_element(batch, element, element.properties(batch))
        for name, evaluate in self.paths:
            batch[name] = evaluate(batch)
        return batch

    def _make_element(self, batch: Batch, element: NewElement, properties: Any) -> None:
        given = [properties]
        for end in element.ends:
            given.append(batch[end])
        try:
            if batch.size == 1:
                made = self._add(batch.run, element, *map(single, given))
            else:
                rows = zip(*[values_of(value, batch.size) for value in given], strict=True)
                made = vector_of([self._add(batch.run, element, *row) for row in rows])
        except Problem as problem:
            problem.place(element.at)
            raise
        batch[element.variable] = made

    def _add(self, run: Run, element: NewElement, properties: Any, *ends: Any) -> NodeRef | EdgeRef:
        writer, properties = run.snapshot, _storable_map(properties)
        if self.strict and None in properties.values():
            raise Problem("MERGE cannot use a property whose value is null", kind="SemanticError")
        if not ends:
            return NodeRef(writer.create_node(element.labels, properties))
        (layer,), source, target = element.labels, _end_of_edge(run, ends[0]), _end_of_edge(run, ends[1])
        ordinal = writer.create_edge(layer, source, target, properties)
        if source > target and not writer.edge_table(layer).directed:
            source, target = target, source
        return EdgeRef(run.layer_number(layer), source, target, ordinal)


def _end_of_edge(run: Run, node: Any) -> int:
    if type(node) is not NodeRef:
        raise wrong_type(f"a relationship needs a node at each end, not {type_name(node)}")
    return live(run, node).number


class Assignment(NamedTuple):
    """As in the syntax tree."""

    kind: str
    target: Evaluator
    name: str
    value: Evaluator
    at: int


class Assign(NamedTuple):
    """SET and REMOVE. Assignments that are `independent` cannot tell in which order rows are done.

    Neither can those whose only target is the variable `sole_target`, where no two rows have the same one.
    """

    assignments: Sequence[Assignment]
    independent: bool
    sole_target: str | None

    def apply(self, outer: Batch, batches: list[Batch]) -> list[Batch]:
        if (len(batches) == 1 and batches[0].size == 1) or self.independent or self._targets_differ(batches):
            for assignment in self.assignments:
                with placing(assignment.at):
                    _assign(outer.run, assignment, batches)
        else:
            for batch in _pieces(batches):
                for row in batch.each_row(()):
                    self.apply(outer, [row])
        return _afresh(batches)

    def _targets_differ(self, batches: list[Batch]) -> bool:
        if self.sole_target is None:
            return False
        size = sum(batch.size for batch in batches)
        targets = spread(concatenate([(batch[self.sole_target], batch.size) for batch in batches]), size)
        if type(targets) is Nodes:
            return len(np.unique(targets.numbers)) == size
        return type(targets) is Edges and len(set(targets.to_list())) == size


def _assign(run: Run, assignment: Assignment, batches: list[Batch]) -> None:
    columns = []
    is_bulk = assignment.kind in ("property", "add label") and not run.has_deleted
    for batch in _pieces(batches):
        targets, values = assignment.target(batch), assignment.value(batch)
        if is_bulk and type(targets) is Nodes:
            nulls = nulls_of(targets)
            rows = slice(None) if nulls is None else ~nulls
            columns.append((targets.numbers[rows], _storable_column(values, batch.size).take(rows)))
            continue
        _assign_columns(run, assignment, columns)
        for target, value in zip(values_of(targets, batch.size), values_of(values, batch.size), strict=True):
            if target is not None:
                _assign_one(run, assignment, target, value)
    _assign_columns(run, assignment, columns)


def _storable_column(values: Any, size: int) -> Any:
    values = spread(values, size)
    if type(values) is Column and not values.values.dtype.hasobject:
        return values
    return Column.of(_storable(values.to_list()))


def _assign_columns(run: Run, assignment: Assignment, columns: list[tuple[np.ndarray, Any]]) -> None:
    """Storage may rewrite the whole column, so it gets all the waiting values at once."""
    if not columns:
        return
    nodes = np.concatenate([nodes for nodes, _ in columns])
    if assignment.kind == "property":
        run.snapshot.set_node_values(
            nodes,
            assignment.name,
            objects.vector_of(join_columns([values for _, values in columns]).to_list()),
        )
    else:
        run.snapshot.set_labels(nodes, assignment.name, True)
    columns.clear()


def _assign_one(run: Run, assignment: Assignment, target: Any, value: Any) -> None:
    is_label = assignment.kind.endswith("label")
    if type(target) not in ((NodeRef,) if is_label else (NodeRef, EdgeRef)):
        raise wrong_type(f"{type_name(target)} cannot be given {'a label' if is_label else 'a property'}")
    live(run, target)
    if is_label:
        run.snapshot.set_label(target.number, assignment.name, assignment.kind == "add label")
        return
    if assignment.kind == "property":
        changes = {assignment.name: _storable(value)}
    else:
        changes = _storable_map(properties_of(run, value))
    if assignment.kind == "replace":
        changes = dict.fromkeys(properties_of(run, target)) | changes
    if type(target) is NodeRef:
        for name, new in changes.items():
            run.snapshot.set_node_property(target.number, name, new)
    elif changes:
        run.snapshot.set_edge_properties(*stored_edge(run, target), changes)


class Merge(NamedTuple):
    """Row by row, since each must find what those before it made. `kept` of its variables are used later."""

    find: Subplan
    create: Create
    on_match: Assign
    on_create: Assign
    kept: Sequence[str]

    def apply(self, outer: Batch, batches: list[Batch]) -> list[Batch]:
        return [merged for batch in _pieces(batches) for merged in self._merge(batch).pieces()]

    def _merge(self, batch: Batch) -> Batch:
        counts = []
        parts: dict[str, list[tuple[Any, int]]] = {name: [] for name in self.kept}
        for row in batch.each_row(self.find.imports):
            if found := held(row, self.find.plan.run(row), self.kept, "holding the matches of a MERGE"):
                found = self.on_match.apply(row, found)
            else:
                found = self.on_create.apply(row, [self.create.make(row.repeat(1))])
            if batch.size == len(found) == 1:
                return found[0]
            counts.append(sum(each.size for each in found))
            for name, each in itertools.product(self.kept, found):
                parts[name].append((each[name], each.size))
        merged = batch.take(np.repeat(np.arange(batch.size), counts))
        merged.update({name: concatenate(values) for name, values in parts.items()})
        return merged


class Delete(NamedTuple):
    """Edges go first, so that a clause may name a node before its edges."""

    targets: Sequence[tuple[Evaluator, int]]
    detach: bool

    def apply(self, outer: Batch, batches: list[Batch]) -> list[Batch]:
        run = outer.run
        doomed: dict[Any, int] = {}  # With the place of the expression that named each.
        for batch in _pieces(batches):
            for target, at in self.targets:
                with placing(at):
                    doomed |= dict.fromkeys(_elements(list(values_of(target(batch), batch.size))), at)
        run.has_deleted |= bool(doomed)
        for element in sorted(doomed, key=lambda element: type(element) is NodeRef):
            _check(run)
            if type(element) is EdgeRef:
                run.snapshot.delete_edge(*stored_edge(run, element))
                continue
            try:
                run.snapshot.delete_node(element.number, self.detach)
            except InputError as error:
                raise Problem(error.cause, doomed[element], "ConstraintVerificationFailed") from None
        return _afresh(batches)


def _elements(values: list[Any]) -> Iterator[Any]:
    for value in values:
        if type(value) in (NodeRef, EdgeRef):
            yield value
        elif type(value) in (PathRef, list):
            yield from _elements(value if type(value) is list else [*value.edges, *value.nodes])
        elif value is not None:
            raise wrong_type(f"DELETE takes nodes, relationships and paths, not {type_name(value)}")


class ForEachRow(NamedTuple):
    """A subquery that writes. With no `outputs` it returns nothing, and each row goes on just once."""

    plan: Plan
    imports: Sequence[str]
    outputs: Sequence[str]

    def apply(self, outer: Batch, batches: list[Batch]) -> list[Batch]:
        results = []
        for batch in batches:
            for row in batch.each_row(self.imports):
                _check(outer.run)
                results += [
                    detached(row, found, self.outputs) for found in self.plan.run(row) if self.outputs
                ]
        return results if self.outputs else _afresh(batches)
