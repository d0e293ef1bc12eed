"""Counts mappings without listing them, by reducing a shape to ones that are cheaper to count.

One identity does most of it. A mapping that may send some nodes to one image is an injective mapping of
exactly one quotient: the shape with those nodes merged. So separate components, and loose nodes that hang
on different parts of a pattern, are counted as if they could not collide, and the quotients are subtracted.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence

from gstore.algorithms.matching.candidates import narrowed_domains
from gstore.algorithms.matching.cliques import count_by_cliques
from gstore.algorithms.matching.join import join_count
from gstore.algorithms.matching.join_plan import loose_groups, search_order
from gstore.algorithms.matching.orders import without_order
from gstore.algorithms.matching.shape import Shape
from gstore.algorithms.matching.solver import solver_candidates, solver_counts
from gstore.algorithms.matching.squares import count_by_squares
from gstore.algorithms.matching.symmetry import fingerprint
from gstore.runtime.budget import Budget

# The join is the better strategy while it has to bind no more nodes than this.
MOST_JOINED = 5

_MOST_LOOSE_QUOTIENTS = 256
_MOST_COMPONENT_QUOTIENTS = 2048
_MANY_MATCHES = 1 << 18


def merges(
    shape: Shape, nodes: Sequence[int], apart: Callable[[int, int], bool], most: int
) -> list[list[int]] | None:
    """Each way to merge some of `nodes`, as the block of every node, or None if there are over `most`.

    The first way merges nothing. Pairs that are `apart`, or that the shape keeps apart, are never merged.
    """
    partitions: list[dict[int, int]] = [{}]  # From each merged node to the first of its block.
    for place, node in enumerate(nodes):
        links, domain = shape.links[node], shape.domains[node]
        partners = {
            other
            for other in nodes[:place]
            if not (apart(other, node) or (other in links and links[other].separates))
            and (domain & shape.domains[other]).size
        }
        for firsts in partitions.copy():
            closed = {first for member, first in firsts.items() if member not in partners}
            partitions += [firsts | {node: first} for first in sorted(partners - closed - firsts.keys())]
            if len(partitions) > most:
                return None
    return [_block_numbers(firsts, shape.size) for firsts in partitions]


def _collisions(shape: Shape, groups: Sequence[Sequence[int]], most: int) -> list[list[int]] | None:
    """The merges in which some nodes of different groups are one."""
    group_of = {node: number for number, group in enumerate(groups) for node in group}
    found = merges(shape, list(group_of), lambda a, b: group_of[a] == group_of[b], most)
    return found and found[1:]


def _block_numbers(firsts: dict[int, int], size: int) -> list[int]:
    numbers: dict[int, int] = {}
    return [numbers.setdefault(firsts.get(node, node), len(numbers)) for node in range(size)]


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
        if (
            len(components := shape.components()) > 1
            and (count := self._separately(shape, components)) is not None
        ):
            return count
        if shape.injective and (unordered := without_order(shape)):
            return int(self.count(unordered[0]) * unordered[1])
        for special in (count_by_cliques, count_by_squares) if shape.injective else ():
            if (count := special(shape, self._budget)) is not None:
                return count
        return self._by_search(shape)

    def _separately(self, shape: Shape, components: list[list[int]]) -> int | None:
        if not shape.injective:
            return math.prod(self.count(shape.part(component)) for component in components)
        if free := _free_nodes(shape):
            rest = shape.part(sorted(set(range(shape.size)) - set(free)))
            room = shape.domains[free[0]].size - rest.size
            return math.perm(room, len(free)) * self.count(rest) if room > 0 else 0
        first = min(components, key=len)
        sides = [first, sorted(set(range(shape.size)) - set(first))]
        collisions = _collisions(shape, sides, _MOST_COMPONENT_QUOTIENTS)
        if collisions is None:
            return None
        product = math.prod(self.count_once(shape.part(side)) for side in sides)
        return product and product - self._quotients(shape, collisions)

    def _quotients(self, shape: Shape, collisions: list[list[int]]) -> int:
        return sum(self.count_once(shape.merged(blocks)) for blocks in collisions)

    def _by_search(self, shape: Shape) -> int:
        order = search_order(shape)
        loose = loose_groups(shape, order)
        if shape.size - sum(map(len, loose)) >= MOST_JOINED:
            count = self._by_solver(shape, yields_to_join=sum(map(len, loose)) > 1)
            if count is not None:
                return count
        while (collisions := _collisions(shape, loose, _MOST_LOOSE_QUOTIENTS)) is None:
            loose.pop()
        count = join_count(shape, order, loose, self._budget)
        return count and count - self._quotients(shape, collisions)

    def _by_solver(self, shape: Shape, yields_to_join: bool) -> int | None:
        """The solver is better at ruling out. Where matches abound, the join counts loose nodes faster."""
        domains = narrowed_domains(shape, self._budget)
        if domains is None:
            return 0
        nodes = solver_candidates(shape, domains, self._budget)
        if nodes is None:
            return None
        total = 0
        for total in itertools.accumulate(solver_counts(shape, domains, nodes, self._budget)):
            if yields_to_join and total > _MANY_MATCHES:
                return None
        return total


def _free_nodes(shape: Shape) -> list[int]:
    """Unlinked nodes of one domain that holds all the others, so that they take whatever is left of it."""
    widest = max(shape.domains, key=lambda domain: domain.size)
    free = [node for node, domain in enumerate(shape.domains) if not shape.links[node] and domain == widest]
    return free if free and all(domain & widest == domain for domain in set(shape.domains)) else []
