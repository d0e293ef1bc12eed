"""The order in which the join visits a shape's nodes, and the checks that each level makes."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from gstore.algorithms.matching.relations import Relation
from gstore.algorithms.matching.shape import Link, Shape
from gstore.algorithms.matching.symmetry import Breaking


class Step(NamedTuple):
    """One level. It binds the pattern node `node`, or with `counted` stands for it and its twins.

    Other levels are named by their place in the plan.
    """

    node: int
    counted: int
    least: int  # With fewer candidates than this, the twins that are still to come cannot all be placed.
    links: list[tuple[int, Link]]  # What each earlier level asks of this one, the latest first.
    under: list[int]  # The earlier levels that this one must rank below, to break a symmetry.
    rivals: list[int]  # The levels whose nodes may be among the candidates, and must not be counted.


def search_order(shape: Shape) -> list[int]:
    """From the most selective node, always on to the node that has most neighbours among those before it.

    A node whose neighbours are all placed narrows nothing further, so it waits if the others are as narrow.
    """
    neighbours = shape.neighbours
    placed_around = [0] * shape.size

    def priority(node: int) -> tuple[float, ...]:
        size, degree = shape.domains[node].size, len(neighbours[node])
        selectivity = (degree + 1) / max(size, 1)
        return size <= 1, placed_around[node], placed_around[node] < degree, selectivity, -node

    order = []
    priorities = {node: priority(node) for node in range(shape.size)}
    while priorities:
        order.append(chosen := max(priorities, key=priorities.__getitem__))
        del priorities[chosen]
        for node in neighbours[chosen]:
            placed_around[node] += 1
            if node in priorities:
                priorities[node] = priority(node)
    return order


def loose_groups(shape: Shape, order: Sequence[int]) -> list[list[int]]:
    """The nodes that no later node depends on, in groups of twins. The largest group comes first."""
    if shape.induced or not shape.injective:
        return [[order[-1]]]
    place = {node: place for place, node in enumerate(order)}
    groups: dict[object, list[int]] = {}
    for node in reversed(order):
        if all(place[other] < place[node] for other in shape.links[node]):
            groups.setdefault((shape.domains[node], frozenset(shape.links[node].items())), []).append(node)
    return sorted((group[::-1] for group in groups.values()), key=len, reverse=True)


def plan_steps(
    shape: Shape,
    order: Sequence[int],
    counted: Sequence[Sequence[int]],
    breaking: Breaking,
    twins: Collection[Sequence[int]],
) -> list[Step]:
    """`counted` are loose groups, and `twins` the groups whose ranks `breaking` makes fall along `order`."""
    group_sizes = {group[0]: len(group) for group in counted}
    followers = {node for group in counted for node in group[1:]}
    visited = [node for node in order if node not in followers]
    level = {node: place for place, node in enumerate(visited)}
    least = dict(group_sizes)
    for group in twins:
        least.update(zip(sorted(group, key=level.__getitem__), range(len(group), 0, -1), strict=True))
    ranked_above = {node: [level[above]] for above, node in breaking.pairs}
    bound = [node for node in visited if node not in group_sizes]

    steps = []
    for node in visited:
        others = visited if shape.induced else shape.links[node]
        earlier = sorted(level[other] for other in others if level.get(other, shape.size) < level[node])
        links = [
            (place, shape.links[visited[place]].get(node, shape.unlinked)) for place in reversed(earlier)
        ]
        rivals = []
        if shape.injective and node in group_sizes:
            rivals = [level[other] for other in bound if other not in shape.neighbours[node]]
        under = ranked_above.get(node, [])
        steps.append(Step(node, group_sizes.get(node, 0), least.get(node, 1), links, under, rivals))
    return steps


def rows_needed(steps: Sequence[Step]) -> list[tuple[int, Relation]]:
    """Each level and relation whose row some check reads."""
    wanted = (
        (level, relation)
        for step in steps
        for level, link in step.links
        for relation in (*link.arcs, link.absent)
        if relation
    )
    return list(dict.fromkeys(wanted))
