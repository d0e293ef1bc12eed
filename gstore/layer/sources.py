"""Describing a layer to the reader. A *source* is one direction part, with loops and delta."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.layer.decoder import buffer_size, decode_row, scratch_size
from gstore.layer.handles import PART, READER, SOURCE, Handle, Reader, lists_handle, table_handle
from gstore.layer.layer import Layer
from gstore.runtime.jit import address_of
from gstore.structures.csr import CSR

_MATE_OF = {"mutual": "mutual", "out": "in", "in": "out"}
_WAYS = {"out": ("out",), "in": ("in",), "both": ("out", "in")}


class Sources(NamedTuple):
    handles: list[Handle]
    longest: int  # No row or list in them is longer.
    owner: object = None  # Keeps their segments and deltas valid.


def union_reader(sources: Sequence[Sources], node_count: int) -> Reader:
    addresses = np.array([handle.address for source in sources for handle in source.handles], np.int64)
    stride = buffer_size(sum(source.longest for source in sources))
    handle = Handle(
        READER,
        entry=_decoder_address(),
        sources=addresses,
        source_count=len(addresses),
        stride=stride,
        node_count=node_count,
    )
    return Reader(handle, scratch_size(stride, node_count), sources)


@functools.cache
def _decoder_address() -> int:
    return address_of(decode_row)


def part_names(layer: Layer, direction: str) -> list[str]:
    """The parts that hold a layer's rows in one direction."""
    return [name for name in ("mutual", direction) if name in layer.header["halves"]]


def distinct_ways(layers: Sequence[tuple[Layer, str]]) -> list[tuple[Layer, str]]:
    """Layers read "out", "in" or "both" ways, as ones read "out" or "in". An undirected one is read "out"."""
    pairs = ((layer, way) for layer, wanted in layers for way in _WAYS[wanted if layer.directed else "out"])
    return list(dict.fromkeys(pairs))


def packed_table(layer: Layer, segment: str) -> Handle | None:
    stored = layer.stored
    if segment not in stored.segments:
        return None
    return stored.derived(("table", segment), lambda: table_handle(stored.segments[segment]))


def packed_part(layer: Layer, name: str) -> Handle:
    def make() -> Handle:
        # Only groups and tiles look into their mates, and a segment that is never touched is never checked.
        needs_mates = layer.header["blocks"].keys() & {"group", "bitmap"}
        mates = packed_table(layer, f"{_MATE_OF[name]}.lists") if needs_mates else None
        rows, lists = (packed_table(layer, f"{name}.{table}") for table in ("rows", "lists"))
        return Handle(PART, packed=True, rows=rows, lists=lists, mates=mates)

    return layer.stored.derived(("part", name), make)


def plain_part(lists: CSR, first_block: int) -> Handle:
    """From an unpacked block graph."""
    return Handle(PART, rows=lists_handle(lists), first_block=first_block)


def packed_sources(layer: Layer, way: str, loops: bool) -> Sources:
    def make() -> Sources:
        return layer_sources(layer, way, loops, [packed_part(layer, name) for name in part_names(layer, way)])

    return layer.derived(("sources", way, loops), make)


def layer_sources(layer: Layer, direction: str, loops: bool, parts: Sequence[Handle]) -> Sources:
    """The sources of a layer's rows in one direction, given its parts in either encoding."""
    levels = [level.handle(layer.directed and direction == "in", loops) for level in layer.levels]
    shared: dict[str, Any] = {
        "node_count": layer.stored.node_count,
        "levels": np.array([level.address for level in levels], np.int64),
        "level_count": len(levels),
    }
    bitmap = layer.loop_bitmap() if loops else None
    handles = [Handle(SOURCE, part=parts[0] if parts else None, loops=bitmap, adds=True, **shared)]
    handles += [Handle(SOURCE, part=part, **shared) for part in parts[1:]]
    longest = layer.header["longest"] + sum(level.longest for level in layer.levels)
    return Sources(handles, longest, (layer.owner, layer.levels))
