"""Planning the clauses that change the graph."""

from collections.abc import Sequence

from gstore.query.execution import writing
from gstore.query.execution.subqueries import Subplan
from gstore.query.planning.explaining import element_text
from gstore.query.planning.matches import plan_match
from gstore.query.planning.steps import Goal, Steps
from gstore.query.semantics import bound
from gstore.query.syntax import tree
from gstore.query.syntax.tree import FunctionCall, Operation, Variable

# These may read any property or label of an element.
_READS_ANYTHING = ("label", "subscript", "labels", "keys", "properties")


def plan_write(write: bound.Write, steps: Steps) -> None:
    clause, children = write.clause, []
    change: writing.Change
    details: Sequence[object]
    if isinstance(clause, bound.Create):
        name, details, change = (
            "Create",
            list(map(element_text, clause.elements)),
            _create(clause, steps, False),
        )
    elif isinstance(clause, bound.Merge):
        finding = steps.nested()
        plan_match(clause.match, Goal(), finding)
        used = tree.free_variables(*clause.match.conditions) | clause.match.labels.keys()
        find = Subplan(finding.plan(), sorted(used & clause.match.given))
        on_match, on_create = _assign(clause.on_match, steps), _assign(clause.on_create, steps)
        change = writing.Merge(
            find, _create(clause.create, steps, True), on_match, on_create, sorted(clause.match.kept)
        )
        name, details, children = "Merge", list(map(element_text, clause.create.elements)), [find.plan]
    elif isinstance(clause, tree.Set):
        name, details, change = "Set", clause.assignments, _assign(clause.assignments, steps)
    else:
        assert isinstance(clause, tree.Delete)
        change = writing.Delete(
            [(steps.compile(target), target.at) for target in clause.targets], clause.detach
        )
        name, details = "DetachDelete" if clause.detach else "Delete", clause.targets
    steps.add(name, details, writing.write, children=children, rowwise=False, change=change, live=write.live)


def _create(create: bound.Create, steps: Steps, strict: bool) -> writing.Create:
    elements = []
    for element in create.elements:
        properties = None if element.properties is None else steps.compile(element.properties)
        if isinstance(element, bound.NewNode):
            elements.append(writing.NewElement(element.name, element.labels, (), properties, element.at))
        else:
            ends = (element.source, element.target)
            elements.append(writing.NewElement(element.name, (element.layer,), ends, properties, element.at))
    return writing.Create(elements, steps.computed(create.paths), strict)


def _assign(assignments: Sequence[tree.Assignment], steps: Steps) -> writing.Assign:
    compiled = [
        writing.Assignment(
            each.kind, steps.compile(each.target), each.name, steps.compile(each.value), each.at
        )
        for each in assignments
    ]
    written = [each.name for each in assignments]
    writes_anything = any(each.kind in ("replace", "update") for each in assignments)
    # The elements through which one row might read what another writes. None stands for any.
    sources: list[tree.Expression | None] = []
    for assignment in assignments:
        if assignment.kind in ("replace", "update") and not tree.is_operation(assignment.value, "map"):
            sources.append(assignment.value)
        for part in (*tree.walk(assignment.target), *tree.walk(assignment.value)):
            if isinstance(part, tree.Subquery):
                sources.append(None)
            elif isinstance(part, Operation) and part.operator == "property":
                sources += part.operands * (writes_anything or part.detail in written)
            elif (
                part.name if isinstance(part, FunctionCall) else getattr(part, "operator", "")
            ) in _READS_ANYTHING:
                sources.append(part.operands[0])
    sources = [source for source in sources if not isinstance(source, tree.Parameter | tree.Literal)]
    may_clash = len(assignments) > 1 and (writes_anything or len(set(written)) < len(written))
    target = assignments[0].target if assignments else None
    is_sole = all(each == target for each in [*sources, *(assignment.target for assignment in assignments)])
    sole_target = target.name if is_sole and isinstance(target, Variable) else None
    return writing.Assign(compiled, not (sources or may_clash), sole_target)
