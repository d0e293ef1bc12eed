"""Reading rows from Python, and the handle through which kernels read them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gstore.layer.batching import find_targets, read_one
from gstore.layer.block_graph import BlockGraph
from gstore.layer.handles import SOURCE, Handle, Reader
from gstore.layer.layer import Derived, Layer
from gstore.layer.sources import (
    Sources,
    distinct_ways,
    layer_sources,
    packed_sources,
    plain_part,
    union_reader,
)
from gstore.layer.streaming import join_batches, read_batches, stream_rows
from gstore.runtime.budget import Budget
from gstore.structures.cache import Cache
from gstore.structures.csr import CSR, offsets_of
from gstore.structures.pairs import ends_of, pair_codes

_FEW_NODES = 1 << 13  # Not worth a second thread.
_NODES_PER_PIECE = 1 << 17
_ITEMS_PER_SLICE = 1 << 21
_NO_BLOCKS = 1 << 31  # Above any item.


class Rows:
    """The union of some layers' rows, each read in a direction: "out", "in" or "both".

    Deltas are merged in. Kernels pass `handle` and a `scratch()` to `read_row`.
    """

    def __init__(
        self,
        layers: Sequence[tuple[Layer, str]],
        loops: bool = True,
        node_count: int | None = None,
        plain: Budget | None = None,
    ) -> None:
        self._layers = distinct_ways(layers)
        self._loops = loops
        self._plain = plain is not None
        self._lists: CSR | None = None
        self.node_count = max([node_count or 0, *(layer.node_count for layer, _ in layers)])

        def make() -> Reader:
            return union_reader([_sources(*each, loops, plain) for each in self._layers], self.node_count)

        self._cache = Cache()
        self._open(make() if self._plain else self._derived("reader", make))

    @staticmethod
    def of(
        layers: Sequence[Layer], direction: str = "out", loops: bool = True, node_count: int | None = None
    ) -> "Rows":
        return Rows([(layer, direction) for layer in layers], loops, node_count)

    @staticmethod
    def of_lists(lists: CSR) -> "Rows":
        """Rows that are not compressed yet, for the kernels that choose how to compress them."""
        rows = Rows([])
        rows._lists, rows._plain = lists, True
        part = plain_part(lists, _NO_BLOCKS)
        source = Handle(SOURCE, part=part, node_count=lists.size)
        rows.node_count = lists.size
        rows._open(union_reader([Sources([source], int(lists.lengths().max(initial=0)))], lists.size))
        return rows

    def _open(self, reader: Reader) -> None:
        self._reader = reader
        self.handle = self._reader.handle.address
        self._spare_scratch: list[np.ndarray] = []

    @property
    def nbytes(self) -> int:
        """Of the scratch buffer that it keeps."""
        return 4 * self._reader.scratch_size

    def __reduce__(self) -> tuple[Any, ...]:
        if self._lists is not None:
            return Rows.of_lists, (self._lists,)
        return Rows, (self._layers, self._loops, self.node_count, Budget() if self._plain else None)

    @property
    def unpacked_bytes(self) -> int:
        return sum(_stored_graph(layer, way).unpacked_bytes for layer, way in self._layers)

    def unpacked(self, budget: Budget) -> "Rows":
        """The same rows in the plain encoding, which reads faster, if that takes at most part the budget."""
        if self._plain or not budget.fits(2 * self.unpacked_bytes):
            return self
        return Rows(self._layers, self._loops, self.node_count, budget)

    def scratch(self) -> np.ndarray:
        """Space for `read_row`. It may be overwritten freely between calls."""
        return self._reader.scratch()

    def row(self, node: int) -> np.ndarray:
        scratch = self.borrow_scratch()
        row = scratch[: read_one(self.handle, int(node), scratch)].copy()
        self.return_scratch(scratch)
        return row

    def gather(self, nodes: np.ndarray, budget: Budget | None = None) -> CSR:
        """The rows of `nodes`. With a budget, many are read in parallel."""
        if budget is not None and len(nodes) > _FEW_NODES:
            return join_batches((rows for _, rows in self.batches(budget, nodes)), len(nodes))
        scratch = self.borrow_scratch()
        batches = read_batches(self._reader, _as_nodes(nodes), scratch)
        rows = join_batches((batch for _, batch in batches), len(nodes))
        self.return_scratch(scratch)
        return rows

    def pieces(self, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, CSR]]:
        """As `batches`, but on this thread, and with as many nodes as a batch's items allow."""
        scratch = self.borrow_scratch()
        yield from read_batches(self._reader, _as_nodes(nodes), scratch, _NODES_PER_PIECE)
        self.return_scratch(scratch)

    def batches(self, budget: Budget, nodes: np.ndarray | None = None) -> Iterator[tuple[np.ndarray, CSR]]:
        """Some nodes and their rows at a time, in order and in bounded memory. The default is all nodes."""
        nodes = np.arange(self.node_count, dtype=np.int32) if nodes is None else _as_nodes(nodes)
        return stream_rows(self._reader, nodes, budget)

    def degrees(self, budget: Budget | None = None) -> np.ndarray:
        """The length of every row. The array is shared: do not write to it."""

        def count() -> np.ndarray:
            batches = [rows.lengths() for _, rows in self.batches(budget or Budget())]
            return np.concatenate([np.empty(0, np.int64), *batches])

        return self._derived("degrees", count if self._lists is None else self._lists.lengths)

    def contains(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Whether each pair is an arc."""
        return self.places(sources, targets) >= 0

    def positions(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The index of each arc in row order, or -1 for a pair that is none."""
        places = self.places(sources, targets)
        return np.where(places < 0, -1, self.first_arcs()[sources] + places)

    def first_arcs(self, budget: Budget | None = None) -> np.ndarray:
        """Where each row begins among all arcs in row order, and then their number."""
        return self._derived("offsets", lambda: offsets_of(self.degrees(budget)))

    def places(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The place of each target in its source's row, or -1."""
        return self.search(sources, targets)[0]

    def search(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `places`, and the length of each source's row."""
        sources, targets = _as_nodes(sources), _as_nodes(targets)
        found = np.empty((len(sources), 2), np.int64)
        if len(sources) > 64 and (sources[1:] < sources[:-1]).any():
            # Side by side, the pairs of one source share the decoding of its row.
            sources, order = ends_of(np.sort(pair_codes(sources, np.arange(len(sources)))))
            found[order, 0], found[order, 1] = self.search(sources, targets[order])
            return found[:, 0], found[:, 1]
        scratch, done = self.borrow_scratch(), 0
        while done < len(sources):
            done += find_targets(
                self.handle, sources[done:], targets[done:], scratch, found[done:], _ITEMS_PER_SLICE
            )
        self.return_scratch(scratch)
        return found[:, 0], found[:, 1]

    def _derived(self, name: str, make: Callable[[], Derived]) -> Derived:
        """Keeps a value with the layer, where these are the rows of just one."""
        if len({layer for layer, _ in self._layers}) != 1:
            return self._cache.fetch(name, make)
        ways = tuple(way for _, way in self._layers)
        return self._layers[0][0].derived((name, ways, self._loops, self.node_count), make)

    def borrow_scratch(self) -> np.ndarray:
        """A scratch buffer that is already in memory, for short work."""
        try:
            return self._spare_scratch.pop()
        except IndexError:
            return self.scratch()

    def return_scratch(self, scratch: np.ndarray) -> None:
        self._spare_scratch.append(scratch)


def _stored_graph(layer: Layer, way: str) -> BlockGraph:
    return BlockGraph([(layer.stored, way)], layer.stored.node_count)


def _sources(layer: Layer, way: str, loops: bool, plain: Budget | None) -> Sources:
    if plain is None:
        return packed_sources(layer, way, loops)
    graph = _stored_graph(layer, way)
    return layer_sources(layer, way, loops, [plain_part(graph.unpacked(plain), graph.node_count)])


def _as_nodes(nodes: np.ndarray) -> np.ndarray:
    """The one kind of array that the kernels are compiled for."""
    nodes = np.ascontiguousarray(nodes, np.int32)
    return nodes if nodes.flags.writeable else nodes.copy()
