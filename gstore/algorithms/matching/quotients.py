"""The ways in which a shape's nodes can come to share images.

A mapping that sends some nodes to one image is an injective mapping of exactly one quotient: the shape with
those nodes merged. That turns counts that allow collisions into counts that do not, and back.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from gstore.algorithms.matching.shape import Shape
from gstore.algorithms.matching.symmetry import twin_groups


class Merge(NamedTuple):
    """Node a becomes `blocks[a]`. It stands for `copies` merges that differ only by twins."""

    blocks: list[int]
    copies: int


def merges(shape: Shape, likeness: Mapping[int, tuple[int, int]], most: int) -> list[Merge] | None:
    """Each way to merge some of the nodes in `likeness`, or None if there are over `most`.

    The first way merges nothing. A likeness is a group and a kind within it. Nodes of one group are never
    merged, nor those that the shape keeps apart, and nodes of one kind are interchangeable.
    """
    nodes = list(likeness)
    # Each partition lists its blocks of two nodes or more, and is filed under their likenesses.
    partitions: dict[Hashable, tuple[list[list[int]], int]] = {(): ([], 1)}
    for place, node in enumerate(nodes):
        links, domain = shape.links[node], shape.domains[node]
        partners = {
            other
            for other in nodes[:place]
            if likeness[other][0] != likeness[node][0]
            and not (other in links and links[other].separates)
            and (domain & shape.domains[other]).size
        }
        for blocks, copies in list(partitions.values()) if partners else ():
            alone = [[other] for other in sorted(partners.difference(*blocks))]
            for joined in [*filter(partners.issuperset, blocks), *alone]:
                grown = [*(block for block in blocks if block is not joined), [*joined, node]]
                key = tuple(sorted(tuple(likeness[member] for member in block) for block in grown))
                example, earlier = partitions.get(key, (grown, 0))
                partitions[key] = example, earlier + copies
            if len(partitions) > most:
                return None
    return [Merge(_block_numbers(blocks, shape.size), copies) for blocks, copies in partitions.values()]


def collisions(shape: Shape, groups: Sequence[Sequence[int]], most: int) -> list[Merge] | None:
    """The merges of an injective shape in which some nodes of different groups are one."""
    twin_of = {node: twins[0] for twins in twin_groups(shape) for node in twins}
    likeness = {
        node: (number, twin_of.get(node, node)) for number, group in enumerate(groups) for node in group
    }
    found = merges(shape, likeness, most)
    return found and found[1:]


def _block_numbers(blocks: list[list[int]], size: int) -> list[int]:
    firsts = {member: block[0] for block in blocks for member in block}
    numbers: dict[int, int] = {}
    return [numbers.setdefault(firsts.get(node, node), len(numbers)) for node in range(size)]
