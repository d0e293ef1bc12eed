"""METIS graphs: a line of `nodes edges [format [constraints]]`, then one line of neighbours for each node.

Nodes are numbered from 1. A blank line is a node without neighbours. Each edge is listed at both ends and
handed on once, so the two listings are checked against each other and against the declared count.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gstore.formats.batches import EdgeBatch, GraphBatch, NodeBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import COLUMN_LIMIT
from gstore.formats.source import Source
from gstore.formats.tables.batching import numbered_nodes, typed_keys
from gstore.formats.tables.words import Words, split_words
from gstore.formats.text import Chunk, read_chunks

_ADVICE = "if this is not a METIS file, give its format, such as 'edgelist' or 'adjlist'"
_HEADER = re.compile(r"\s*([0-9]{1,18})\s+([0-9]{1,18})(?:\s+([01]{1,3})(?:\s+([0-9]{1,4}))?)?\s*")


class _Header(NamedTuple):
    line: int
    nodes: int
    edges: int
    node_columns: list[str]
    has_weights: bool


def read_metis(source: Source, context: Context) -> Iterator[GraphBatch]:
    header, chunks = _read_header(read_chunks(source, context), context)
    done = entries = loops = imbalance = 0
    for chunk in chunks:
        part = split_words(chunk)
        if len(surplus := part.owners[part.owners >= header.nodes - done]):
            raise context.error(
                f"there are more lines than the {header.nodes:,} nodes declared", part.lines[surplus[0]]
            )
        part = part._replace(lines=part.lines[: header.nodes - done])
        properties, owners, targets, weights = _split_lines(part, header, context)
        sources = owners + done + 1
        yield NodeBatch(typed_keys(np.arange(len(part.lines)) + done + 1, context), (), properties)
        once = (sources <= targets) | bool(context.directed)
        weight = {} if weights is None else {"weight": pa.array(weights[once])}
        yield EdgeBatch(
            typed_keys(sources[once], context),
            typed_keys(targets[once], context),
            weight,
            directed=bool(context.directed),
        )
        done += len(part.lines)
        entries += len(targets)
        loops += int(np.sum(sources == targets))
        imbalance += _imbalance(sources, targets, weights)
    if header.edges not in (entries / 2, (entries + loops) / 2):
        cause = f"{header.edges:,} edges are declared, but {entries / 2:,.1f} are listed".replace(".0 ", " ")
        raise context.error(f"{cause}; {_ADVICE}", header.line)
    if imbalance % 2**64:
        raise context.error("some edge is not listed at both of its ends, or with two different weights")
    if done < header.nodes:
        # Editors drop blank lines at the end. All edges are accounted for, so these nodes have none.
        if header.node_columns:
            raise context.error(
                f"{header.nodes:,} nodes are declared, but only {done:,} are listed", header.line
            )
        yield from numbered_nodes(done + 1, header.nodes - done, context)


def _read_header(chunks: Iterator[Chunk], context: Context) -> tuple[_Header, Iterator[Chunk]]:
    for chunk in chunks:
        for line, text in chunk.lines():
            if not text.strip() or text.lstrip().startswith(("%", "#")):
                continue
            if not (match := _HEADER.fullmatch(text)):
                cause = f"expected the numbers of nodes and edges, but found {quoted(text)}"
                raise context.error(f"{cause}; {_ADVICE}", line)
            has_sizes, has_node_weights, has_weights = (digit == "1" for digit in (match[3] or "").zfill(3))
            count = min(int(match[4] or 1), COLUMN_LIMIT) * has_node_weights
            columns = ["size"] * has_sizes + (
                ["weight"] if count == 1 else [f"weight{i + 1}" for i in range(count)]
            )
            context.require_nodes(int(match[1]), line)
            header = _Header(line, int(match[1]), int(match[2]), columns, has_weights)
            return header, itertools.chain([chunk.from_line(line + 1)], chunks)
    raise context.error("the file is empty")


def _split_lines(
    part: Words, header: _Header, context: Context
) -> tuple[dict[str, pa.Array], np.ndarray, np.ndarray, np.ndarray | None]:
    """The nodes' properties; and for each neighbour the position of its line, itself, and its weight."""
    counts = part.counts()
    leading, step = len(header.node_columns), 1 + header.has_weights
    if np.any(is_short := (counts < leading) | ((counts - leading) % step != 0)):
        raise context.error(
            "a weight is missing, which the format code promises", part.lines[np.argmax(is_short)]
        )
    places = part.places()
    properties = {
        name: pa.array(part.where(places == at).numbers(context))
        for at, name in enumerate(header.node_columns)
    }
    is_target = (places >= leading) & ((places - leading) % step == 0)
    targets, owners = part.where(is_target).integers(context), part.owners[is_target]
    if np.any(is_stray := (targets < 1) | (targets > header.nodes)):
        at = int(np.argmax(is_stray))
        cause = f"there is no node {targets[at]}: they are numbered 1 to {header.nodes}"
        raise context.error(f"{cause}; {_ADVICE}", part.lines[owners[at]])
    return (
        properties,
        owners,
        targets,
        part.where((places >= leading) & ~is_target).numbers(context) if header.has_weights else None,
    )


def _imbalance(sources: np.ndarray, targets: np.ndarray, weights: np.ndarray | None) -> int:
    """A hash of the entries, in which the two listings of an edge cancel."""
    mixed = (np.minimum(sources, targets) << 32 | np.maximum(sources, targets)).view(np.uint64)
    bits = np.uint64(0) if weights is None else weights.astype(np.float64).view(np.uint64)
    for addend in (np.uint64(0), bits, bits >> np.uint64(32)):
        mixed = (mixed + addend) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return int(mixed[sources < targets].sum()) - int(mixed[sources > targets].sum())
