"""One layer: immutable compressed segments, and the delta of arcs added and removed since."""

import functools
import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import msgpack
import numpy as np

from gstore.layer.changes import ArcChanges, net_changes
from gstore.structures.cache import Cache
from gstore.structures.pairs import is_loop

Derived = TypeVar("Derived")

_SEGMENT_KINDS = {"rows": "residual rows and memberships", "lists": "blocks", "loops": "loops"}


class Layer:
    """The topology of one relationship type. `Rows` reads it.

    `header` and `segments` are what storage keeps; `owner` is whatever keeps the segments' memory valid.
    The counts include the delta, and the sizes do not.
    """

    def __init__(
        self, header: dict[str, Any], segments: Mapping[str, np.ndarray], owner: object = None
    ) -> None:
        self.header = header
        self.segments = segments
        self.directed: bool = header["directed"]
        self.codec: str = header["codec"]
        self.node_count: int = header["nodes"]
        self.arcs: int = header["arcs"]
        self.loops: int = header["loops"]
        self.levels: tuple[ArcChanges, ...] = ()  # Of the delta, oldest first.
        self.owner = owner
        self.identity = object()  # Stands for this layer in a key, and does not keep it alive.
        self._stored: Layer | None = None
        self.cache = Cache()

    def with_changes(self, node_count: int, added: np.ndarray, removed: np.ndarray) -> "Layer":
        """`after` one level of `ArcChanges`."""
        return self.after(node_count, [ArcChanges(added, removed)])

    def after(self, node_count: int, levels: Sequence[ArcChanges]) -> "Layer":
        """The stored layer over `node_count` nodes, changed by each of `levels` in turn."""
        levels = tuple(filter(len, levels))
        if node_count == self.stored.node_count and not levels:
            return self.stored
        changed = Layer(self.header, self.segments, self.owner)
        changed._stored, changed.node_count, changed.levels = self.stored, node_count, levels
        changed.arcs += sum(len(level.added) - len(level.removed) for level in levels)
        changed.loops += sum(level.loops for level in levels)
        return changed

    @functools.cached_property
    def _net(self) -> ArcChanges:
        return net_changes(self.levels)

    @property
    def added(self) -> np.ndarray:
        """The codes of the arcs that the stored layer lacks. The first call passes over the whole delta."""
        return self._net.added

    @property
    def removed(self) -> np.ndarray:
        return self._net.removed

    @property
    def stored(self) -> "Layer":
        """This layer without its delta. What is derived from it outlives commits."""
        return self._stored or self

    @property
    def changed(self) -> bool:
        return bool(self.levels)

    def loop_bitmap(self) -> np.ndarray | None:
        """A bit for each stored node that has a loop, and some bytes to spare."""
        if "loops" not in self.segments:
            return None
        return self.stored.derived(
            "loops", lambda: np.frombuffer(zlib.decompress(self.segments["loops"].data) + bytes(8), np.uint8)
        )

    def loop_mask(self, node_count: int) -> np.ndarray:
        """For each node, whether it has a loop."""
        bitmap = self.loop_bitmap()
        if bitmap is None:
            mask = np.zeros(node_count, np.bool_)
        else:
            mask = np.unpackbits(bitmap, count=node_count, bitorder="little").view(np.bool_)
        for codes, present in ((self.added, True), (self.removed, False)):
            mask[codes[is_loop(codes)] >> 32] = present
        return mask

    @property
    def edges(self) -> int:
        """Distinct edges: an undirected one counts once."""
        return self.arcs if self.directed else (self.arcs + self.loops) // 2

    @property
    def block_counts(self) -> dict[str, int]:
        return dict(self.header["blocks"])

    @property
    def block_arcs(self) -> int:
        """The stored arcs that lie in blocks."""
        return self.header["block_arcs"]

    @property
    def holds_maximal_cliques(self) -> bool:
        """Whether the stored cliques are all the maximal ones of three nodes or more."""
        return self.header.get("maximal", False) and not (self.directed or self.changed)

    @property
    def breakdown(self) -> dict[str, int]:
        """The bytes of each part."""
        sizes = {"header": len(msgpack.packb(self.header))}
        for name, segment in self.segments.items():
            part = _SEGMENT_KINDS[name.rpartition(".")[2]]
            sizes[part] = sizes.get(part, 0) + len(segment)
        return sizes

    @property
    def topology_bytes(self) -> int:
        return sum(self.breakdown.values())

    def derived(self, key: Hashable, make: Callable[[], Derived]) -> Derived:
        """What `make` gives, kept in this layer's cache."""
        return self.cache.fetch(key, make)

    @property
    def ships_once(self) -> bool:
        """Whether a Spark cluster should keep this from one query to the next."""
        return self._stored is None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for another process: the segments' bytes, without their owner or what was derived."""
        if self._stored is None:
            return Layer, (self.header, dict(self.segments))
        return Layer.with_changes, (self._stored, self.node_count, self.added, self.removed)


def empty_layer(directed: bool, codec: str = "auto") -> Layer:
    """A layer of no nodes, to which changes can add."""
    counts = dict.fromkeys(("nodes", "arcs", "loops", "longest", "block_arcs"), 0)
    header = {"directed": directed, "codec": codec, "halves": {}, "blocks": {}, "overlapping": False}
    return Layer(header | counts, {})


def union_cache(layers: Sequence[tuple[Layer, str]], node_count: int) -> Cache:
    """For what is derived from some layers, each read in a direction. It lasts until one of them changes.

    The first layer holds it, so a value must hold no layer and no handle: it would keep the others' segments.
    """
    if not layers:
        return Cache()
    key = tuple((layer.identity, way) for layer, way in layers)
    return layers[0][0].derived((key, node_count), Cache)
