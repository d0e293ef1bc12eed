"""Planning the clauses that change the graph."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from gstore.query.execution import writing
from gstore.query.execution.plan import Plan
from gstore.query.execution.subqueries import Subplan
from gstore.query.planning.matches import plan_match
from gstore.query.planning.steps import Goal, Steps
from gstore.query.semantics import bound
from gstore.query.syntax import tree
from gstore.query.syntax.tree import FunctionCall, Operation, Variable

_WHOLE_MAPS = ("replace", "update")


def plan_write(write: bound.Write, steps: Steps, plan_query: Callable[[bound.Query, Steps], None]) -> None:
    def add(name: str, details: Sequence[object], change: writing.Change, *children: Plan) -> None:
        operator = partial(writing.write, change=change, live=write.live)
        steps.add(name, details, operator, children=children, rowwise=False)

    match clause := write.clause:
        case bound.Create():
            add("Create", clause.elements, _create(clause, steps, False).apply)
        case bound.Merge():
            merge = _merge(clause, steps)
            add("Merge", clause.create.elements, merge.apply, merge.find.plan)
        case bound.Subquery(query, imports):
            plan_query(query, inner := steps.nested())
            for_each = writing.ForEachRow(inner.plan(), imports, query.outputs)
            add("ForEachRow", [], for_each.apply, for_each.plan)
        case tree.Set():
            add("Set", clause.assignments, _assign(clause.assignments, steps).apply)
        case tree.Delete():
            delete = writing.Delete(
                [(steps.compile(each), each.at) for each in clause.targets], clause.detach
            )
            add("DetachDelete" if clause.detach else "Delete", clause.targets, delete.apply)


def _merge(merge: bound.Merge, steps: Steps) -> writing.Merge:
    plan_match(merge.match, Goal(), finding := steps.nested())
    used = tree.free_variables(*merge.match.conditions) | merge.match.labels.keys()
    return writing.Merge(
        Subplan(finding.plan(), sorted(used & merge.match.given)),
        _create(merge.create, steps, True),
        _assign(merge.on_match, steps),
        _assign(merge.on_create, steps),
        sorted(merge.match.kept),
    )


def _create(create: bound.Create, steps: Steps, strict: bool) -> writing.Create:
    elements = []
    for element in create.elements:
        properties = steps.compile(element.properties or tree.literal(element.at, {}))
        if isinstance(element, bound.NewNode):
            elements.append(writing.NewElement(element.name, element.labels, (), properties, element.at))
        else:
            ends = (element.source, element.target)
            elements.append(writing.NewElement(element.name, (element.layer,), ends, properties, element.at))
    parts = (part for each in create.elements if each.properties for part in tree.walk(each.properties))
    reads_graph = any(isinstance(part, tree.Subquery) for part in parts)
    return writing.Create(elements, steps.computed(create.paths), strict, reads_graph)


def _assign(assignments: Sequence[tree.Assignment], steps: Steps) -> writing.Assign:
    compiled = [
        writing.Assignment(
            each.kind, steps.compile(each.target), each.name, steps.compile(each.value), each.at
        )
        for each in assignments
    ]
    written = [each.name for each in assignments]
    writes_anything = any(each.kind in _WHOLE_MAPS for each in assignments)
    sources = [
        source for each in assignments for source in _sources(each, None if writes_anything else written)
    ]
    sources = [source for source in sources if not isinstance(source, tree.Parameter | tree.Literal)]
    may_clash = len(assignments) > 1 and (writes_anything or len(set(written)) < len(written))
    target = assignments[0].target if assignments else None
    is_sole = all(each == target for each in [*sources, *(assignment.target for assignment in assignments)])
    sole_target = target.name if is_sole and isinstance(target, Variable) else None
    return writing.Assign(compiled, not (sources or may_clash), sole_target)


def _sources(assignment: tree.Assignment, written: list[str] | None) -> Iterator[tree.Expression | None]:
    """The elements through which a row might read the `written` keys. In both, None stands for any."""
    if assignment.kind in _WHOLE_MAPS and not tree.is_operation(assignment.value, "map"):
        yield assignment.value
    for part in (*tree.walk(assignment.target), *tree.walk(assignment.value)):
        match part:
            case tree.Subquery():
                yield None
            case Operation(operator="property") if written is None or part.detail in written:
                yield part.operands[0]
            case (
                Operation(operator="label" | "subscript")
                | FunctionCall(name="labels" | "keys" | "properties")
            ):
                yield part.operands[0]
