"""MERGE. Each row must find what those before it have made."""

import numpy as np

from gstore.query.execution.filtering import FAILURES
from gstore.query.execution.operators import detached, extended, merged
from gstore.query.execution.subqueries import Subquery
from gstore.query.execution.writes.assigning import Assign, Dependencies
from gstore.query.execution.writes.changes import afresh, check_budget, evaluated, held
from gstore.query.execution.writes.creating import Create, entries_of
from gstore.query.expressions.batch import BATCH_ROWS, Batch, concatenate, spread
from gstore.query.expressions.compiler import Compiler
from gstore.query.plan import nodes
from gstore.query.semantics.bound import NewEdge, NewNode
from gstore.query.syntax import tree
from gstore.query.syntax.tree import FunctionCall, Operation, Variable
from gstore.structures.sorting import stable_order
from gstore.types.logical import FLOAT, LIST
from gstore.vectors.base import Vector
from gstore.vectors.graph import NodeVector
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.primitive import PrimitiveVector

ROWS_WORTH_MERGING_AT_ONCE = 8
_PURPOSE = "holding the matches of a MERGE"


class Merge:
    """One node or one edge is merged for all rows at once, unless ON CREATE or ON MATCH could change what a
    later row finds or reads. Rows that find nothing are then grouped by their keys, and the first of each
    group creates.
    """

    def __init__(
        self, node: nodes.Merge, compiler: Compiler, find: Subquery, find_all: Subquery | None
    ) -> None:
        self._find, self._element = find, node.create.elements[0]
        self._create = Create(node.create, compiler, strict=True)
        self._on_match, self._on_create = Assign(node.on_match, compiler), Assign(node.on_create, compiler)
        self._properties = compiler.compile(self._element.properties or tree.literal(0, {}))
        assignments = node.on_match.assignments + node.on_create.assignments
        self._dependencies = Dependencies(assignments, compiler)
        is_own = all(each.target == Variable(0, self._element.name) for each in assignments)
        self._find_all = find_all if is_own and not _changes_the_search(self._element, assignments) else None

    def apply(self, rows: Batch) -> Batch:
        if (
            self._find_all is not None
            and rows.size >= ROWS_WORTH_MERGING_AT_ONCE
            and (keys := self._keys(rows))
        ):
            return self._merge_all(rows, keys, self._find_all)
        outputs, counts, results = self._find.about.outputs, [], []
        for row in rows.each_row(self._find.about.imports):
            check_budget(rows.context)
            if (found := held(row, self._find.plan.run(row), outputs, _PURPOSE)) is not None:
                found = self._on_match.apply(found)
            else:
                found = self._on_create.apply(self._create.apply(afresh(row)))
            rows.context.writes_done += 1
            if rows.size == 1:
                return found
            counts.append(found.size)
            results.append(detached(found, outputs))
        return extended(
            rows, np.arange(rows.size).repeat(counts), merged(Batch(rows.context, 1), results, outputs)
        )

    def _keys(self, rows: Batch) -> list[Vector] | None:
        """What tells the element of one row from that of another, or None where rows must go one by one.

        Equivalent keys must be equal, which those with a null or a NaN are not.
        """
        try:
            keys = list(entries_of(evaluated(self._properties, rows), rows.size).values())
        except FAILURES:
            rows.context.budget.check()
            return None
        for key in keys:
            has_nan = isinstance(key, PrimitiveVector) and key.type is FLOAT and np.isnan(key.values).any()
            if key.type in (None, LIST) or key.has_nulls() or has_nan:
                return None
        element = self._element
        if isinstance(element, NewEdge):
            first, second = rows.vector(element.source), rows.vector(element.target)
            if (
                not (isinstance(first, NodeVector) and isinstance(second, NodeVector))
                or first.has_nulls()
                or second.has_nulls()
            ):
                return None
            ends, table = (
                [first.numbers, second.numbers],
                rows.context.snapshot.state.layers.get(element.layer),
            )
            if not element.directed or (table is not None and not table.directed):
                ends = [np.minimum(*ends), np.maximum(*ends)]
            keys += map(NodeVector, ends)
        return None if self._reads_the_graph(rows) else keys or [spread(0, rows.size)]

    def _reads_the_graph(self, rows: Batch) -> bool:
        """Whether an assignment reads, through another value, something that it may write."""
        dependencies = self._dependencies
        if dependencies.unknown or self._element.name in dependencies.source_slots:
            return True
        return dependencies.read_other_rows(rows, None)

    def _merge_all(self, rows: Batch, keys: list[Vector], find: Subquery) -> Batch:
        budget, slot = rows.context.budget, self._element.name
        owners, elements, size = [np.empty(0, np.intp)], [], 0
        for start in range(0, rows.size, BATCH_ROWS):
            for places, found in find.results(afresh(rows.span(start, start + BATCH_ROWS))):
                owners.append(places + start)
                elements.append((found[slot], found.size))
                budget.require(64 * (size := size + found.size), _PURPOSE)
        is_new = np.ones(rows.size, np.bool_)
        is_new[np.concatenate(owners)] = False
        creators = missing = is_new.nonzero()[0]
        if len(missing):
            numbers, firsts = GroupHashTable(budget, len(keys)).insert([key.take(missing) for key in keys])
            creators = missing[firsts]
            made = self._on_create.apply(self._create.apply(rows.take(creators)))
            owners.append(missing)
            elements.append((made.vector(slot).take(numbers), len(missing)))
        all_owners = np.concatenate(owners)
        order = stable_order(all_owners, budget)
        result = extended(
            rows, all_owners[order], {slot: spread(concatenate(elements), len(order)).take(order)}
        )
        is_matched = np.ones(rows.size, np.bool_)
        is_matched[creators] = False
        if (matched := afresh(result).where(is_matched[all_owners[order]])) is not None:
            self._on_match.apply(matched)
        return result


def _changes_the_search(element: NewNode | NewEdge, assignments: tuple[tree.Assignment, ...]) -> bool:
    """Whether the assignments may change a property or a label that the pattern looks at."""
    properties = element.properties or tree.literal(0, {})
    read = set(
        properties.value if isinstance(properties, tree.Literal) else getattr(properties, "detail", ())
    )
    read.update(element.labels if isinstance(element, NewNode) else ())
    for part in tree.walk(properties):
        match part:
            case Operation(operator="property"):
                read.add(part.detail)
            case (
                Operation(operator="label" | "subscript")
                | FunctionCall(name="labels" | "keys" | "properties")
            ) if assignments:
                return True
    return any(each.kind in ("replace", "update") or each.name in read for each in assignments)
