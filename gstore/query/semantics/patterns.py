"""Binding patterns: to a graph with conditions for MATCH, and to a list of new elements for CREATE."""

from gstore.query.problem import Problem, unsupported
from gstore.query.semantics import bound, types
from gstore.query.semantics.expressions import Binder
from gstore.query.semantics.scope import Scope
from gstore.query.semantics.types import EDGE, NODE, PATH, Type
from gstore.query.slots import Slot
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable
from gstore.types.values import EdgeRef, NodeRef

Element = tree.NodePattern | tree.EdgePattern


def conjuncts(condition: Expression) -> list[Expression]:
    if tree.is_operation(condition, "AND"):
        return [part for operand in condition.operands for part in conjuncts(operand)]
    return [condition]


def _call(name: str, operand: Expression) -> Expression:
    return FunctionCall(operand.at, name, (operand,))


def _path_of(at: int, nodes: list[Slot], edges: list[Slot]) -> Expression:
    steps = [name for step in zip(edges, nodes[1:], strict=True) for name in step]
    return Operation(at, "path", tuple(Variable(at, name) for name in [nodes[0], *steps]))


def _declare_path(scope: Scope, path: tree.PathPattern) -> Slot:
    if scope.find(path.variable):
        raise Problem(f"the variable {path.variable!r} is already defined", path.at)
    return scope.declare(path.variable, PATH)


def _reuse(scope: Scope, slot: Slot, kind: type, element: Element) -> Slot:
    if not types.fits(slot.type, [kind]):
        wanted = types.describe(Type(kind))
        raise Problem(f"{element.variable!r} is {types.describe(slot.type)}, and not {wanted}", element.at)
    return scope.use(slot)


def _property_tests(subject: Slot, properties: Expression) -> list[Expression]:
    """A bound map as conditions."""
    at = properties.at
    entries: dict[str, Expression]
    if isinstance(properties, tree.Literal):
        entries = {key: tree.literal(at, value) for key, value in properties.value.items()}
    else:
        assert isinstance(properties, Operation)
        entries = dict(zip(properties.detail, properties.operands, strict=True))
    owner = (Variable(at, subject),)
    return [
        Operation(at, "=", (Operation(at, "property", owner, key), value)) for key, value in entries.items()
    ]


def _refuse_parameter(element: Element, clause: str) -> None:
    if isinstance(element.properties, tree.Parameter):
        if isinstance(element, tree.EdgePattern) and element.length:
            hint = f"name the path, and write WHERE length(p) <= ${element.properties.name}"
            raise unsupported("a parameter as a path's length", element.properties.at, hint)
        hint = f"name each property, as in {{name: ${element.properties.name}.name}}"
        raise Problem(f"{clause} cannot take a parameter for a whole map; {hint}", element.properties.at)


def _require_node(match: bound.Match, scope: Scope, node: Slot, at: int) -> None:
    if node not in match.labels and node in match.given and node not in scope.names.certain:
        match.conditions.append(Operation(at, "IS NODE", (Variable(at, node),)))
    match.labels.setdefault(node, ())


