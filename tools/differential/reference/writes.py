"""The changes that writing clauses make to a graph."""

from tools.differential.reference.expressions import avoidable
from tools.differential.reference.functions import call
from tools.differential.reference.values import (
    Bag,
    Edge,
    Node,
    Path,
    StatementError,
    UnspecifiedError,
    alive,
    definite,
)


def _storable(value):
    if type(definite(value)) in (dict, Node, Edge, Path):
        raise StatementError("a value that no property can hold")
    return list(map(_storable, value)) if type(value) is list else value


def _elements(value):
    if type(value) is Path:
        return [*value.edges, *value.nodes]
    if type(value) in (list, Bag):
        return [element for item in getattr(value, "items", value) for element in _elements(item)]
    return [] if definite(value) is None else [value]


class Writer:
    def __init__(self, graph, evaluator):
        self._graph, self._evaluator = graph, evaluator

    def create(self, paths, row, takes_null=True):
        """The row with the variables of the new elements."""
        row = dict(row)

        def properties(pattern):
            values = {
                each.key: _storable(self._evaluator.value(each.value, row)) for each in pattern.properties
            }
            if not takes_null and None in values.values():
                raise StatementError("MERGE with a null")
            return values

        def named(pattern, element):
            self._evaluator.step()
            if pattern.variable:
                row[pattern.variable] = element
            return element

        def node(pattern):
            if pattern.variable not in row:
                return named(pattern, self._graph.add_node(pattern.labels, properties(pattern)))
            if definite(row[pattern.variable]) is None:
                raise StatementError("an edge without an end")
            return alive(row[pattern.variable])

        for path in paths:
            nodes, edges = [node(path.start)], []
            for link in path.links:
                nodes.append(node(link.end))
                ends = nodes[:-3:-1] if link.direction == "in" else nodes[-2:]
                edges.append(named(link, self._graph.add_edge(link.layers[0], *ends, properties(link))))
            named(path, Path(tuple(nodes), tuple(edges)))
        return row

    def assign(self, assignments, row, removes=False):
        for assignment in assignments:
            target = definite(row[assignment.target])
            with avoidable(target is None):
                value = assignment.value and self._evaluator.value(assignment.value, row)
            if target is None:
                continue
            alive(target)
            if assignment.kind == "label":
                (target.labels.discard if removes else target.labels.add)(assignment.name)
                continue
            changes = {assignment.name: value} if assignment.kind == "property" else call("properties", value)
            if definite(changes) is None:
                raise UnspecifiedError("null in place of a map of properties")
            changes = {key: _storable(item) for key, item in changes.items()}
            merged = changes if assignment.kind == "=" else target.properties | changes
            target.properties = {key: item for key, item in merged.items() if item is not None}

    def delete(self, clause, rows):
        values = [self._evaluator.value(target, row) for row in rows for target in clause.targets]
        for element in sorted(_elements(values), key=lambda element: type(element) is Node):
            for edge in list(getattr(element, "edges", ())):
                if not clause.detach:
                    raise StatementError("a node that still has edges")
                self._graph.delete(edge)
            self._graph.delete(element)
