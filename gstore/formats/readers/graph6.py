"""graph6 and sparse6, as nauty writes them: a line of printable characters for each undirected graph.

Nodes are numbered from 0. Where a file has several graphs, each is a layer, named by its number from 1.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from gstore.formats.batches import EdgeBatch, GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.source import Source
from gstore.formats.tables.batching import numbered_nodes, typed_keys
from gstore.formats.text import read_chunks

_LINE = re.compile(r"(?:>>(?:graph|sparse)6<<)?(:?)((~~[?-~]{6}|~[?-}][?-~]{2}|[?-}])[?-~]*)")
_BYTES_PER_ELEMENT = 700  # Of a node or an edge in NetworkX.


def read_graph6(source: Source, context: Context) -> Iterator[GraphBatch]:
    networkx = context.library("networkx", "graph6")
    lines = ((line, text.strip()) for chunk in read_chunks(source, context) for line, text in chunk.lines())
    lines = (entry for entry in lines if entry[1] and not re.fullmatch(r">>\w+<<|#.*", entry[1]))
    first, most = list(itertools.islice(lines, 2)), 0
    if not first:
        raise context.error("the file is empty")
    if len(first) > 1:
        context.note(
            "the file holds several graphs, so each is a layer on the same nodes, named by its number"
        )
    for number, (line, text) in enumerate(itertools.chain(first, lines), 1):
        context.budget.check()
        if not (match := _LINE.fullmatch(text)):
            raise context.error(f"expected a graph in graph6 or sparse6, but found {quoted(text)}", line)
        is_sparse, code = match[1], match[2].encode()
        digits = match[3][{1: 0, 4: 1, 8: 2}[len(match[3])] :]
        nodes = sum((ord(digit) - 63) << 6 * at for at, digit in enumerate(reversed(digits)))
        context.require_nodes(nodes, line)
        bits = np.unpackbits(np.frombuffer(code, np.uint8) - np.uint8(63))
        edges = 6 * len(code) // max(nodes.bit_length(), 1) if is_sparse else int(bits.sum())
        context.budget.require(_BYTES_PER_ELEMENT * (nodes + edges) + 64 * len(code), f"decoding line {line}")
        try:
            graph = (
                networkx.from_sparse6_bytes(b":" + code) if is_sparse else networkx.from_graph6_bytes(code)
            )
        except (networkx.NetworkXError, ValueError, IndexError) as error:
            raise context.error(f"the graph is damaged or cut short ({error})", line) from None
        ends = np.array(list(graph.edges()), np.int64).reshape(-1, 2)
        layer, most = str(number) if len(first) > 1 else None, max(most, nodes)
        yield EdgeBatch(typed_keys(ends[:, 0], context), typed_keys(ends[:, 1], context), {}, layer, False)
    yield from numbered_nodes(0, most, context)
