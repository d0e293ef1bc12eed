"""Counts the rows of a Cypher pattern, which bind edges as well as nodes, by counting injective mappings.

A row's nodes coincide in one way, which is a quotient of the pattern, and each of its edges lies in one
layer and points one way. Each such combination is a shape, and the rows are the sum of their mappings.
Most vanish at once, for want of loops or of reciprocal arcs, and those that are isomorphic are counted once.
"""

import collections
import functools
import itertools
import math
from collections.abc import Sequence

from gstore.algorithms.matching.counting import Counter
from gstore.algorithms.matching.pattern import Mode, Pattern
from gstore.algorithms.matching.quotients import Merge, merges
from gstore.algorithms.matching.relations import Arcs, Relation
from gstore.algorithms.matching.shape import Link, Shape, arc, edge_demands, edge_sharers, edgeless_shape
from gstore.runtime.budget import Budget

_MOST_SHAPES = 4096

# The links that can join two nodes, each with the number of ways in which it binds the edges between them.
_Options = list[tuple[Link, int]]


def count_rows(pattern: Pattern, node_count: int, budget: Budget) -> int | None:
    """None if it would take too many shapes."""
    bare, demands = edgeless_shape(pattern, node_count), edge_demands(pattern)
    whole = bare.demanding(demands)
    if whole.impossible:
        return 0
    edges = [(a, b, relation) for a, b, link in demands for relation in link.arcs]
    reusable = pattern.mode is Mode.REPEATABLE
    quotients: list[Merge] | None = [Merge(list(range(pattern.size)), 1)]
    if not whole.injective:
        whole = whole if reusable else whole.demanding(edge_sharers(demands))
        quotients = merges(whole, {node: (node, node) for node in range(pattern.size)}, _MOST_SHAPES)
    if quotients is None:
        return None

    options_of = functools.cache(functools.partial(_options, reusable, node_count, budget))
    terms: list[tuple[Shape, int]] = []
    for blocks, _ in quotients:
        budget.check()
        bundles = _bundles(edges, blocks)
        if any(math.prod(map(len, each)) > _MOST_SHAPES for each in bundles.values()):
            return None
        choices = [options_of(tuple(relations), a == b) for (a, b), relations in bundles.items()]
        if len(terms) + math.prod(map(len, choices)) > _MOST_SHAPES:
            return None
        merged = bare.merged(blocks) if all(choices) else bare
        for chosen in itertools.product(*choices):
            shape = merged.demanding((a, b, link) for (a, b), (link, _) in zip(bundles, chosen, strict=True))
            terms.append((shape, math.prod(ways for _, ways in chosen)))
    counter = Counter(budget)
    count = counter.count if len(terms) == 1 else counter.count_once
    return sum(ways * count(shape) for shape, ways in terms)


def _bundles(
    edges: Sequence[tuple[int, int, Relation]], blocks: Sequence[int]
) -> dict[tuple[int, int], list[Relation]]:
    """The edges between each two blocks, seen from the lower."""
    bundles = collections.defaultdict(list)
    for a, b, relation in edges:
        low, high = sorted((blocks[a], blocks[b]))
        bundles[low, high].append(relation if blocks[a] == low else relation.reversed())
    return bundles


def _options(
    reusable: bool, node_count: int, budget: Budget, relations: tuple[Relation, ...], loop: bool
) -> _Options:
    """The ways to bind the edges of one bundle."""
    if loop:  # A loop is one edge, whichever way it is read.
        relations = tuple(
            Relation(Arcs(layer, "out") for layer, _ in each if layer.loops) for each in relations
        )
    elif len(relations) == 1:
        relation = relations[0]
        if relation.arc_count(node_count, budget) == relation.most_arcs:
            return [(arc(relation), 1)]  # No pair is joined twice.
        if relation.arc_count(node_count, budget) * len(relation) == relation.most_arcs:
            return [(arc(relation), len(relation))]  # Every pair is joined in every way.
    ways = collections.Counter(map(frozenset, itertools.product(*relations)))
    return [
        (Link(frozenset(Relation([arcs]) for arcs in chosen)), count)
        for chosen, count in ways.items()
        if (reusable or len(chosen) == len(relations)) and (loop or _can_coincide(chosen, node_count, budget))
    ]


def _can_coincide(chosen: frozenset[Arcs], node_count: int, budget: Budget) -> bool:
    pairs = map(Relation, itertools.combinations(chosen, 2))
    return all(pair.arc_count(node_count, budget) < pair.most_arcs for pair in pairs)
