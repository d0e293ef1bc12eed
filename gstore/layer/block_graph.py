"""A union of layers as a graph in which each block is a vertex, between its sources and its targets.

Vertices below `node_count` are nodes, and the others are blocks. Each has one rising list: a node's holds its
residual neighbours and then its blocks, and a block's holds its targets. Two sources that share three
targets:

    0: [2, 6]      0 -> 2, and 0 -> 3, 4, 5
    1: [6]         1 -> 3, 4, 5
    6: [3, 4, 5]

Blocks may overlap and may lead a node back to itself, and no loop is listed. That does not change which nodes
reach which, so searches and components run on this graph as it is stored. A node that a delta touches lists
all its neighbours and no block. So every path from one node through a block to another is a true arc, but
some blocks may have no source left.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.layer.decoder import buffer_size, scratch_size
from gstore.layer.handles import GRAPH, GRAPH_PART, Handle, Reader, lists_handle
from gstore.layer.layer import Layer, union_cache
from gstore.layer.reader import Lists
from gstore.layer.records import CHUNK_HEAD_WORDS
from gstore.layer.sources import (
    distinct_ways,
    packed_part,
    packed_sources,
    packed_table,
    part_names,
    union_reader,
)
from gstore.layer.streaming import join_batches
from gstore.layer.vertices import count_blocks, decode_vertex, decode_vertices
from gstore.runtime.budget import Budget
from gstore.runtime.jit import address_of
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.cache import fits
from gstore.structures.csr import CSR, offsets_of

_TASK_WORK, _LIST_COST = 1 << 18, 8  # In items.
_BATCH_ITEMS = 1 << 18
_WHOLE_RECORD = 1 << 40
_SAMPLE_BITS = 40  # Two or three neighbours of a graph without locality, and many of one that has it.


class SpanBuffers(NamedTuple):
    scratch: np.ndarray
    offsets: np.ndarray
    items: np.ndarray


class BlockGraph:
    """The block graph of some layers, each read "out", "in" or "both" ways.

    Kernels read `lists` with `read_list`. They are packed until the graph is `unpacked`, which is kept.
    """

    def __init__(self, layers: Sequence[tuple[Layer, str]], node_count: int) -> None:
        self.layers, self.node_count = distinct_ways(layers), node_count
        self.cache = union_cache(self.layers, node_count)
        self._parts = list(
            dict.fromkeys((layer, name) for layer, way in self.layers for name in part_names(layer, way))
        )
        sizes = [layer.header["halves"][name] for layer, name in self._parts]
        self._first_vertices = np.cumsum([node_count] + [blocks for _, blocks, _ in sizes]).tolist()
        self.vertex_count: int = self._first_vertices[-1]
        # The items of all lists, exactly for one stored layer in one direction.
        self.entries: int = sum(size[2] for size in sizes) + sum(len(layer.added) for layer, _ in self.layers)

    @staticmethod
    def of(layers: Sequence[Layer], direction: str, node_count: int) -> "BlockGraph":
        return BlockGraph([(layer, direction) for layer in layers], node_count)

    @functools.cached_property
    def reversed(self) -> "BlockGraph":
        """Every arc the other way round. Its blocks have numbers of their own."""
        opposite = [(layer, "in" if way == "out" else "out") for layer, way in self.layers]
        return BlockGraph(
            opposite if set(distinct_ways(opposite)) != set(self.layers) else self.layers, self.node_count
        )

    @property
    def symmetric(self) -> bool:
        return self.reversed.layers == self.layers

    @property
    def overlapping(self) -> bool:
        """Whether an arc may lie on two paths."""
        return len(self.layers) > 1 or any(layer.header["overlapping"] for layer, _ in self.layers)

    @property
    def unpacked_bytes(self) -> int:
        return 8 * self.vertex_count + 4 * self.entries

    @property
    def lists(self) -> Lists:
        """The fastest form that is at hand. It is valid while this graph is."""
        kept = self.cache["unpacked"]
        return Lists.packed(self._reader.handle.address) if kept is None else Lists.plain(kept)

    @property
    def samples(self) -> Lists:
        """The same, except that a packed node's list may stop after a few items."""
        kept = self.cache["unpacked"]
        return Lists.packed(self._sample_reader.handle.address) if kept is None else Lists.plain(kept)

    def scratch(self) -> np.ndarray:
        """Space for `read_list`."""
        return self._reader.scratch()

    def unpacked(self, budget: Budget) -> CSR:
        """All lists as arrays, which must not be written to."""

        def unpack() -> CSR:
            budget.require(self.unpacked_bytes, "unpacking the layer's blocks")
            return self._decode_all(0, self.entries, budget)

        return self.cache.fetch("unpacked", unpack)

    def blocks(self, budget: Budget) -> CSR:
        """The lists of the blocks alone."""
        if (kept := self.cache["unpacked"]) is None:
            return self._decode_all(self.node_count, 0, budget)
        offsets = kept.offsets[self.node_count :]
        return CSR(offsets - offsets[0], kept.items[offsets[0] :])

    def tasks(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Spans of vertices for `read_span`."""
        step = max(_TASK_WORK * self.vertex_count // (self.entries + _LIST_COST * self.vertex_count + 1), 1)
        return [(start + first, start + last) for first, last in spans(stop - start, step)]

    def unpack_if_it_fits(self, budget: Budget) -> None:
        if budget.fits(2 * self.unpacked_bytes) and fits(self.unpacked_bytes):
            self.unpacked(budget)

    def expect_pass(self, budget: Budget) -> None:
        """Announces work that reads much of the graph. Unpacking does not repay one such pass, but two."""
        if self.cache["passed"]:
            self.unpack_if_it_fits(budget)
        else:
            self.cache.put("passed", True)

    def span_buffers(self, scratch: np.ndarray | None = None) -> SpanBuffers:
        offsets = np.empty(min(self.vertex_count, _TASK_WORK // _LIST_COST) + 1, np.int64)
        items = np.empty(min(_BATCH_ITEMS, self.entries) + self._stride // 4, np.int32)
        return SpanBuffers(self.scratch() if scratch is None else scratch, offsets, items)

    def read_span(
        self, span: tuple[int, int], buffers: SpanBuffers, sample: bool = False
    ) -> Iterator[tuple[int, CSR]]:
        """The lists of a span of vertices in batches, each with its first vertex.

        A batch lasts until the next is read, and its offsets need not start at 0.
        """
        (first, stop), kept = span, self.cache["unpacked"]
        while first < stop:
            if kept is None:
                batch = self._decode(self._sample_reader if sample else self._reader, first, stop, buffers)
            else:
                batch = CSR(kept.offsets[first : stop + 1], kept.items)
            yield first, batch
            first += batch.size

    def _decode_all(self, start: int, entries: int, budget: Budget) -> CSR:
        def job(span: tuple[int, int], worker: Worker) -> Iterator[CSR]:
            first, stop = span
            while first < stop:
                batch = self._decode(
                    self._reader, first, stop, self.span_buffers(worker.scratch(self.scratch))
                )
                yield batch
                first += batch.size

        batches = run_tasks(
            job, self.tasks(start, self.vertex_count), budget, "unpacking blocks", ordered=True
        )
        return join_batches(batches, self.vertex_count - start, entries)

    def _decode(self, reader: Reader, first: int, stop: int, buffers: SpanBuffers) -> CSR:
        (scratch, offsets, items), heads = buffers, np.empty((len(self._parts), CHUNK_HEAD_WORDS), np.int64)
        done = decode_vertices(
            reader.handle.address, first, heads, scratch, offsets[: stop - first + 1], items
        )
        return CSR(offsets[: done + 1], items[: offsets[done]])

    @functools.cached_property
    def _rows(self) -> Reader:
        return union_reader(
            [packed_sources(layer, way, False) for layer, way in self.layers], self.node_count
        )

    @functools.cached_property
    def _stride(self) -> int:
        """A list holds a residual and blocks, and `longest` bounds each."""
        return buffer_size(2 * sum(packed_sources(*each, False).longest for each in self.layers))

    @functools.cached_property
    def _reader(self) -> Reader:
        return self._open(_WHOLE_RECORD)

    @functools.cached_property
    def _sample_reader(self) -> Reader:
        return self._open(_SAMPLE_BITS)

    def _open(self, most_bits: int) -> Reader:
        parts = [
            Handle(
                GRAPH_PART,
                part=packed_part(layer, name),
                node_count=layer.stored.node_count,
                first_vertex=first,
                blocks=_blocks_of_lists(layer.stored, name),
            )
            for (layer, name), first in zip(self._parts, self._first_vertices, strict=False)
        ]
        handle = Handle(
            GRAPH,
            entry=_decoder_address(),
            rows=self._rows.handle,
            changed=any(layer.changed for layer, _ in self.layers),
            parts=np.array([part.address for part in parts], np.int64),
            part_count=len(parts),
            node_count=self.node_count,
            stride=self._stride,
            most_bits=most_bits,
        )
        return Reader(handle, scratch_size(self._stride, self.node_count), (parts, self._rows))


@functools.cache
def _decoder_address() -> int:
    return address_of(decode_vertex)


def _blocks_of_lists(layer: Layer, name: str) -> Handle | None:
    """Each list's number once for each of its blocks. None where every list is one block."""
    table = packed_table(layer, f"{name}.lists")
    if table is None or not layer.header["blocks"].keys() & {"group", "bitmap"}:
        return None

    def make() -> Handle:
        counts = np.empty(layer.header["halves"][name][0], np.int64)
        count_blocks(table.address, counts)
        return lists_handle(
            CSR(offsets_of(counts), np.repeat(np.arange(len(counts), dtype=np.int32), counts))
        )

    return layer.derived(("blocks of lists", name), make)
