"""The tests that keep a match from using a node or an edge twice, where its mode forbids that."""

from collections.abc import Sequence

from gstore.query.plan.estimates import Estimates
from gstore.query.plan.hops import Hop, LayerRead
from gstore.query.semantics.bound import REPEATABLE, Edge, Group, Match
from gstore.query.slots import Slot
from gstore.query.syntax.tree import Expression, Operation, Variable

# Pairs of pattern nodes. Two edges are the same if the two nodes of every pair are.
Coincidence = list[tuple[Slot, Slot]]


class Repeats:
    """An edge's `conflicts` are those that it must differ from, and might not.

    Where a layer has no parallel edges, two such edges are told apart by their ends. Only the others are
    `compared` as edges, and so must be bound to variables. `placed` lists what is bound so far, in order.
    """

    def __init__(self, match: Match, estimates: Estimates) -> None:
        self._match = match
        self._reads = {edge.name: estimates.reads(Hop(edge.layers, edge.direction)) for edge in match.edges}
        self.conflicts: dict[Slot, list[Edge]] = {edge.name: [] for edge in match.edges}
        self.compared: set[Slot] = set()
        self.placed: list[Slot] = []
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
            self.conflicts[edge.name].append(other)
            self.conflicts[other.name].append(edge)
            if not (self._only_read(edge) and self._only_read(other)):
                self.compared |= {edge.name, other.name}

    def _layers(self, edge: Edge) -> set[str] | None:
        """None if they might be any."""
        reads = self._reads[edge.name]
        return set(edge.layers) or None if reads is None else {read.layer for read in reads}

    def _only_read(self, edge: Edge) -> LayerRead | None:
        reads = self._reads[edge.name] or []
        return reads[0] if len(reads) == 1 and not (reads[0].parallel or edge.length) else None

    def coincidences(self, edge: Edge, other: Edge) -> list[Coincidence] | None:
        """The ways in which two such edges can be one edge, or None if their ends do not tell."""
        read, other_read = self._only_read(edge), self._only_read(other)
        if read is None or other_read is None:
            return None
        alike = [(edge.left, other.left), (edge.right, other.right)]
        crossed = [(edge.left, other.right), (edge.right, other.left)]
        ways = (
            [alike, crossed]
            if not read.directed
            else [alike if read.direction == other_read.direction else crossed]
        )
        ways = sorted(([(a, b) for a, b in way if a != b] for way in ways), key=len)
        # With a shared end, the longer way makes all ends one node, which the shorter way covers.
        return ways[:1] if len(ways[0]) < 2 else ways

    def place_node(self, node: Slot) -> list[Expression]:
        groups = [group for group in self._match.groups if group.injective and node in group.nodes]
        tests = [test for group in groups for test in self._differs("nodes", node, _node_holders(group))]
        self.placed.append(node)
        return tests

    def place_edge(self, edge: Edge, group: Group) -> list[Expression]:
        placed, tests, compared = set(self.placed), [], []
        for other in self.conflicts[edge.name]:
            if (ways := self.coincidences(edge, other)) is None:
                compared.append(other.name)
            elif other.name in placed:
                tests += [_test("ends", [node for pair in way for node in pair]) for way in ways]
        tests += self._differs("edges", edge.name, compared)
        if edge.length and group.injective:
            tests += self._differs("nodes", edge.name, _node_holders(group))
        self.placed.append(edge.name)
        return tests

    def _differs(self, kind: str, name: Slot, others: Sequence[Slot]) -> list[Expression]:
        placed = set(self.placed)
        earlier = [other for other in others if other in placed]
        return [_test(kind, [name, *earlier])] if earlier else []


def _test(kind: str, names: list[Slot]) -> Expression:
    return Operation(0, f"different {kind}", tuple(Variable(0, name) for name in names))


def _node_holders(group: Group) -> list[Slot]:
    return group.nodes + [edge.name for edge in group.edges if edge.length]
