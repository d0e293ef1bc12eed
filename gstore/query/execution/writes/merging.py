"""MERGE. Each row must find what those before it have made."""

from collections.abc import Sequence

import numpy as np

from gstore.query.execution.filtering import FAILURES
from gstore.query.execution.operators import detached, extended, merged
from gstore.query.execution.subqueries import Subquery
from gstore.query.execution.writes.assigning import Assign, Dependencies
from gstore.query.execution.writes.changes import RowResults, afresh, check_budget, evaluated, held
from gstore.query.execution.writes.creating import Create, entries_of
from gstore.query.expressions.analysis import is_random
from gstore.query.expressions.batch import BATCH_ROWS, Batch, spread, values_of
from gstore.query.expressions.compiler import Compiler
from gstore.query.plan import nodes
from gstore.query.semantics.bound import NewEdge, NewNode
from gstore.query.slots import slot_of, slots_in
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Variable
from gstore.structures.sorting import stable_order
from gstore.types.logical import FLOAT
from gstore.types.values import Value
from gstore.vectors.base import Vector
from gstore.vectors.graph import NodeVector
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector

ROWS_WORTH_MERGING_AT_ONCE = 8
_PURPOSE = "holding the matches of a MERGE"


class Merge:
    """All rows are merged at once, unless ON CREATE or ON MATCH could change what a later row finds or reads.

    Rows that find nothing are then grouped by their keys, and the first of each group creates.
    """

    def __init__(
        self, node: nodes.Merge, compiler: Compiler, find: Subquery, find_all: Subquery | None
    ) -> None:
        self._find, self._elements = find, node.create.elements
        self._create = Create(node.create, compiler, strict=True)
        self._on_match, self._on_create = Assign(node.on_match, compiler), Assign(node.on_create, compiler)
        assignments = node.on_match.assignments + node.on_create.assignments
        properties = {each.name: each.properties or tree.literal(0, {}) for each in self._elements}
        self._properties = {slot: compiler.compile(each) for slot, each in properties.items()}
        self._dependencies = Dependencies(assignments, compiler, list(properties.values()))
        self._find_all = (
            None if any(_may_change_the_search(each, self._elements) for each in assignments) else find_all
        )
        self._whole_maps = [
            (slot_of(each.target), each.kind, compiler.compile(each.value))
            for each in assignments
            if each.kind in tree.WHOLE_MAPS and isinstance(each.target, Variable)
        ]

    def apply(self, rows: Batch) -> Batch | None:
        if (
            self._find_all is not None
            and rows.size >= ROWS_WORTH_MERGING_AT_ONCE
            and (keys := self._keys(rows))
        ):
            return self._merge_all(rows, keys, self._find_all)
        outputs = self._find.about.outputs
        results = RowResults(rows, outputs, _PURPOSE)
        for place, row in enumerate(rows.each_row(self._find.about.imports)):
            check_budget(rows.context)
            if (found := held(row, self._find.plan.run(row), outputs, _PURPOSE)) is not None:
                found = self._on_match.apply(found)
            else:
                found = self._on_create.apply(self._create.apply(afresh(row)))
            rows.context.writes_done += 1
            if rows.size == 1:
                return found
            results.add(place, found)
        return results.joined()

    def _keys(self, rows: Batch) -> list[Vector] | None:
        """What tells the pattern of one row from that of another, or None where rows must go one by one."""
        if self._reads_the_graph(rows) or (ends := self._ends(rows)) is None:
            return None
        try:
            entries = {
                slot: entries_of(evaluated(each, rows), rows.size) for slot, each in self._properties.items()
            }
            keys = [key for own in entries.values() for key in own.values()]
            is_safe = all(map(_equals_itself, keys)) and all(
                _keeps(entries[slot], kind, list(values_of(evaluated(maps, rows), rows.size)))
                for slot, kind, maps in self._whole_maps
            )
        except FAILURES:
            rows.context.budget.check()
            return None
        return (keys + ends or [spread(0, rows.size)]) if is_safe else None

    def _ends(self, rows: Batch) -> list[Vector] | None:
        """The nodes that the edge is given, in one order if it has no direction.

        None unless all are nodes.
        """
        edge = next((each for each in self._elements if isinstance(each, NewEdge)), None)
        if edge is None:
            return []
        given = [rows.vector(end) for end in (edge.source, edge.target) if end not in self._properties]
        ends = [end.numbers for end in given if isinstance(end, NodeVector) and not end.has_nulls()]
        if len(ends) < len(given):
            return None
        table = rows.context.snapshot.state.layers.get(edge.layer)
        if len(ends) == 2 and (not edge.directed or (table is not None and not table.directed)):
            ends = [np.minimum(*ends), np.maximum(*ends)]
        return list(map(NodeVector, ends))

    def _reads_the_graph(self, rows: Batch) -> bool:
        """Whether the pattern or an assignment reads, through another value, what may be written."""
        dependencies = self._dependencies
        if dependencies.unknown or not dependencies.source_slots.isdisjoint(self._properties):
            return True
        return dependencies.read_other_rows(rows, None)

    def _merge_all(self, rows: Batch, keys: list[Vector], find: Subquery) -> Batch:
        budget, slots = rows.context.budget, find.about.outputs
        owners, elements, size = [np.empty(0, np.intp)], [], 0
        for start in range(0, rows.size, BATCH_ROWS):
            for places, found in find.results(afresh(rows.span(start, start + BATCH_ROWS))):
                owners.append(places + start)
                elements.append(detached(found, slots))
                budget.require(64 * (size := size + found.size), _PURPOSE)
        is_new = np.ones(rows.size, np.bool_)
        is_new[np.concatenate(owners)] = False
        creators = missing = is_new.nonzero()[0]
        if len(missing):
            numbers, firsts = GroupHashTable(budget, len(keys)).insert([key.take(missing) for key in keys])
            creators = missing[firsts]
            made = self._on_create.apply(self._create.apply(rows.take(creators)))
            owners.append(missing)
            elements.append(made.take(numbers))
        all_owners = np.concatenate(owners)
        order = stable_order(all_owners, budget)
        ordered = merged(Batch(rows.context, 1), elements, slots).take(order)
        result = extended(rows, all_owners[order], detached(ordered, slots))
        is_matched = np.ones(rows.size, np.bool_)
        is_matched[creators] = False
        if (matched := afresh(result).where(is_matched[all_owners[order]])) is not None:
            self._on_match.apply(matched)
        return result


