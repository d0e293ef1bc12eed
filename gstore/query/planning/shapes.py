"""Planning a pattern for the subgraph matcher: what it can take over, and the steps that do the rest."""

import itertools
from functools import partial

from gstore.query.execution import patterns
from gstore.query.execution.hops import Hop
from gstore.query.execution.plan import Plan
from gstore.query.planning.binding import Binder
from gstore.query.planning.conditions import Condition, pair_test
from gstore.query.planning.ordering import Move
from gstore.query.planning.steps import hidden_name
from gstore.query.semantics.bound import REPEATABLE


def plan_with_matcher(binder: Binder, only_counted: bool) -> None:
    steps, edges = binder.steps, binder.match.edges
    binder.place_given(check_repeats=False)
    shaper = _Shaper(binder)
    shape, children = shaper.shape(), [domain for domain in shaper.domains if isinstance(domain, Plan)]
    details: list[object] = [shape.mode, *(Move(edge.left, edge) for edge in edges)]
    details += [condition.expression for condition in shaper.ordering]
    if is_counted := only_counted and binder.pending == shaper.ordering:
        binder.steps = steps.nested()  # Listing is then only the fallback.
    binder.steps.add(
        "MatchPattern", details, partial(patterns.match_pattern, shape=shape), shaper.rows, children
    )
    binder.place_found(shape.nodes)
    for edge in edges:
        binder.follow(edge, edge.left, (1.0, 1.0), known=True)
    binder.finish()
    if is_counted:
        binder.steps.fold_from(0)
        binder.weight = hidden_name()
        count = partial(
            patterns.count_pattern, shape=shape, weight=binder.weight, listing=binder.steps.plan()
        )
        steps.add("CountPattern", details, count, children=children)


class _Shaper:
    """Takes from the binder the conditions that the matcher tests. Those of `ordering` stay there as well,
    since the values that they compare may turn out to have no order.
    """

    def __init__(self, binder: Binder) -> None:
        self._binder, self._match = binder, binder.match
        self._numbers = {node: number for number, node in enumerate(self._match.labels)}
        self._joined = {end for edge in self._match.edges for end in (edge.left, edge.right)}
        self._imports = self._match.given & self._numbers.keys()
        self.rows = 1.0
        self.domains = list(map(self._domain, self._numbers))
        self.ordering: list[Condition] = []

    def _domain(self, node: str) -> Plan | str | None:
        if node in self._match.given:
            return node
        own = self._binder.take_conditions(node, self._match.given)
        self._imports.update(*(condition.names - {node} for condition in own))
        candidates = self._binder.candidates(node, own, self._match.given)
        self.rows = max(self.rows, candidates.rows)
        # A deleted node has no edges, so only a node without any needs a list to keep those out.
        return candidates.plan() if own or self._match.labels[node] or node not in self._joined else None

    def shape(self) -> patterns.Shape:
        numbers, groups = self._numbers, self._match.groups
        different, less, key = self._implied_differences(), list[tuple[int, int]](), None
        for condition in list(self._binder.pending):
            test = pair_test(condition)
            if test is None or test.first not in numbers or test.second not in numbers:
                continue
            if not test.ordered:
                different.append((numbers[test.first], numbers[test.second]))
                self._binder.pending.remove(condition)
            elif not less or test.key == key:
                less.append((numbers[test.first], numbers[test.second]))
                self.ordering.append(condition)
                key = test.key
        edges = [(numbers[e.left], numbers[e.right], Hop(e.layers, e.direction)) for e in self._match.edges]
        mode = groups[0].mode if len(groups) == 1 else REPEATABLE
        imports = sorted(self._imports)
        return patterns.Shape(list(numbers), edges, self.domains, mode, different, less, key, imports)

    def _implied_differences(self) -> list[tuple[int, int]]:
        """The pairs of nodes that some clause's mode keeps apart, and the matcher's one mode might not."""
        groups, repeats = self._match.groups, self._binder.repeats
        if len(groups) == 1 and groups[0].injective:
            return []
        pairs = [
            pair for group in groups if group.injective for pair in itertools.combinations(group.nodes, 2)
        ]
        for edge in self._match.edges:
            for rival in repeats.rivals[edge.name]:
                pairs += [way[0] for way in repeats.coincidences(edge, rival) or () if len(way) == 1]
        numbered = [sorted((self._numbers[first], self._numbers[second])) for first, second in pairs]
        return sorted({(low, high) for low, high in numbered})
