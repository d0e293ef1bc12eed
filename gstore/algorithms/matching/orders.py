"""Counting under constraints such as `a.id < b.id`, which mostly serve to break a pattern's symmetry.

Where they keep the same share of every automorphism class, it is faster to count without them: the matcher
then breaks the symmetry in its own order, and draws twins without listing them.
"""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from gstore.algorithms.matching.shape import Shape
from gstore.algorithms.matching.symmetry import twin_groups

_MOST_PERMUTED = 6
_MOST_ENDINGS = 1 << 14


def without_order(shape: Shape) -> tuple[Shape, Fraction] | None:
    """An injective shape without its `above` and `below`, and the share of its mappings that obey them.

    None if there are none, or if the share would depend on the graph.
    """
    if not any(link.above for link in shape.distinct_links):
        return None
    plain = {link: link._replace(above=False, below=False) for link in shape.distinct_links}
    links = [
        {b: plain[link] for b, link in links.items() if plain[link] != shape.unlinked}
        for links in shape.links
    ]
    unordered = replace(shape, links=links)
    share = _share_in_order(
        unordered, [[b for b, link in links.items() if link.above] for links in shape.links]
    )
    return None if share is None or _has_ties(shape) else (unordered, share)


def linear_extensions(successors: list[list[int]]) -> int | None:
    """The orders of all nodes in which each comes before its successors, if they are quick to count."""
    bound = sorted({node for node, later in enumerate(successors) if later}.union(*successors))
    masks = {node: sum(1 << other for other in successors[node]) for node in bound}
    endings = {0: 1}  # For each set of nodes that can come last, the number of its orders.
    for _ in bound:
        longer: dict[int, int] = {}
        for placed, count in endings.items():
            for node, later in masks.items():
                if not placed >> node & 1 and later & ~placed == 0:
                    longer[placed | 1 << node] = longer.get(placed | 1 << node, 0) + count
            if len(longer) > _MOST_ENDINGS:
                return None
        endings = longer
    return sum(endings.values()) * math.perm(len(successors), len(successors) - len(bound))


def _share_in_order(shape: Shape, successors: list[list[int]]) -> Fraction | None:
    ordered = {node for node, later in enumerate(successors) if later}.union(*successors)
    if any(ordered.issubset(group) for group in twin_groups(shape)):
        extensions = linear_extensions(successors)
        return None if extensions is None else Fraction(extensions, math.factorial(shape.size))
    if shape.size > _MOST_PERMUTED:
        return None
    orders = np.array(list(itertools.permutations(range(shape.size))))
    domains = np.array([shape.domains.index(domain) for domain in shape.domains])
    same_links = (shape.kinds[orders[:, :, None], orders[:, None, :]] == shape.kinds).all(axis=(1, 2))
    automorphisms = orders[same_links & (domains[orders] == domains).all(axis=1)]
    ranks = orders[:, automorphisms]  # For each order that the images may have, each mapping of the class.
    obeying = np.logical_and.reduce(
        [ranks[..., a] < ranks[..., b] for a, later in enumerate(successors) for b in later]
    ).sum(axis=1)
    return Fraction(int(obeying[0]), len(automorphisms)) if (obeying == obeying[0]).all() else None


def _has_ties(shape: Shape) -> bool:
    """Among the candidates of the nodes that are compared."""
    if shape.rank is None:
        return False
    compared = {
        domain
        for domain, links in zip(shape.domains, shape.links, strict=True)
        if any(link.above or link.below for link in links.values())
    }
    ranks = shape.rank[np.logical_or.reduce([domain.mask() for domain in compared])]
    ranks.sort()
    return bool((ranks[1:] == ranks[:-1]).any())
