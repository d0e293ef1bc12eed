"""Planning a variable-length edge: as a list of paths, a search for their ends, or for the shortest."""

from dataclasses import replace
from functools import partial

from gstore.query.execution import deferring, shortest, walks
from gstore.query.execution.walks import StepTest, Walk
from gstore.query.planning.binding import Binder
from gstore.query.planning.conditions import Condition
from gstore.query.planning.ordering import Move, hop_from
from gstore.query.semantics.bound import DIFFERENT_EDGES, REPEATABLE, Edge
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable

_BOUNDING = ("=", "<", "<=", ">", ">=")


def plan_path(binder: Binder, edge: Edge, start: str, factors: tuple[float, float]) -> None:
    if edge.shortest:  # The end that was bound first is the likelier to be the same for many rows.
        start = min(edge.left, edge.right, key=binder.repeats.placed.index)
    end, (walk, tests) = edge.other_end(start), _walk(binder, edge, start)
    details = [Move(start, edge), *(condition.expression for condition in tests)]
    only_ends = binder.goal.distinct and walk.least <= 1 and binder.group_of(edge).mode == DIFFERENT_EDGES
    only_ends = only_ends and not (binder.repeats.rivals[edge.name] or binder.is_needed(edge.name))
    into = end in binder.bound
    if not only_ends:  # Without the paths, nothing tells whether a step is part of a match.
        walk = _lenient(binder, edge, walk, tests)
    if edge.shortest or (only_ends and into):
        bodies = [condition.expression.operands[1] for condition in tests]
        is_shared = binder.bound.isdisjoint(tree.free_variables(*bodies))
        return _plan_shortest(binder, edge, start, walk, is_shared, details)
    if only_ends:
        name, operator = "Reach", partial(walks.reach)
    else:
        name = "ExpandPaths"
        operator = partial(walks.expand_paths, stretch=edge.name, backward=start != edge.left, into=into)
    binder.arrive(edge, start, name, details, partial(operator, walk=walk, start=start, end=end), factors)


def _lenient(binder: Binder, edge: Edge, walk: Walk, conditions: list[Condition]) -> Walk:
    for test in (condition.expression for condition in conditions):
        function, _ = _part_of_path(test.operands[0], edge.name, binder.derived)
        source = FunctionCall(test.at, function, (Variable(test.at, edge.name),))
        binder.deferred.append(binder.steps.compile(replace(test, operands=(source, test.operands[1]))))  # type: ignore[call-arg]
    edge_tests, node_tests = (
        [test._replace(condition=deferring.lenient(test.condition)) for test in tests]
        for tests in (walk.edge_tests, walk.node_tests)
    )
    return walk._replace(edge_tests=edge_tests, node_tests=node_tests)


def _plan_shortest(
    binder: Binder, edge: Edge, start: str, walk: Walk, is_shared: bool, details: list[object]
) -> None:
    """The step tests the conditions on the path itself, since it looks for the shortest that meets them."""
    repeats, ready = binder.place_edge(edge), binder.take_ready()
    derived = binder.steps.computed(binder.derive(ready))
    conditions = repeats + [condition.expression for condition in ready]
    ends = (start, edge.other_end(start), edge.name, start != edge.left)
    tests = [*map(binder.steps.condition, repeats), *map(binder.early, ready)]
    wanted = shortest.Shortest(walk, *ends, edge.shortest != "all", is_shared, derived, tests)
    name = "AllShortestPaths" if edge.shortest == "all" else "ShortestPath"
    binder.steps.add(name, [*details, *conditions], partial(shortest.shortest_paths, wanted=wanted))


def _walk(binder: Binder, edge: Edge, start: str) -> tuple[Walk, list[Condition]]:
    """Also gives the conditions that the walk tests at every step."""
    tests: dict[str, list[StepTest]] = {"relationships": [], "nodes": []}
    limits, used = [], []
    for condition in list(binder.pending):
        for subject, operator, value in condition.readings():
            is_length = _part_of_path(subject, edge.name, binder.derived) == ("length", True)
            if is_length and operator in _BOUNDING and not tree.free_variables(value):
                limits.append((operator, binder.steps.compile(value)))
        test = condition.expression
        if not isinstance(test, tree.Binding) or test.kind not in ("all", "none") or condition.is_random:
            continue
        (source, body), (variable,) = test.operands, test.variables
        function, is_whole = _part_of_path(source, edge.name, binder.derived)
        if function in tests and tree.free_variables(body) - {variable} <= binder.bound:
            body = body if test.kind == "all" else Operation(body.at, "NOT", (body,))
            tests[function].append(StepTest(variable, binder.steps.condition(body)))
            used.append(condition)
            if is_whole:
                binder.pending.remove(condition)
    group, (least, most) = binder.group_of(edge), edge.length or (1, 1)
    repeats = "all" if group.mode == REPEATABLE else "nothing" if group.injective else "nodes"
    most = walks.UNBOUNDED if most is None else min(most, walks.UNBOUNDED)
    return Walk(
        hop_from(edge, start), least, most, repeats, tests["relationships"], tests["nodes"], limits
    ), used


def _part_of_path(expression: Expression, stretch: str, derived: dict[str, Expression]) -> tuple[str, bool]:
    """For a function of a path that holds `stretch`: its name, and whether the path is no more than that."""

    def resolved(part: Expression) -> Expression:
        return derived.get(part.name, part) if isinstance(part, Variable) else part

    call = resolved(expression)
    if not isinstance(call, FunctionCall) or len(call.operands) != 1:
        return "", False
    if call.name == "size":
        function, is_whole = _part_of_path(call.operands[0], stretch, derived)
        return "length" if function == "relationships" else "", is_whole
    path = resolved(call.operands[0])
    parts = path.operands[1::2] if tree.is_operation(path, "path") else (path,)
    return call.name if Variable(0, stretch) in parts else "", len(parts) == 1
