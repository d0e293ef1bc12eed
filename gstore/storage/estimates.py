"""What a numbering of the nodes costs in columns, to be weighed against what it saves in topology."""

import numpy as np

from gstore.storage.columns.layout import ranges
from gstore.storage.environment import Lease
from gstore.storage.indexing import ranked_bits
from gstore.storage.packed import BLOCK, sample_bits, sampled_rows
from gstore.storage.snapshot import Snapshot
from gstore.storage.sorting import SortedEdges
from gstore.storage.state import KEY
from gstore.structures.csr import offsets_of
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector
from gstore.vectors.strings import DictionaryVector

_BITS_PER_LISTED_ROW = 10
_MOST_TABLES = 64  # The others have fewer values, and are left out.


def node_column_bytes(snapshot: Snapshot, nodes: np.ndarray) -> int:
    """About the bytes of keys, properties and labels if `nodes`, which are all live ones, are numbered from
    0.

    It reads a sample, and leaves out what no numbering changes, such as the text itself. So only the
    difference between two numberings means anything.
    """
    if len(nodes) < 2:
        return 0
    state, rows = snapshot.state, sampled_rows(len(nodes))
    ranks = np.empty(snapshot.node_count, np.int32)
    ranks[snapshot.key_order()] = np.arange(len(nodes), dtype=np.int32)
    bits = ranked_bits(ranks[nodes]) if KEY in state.properties else 0.0
    tables = [*state.labels.values(), *(table for name, table in state.properties.items() if name != KEY)]
    for table in sorted(tables, key=lambda table: -table.count)[:_MOST_TABLES]:
        bits += _bits_per_row(table.take(nodes[rows], snapshot.node_count), rows)
    return int(bits * len(nodes) / 8)


def _bits_per_row(sample: Vector, rows: np.ndarray) -> float:
    present = np.flatnonzero(~sample.null_mask())
    if not len(present):
        return 0.0
    # Among values, a null takes the bits of a value and of a mask, unless the rows with values are listed.
    counts = np.bincount(present // BLOCK)
    mixed, filled = BLOCK * np.count_nonzero(counts % BLOCK) / len(sample), len(present) / len(sample)
    if isinstance(sample, PrimitiveVector):
        numbers = sample.values.view(np.int64) if sample.values.dtype.kind == "f" else sample.values
    elif isinstance(sample, DictionaryVector):
        numbers = sample.codes
    else:
        return min(mixed, _BITS_PER_LISTED_ROW * filled)
    numbers, rows = numbers[present].astype(np.int64), rows[present]
    lag = min(BLOCK // 2, len(numbers) - 1)
    slope = int(
        np.median((numbers[lag:] - numbers[: len(numbers) - lag]) / max(lag, 1)).round().clip(-(2**62), 2**62)
    )
    bits = min(sample_bits(numbers), sample_bits(numbers - slope * rows))
    return bits * filled + min(mixed * (1 + bits * (1 - filled)), _BITS_PER_LISTED_ROW * filled)


def edge_column_bytes(edges: SortedEdges, nodes: np.ndarray) -> int:
    """As `node_column_bytes` for a layer's properties, which lie in the order of sources and then targets."""
    offsets, targets = edges.rows
    if not edges.columns or not len(targets):
        return 0
    numbers = np.zeros(edges.rows.size, np.int64)
    numbers[nodes] = np.arange(len(nodes))
    firsts, rows = offsets_of(edges.rows.lengths()[nodes]), sampled_rows(len(targets))
    owners = firsts.searchsorted(rows, "right") - 1
    sources, places = np.unique(owners, return_inverse=True)
    starts, items = ranges(offsets[nodes[sources]], offsets[nodes[sources] + 1])
    codes = np.repeat(sources, np.diff(starts)) << 32 | numbers[targets[items]]
    chosen = items[np.argsort(codes, kind="stable")[starts[places] + rows - firsts[owners]]]
    bits = sum(_bits_per_row(column.take(chosen), rows) for column in edges.columns.values())
    return int(bits * len(targets) / 8)


def committed_node_bytes(snapshot: Snapshot) -> int:
    """The node columns that are in the file. A renumbering leaves their space unused, unless it compacts."""
    tables = (table for family, _, table in snapshot.state.tables() if family != "layers")
    return sum(s.size for table in tables for s in table.segments.values() if isinstance(s.source, Lease))
