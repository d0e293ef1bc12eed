"""Graphs of many small layers, such as a knowledge graph's thousands of relation types.

Compressing a layer takes milliseconds, and time and space for every node of the graph, however few its edges
are. So where there are many layers, the small ones stay in their deltas, as if statements had created them.
"""

import itertools
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.edges.table import EdgeTable
from gstore.storage.encoding import stored_values
from gstore.storage.sorting import EdgeChunk
from gstore.storage.table import merge_threshold
from gstore.structures.pairs import pair_codes
from gstore.vectors.base import Vector
from gstore.vectors.combining import concatenate
from gstore.vectors.primitive import null_vector

FEW_LAYERS = 32

_NODES_PER_EDGE = 128  # With more, a layer's directory of rows takes more bytes than its delta.
_BYTES_PER_EDGE = 600  # In memory: the writer's delta, its record, and the delta that is read back.
_MOST_EDGES = 1 << 20  # Of all layers together, since every checkpoint writes them and every open reads them.


def choose_small(sizes: Mapping[str, int], node_count: int, budget: Budget) -> set[str]:
    """Of the layers that may stay uncompressed, with their numbers of edges, those that should."""
    largest = max(merge_threshold(0), node_count // _NODES_PER_EDGE)
    names = sorted((name for name, size in sizes.items() if size <= largest), key=sizes.__getitem__)
    if len(names) <= FEW_LAYERS:
        return set()
    totals, most = itertools.accumulate(map(sizes.__getitem__, names)), budget.memory // _BYTES_PER_EDGE
    return {name for name, total in zip(names, totals, strict=True) if total <= min(most, _MOST_EDGES)}


def may_stay_uncompressed(settings: Mapping[str, Any]) -> bool:
    """Whoever names a codec wants it."""
    return settings["codec"] == "auto"


def joined(chunks: list[EdgeChunk], directed: bool) -> tuple[np.ndarray, dict[str, Vector]]:
    """The pair codes and the properties of a few edges."""
    ends = [chunk.ends(slice(0, chunk.size)) for chunk in chunks] or [(np.empty(0, np.int32),) * 2]
    sources, targets = ends[0] if len(ends) == 1 else map(np.concatenate, zip(*ends, strict=True))
    if not directed:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    names = dict.fromkeys(name for chunk in chunks for name in chunk.columns)
    columns = {
        name: concatenate([c.columns.get(name) or null_vector(c.size) for c in chunks]) for name in names
    }
    return pair_codes(sources, targets), columns


def uncompressed_table(codes: np.ndarray, columns: dict[str, Vector], directed: bool) -> EdgeTable:
    """A layer whose edges are all in its delta. Parallel ones keep their order."""
    listed = codes.tolist()
    entries: dict[Any, Any] = dict.fromkeys(listed, (0, 1, 1, 0))
    if (pairs := len(entries)) < len(listed):
        entries = {code: (0, count, count, 0) for code, count in Counter(listed).items()}
    ordinals = {code: itertools.count() for code in entries} if columns else {}
    for code, *values in zip(listed, *map(stored_values, columns.values()), strict=True) if columns else ():
        key = code, next(ordinals[code])
        if properties := {n: value for n, value in zip(columns, values, strict=True) if value is not None}:
            entries[key] = properties
    table = EdgeTable.empty(directed)
    table.replay(entries, (len(listed), pairs, pairs < len(listed)))
    return table
