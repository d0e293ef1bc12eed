"""Triples of head, relation and tail, as a table or as N-Triples. The relation is the layer.

In N-Triples a key or a layer is the whole IRI, without its brackets. A triple that ends in a literal is no
edge, but a property of its subject, named by the predicate.
"""

import contextlib
import datetime
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.detection import N_TRIPLES
from gstore.formats.encodings import opening_text
from gstore.formats.readers.delimited import read_edges
from gstore.formats.source import Source
from gstore.formats.tables.batching import keyed_edges
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.tables.rows import RowBatch, mask_of
from gstore.formats.tables.sniffer import open_table
from gstore.formats.text import read_chunks

_TERM = r"<[^<>]*>|_:[^\s<>]*[^\s<>.]"
_STATEMENT = (
    rf"^(?P<subject>{_TERM})\s*(?P<predicate><[^<>]+>)\s*"
    rf'(?:(?P<object>{_TERM})|"(?P<text>(?:[^"\\]|\\.)*)"(?:\^\^<(?P<type>[^<>]*)>|@(?P<language>[\w-]+))?)'
    rf"\s*(?P<graph>{_TERM})?\s*\.\s*(?:#.*)?$"
)
_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|U(00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4})|([tbnrf\"'\\]))")
_CONTROLS = dict(zip("tbnrf", "\t\b\n\r\f", strict=True))
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["integer", "int", "long", "short", "nonNegativeInteger", "positiveInteger"], int),
    **dict.fromkeys(["decimal", "double", "float"], float),
    "boolean": {"true": True, "1": True, "false": False, "0": False}.__getitem__,
    "date": datetime.date.fromisoformat,
    "dateTime": datetime.datetime.fromisoformat,
}
_BYTES_PER_LITERAL = 400

# For each predicate, the values of each subject.
Literals = dict[str, dict[str, list[Any]]]


def read_triples(source: Source, context: Context) -> Iterator[GraphBatch]:
    if re.match(N_TRIPLES, opening_text(source, context)) or source.inner_name.endswith((".nt", ".nq")):
        context.refuse_columns("N-Triples")
        return _read_statements(source, context)
    return read_edges(open_table(read_chunks(source, context), context), context, as_triples=True)


def _read_statements(source: Source, context: Context) -> Iterator[GraphBatch]:
    literals: Literals = {}
    memory = context.counter("holding the literals of")
    for chunk in read_chunks(source, context):
        texts = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([chunk.data.decode()]), "\n").values[:-1])
        rows = RowBatch([texts], chunk.line + np.arange(len(texts)))
        rows.keep(~mask_of(pc.match_substring_regex(texts, "^(#|$)")))
        rows.columns.append(pc.extract_regex(rows.columns[0], _STATEMENT))
        rows.drop(mask_of(rows.columns[1].is_null()), functools.partial(_malformed, rows.columns[0]))
        context.reject(rows.faults)
        *terms, texts, types, languages, graphs = rows.columns[1].flatten()
        subjects, predicates, objects = (_unescaped(pc.utf8_trim(term, "<>")) for term in terms)
        for part, what in ((languages, "the languages of literals"), (graphs, "the names of graphs")):
            if pc.not_equal(part, "").true_count:
                context.note(f"left out {what}")
        is_literal = mask_of(pc.equal(terms[2], ""))
        edges = RowBatch([subjects, objects, predicates], rows.lines)
        edges.keep(~is_literal)
        yield from keyed_edges(edges, context)
        columns = [x.filter(is_literal) for x in (subjects, predicates, _unescaped(texts), types)]
        memory.add(_BYTES_PER_LITERAL * len(columns[0]) + 2 * (columns[0].nbytes + columns[2].nbytes))
        for subject, predicate, text, kind in zip(*(x.to_pylist() for x in columns), strict=True):
            literals.setdefault(predicate, {}).setdefault(subject, []).append(_value(text, kind))
    yield from _properties(literals, context)


def _malformed(texts: pa.Array, row: int) -> str:
    return f"expected `<subject> <predicate> <object> .`, but found {quoted(texts[row].as_py())}"


def _unescaped(texts: pa.Array) -> pa.Array:
    has_escapes = pc.match_substring(texts, "\\")
    if not has_escapes.true_count:
        return texts
    plain = (_ESCAPE.sub(_character, text) for text in texts.filter(has_escapes).to_pylist())
    # Some writers spell a character past U+FFFF as two surrogates.
    joined = [text.encode("utf-16", "surrogatepass").decode("utf-16", "replace") for text in plain]
    return pc.replace_with_mask(texts, has_escapes, pa.array(joined, pa.string()))


def _character(escape: re.Match[str]) -> str:
    return _CONTROLS.get(escape[3], escape[3]) if escape[3] else chr(int(escape[1] or escape[2], 16))


def _value(text: str, datatype: str) -> Any:
    """A literal that its type does not fit stays text, as in RDF."""
    with contextlib.suppress(KeyError, ValueError):
        value = _PARSERS[datatype.removeprefix("http://www.w3.org/2001/XMLSchema#")](text)
        return text if type(value) is int and abs(value) >= 2**63 else value
    return text


def _properties(literals: Literals, context: Context) -> Iterator[GraphBatch]:
    """A predicate that gives some subject several values gives each a list."""
    if literals:
        context.note("triples that end in a literal became properties of their subjects")
    records: dict[str, dict[str, Any]] = {}
    for predicate, by_subject in literals.items():
        lists = [list(dict.fromkeys(values)) for values in by_subject.values()]
        has_many = max(map(len, lists)) > 1
        for subject, values in zip(by_subject, lists, strict=True):
            records.setdefault(subject, {})[predicate] = values if has_many else values[0]
    elements = ElementBuffer(context, from_text=True)
    for subject, record in records.items():
        elements.add_node(1, subject, (), record)
        yield from elements.flush_if_full()
    yield from elements.flush()