class MatchBinder:
    """Adds one MATCH clause to `match`."""

    def __init__(self, scope: Scope, match: bound.Match, clause: tree.Match) -> None:
        self._scope = scope
        self._match = match
        self._clause = clause
        self._group = bound.Group(clause.mode, [], [])
        self._elements: list[tuple[Element, Slot]] = []
        self._edge_variables: set[str] = set()

    def bind(self) -> None:
        self._match.groups.append(self._group)
        for path in self._clause.paths:
            self._add_path(path)
        self._group.nodes[:] = dict.fromkeys(self._group.nodes)
        # Only now, since a property may be compared with any variable of the clause.
        for element, name in self._elements:
            self._add_properties(element, name)
        if self._clause.where is not None:
            self._match.conditions += conjuncts(Binder(self._scope).condition(self._clause.where))

    def _add_path(self, path: tree.PathPattern) -> None:
        if path.shortest and len(path.edges) != 1:
            raise Problem("a shortest path takes a pattern of two nodes and one relationship", path.at)
        nodes, edges = [self._add_node(path.nodes[0])], []
        for edge, node in zip(path.edges, path.nodes[1:], strict=True):
            nodes.append(self._add_node(node))
            edges.append(self._add_edge(edge, nodes[-2], nodes[-1], path.shortest))
        if path.variable is not None:
            self._match.derived.append((_declare_path(self._scope, path), _path_of(path.at, nodes, edges)))

    def _add_node(self, node: tree.NodePattern) -> Slot:
        if slot := self._scope.find(node.variable):
            name = _reuse(self._scope, slot, NodeRef, node)
        else:
            name = self._scope.declare(node.variable, NODE)
        _require_node(self._match, self._scope, name, node.at)
        if len(node.labels) == 1:
            self._match.labels[name] = tuple(dict.fromkeys(self._match.labels[name] + node.labels[0]))
        elif node.labels:
            tests = [Operation(node.at, "label", (Variable(node.at, name),), each) for each in node.labels]
            self._match.conditions.append(Operation(node.at, "OR", tuple(tests)))
        self._group.nodes.append(name)
        self._elements.append((node, name))
        return name

    def _add_edge(self, edge: tree.EdgePattern, left: Slot, right: Slot, shortest: str | None) -> Slot:
        length = edge.length or ((1, 1) if shortest else None)
        if length and self._group.mode == bound.INDUCED:
            raise unsupported("a path of variable length in an INDUCED match", edge.at)
        if length and length[1] is None and self._group.mode == bound.REPEATABLE:
            raise Problem("with REPEATABLE ELEMENTS a path needs an upper bound, as in *1..5", edge.at)
        slot = self._scope.find(edge.variable)
        if edge.variable in self._edge_variables and self._group.mode != bound.REPEATABLE:
            raise Problem(f"the relationship {edge.variable!r} cannot be used twice in one pattern", edge.at)
        if slot is None and length is None:
            name = self._scope.declare(edge.variable, EDGE)
        else:
            name = self._scope.declare(None, EDGE)
        added = bound.Edge(
            name, left, right, tuple(dict.fromkeys(edge.layers)), edge.direction, length, shortest
        )
        whole = _call("relationships", Variable(edge.at, name)) if length else Variable(edge.at, name)
        value = _call("head", whole) if length and not edge.length else whole
        if slot is not None:
            known = Variable(edge.at, _reuse(self._scope, slot, list if edge.length else EdgeRef, edge))
            self._match.conditions += [
                Operation(edge.at, "=", (value, known)),
                *self._hints(added, known, edge),
            ]
        elif length and edge.variable is not None:
            declared = self._scope.declare(edge.variable, Type(list, EDGE) if edge.length else EDGE)
            self._match.derived.append((declared, value))
        if edge.variable is not None:
            self._edge_variables.add(edge.variable)
        self._group.edges.append(added)
        self._elements.append((edge, name))
        return name

    def _hints(self, edge: bound.Edge, known: Variable, pattern: tree.EdgePattern) -> list[Expression]:
        """What follows for a pattern from its relationships being known, so that it needs no search."""
        at = known.at

        def is_end_of(node: Slot, relationship: Expression) -> Expression:
            ends = Operation(at, "list", (_call("startnode", relationship), _call("endnode", relationship)))
            return Operation(at, "IN", (Variable(at, node), ends))

        if pattern.length is None:
            return [is_end_of(edge.left, known), is_end_of(edge.right, known)]
        step = self._scope.declare(None, EDGE)
        hints = [self._for_every_step(edge.name, step, Operation(at, "IN", (Variable(at, step), known)))]
        return hints + [is_end_of(edge.left, _call("head", known))] * (pattern.length[0] > 0)

    @staticmethod
    def _for_every_step(stretch: Slot, step: Slot, test: Expression) -> Expression:
        return tree.Binding(
            test.at, "all", (step,), (_call("relationships", Variable(test.at, stretch)), test)
        )

    def _add_properties(self, element: Element, name: Slot) -> None:
        _refuse_parameter(element, "MATCH")
        if element.properties is None and element.where is None:
            return
        scope, subject = self._scope, name
        if is_stretch := any(edge.name == name and edge.length for edge in self._group.edges):
            scope = scope.with_own(scope.own)  # Within its brackets, the variable is one relationship.
            subject = scope.declare(element.variable, EDGE)
        tests = _property_tests(subject, Binder(scope).bind(element.properties)) if element.properties else []
        tests += conjuncts(Binder(scope).condition(element.where)) if element.where else []
        self._match.conditions += [
            self._for_every_step(name, subject, test) if is_stretch else test for test in tests
        ]


