"""EXPLAIN and PROFILE: a plan as a table, its steps in the order in which rows pass through them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, assert_never

from gstore.query.plan import nodes
from gstore.query.plan.estimates import rows_after
from gstore.query.plan.nodes import Node, Plan
from gstore.query.plan.spelling import assignment_text, edge_text, item_text, node_text, text_of
from gstore.query.semantics import bound
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation, Variable

_MOST_CHARACTERS = 300


class Step(NamedTuple):
    node: Node
    name: str
    details: str
    rows: int


class _Description(NamedTuple):
    """`expressions` are searched for subqueries, whose plans follow the `children`."""

    name: str
    details: Sequence[str] = ()
    expressions: Iterable[Expression | None] = ()
    children: Sequence[Plan] = ()


def steps_of(plan: Plan, depth: int = 0) -> Iterator[Step]:
    """A step's own plans follow it, indented.

    Pipelines and rechecks are how a plan runs, and are not shown.
    """
    rows = 1.0
    for node in _flat(plan):
        rows = rows_after(node, rows)
        if (described := _describe(node)) is None:
            continue
        details = ", ".join(described.details)
        details = details if len(details) <= _MOST_CHARACTERS else f"{details[:_MOST_CHARACTERS]}..."
        yield Step(node, "  " * depth + described.name, details, max(round(rows), 1))
        subplans = [
            subquery.query.plan for each in described.expressions if each for subquery in _subqueries(each)
        ]
        for child in [*described.children, *subplans]:
            yield from steps_of(child, depth + 1)


def _flat(plan: Plan) -> Iterator[Node]:
    for node in plan:
        yield from node.plan if isinstance(node, nodes.Pipeline) else (node,)


def _subqueries(expression: Expression) -> list[tree.Subquery]:
    return [part for part in tree.walk(expression) if isinstance(part, tree.Subquery)][::-1]


def _of_expressions(name: str, first: Sequence[str], expressions: Sequence[Expression]) -> _Description:
    return _Description(name, [*first, *map(text_of, expressions)], expressions)


def _of_items(name: str, items: Sequence[bound.Named]) -> _Description:
    return _Description(name, list(map(item_text, items)), [expression for _, expression in items])


def _describe(node: Node) -> _Description | None:
    match node:
        case nodes.Scan():
            return _Description("ScanNodes", [node_text(node.node, node.labels)])
        case nodes.Seek():
            described = _of_expressions(node.name, [node_text(node.node, node.labels)], node.conditions)
            return described._replace(children=[node.join])
        case nodes.HashJoin(build=(nodes.Scan() as scan, *_), keys=()):
            return _Description("CrossNodes", [node_text(scan.node, scan.labels)], (), [node.build])
        case nodes.HashJoin():
            return _of_expressions("HashJoin", [], [Operation(0, "=", key) for key in node.keys])._replace(
                children=[node.build]
            )
        case nodes.Expand():
            return _Description("ExpandInto" if node.into else "Expand", [edge_text(node.edge, node.start)])
        case nodes.CountEdges():
            labels = [":".join([node.edge.other_end(node.start), *node.labels])] * bool(node.labels)
            return _Description("CountEdges", [edge_text(node.edge, node.start), *labels])
        case nodes.ExpandPaths() | nodes.Reach():
            return _of_expressions(
                type(node).__name__, [edge_text(node.walk.edge, node.walk.start)], node.walk.shown
            )
        case nodes.ShortestPaths():
            name = "AllShortestPaths" if node.walk.edge.shortest == "all" else "ShortestPath"
            conditions = dict.fromkeys(map(id, shown := (*node.walk.shown, *node.tests, *node.early)))
            distinct = [each for each in shown if conditions.pop(id(each), True) is None]
            return _of_expressions(name, [edge_text(node.walk.edge, node.walk.start)], distinct)
        case nodes.MatchPattern() | nodes.CountPattern():
            shown_parts = [
                edge_text(each, each.left) if isinstance(each, bound.Edge) else text_of(each)
                for each in node.shape.shown
            ]
            domains = [domain for domain in node.shape.domains if isinstance(domain, tuple)]
            return _Description(type(node).__name__, [node.shape.mode, *shown_parts], (), domains)
        case nodes.Filter():
            return _of_expressions("Filter", [], node.tests + node.early)
        case nodes.Project():
            return _of_items("Project", node.items)
        case nodes.Unwind():
            return _of_items("Unwind", [(node.slot, node.source)])
        case nodes.Slice():
            return _Description("Slice", _counts(node))
        case nodes.Sort():
            return _describe_sort(node)
        case nodes.Distinct():
            return _of_items("Distinct", node.keys)
        case nodes.Aggregate():
            return _of_items("Aggregate", node.keys + node.aggregates)
        case nodes.Call():
            return _Description("Call", [f"{node.procedure.name}({text_of(node.options)})"], [node.options])
        case nodes.Union():
            return _Description("Union", children=node.branches)
        case nodes.Apply():
            return _Description("Optional" if node.optional else "Apply", children=[node.subplan.plan])
        case nodes.Create():
            return _describe_create("Create", node)
        case nodes.Merge():
            return _describe_create("Merge", node.create)._replace(children=[node.find.plan], expressions=())
        case nodes.Assign():
            expressions = [part for each in node.assignments for part in (each.target, each.value)]
            return _Description("Set", list(map(assignment_text, node.assignments)), expressions)
        case nodes.Delete():
            return _of_expressions("DetachDelete" if node.detach else "Delete", [], node.targets)
        case nodes.ForEachRow():
            return _Description("ForEachRow", children=[node.subplan.plan])
        case nodes.IndexCommand(command) if command.action == "show":
            return _Description("ShowIndexes")
        case nodes.IndexCommand(command):
            return _Description(
                f"{command.action.capitalize()}Index", [f":{command.label}({command.property})"]
            )
        case nodes.Recheck() | nodes.Pipeline() | nodes.Pattern():
            return None
        case _:
            assert_never(node)


def _counts(node: nodes.Slice | nodes.Sort) -> list[str]:
    return [
        f"{word} {text_of(count)}" for word, count in [("SKIP", node.skip), ("LIMIT", node.limit)] if count
    ]


def _describe_sort(sort: nodes.Sort) -> _Description:
    """A key that is an item is shown with its definition."""
    computed, keys = dict[str, Expression](sort.computed), []
    for slot, descends in sort.keys:
        key = computed[slot]
        is_item = isinstance(key, Variable) and key.name in computed
        keys.append(
            (item_text((text_of(key), computed[text_of(key)])) if is_item else text_of(key))
            + " DESC" * descends
        )
    return _Description("Top" if sort.limit else "Sort", keys + _counts(sort), computed.values())


def _describe_create(name: str, create: nodes.Create) -> _Description:
    details = [
        node_text(each.name, each.labels)
        if isinstance(each, bound.NewNode)
        else edge_text(bound.Edge(each.name, each.source, each.target, (each.layer,), "out"), each.source)
        for each in create.elements
    ]
    return _Description(name, details, [each.properties for each in create.elements])
