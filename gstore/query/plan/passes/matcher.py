"""What the subgraph matcher can take over of a pattern."""

import itertools

from gstore.query.expressions.analysis import is_random
from gstore.query.plan.conditions import pair_test, without
from gstore.query.plan.estimates import rows_of
from gstore.query.plan.hops import Hop
from gstore.query.plan.nodes import Pattern, Plan, Shape
from gstore.query.plan.repeats import Repeats
from gstore.query.plan.setting import Setting
from gstore.query.semantics.bound import REPEATABLE, Match
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax.tree import Expression


class Shaper:
    """Makes a Shape, and leaves in `pending` the conditions that the matcher does not settle.

    Those of `ordering` stay there too, since the values that they compare may turn out to have no order.
    Those `in_domains` are tested early, on the candidates for one node.
    """

    def __init__(
        self, match: Match, conditions: tuple[Expression, ...], repeats: Repeats, setting: Setting
    ) -> None:
        self.pending = conditions
        self.ordering: list[Expression] = []
        self.in_domains: list[Expression] = []
        self.rows = 1.0
        self._match, self._repeats, self._setting = match, repeats, setting
        self._numbers = {node: number for number, node in enumerate(match.labels)}
        self._joined = {end for edge in match.edges for end in (edge.left, edge.right)}

    def shape(self, hints: tuple[Expression, ...]) -> Shape:
        numbers, match = self._numbers, self._match
        domains = tuple(self._domain(node, hints) for node in numbers)
        different, less, key = self._implied_differences(), list[tuple[int, int]](), None
        for condition in self.pending:
            test = pair_test(condition)
            if test is None or test.first not in numbers or test.second not in numbers:
                continue
            if not test.ordered:
                different.append((numbers[test.first], numbers[test.second]))
                self.pending = without(self.pending, [condition])
            elif not less or test.key == key:
                less.append((numbers[test.first], numbers[test.second]))
                self.ordering.append(condition)
                key = test.key
        return Shape(
            nodes=tuple(numbers),
            edges=tuple(
                (numbers[edge.left], numbers[edge.right], Hop.along(edge, edge.left)) for edge in match.edges
            ),
            domains=domains,
            mode=match.groups[0].mode if len(match.groups) == 1 else REPEATABLE,
            different=tuple(different),
            less=tuple(less),
            order_key=key,
            imports=tuple(sorted(match.given & (numbers.keys() | slots_in(*self.in_domains, *hints)))),
            shown=(*match.edges, *self.ordering),
        )

    def _domain(self, node: Slot, hints: tuple[Expression, ...]) -> Plan | Slot | None:
        given = self._match.given
        if node in given:
            return node

        def is_own(condition: Expression) -> bool:
            return slots_in(condition) - given == {node} and not is_random(condition)

        own = list(filter(is_own, self.pending))
        self.pending = without(self.pending, own)
        self.in_domains += own
        alone = Match(given)
        alone.labels[node], alone.kept = self._match.labels[node], {node}
        early = (*own, *filter(is_own, hints))
        candidates = self._setting.optimize(
            (Pattern(alone, (), early),), self._setting.nested(repeated=False)
        )
        self.rows = max(self.rows, rows_of(candidates))
        # A deleted node has no edges, so only a node without any needs a list to keep those out.
        return candidates if early or alone.labels[node] or node not in self._joined else None

    def _implied_differences(self) -> list[tuple[int, int]]:
        """The pairs of nodes that some clause's mode keeps apart, and the matcher's one mode might not."""
        groups, repeats = self._match.groups, self._repeats
        if len(groups) == 1 and groups[0].injective:
            return []
        pairs = [
            pair for group in groups if group.injective for pair in itertools.combinations(group.nodes, 2)
        ]
        for edge in self._match.edges:
            for other in repeats.conflicts[edge.name]:
                pairs += [way[0] for way in repeats.coincidences(edge, other) or () if len(way) == 1]
        numbered = [sorted((self._numbers[first], self._numbers[second])) for first, second in pairs]
        return sorted({(low, high) for low, high in numbered})
