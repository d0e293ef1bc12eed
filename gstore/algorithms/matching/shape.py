"""The normal form of a pattern: a domain for each node, and one link for each pair that is constrained.

Loops are folded into domains, and both ends of a link see it, each from its own side. So two nodes play
the same part exactly when their domains and links are equal, and that is all that symmetry has to compare.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.matching.pattern import MOST_NODES, Mode, Pattern
from gstore.algorithms.matching.relations import Relation
from gstore.errors import LimitError

_NO_NODES = np.empty(0, np.int32)
_FEW_NODES_SHARE = 256


class _Memo(dict[Any, Any]):
    """A function's results by argument. It is made in a tenth of the time that `functools.cache` takes."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __missing__(self, key: Any) -> Any:
        return self.setdefault(key, self._function(key))


class Domain:
    """The nodes that a pattern node may take, compared by content. `listed` is None for all of them."""

    __slots__ = ("listed", "node_count", "size")

    def __init__(self, nodes: np.ndarray | None, node_count: int) -> None:
        self.node_count = node_count
        self.size = node_count if nodes is None else len(nodes)
        self.listed = None
        if nodes is not None and self.size != node_count:
            is_ready = nodes.dtype == _NO_NODES.dtype and nodes.flags.carray
            self.listed = nodes if is_ready else np.array(nodes, np.int32)

    @property
    def nbytes(self) -> int:
        return 0 if self.listed is None else self.listed.nbytes

    def __hash__(self) -> int:
        return hash((self.size, 0 if self.listed is None or not self.size else self.listed.item(-1)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Domain) or self.size != other.size:
            return False
        return self.listed is other.listed or np.array_equal(self.nodes(), other.nodes())

    def __and__(self, other: "Domain") -> "Domain":
        if self.listed is None or self == other:
            return other
        if other.listed is None:
            return self
        return Domain(np.intersect1d(self.listed, other.listed, assume_unique=True), self.node_count)

    @property
    def narrow(self) -> bool:
        """Whether a search from here is likely to see only a small part of the graph."""
        return self.size * _FEW_NODES_SHARE <= self.node_count

    def nodes(self) -> np.ndarray:
        return np.arange(self.node_count, dtype=np.int32) if self.listed is None else self.listed

    def where(self, keep: np.ndarray) -> "Domain":
        """The part that a mask over `nodes()` marks."""
        return Domain(self.nodes()[keep], self.node_count)

    def mask(self) -> np.ndarray:
        members = np.zeros(self.node_count, np.bool_)
        members[slice(None) if self.listed is None else self.listed] = True
        return members


class Link(NamedTuple):
    """What the image v of one pattern node must be to the image u of another."""

    arcs: frozenset[Relation] = frozenset()  # v is in row u of each of these,
    absent: Relation = Relation()  # and not in row u of this.
    above: bool = False  # rank[v] > rank[u]
    below: bool = False
    different: bool = False

    @property
    def separates(self) -> bool:
        """Whether u and v can never be one node."""
        return self.above or self.below or self.different or not all(arcs.has_loops for arcs in self.arcs)

    def reversed(self) -> "Link":
        arcs = frozenset(relation.reversed() for relation in self.arcs)
        return Link(arcs, self.absent.reversed(), self.below, self.above, self.different)

    def joined(self, other: "Link") -> "Link":
        return Link(
            self.arcs | other.arcs,
            Relation(self.absent | other.absent),
            self.above or other.above,
            self.below or other.below,
            self.different or other.different,
        )


Demand = tuple[int, int, Link]


@dataclass(frozen=True, eq=False)
class Shape:
    """`links[a][b]` is what b must be to a, and `unlinked` holds for all other pairs."""

    node_count: int
    domains: Sequence[Domain]
    links: Sequence[dict[int, Link]]
    injective: bool
    rank: np.ndarray | None
    unlinked: Link = Link()  # noqa: RUF009 (a link is immutable)
    labels: Sequence[Hashable] = ()  # What tells nodes apart even where their domains are equal.

    @property
    def size(self) -> int:
        return len(self.domains)

    @property
    def induced(self) -> bool:
        return bool(self.unlinked.absent)

    @functools.cached_property
    def roles(self) -> Sequence[Hashable]:
        """What an automorphism has to keep of each node, besides its links."""
        return list(zip(self.domains, self.labels, strict=True)) if self.labels else self.domains

    @functools.cached_property
    def distinct_links(self) -> list[Link]:
        return list(dict.fromkeys(link for links in self.links for link in links.values()))

    @functools.cached_property
    def relations(self) -> list[Relation]:
        """Those that some pair needs an arc of."""
        return list(dict.fromkeys(relation for link in self.distinct_links for relation in link.arcs))

    @functools.cached_property
    def adjacency(self) -> Relation:
        """The symmetric relation that joins the images of any two neighbours."""
        return Relation.joining(self.relations).either_way()

    @functools.cached_property
    def neighbours(self) -> list[list[int]]:
        """For each node, those that it shares an arc with."""
        return [[other for other, link in links.items() if link.arcs] for links in self.links]

    @functools.cached_property
    def kinds(self) -> np.ndarray:
        """For each ordered pair, 1 + its place in `distinct_links`, or 0 if it is unlinked."""
        numbers = {link: number for number, link in enumerate(self.distinct_links, 1)}
        kinds = np.zeros((self.size, self.size), np.int32)
        for row, links in zip(kinds, self.links, strict=True):
            row[list(links)] = [numbers[link] for link in links.values()]
        return kinds

    @property
    def anchored(self) -> bool:
        """Whether a pass over the whole graph would probably cost more than the search."""
        return any(domain.narrow for domain in self.domains)

    @property
    def impossible(self) -> bool:
        """Whether it is plain that there is no match."""
        return (
            not all(domain.size for domain in self.domains)
            or not all(self.relations)
            or (self.injective and self.size > self.node_count)
        )

    def ranks(self) -> np.ndarray:
        """What `above` and `below` compare, as int64."""
        if self.rank is None:
            return np.arange(self.node_count)
        rank = self.rank if self.rank.dtype.kind == "i" else np.unique(self.rank, return_inverse=True)[1]
        return np.require(rank, np.int64, "C")

    def demands(self) -> Iterator[Demand]:
        return ((a, b, link) for a, links in enumerate(self.links) for b, link in links.items() if a < b)

    def demanding(self, demands: Iterable[Demand]) -> "Shape":
        """This shape with more constraints."""
        domains, links = list(self.domains), [dict(links) for links in self.links]
        reverse, on_itself = (
            _Memo(lambda link: link.reversed()),
            _Memo(lambda pair: self._linked_to_itself(*pair)),
        )
        for a, b, link in demands:
            if a == b:
                domains[a] = on_itself[domains[a], link]
            else:
                links[a][b] = joined = links[a][b].joined(link) if b in links[a] else link
                links[b][a] = reverse[joined]
        return replace(self, domains=domains, links=links)

    def merged(self, blocks: Sequence[int]) -> "Shape":
        """The injective shape in which node a has become node `blocks[a]`."""
        domains = [Domain(None, self.node_count)] * (max(blocks, default=-1) + 1)
        for block, domain in zip(blocks, self.domains, strict=True):
            domains[block] &= domain
        bare = replace(self, domains=domains, links=[{}] * len(domains), injective=True)
        return bare.demanding((blocks[a], blocks[b], link) for a, b, link in self.demands())

    def part(self, nodes: Sequence[int]) -> "Shape":
        """The shape among `nodes`, numbered in that order."""
        places = {node: place for place, node in enumerate(nodes)}
        links = [{places[b]: link for b, link in self.links[a].items() if b in places} for a in nodes]
        return replace(self, domains=[self.domains[node] for node in nodes], links=links, labels=())

    def components(self) -> list[list[int]]:
        """The groups of nodes that constrain each other only by having to differ."""
        if self.induced:
            return [list(range(self.size))]
        components, seen = [], set()
        for start in range(self.size):
            if start not in seen:
                seen.add(start)
                component = [start]
                for node in component:
                    component += (reached := self.links[node].keys() - seen)
                    seen |= reached
                components.append(component)
        return components

    def _linked_to_itself(self, domain: Domain, link: Link) -> Domain:
        if link.separates:
            return Domain(_NO_NODES, self.node_count)
        for relation in link.arcs:
            domain = domain.where(relation.loop_mask(domain.nodes(), self.node_count))
        if link.absent.has_loops:
            domain = domain.where(~link.absent.loop_mask(domain.nodes(), self.node_count))
        return domain


def arc(relation: Relation) -> Link:
    return Link(frozenset([relation]))


def edge_demands(pattern: Pattern) -> list[Demand]:
    link = _Memo(lambda kind: arc(Relation.of(*kind)))
    return [
        (source, target, link[tuple(layers), directed]) for source, target, layers, directed in pattern.edges
    ]


def edge_sharers(edges: Sequence[Demand]) -> list[Demand]:
    """Two nodes must differ if both reach a third by the one edge that there can be without parallel ones."""
    reaching = collections.defaultdict(set)
    for a, b, link in edges:
        for relation in link.arcs:
            if len(relation) == 1 and a != b:
                reaching[b, relation].add(a)
                reaching[a, relation.reversed()].add(b)
    pairs = (pair for nodes in reaching.values() for pair in itertools.combinations(nodes, 2))
    return [(a, b, Link(different=True)) for a, b in pairs]


def edgeless_shape(pattern: Pattern, node_count: int) -> Shape:
    """All that the pattern asks for, except that its edges exist."""
    if pattern.size > MOST_NODES:
        raise LimitError(f"a pattern can have {MOST_NODES:,} nodes, and this one has {pattern.size:,}")
    injective = pattern.mode.injective
    domains = [Domain(pattern.domain(node), node_count) for node in range(pattern.size)]
    shape = Shape(node_count, domains, [{}] * pattern.size, injective, pattern.rank)
    demands = [(a, b, Link(above=True)) for a, b in pattern.less]
    demands += [(a, b, Link(different=True)) for a, b in pattern.different if a == b or not injective]
    shape = shape.demanding(demands) if demands else shape
    return _without_further_arcs(shape, pattern) if pattern.mode is Mode.INDUCED else shape


def shape_of(pattern: Pattern, node_count: int) -> Shape:
    demands = edge_demands(pattern)
    if pattern.mode is Mode.DIFFERENT_EDGES and not pattern.parallel_edges:
        demands += edge_sharers(demands)
    return edgeless_shape(pattern, node_count).demanding(demands)


def with_labels(shape: Shape, pattern: Pattern) -> Shape:
    """The shape with no more automorphisms than its pattern has, whichever nodes have a label or a loop."""
    labels = pattern.labels or [None] * pattern.size
    return replace(shape, labels=list(zip(labels, _loops(edge_demands(pattern), pattern.size), strict=True)))


def _loops(edges: Sequence[Demand], size: int) -> list[frozenset[Relation]]:
    loops: list[frozenset[Relation]] = [frozenset()] * size
    for a, b, link in edges:
        if a == b:
            loops[a] |= {relation.either_way() for relation in link.arcs}
    return loops


def _without_further_arcs(shape: Shape, pattern: Pattern) -> Shape:
    layers = {layer for edge in pattern.edges for layer in edge.layers}.union(pattern.induced_layers)
    every_arc = Relation.of(layers, directed=False)

    @functools.cache
    def forbidding(wanted: frozenset[Relation]) -> Link:
        return Link(absent=Relation(every_arc - Relation.joining(wanted)))

    edges = edge_demands(pattern)
    pairs = shape.demanding(edge for edge in edges if edge[0] != edge[1]).demands()
    demands = [(a, b, forbidding(link.arcs)) for a, b, link in pairs]
    demands += [(node, node, forbidding(wanted)) for node, wanted in enumerate(_loops(edges, shape.size))]
    return replace(shape.demanding(demands), unlinked=Link(absent=every_arc))
