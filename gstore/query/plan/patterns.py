"""What the passes over one pattern need to know of it."""

from collections.abc import Iterable

from gstore.query.plan.estimates import Estimates
from gstore.query.plan.hops import Hop
from gstore.query.plan.nodes import Pattern
from gstore.query.semantics.bound import Edge
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax.tree import Expression

# Two nodes that a pattern already joins by a path are far likelier to be adjacent than any two.
_LEAST_CLOSING_SELECTIVITY = 0.05


class PatternFacts:
    """`kept` are the slots that are needed after the pattern, and `derived` its paths and lists of edges."""

    def __init__(self, pattern: Pattern, estimates: Estimates) -> None:
        self.match = match = pattern.match
        self.derived = dict(match.derived)
        self.kept = match.kept if pattern.goal.needed is None else match.introduced & pattern.goal.needed
        self.is_only_counted = (
            pattern.goal.counts and not (pattern.goal.few or self.kept) and len(match.groups) == 1
        )
        self._estimates = estimates

    def needs(self, expression: Expression) -> set[Slot]:
        return self.with_parts(slots_in(expression))

    def with_parts(self, slots: Iterable[Slot]) -> set[Slot]:
        """The same slots, with the parts of a path in place of the path."""
        slots = set(slots)
        return (slots - self.derived.keys()) | slots_in(*map(self.derived.get, slots))

    def needed(self, conditions: Iterable[Expression]) -> set[Slot]:
        """The nodes and edges that these conditions or a later clause ask for."""
        return self.with_parts(self.kept | slots_in(*conditions))

    def fanout(self, edge: Edge, start: Slot, into: bool, closes_cycle: bool = True) -> tuple[float, float]:
        """For one row: the rows that going along an edge reads, and those that have the labels of its end."""
        labels, hop, end = self.match.labels, Hop.along(edge, start), edge.other_end(start)
        read = self._estimates.fanout(hop, labels[start], (), edge.length)
        kept = min(self._estimates.fanout(hop, labels[start], labels[end], edge.length), read)
        if not into:
            return read, kept
        kept = max(kept / self._estimates.nodes(labels[end]), _LEAST_CLOSING_SELECTIVITY * closes_cycle)
        return read if edge.length else 1.0, kept


class Components:
    """The connected parts of a pattern, as its edges are added one by one."""

    def __init__(self, nodes: Iterable[Slot]) -> None:
        self._parts = {node: {node} for node in nodes}

    def __len__(self) -> int:
        return len(set(map(id, self._parts.values())))

    def are_joined(self, edge: Edge) -> bool:
        return self._parts[edge.left] is self._parts[edge.right]

    def add(self, edge: Edge) -> None:
        small, large = sorted((self._parts[edge.left], self._parts[edge.right]), key=len)
        if small is not large:
            large |= small
            self._parts.update(dict.fromkeys(small, large))
