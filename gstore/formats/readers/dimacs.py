"""The graphs of the DIMACS and PACE challenges: a line `p problem nodes edges`, and then a line for each
edge.

    c a comment
    p sp 3 2
    a 1 2 7        an arc, with a weight; in a flow problem with a lower bound, a capacity and a cost
    e 2 3          an undirected edge, which PACE writes without the letter
    n 1 s          a value of a node

Nodes are numbered from 1.
"""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import EdgeBatch, GraphBatch, NodeBatch
from gstore.formats.context import Context, quoted
from gstore.formats.source import Source
from gstore.formats.tables.batching import no_edges, typed_keys
from gstore.formats.tables.numerals import plain_numbers
from gstore.formats.tables.words import Words, split_words
from gstore.formats.text import Chunk, read_chunks

_COMMENT = r"^([#%]|c(\s|$))"
_PROBLEM = re.compile(r"p\s+([A-Za-z]\w*)\s+([0-9]{1,18})\s+([0-9]{1,18})")
_EDGE_VALUES = {0: [], 1: ["weight"], 2: ["weight", "time"], 3: ["lower", "capacity", "cost"]}


def read_dimacs(source: Source, context: Context) -> Iterator[GraphBatch]:
    line, nodes, edges, chunks = _read_problem(read_chunks(source, context), context)
    has_line, listed, directions = np.zeros(nodes + 1, np.bool_), 0, set()
    for chunk in chunks:
        for letter, part in _by_letter(split_words(chunk, comment=_COMMENT)):
            if letter in ("a", "e", ""):
                directions.add(letter == "a")
                if len(directions) > 1:
                    raise context.error("the file has both arcs and edges", part.lines[part.owners[0]])
                listed += len(batch := _edges(part, nodes, letter == "a", context))
                yield batch
            elif letter == "n":
                has_line[keys := _numbers_of_nodes(part.where(part.places() == 0), nodes, context)] = True
                yield NodeBatch(typed_keys(keys, context), (), _node_values(part))
            elif letter == "p":
                raise context.error(
                    "a second graph begins here; save each in a file of its own", part.lines[part.owners[0]]
                )
            else:
                context.note_left_out("the lines that begin with", [letter])
    yield NodeBatch(typed_keys(np.flatnonzero(~has_line[1:]) + 1, context))
    # Undirected edges are often counted at both ends, or listed so.
    if edges not in (listed, *([] if True in directions else [2 * listed, listed / 2])):
        cause = f"{edges:,} edges are declared, but {listed:,} are listed"
        if listed < edges:
            context.reject([(line, f"{cause}; if none is missing, give on_error='skip'")])
        context.note(cause)
    if not listed:
        yield no_edges(context)


def _read_problem(chunks: Iterator[Chunk], context: Context) -> tuple[int, int, int, Iterator[Chunk]]:
    for chunk in chunks:
        for line, text in chunk.lines():
            if not (text := text.strip()) or re.match(_COMMENT, text):
                continue
            if not (problem := _PROBLEM.fullmatch(text)):
                raise context.error(f"expected a line like 'p edge 3 2', but found {quoted(text)}", line)
            if problem[1] in ("cnf", "wcnf", "sat"):
                raise context.error("this DIMACS file holds a formula, and not a graph", line)
            context.require_nodes(int(problem[2]), line)
            return (
                line,
                int(problem[2]),
                int(problem[3]),
                itertools.chain([chunk.from_line(line + 1)], chunks),
            )
    raise context.error("there is no line like 'p edge 3 2'")


def _by_letter(part: Words) -> Iterator[tuple[str, Words]]:
    """The lines that begin with each word, without it. Those that begin with a number come under ""."""
    is_first = part.places() == 0
    firsts = part.words.filter(is_first)
    letters = pc.if_else(
        pc.ascii_is_decimal(firsts), "", pc.utf8_slice_codeunits(firsts, 0, 1)
    ).dictionary_encode()
    codes = letters.indices.to_numpy()[np.cumsum(is_first) - 1]
    for code, letter in enumerate(letters.dictionary.to_pylist()):
        # A letter that is alone on its line stays, and is then refused as no number.
        is_dropped = is_first & (part.counts()[part.owners] > 1) & bool(letter)
        yield letter, part.where((codes == code) & ~is_dropped)


def _numbers_of_nodes(part: Words, nodes: int, context: Context) -> np.ndarray:
    numbers = part.integers(context)
    if np.any(is_stray := (numbers < 1) | (numbers > nodes)):
        at = int(np.argmax(is_stray))
        raise context.error(
            f"there is no node {numbers[at]}: they are numbered 1 to {nodes}", part.lines[part.owners[at]]
        )
    return numbers


def _edges(part: Words, nodes: int, directed: bool, context: Context) -> EdgeBatch:
    widths, places = part.counts()[part.owners], part.places()
    if widths[0] - 2 not in _EDGE_VALUES or np.any(widths != widths[0]):
        cause = "expected two nodes and up to three values, as many on each line"
        raise context.error(cause, part.lines[part.owners[np.argmax(widths != widths[0])]])
    sources, targets = (
        typed_keys(_numbers_of_nodes(part.where(places == at), nodes, context), context) for at in (0, 1)
    )
    names = enumerate(_EDGE_VALUES[widths[0] - 2], 2)
    values = {name: pa.array(part.where(places == at).numbers(context)) for at, name in names}
    return EdgeBatch(sources, targets, values, directed=directed)


def _node_values(part: Words) -> dict[str, pa.Array]:
    """A weight, a supply, or the `s` and `t` that mark the terminals of a flow."""
    places = np.flatnonzero(part.places() == 0)
    values = part.words.take(pa.array(places + 1, mask=part.counts()[part.owners[places]] < 2))
    plain = plain_numbers(values)
    return {"value": values if plain is None else plain.numbers}
