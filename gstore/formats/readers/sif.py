"""Cytoscape's simple interaction format: lines of `source relation target [target ...]`, or of a lone node.

The relation is the layer. If the file has tabs, only they separate, and names may hold spaces.
"""

import re
from collections.abc import Iterator

import numpy as np

from gstore.formats.batches import GraphBatch
from gstore.formats.context import ROWS_ADVICE, Context
from gstore.formats.source import Source
from gstore.formats.tables.batching import keyed_edges, keyed_nodes
from gstore.formats.tables.roles import are_twin_names, ends_by_name, may_name_an_end
from gstore.formats.tables.rows import RowBatch
from gstore.formats.tables.words import split_words
from gstore.formats.text import read_chunks

_SHORT = f"expected a source, a relation and targets, but found two fields; {ROWS_ADVICE}"


def read_sif(source: Source, context: Context) -> Iterator[GraphBatch]:
    by_tabs, is_first = context.separator == "\t", True
    for chunk in read_chunks(source, context):
        by_tabs |= context.separator is None and re.search(rb"\S *\t+ *\S", chunk.data) is not None
        part = split_words(chunk, by_tabs=by_tabs, comment="^[#%]+( |$)")
        if is_first and len(part.owners):
            is_first, is_top = False, part.owners == part.owners[0]
            names = part.where(is_top).words[:8].to_pylist()
            if context.header or (context.header is None and _is_header(names)):
                context.note(f"line {part.lines[part.owners[0]]} was passed over as the header")
                part = part.where(~is_top)
        counts, places = part.counts(), part.places()
        context.reject((line, _SHORT) for line in part.lines[counts == 2].tolist())
        lone = part.where(counts[part.owners] == 1)
        yield from keyed_nodes(lone.words, lone.lines[lone.owners], context)
        targets = np.flatnonzero(places >= 2)
        sources = targets - places[targets]
        columns = [part.words.take(at) for at in (sources, targets, sources + 1)]
        yield from keyed_edges(RowBatch(columns, part.lines[part.owners[targets]]), context)
    if is_first:
        raise context.error("the file holds no rows")


def _is_header(names: list[str]) -> bool:
    if len(names) < 3:
        return False
    is_numbered = are_twin_names(names[0], names[2]) and not may_name_an_end(names[1].split("_")[0])
    return is_numbered or ends_by_name(names) == (0, 2)
