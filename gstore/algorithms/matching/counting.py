"""Counts mappings without listing them, by reducing a shape to ones that are cheaper to count.

Separate components, and loose nodes that hang on different parts of a pattern, are counted as if they could
not collide, and the mappings of the quotients in which they do are subtracted.
"""

import math
from collections.abc import Hashable

from gstore.algorithms.matching.backtracking import backtracking_for
from gstore.algorithms.matching.candidates import narrowed_domains
from gstore.algorithms.matching.cliques import count_by_cliques
from gstore.algorithms.matching.join import join_count
from gstore.algorithms.matching.join_plan import loose_groups, search_order
from gstore.algorithms.matching.orders import without_order
from gstore.algorithms.matching.quotients import Merge, collisions
from gstore.algorithms.matching.shape import Shape
from gstore.algorithms.matching.solver import solver_candidates, solver_count
from gstore.algorithms.matching.squares import count_by_squares
from gstore.algorithms.matching.symmetry import break_symmetry, fingerprint
from gstore.runtime.budget import Budget

# The join is the better strategy while it has to bind no more nodes than this.
MOST_JOINED = 5

_MOST_COMPONENTS = 64  # Each is a level of recursion.
_MOST_LOOSE_QUOTIENTS = 256
_MOST_COMPONENT_QUOTIENTS = 2048
_MOST_COPIES = 16
_MANY_MATCHES = 1 << 20


class Counter:
    """Counts the mappings of the shapes that one pattern reduces to, each isomorphism class once."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._known: dict[Hashable, int] = {}

    def count_once(self, shape: Shape) -> int:
        if shape.impossible:
            return 0
        key = fingerprint(shape, self._budget)
        if key not in self._known:
            self._known[key] = self.count(shape)
        return self._known[key]

    def count(self, shape: Shape) -> int:
        self._budget.check()
        if shape.impossible:
            return 0
        if shape.size <= 1:
            return math.prod(domain.size for domain in shape.domains)
        if shape.size > MOST_JOINED and (count := self._by_backtracking(shape)) is not None:
            return count
        if (
            1 < len(components := shape.components()) <= _MOST_COMPONENTS
            and (count := self._separately(shape, components)) is not None
        ):
            return count
        if shape.injective and (unordered := without_order(shape)):
            return int(self.count(unordered[0]) * unordered[1])
        if shape.injective and (count := count_by_cliques(shape, self.count, self._budget)) is not None:
            return count
        if shape.injective and (count := count_by_squares(shape, self._budget)) is not None:
            return count
        return self._by_search(shape)

    def _by_backtracking(self, shape: Shape) -> int | None:
        """It visits symmetric mappings one by one, unless they differ only in leaves."""
        if (search := backtracking_for(shape, self._budget)) is None:
            return None
        if (count := search.quick_count()) is not None:
            return count
        inner = [node for node, neighbours in enumerate(shape.neighbours) if len(neighbours) > 1]
        copies = break_symmetry(shape, inner, self._budget).copies
        return search.count(self._budget) if copies <= _MOST_COPIES else None

    def _separately(self, shape: Shape, components: list[list[int]]) -> int | None:
        if not shape.injective:
            return math.prod(self.count(shape.part(component)) for component in components)
        if free := _free_nodes(shape):
            rest = shape.part(sorted(set(range(shape.size)) - set(free)))
            unused = shape.domains[free[0]].size - rest.size
            return math.perm(unused, len(free)) * self.count(rest) if unused > 0 else 0
        if shape.size > MOST_JOINED and (count := self._by_solver(shape, only_if_few=True)) is not None:
            return count
        first = min(components, key=len)
        sides = [first, sorted(set(range(shape.size)) - set(first))]
        if (overlaps := collisions(shape, sides, _MOST_COMPONENT_QUOTIENTS)) is None:
            return None
        return self._without(shape, overlaps, math.prod(self.count_once(shape.part(side)) for side in sides))

    def _without(self, shape: Shape, overlaps: list[Merge], count: int) -> int:
        """What is left of a count that includes the mappings of some quotients."""
        return count and count - sum(
            copies * self.count_once(shape.merged(blocks)) for blocks, copies in overlaps
        )

    def _by_search(self, shape: Shape) -> int:
        order = search_order(shape)
        loose = loose_groups(shape, order)
        drawn = sum(map(len, loose))
        if shape.size - drawn >= MOST_JOINED and (count := self._by_solver(shape, drawn > 1)) is not None:
            return count
        while (overlaps := collisions(shape, loose, _MOST_LOOSE_QUOTIENTS)) is None:
            loose.pop()
        return self._without(shape, overlaps, join_count(shape, order, loose, self._budget))

    def _by_solver(self, shape: Shape, only_if_few: bool) -> int | None:
        """The solver is best at ruling out, but it visits nearly every match. None if it is no use."""
        domains = narrowed_domains(shape, self._budget)
        if domains is None:
            return 0
        nodes = solver_candidates(shape, domains, self._budget)
        most = _MANY_MATCHES if only_if_few else math.inf
        return None if nodes is None else solver_count(shape, domains, nodes, most, self._budget)


def _free_nodes(shape: Shape) -> list[int]:
    """Unlinked nodes of one domain that holds all the others, so that they take whatever is left of it."""
    widest = max(shape.domains, key=lambda domain: domain.size)
    free = [node for node, domain in enumerate(shape.domains) if not shape.links[node] and domain == widest]
    return free if free and all(domain & widest == domain for domain in set(shape.domains)) else []