class CreateBinder:
    """Adds the paths of a CREATE, or the one of a MERGE, to `create`."""

    def __init__(self, scope: Scope, create: bound.Create, clause: str) -> None:
        self._scope = scope
        self._create = create
        self._clause = clause

    def add_path(self, path: tree.PathPattern) -> None:
        if path.shortest:
            raise Problem(f"{self._clause} cannot make a shortest path", path.at)
        nodes, edges = [self._add_node(path.nodes[0], alone=not path.edges)], []
        for edge, node in zip(path.edges, path.nodes[1:], strict=True):
            nodes.append(self._add_node(node, alone=False))
            edges.append(self._add_edge(edge, nodes[-2], nodes[-1]))
        if path.variable is not None:
            self._create.paths.append((_declare_path(self._scope, path), _path_of(path.at, nodes, edges)))

    def _properties(self, element: Element) -> Expression | None:
        if element.where is not None:
            raise Problem(f"{self._clause} takes no WHERE", element.where.at)
        if self._clause == "MERGE":
            _refuse_parameter(element, "MERGE")
        return element.properties and Binder(self._scope).bind(element.properties)

    def _add_node(self, node: tree.NodePattern, alone: bool) -> Slot:
        if slot := self._scope.find(node.variable):
            if alone or node.labels or node.properties or node.where:
                hint = "use SET to give it labels or properties"
                raise Problem(f"the variable {node.variable!r} is already defined; {hint}", node.at)
            return _reuse(self._scope, slot, NodeRef, node)
        if len(node.labels) > 1:
            raise Problem(f"{self._clause} cannot choose between labels", node.at)
        properties = self._properties(node)
        name = self._scope.declare(node.variable, NODE)
        labels = tuple(dict.fromkeys(node.labels[0])) if node.labels else ()
        self._create.elements.append(bound.NewNode(name, labels, properties, node.at))
        return name

    def _add_edge(self, edge: tree.EdgePattern, left: Slot, right: Slot) -> Slot:
        if self._scope.find(edge.variable):
            raise Problem(f"the variable {edge.variable!r} is already defined", edge.at)
        if len(edge.layers) != 1:
            raise Problem(
                f"{self._clause} needs exactly one type for a relationship, as in -[:KNOWS]->", edge.at
            )
        if edge.length:
            raise Problem(f"{self._clause} cannot make a relationship of variable length", edge.at)
        if edge.direction == "both" and self._clause == "CREATE":
            raise Problem("CREATE needs a relationship with one arrow", edge.at)
        properties = self._properties(edge)
        name = self._scope.declare(edge.variable, EDGE)
        source, target = (right, left) if edge.direction == "in" else (left, right)
        new = bound.NewEdge(
            name, source, target, edge.layers[0], edge.direction != "both", properties, edge.at
        )
        self._create.elements.append(new)
        return name


def match_for(create: bound.Create, given: set[Slot]) -> bound.Match:
    """The pattern that finds what `create` would make."""
    match, group = bound.Match(given), bound.Group(bound.DIFFERENT_EDGES, [], [])
    for element in create.elements:
        if isinstance(element, bound.NewNode):
            match.labels[element.name] = element.labels
        else:
            direction = "out" if element.directed else "both"
            group.edges.append(
                bound.Edge(element.name, element.source, element.target, (element.layer,), direction)
            )
            for node in (element.source, element.target):
                if node not in match.labels:
                    match.labels[node] = ()
                    match.conditions.append(Operation(element.at, "IS NODE", (Variable(element.at, node),)))
        if element.properties is not None:
            match.conditions += _property_tests(element.name, element.properties)
    group.nodes.extend(match.labels)
    match.groups.append(group)
    match.derived += create.paths
    return match
