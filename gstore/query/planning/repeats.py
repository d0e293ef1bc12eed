"""The tests that keep a match from using a node or an edge twice, where its mode forbids that."""

from collections.abc import Sequence

from gstore.query.execution.hops import Hop, Lane
from gstore.query.planning.estimates import Estimates
from gstore.query.semantics.bound import REPEATABLE, Edge, Group, Match
from gstore.query.syntax.tree import Expression, Operation, Variable

# Pairs of pattern nodes. Two edges are the same if the two nodes of every pair are.
Coincidence = list[tuple[str, str]]


class Repeats:
    """An edge's `rivals` are those that it must differ from, and might not.

    Where a layer has no parallel edges, two rivals are told apart by their ends. Only the others are
    `compared` as edges, and so must be bound to variables. `placed` lists what is bound so far, in order.
    """

    def __init__(self, match: Match, estimates: Estimates) -> None:
        self._match = match
        self._lanes = {edge.name: estimates.lanes(Hop(edge.layers, edge.direction)) for edge in match.edges}
        self.rivals: dict[str, list[Edge]] = {edge.name: [] for edge in match.edges}
        self.compared: set[str] = set()
        self.placed: list[str] = []
        for group in match.groups:
            bundles: dict[object, list[Edge]] = {}
            for edge in group.edges if group.mode != REPEATABLE else ():
                estimates.check_time()
                bundle = bundles.setdefault(
                    frozenset((edge.left, edge.right)) if group.injective else None, []
                )
                for other in bundle:
                    self._note_pair(edge, other)
                bundle.append(edge)

    def _note_pair(self, edge: Edge, other: Edge) -> None:
        first, second = self._layers(edge), self._layers(other)
        if first is None or second is None or first & second:
            self.rivals[edge.name].append(other)
            self.rivals[other.name].append(edge)
            if not (self._only_lane(edge) and self._only_lane(other)):
                self.compared |= {edge.name, other.name}

    def _layers(self, edge: Edge) -> set[str] | None:
        """None if they might be any."""
        lanes = self._lanes[edge.name]
        return set(edge.layers) or None if lanes is None else {lane.layer for lane in lanes}

    def _only_lane(self, edge: Edge) -> Lane | None:
        lanes = self._lanes[edge.name] or []
        return lanes[0] if len(lanes) == 1 and not (lanes[0].parallel or edge.length) else None

    def coincidences(self, edge: Edge, other: Edge) -> list[Coincidence] | None:
        """The ways in which two rivals can be one edge, or None if their ends do not tell."""
        lane, other_lane = self._only_lane(edge), self._only_lane(other)
        if lane is None or other_lane is None:
            return None
        alike = [(edge.left, other.left), (edge.right, other.right)]
        crossed = [(edge.left, other.right), (edge.right, other.left)]
        ways = (
            [alike, crossed]
            if not lane.directed
            else [alike if lane.direction == other_lane.direction else crossed]
        )
        ways = sorted(([(a, b) for a, b in way if a != b] for way in ways), key=len)
        # With a shared end, the longer way makes all ends one node, which the shorter way covers.
        return ways[:1] if len(ways[0]) < 2 else ways

    def place_node(self, node: str) -> list[Expression]:
        groups = [group for group in self._match.groups if group.injective and node in group.nodes]
        tests = [test for group in groups for test in self._differs("nodes", node, _node_holders(group))]
        self.placed.append(node)
        return tests

    def place_edge(self, edge: Edge, group: Group) -> list[Expression]:
        placed, tests, compared = set(self.placed), [], []
        for rival in self.rivals[edge.name]:
            if (ways := self.coincidences(edge, rival)) is None:
                compared.append(rival.name)
            elif rival.name in placed:
                tests += [_test("ends", [node for pair in way for node in pair]) for way in ways]
        tests += self._differs("edges", edge.name, compared)
        if edge.length and group.injective:
            tests += self._differs("nodes", edge.name, _node_holders(group))
        self.placed.append(edge.name)
        return tests

    def _differs(self, kind: str, name: str, others: Sequence[str]) -> list[Expression]:
        placed = set(self.placed)
        earlier = [other for other in others if other in placed]
        return [_test(kind, [name, *earlier])] if earlier else []


def _test(kind: str, names: list[str]) -> Expression:
    return Operation(0, f"different {kind}", tuple(Variable(0, name) for name in names))


def _node_holders(group: Group) -> list[str]:
    return group.nodes + [edge.name for edge in group.edges if edge.length]