def _equals_itself(key: Vector) -> bool:
    """Equivalent keys must be equal, which those that are or hold a null or a NaN are not."""
    if key.type is None or key.has_nulls():
        return False
    if isinstance(key, ListVector):
        return _equals_itself(key.compacted().items)
    return not (isinstance(key, PrimitiveVector) and key.type is FLOAT and np.isnan(key.values).any())


def _keeps(keys: dict[str, Vector], kind: str, maps: list[Value]) -> bool:
    """Whether setting each row's map leaves the properties of its pattern as they are."""
    for name, column in keys.items():
        for key, given in zip(column.to_list(), maps, strict=True):
            new = given.get(name, key if kind == "update" else None) if type(given) is dict else None
            if type(new) is not type(key) or type(new) is list or new != key:
                return False
    return True


def _may_change_the_search(assignment: tree.Assignment, elements: Sequence[NewNode | NewEdge]) -> bool:
    """What a whole map changes is only known from the rows, and so it must be known before any is merged."""
    element = next((each for each in elements if assignment.target == Variable(0, each.name)), None)
    if element is None:
        return True
    if assignment.kind in tree.WHOLE_MAPS:
        return is_random(assignment.value) or any(
            each.name in slots_in(assignment.value) for each in elements
        )
    if assignment.kind != "property":
        return isinstance(element, NewNode) and assignment.name in element.labels
    match element.properties:
        case tree.Literal(value=keys) | tree.Operation(detail=keys):
            return assignment.name in keys
    return False
