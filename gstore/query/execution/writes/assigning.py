"""SET and REMOVE."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.query.execution.filtering import FAILURES
from gstore.query.execution.rows import places_in_runs
from gstore.query.execution.writes.changes import (
    ROWS_WORTH_VECTORS,
    check_budget,
    evaluated,
    storable,
    storable_vector,
)
from gstore.query.execution.writes.creating import entries_of, storable_map
from gstore.query.expressions.batch import Batch, Datum, Evaluator, single, spread, values_of
from gstore.query.expressions.compiler import Compiler
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.elements import (
    edges_by_layer,
    live,
    live_edges,
    live_nodes,
    properties_of,
    stored_edge,
)
from gstore.query.plan import nodes
from gstore.query.problem import placing, wrong_type
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable
from gstore.structures.sorting import stable_order
from gstore.types.logical import EDGE, NODE, type_name
from gstore.types.values import EdgeRef, NodeRef, Value
from gstore.vectors.base import Vector
from gstore.vectors.graph import EdgeVector, NodeVector
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.nested import MapVector

_MOST_CELLS_PER_ENTRY = (
    32  # Maps that share fewer of their keys go row by row, and not as a column for each key.
)


class _Assignment(NamedTuple):
    """As in the syntax tree."""

    kind: str
    target: Evaluator
    name: str
    value: Evaluator
    at: int


class Dependencies:
    """How a row of some assignments might see what another row has written.

    `sole_target` is the variable that all of them change, if there is one. If they `read_own_target`, rows
    with different targets still cannot see each other. The `sources` are the other values of which they read
    something that they write, and there are `unknown` ones where those cannot be computed beforehand.
    """

    def __init__(
        self, assignments: Sequence[tree.Assignment], compiler: Compiler, also_read: Sequence[Expression] = ()
    ) -> None:
        targets, written = [each.target for each in assignments], tree.names_written(assignments)
        is_sole = (
            bool(targets) and isinstance(targets[0], Variable) and targets.count(targets[0]) == len(targets)
        )
        self.sole_target = targets[0] if is_sole else None
        self.may_clash = len(assignments) > 1 and (written is None or len(set(written)) < len(written))
        self.reads_own_target = self.unknown = False
        self.sources: list[Evaluator] = []
        self.source_slots: set[Slot] = set()
        expressions = [*targets, *(each.value for each in assignments), *(also_read if assignments else ())]
        copied = [each.value for each in assignments if each.kind in tree.WHOLE_MAPS]
        sources = [source for expression in expressions for source in _sources(expression, written)]
        free = slots_in(*expressions)
        for source in dict.fromkeys(
            [*sources, *(each for each in copied if not tree.is_operation(each, "map"))]
        ):
            if source is not None and source == self.sole_target:
                self.reads_own_target = True
            elif source is None or not _is_plain_path(source) or not slots_in(source) <= free:
                self.unknown = True
            else:
                self.sources.append(compiler.compile(source))
                self.source_slots |= slots_in(source)

    def read_other_rows(self, rows: Batch, targets: Sequence[Datum] | None) -> bool:
        """Whether any source may be one of the `targets`, or with None any node or edge."""
        try:
            sources = [spread(evaluated(source, rows), rows.size) for source in self.sources]
        except FAILURES:
            rows.context.budget.check()
            return True
        vectors = [None] if targets is None else [spread(target, rows.size) for target in targets]
        return self.unknown or any(_may_meet(source, target) for source in sources for target in vectors)


def _sources(expression: Expression, written: Collection[str] | None) -> Iterator[Expression | None]:
    """The values through which a row might read the `written` keys. In both, None stands for any."""
    for part in tree.walk(expression):
        match part:
            case tree.Subquery() if part.may_read(written):
                yield None
            case Operation(operator="property") if written is None or part.detail in written:
                yield part.operands[0]
            case (
                Operation(operator="label" | "subscript")
                | FunctionCall(name="labels" | "keys" | "properties")
            ):
                yield part.operands[0]


def _is_plain_path(expression: Expression) -> bool:
    """Whether it is a variable, literal or parameter, or a property of such a path."""
    while tree.is_operation(expression, "property"):
        expression = expression.operands[0]
    return tree.is_plain(expression)


def _may_meet(source: Vector, target: Vector | None) -> bool:
    if source.type is None:
        return not {NodeRef, EdgeRef}.isdisjoint(map(type, source.to_list()))
    if isinstance(source, NodeVector) and isinstance(target, NodeVector):
        return bool(np.isin(source.numbers, target.numbers).any())
    return source.type in (NODE, EDGE) and (target is None or target.type in (None, source.type))


class Assign:
    def __init__(self, node: nodes.Assign, compiler: Compiler) -> None:
        self._assignments = [
            _Assignment(
                each.kind, compiler.compile(each.target), each.name, compiler.compile(each.value), each.at
            )
            for each in node.assignments
        ]
        self._dependencies = Dependencies(node.assignments, compiler)

    def apply(self, rows: Batch) -> Batch:
        for together in self._rounds(rows) if rows.size > 1 and self._assignments else (rows,):
            for assignment in self._assignments:
                with placing(assignment.at):
                    _assign(together, assignment)
        return rows

    def _rounds(self, rows: Batch) -> Iterator[Batch]:
        """Sets of rows that cannot tell in which order they are done."""
        dependencies = self._dependencies
        try:
            targets = (
                [evaluated(each.target, rows) for each in self._assignments] if dependencies.sources else []
            )
            are_tied = dependencies.read_other_rows(rows, targets)
        except FAILURES:
            are_tied = True
        if not (are_tied or dependencies.reads_own_target or dependencies.may_clash):
            yield rows
        elif are_tied or dependencies.sole_target is None:
            for row in rows.each_row(()):
                check_budget(rows.context)
                yield row
        else:
            yield from self._by_occurrence(rows)

    def _by_occurrence(self, rows: Batch) -> Iterator[Batch]:
        """The first row of each target, then the second of those that have one, and so on."""
        budget, table = rows.context.budget, GroupHashTable(rows.context.budget, 1)
        numbers = table.insert([spread(self._assignments[0].target(rows), rows.size)])[0]
        if table.count == rows.size:
            yield rows
            return
        by_target = stable_order(numbers, budget)
        occurrences = places_in_runs(numbers[by_target])
        order, start = by_target[stable_order(occurrences, budget)], 0
        for stop in np.cumsum(np.bincount(occurrences)).tolist():
            check_budget(rows.context)
            yield rows.take(order[start:stop])
            start = stop


def _assign(rows: Batch, assignment: _Assignment) -> None:
    context, targets, values = (
        rows.context,
        evaluated(assignment.target, rows),
        evaluated(assignment.value, rows),
    )
    if rows.size == 1:
        return _assign_one(context, assignment, single(targets), single(values))
    check_budget(context, rows.size)
    if rows.size >= ROWS_WORTH_VECTORS and _assign_all(
        context, assignment, spread(targets, rows.size), spread(values, rows.size)
    ):
        return None
    for place, pair in enumerate(
        zip(values_of(targets, rows.size), values_of(values, rows.size), strict=True)
    ):
        _assign_one(context, assignment, *pair)
        if place % 1024 == 0:
            check_budget(context)
    return None


def _assign_all(context: ExecutionContext, assignment: _Assignment, targets: Vector, values: Vector) -> bool:
    """False, with nothing done, where the vectors are of kinds that must go row by row."""
    if (nulls := targets.nulls) is not None:
        targets, values = targets.take(~nulls), values.take(~nulls)
    if not len(targets) or not isinstance(targets, NodeVector | EdgeVector):
        return not len(targets)
    if assignment.kind.endswith("label"):
        if isinstance(targets, NodeVector):
            context.writer.set_labels(
                live_nodes(context, targets).numbers, assignment.name, assignment.kind == "add label"
            )
        return isinstance(targets, NodeVector)
    if assignment.kind == "property":
        _set_values(context, targets, assignment.name, values)
        return True
    maps = None if isinstance(values, MapVector) else values.to_list()
    if values.has_nulls() or (maps is not None and set(map(type, maps)) != {dict}):
        return False
    if maps is not None and len(set().union(*maps)) * len(maps) > _MOST_CELLS_PER_ENTRY * sum(map(len, maps)):
        return False
    entries = entries_of(values, len(values))
    if assignment.kind == "replace":
        entries = {name: spread(None, len(targets)) for name in _property_names(context, targets)} | entries
    for name, column in entries.items():
        if maps is None or assignment.kind == "replace" or not column.has_nulls():
            _set_values(context, targets, name, column)
        else:  # A key that a map lacks leaves the property as it is.
            named = np.array([name in each for each in maps])
            _set_values(context, targets.take(named), name, column.take(named))
    return True


def _property_names(context: ExecutionContext, targets: NodeVector | EdgeVector) -> list[str]:
    """Those that any of the targets may have."""
    if isinstance(targets, NodeVector):
        return context.snapshot.node_property_names
    return [
        name
        for layer, _, _ in edges_by_layer(context, targets)
        for name in context.snapshot.edge_property_names(layer)
    ]


def _set_values(
    context: ExecutionContext, targets: NodeVector | EdgeVector, name: str, values: Vector
) -> None:
    context.budget.check()
    if isinstance(targets, NodeVector):
        context.writer.set_node_values(live_nodes(context, targets).numbers, name, storable_vector(values))
        return
    for layer, rows, edges in edges_by_layer(context, live_edges(context, targets)):
        column = storable_vector(values if rows is None else values.take(rows))
        context.writer.set_edge_values(
            layer, edges.sources, edges.targets, edges.filled(edges.ordinals), name, column, edges.positions
        )


def _assign_one(context: ExecutionContext, assignment: _Assignment, target: Value, value: Value) -> None:
    if target is None:
        return
    is_label, writer = assignment.kind.endswith("label"), context.writer
    if not isinstance(target, NodeRef | EdgeRef) or (is_label and isinstance(target, EdgeRef)):
        raise wrong_type(f"{type_name(target)} cannot be given {'a label' if is_label else 'a property'}")
    live(context, target)
    if is_label:
        writer.set_label(target[0], assignment.name, assignment.kind == "add label")
        return
    if assignment.kind == "property":
        changes = {assignment.name: storable(value)}
    else:
        changes = storable_map(
            properties_of(context, value) if isinstance(value, NodeRef | EdgeRef) else value
        )
    if assignment.kind == "replace":
        changes = dict.fromkeys(properties_of(context, target)) | changes
    if isinstance(target, NodeRef):
        for name, new in changes.items():
            writer.set_node_property(target.number, name, new)
    elif changes:
        writer.set_edge_properties(*stored_edge(context, target), changes)
