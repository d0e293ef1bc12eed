"""The automorphisms of an injective shape, and the constraints that keep one mapping of each class.

Nodes are coloured by their domains, and colours are refined by the colours around them. An automorphism is
sought by singling out a node on each side and refining again. Colours are hashes, and only guide the
search: each automorphism is checked against the shape itself.

Fixing the nodes one by one gives a chain of stabilisers. Asking each node to rank above the rest of its
orbit then keeps exactly one mapping of each class (Grochow and Kellis, 2007).
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.matching.arrays import BATCH_ITEMS
from gstore.algorithms.matching.shape import Shape
from gstore.runtime.budget import Budget


class Breaking(NamedTuple):
    """Each (a, b) of `pairs` asks a to rank above b. A mapping that obeys stands for `copies` mappings."""

    pairs: list[tuple[int, int]]
    copies: int


def twin_groups(shape: Shape, apart: Collection[int] = ()) -> list[list[int]]:
    """The groups of two or more nodes that can trade places freely. None mixes `apart` with the rest."""
    if not shape.injective:
        return []
    sharers = Counter(shape.roles)
    mutual = {link for link in shape.distinct_links if link == link.reversed()}
    groups = defaultdict(list)
    for node, (role, links) in enumerate(zip(shape.roles, shape.links, strict=True)):
        if sharers[role] > 1:
            # Twins are unlinked, or share a mutual link; adding one to itself makes their views equal.
            view = frozenset(links.items())
            for own_view in [view, *(view | {(node, link)} for link in mutual.intersection(links.values()))]:
                groups[role, node in apart, own_view].append(node)
    return [group for group in groups.values() if len(group) > 1]


def break_twins(groups: Sequence[Sequence[int]], order: Sequence[int]) -> Breaking:
    """Ranks fall along `order` within each group."""
    place = {node: place for place, node in enumerate(order)}
    pairs = [pair for group in groups for pair in itertools.pairwise(sorted(group, key=place.__getitem__))]
    return Breaking(pairs, math.prod(math.factorial(len(group)) for group in groups))


def break_symmetry(shape: Shape, order: Sequence[int], budget: Budget) -> Breaking:
    """Breaks the symmetry among the nodes of `order`. The first of a pair is the earlier in `order`.

    Only automorphisms count that keep those nodes among themselves.
    """
    if not shape.injective or len(set(shape.roles)) == shape.size:
        return Breaking([], 1)
    colouring = _Colouring(shape, set(range(shape.size)).difference(order), budget)
    colours, stages = colouring.start, []
    for node in order:
        if np.count_nonzero(colours == colours[node]) > 1:
            stages.append((node, colours))
            colours = colouring.singled_out(colours, node)

    orbits = np.arange(shape.size)  # Under the automorphisms found so far, which fix all earlier stages.
    nearest_above: dict[int, int] = {}
    copies = 1
    for node, colours in reversed(stages):
        undecided = colours == colours[node]
        while (undecided := undecided & (orbits != orbits[node])).any():
            other = int(undecided.argmax())
            if (automorphism := colouring.automorphism(colours, node, other)) is None:
                undecided &= orbits != orbits[other]
                continue
            for moved in np.flatnonzero(orbits != orbits[automorphism]):
                orbits[orbits == orbits[moved]] = orbits[automorphism[moved]]
        orbit = np.flatnonzero(orbits == orbits[node]).tolist()
        copies *= len(orbit)
        for other in orbit:
            if other != node:
                nearest_above.setdefault(other, node)  # The pairs of earlier stages follow from this one.
    return Breaking([(above, node) for node, above in nearest_above.items()], copies)


def fingerprint(shape: Shape, budget: Budget) -> Hashable:
    """Equal only for isomorphic shapes of one search, and nearly always equal for those."""
    colouring = _Colouring(shape, (), budget)
    colours = colouring.start
    while (node := colouring.undecided_node(colours)) is not None:
        colours = colouring.singled_out(colours, node)
    renumbered = shape.part(np.argsort(colours).tolist())
    return tuple(renumbered.domains), frozenset(renumbered.demands())


def with_twins_permuted(mappings: np.ndarray, groups: Sequence[Sequence[int]]) -> Iterator[np.ndarray]:
    """The mappings, and then in bounded batches all that they become when twins trade places."""
    yield mappings
    if not len(mappings):
        return
    orders = itertools.islice(_column_orders(mappings.shape[1], groups), 1, None)
    while batch := list(itertools.islice(orders, min(max(BATCH_ITEMS // mappings.size, 1), 4096))):
        yield mappings[:, batch].reshape(-1, mappings.shape[1])


def _column_orders(size: int, groups: Sequence[Sequence[int]]) -> Iterator[list[int]]:
    """An odometer, since `itertools.product` would first list every permutation."""
    order = list(range(size))
    wheels = [itertools.islice(itertools.permutations(group), 1, None) for group in groups]
    while True:
        yield order.copy()
        for place, group in enumerate(groups):
            permuted = next(wheels[place], None)
            for node, column in zip(group, permuted or group, strict=True):
                order[node] = column
            if permuted:
                break
            wheels[place] = itertools.islice(itertools.permutations(group), 1, None)
        else:
            return


def _scrambled(words: np.ndarray) -> np.ndarray:
    words = (words ^ words >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15)
    return words ^ words >> np.uint64(29)


def _hashes(values: Sequence[Hashable]) -> np.ndarray:
    return np.array([hash(value) for value in values], np.int64).view(np.uint64)


class _Colouring:
    """Colours are uint64 arrays that depend on a node's part in the shape, and never on its number."""

    def __init__(self, shape: Shape, apart: Collection[int], budget: Budget) -> None:
        self._budget = budget
        self._kinds = shape.kinds
        roles = [(role, node in apart) for node, role in enumerate(shape.roles)]
        numbers: dict[Hashable, int] = {}
        self._roles = np.array([numbers.setdefault(role, len(numbers)) for role in roles])
        self._twins = np.arange(shape.size)
        for group in twin_groups(shape, apart):
            self._twins[group] = group[0]
        sources, self._targets = np.nonzero(self._kinds | np.eye(shape.size, dtype=np.int32))
        self._starts = np.searchsorted(sources, np.arange(shape.size))
        self._weights = _hashes([shape.unlinked, *shape.distinct_links])[self._kinds[sources, self._targets]]
        self.start = self._refined(_hashes(roles))

    def singled_out(self, colours: np.ndarray, node: int) -> np.ndarray:
        cell = colours == colours[node]
        colours = colours.copy()
        colours[[node]] = _scrambled(colours[[node]] + np.uint64(np.count_nonzero(cell)))
        # All other nodes see twins alike, so telling twins apart tells nothing else apart.
        return colours if (self._twins[cell] == self._twins[node]).all() else self._refined(colours)

    def undecided_node(self, colours: np.ndarray, preferred: np.ndarray | None = None) -> int | None:
        """A node that shares its colour with one that is not its twin."""
        order = np.argsort(colours)
        mixed = (np.diff(colours[order]) == 0) & (np.diff(self._twins[order]) != 0)
        nodes = np.concatenate([order[:-1][mixed], order[1:][mixed]])
        if not len(nodes):
            return None
        return int(nodes[0 if preferred is None else preferred[nodes].argmax()])

    def automorphism(self, colours: np.ndarray, node: int, image: int) -> np.ndarray | None:
        """One that keeps `colours` and takes `node` to `image`."""
        if self._twins[node] == self._twins[image]:
            swap = np.arange(len(colours))
            swap[[node, image]] = image, node
            return swap
        choices = [(self.singled_out(colours, node), colours, image)]
        while choices:
            left, right, image = choices.pop()
            right = self.singled_out(right, image)
            if not np.array_equal(np.sort(left), np.sort(right)):
                continue
            # Most automorphisms move few nodes, so first try to leave in place all that may stay.
            guess = np.arange(len(colours))
            moved = np.flatnonzero(left != right)
            guess[moved[np.argsort(left[moved])]] = moved[np.argsort(right[moved])]
            if self._keeps_shape(guess, moved):
                return guess
            if (chosen := self.undecided_node(left, left != right)) is not None:
                deeper = self.singled_out(left, chosen)
                choices += [(deeper, right, int(image)) for image in np.flatnonzero(right == left[chosen])]
        return None

    def _keeps_shape(self, images: np.ndarray, moved: np.ndarray) -> bool:
        return np.array_equal(self._roles[images], self._roles) and np.array_equal(
            self._kinds[images[moved]][:, images], self._kinds[moved]
        )

    def _refined(self, colours: np.ndarray) -> np.ndarray:
        cells = len(set(colours.tolist()))
        while cells < len(colours):
            self._budget.check()
            around = np.add.reduceat(_scrambled(colours[self._targets] + self._weights), self._starts)
            colours = _scrambled(_scrambled(colours) + around)
            cells, before = len(set(colours.tolist())), cells
            if cells == before:
                break
        return colours
