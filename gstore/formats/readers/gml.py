"""GML files: nested lists of keys and values. A node's `id` is its key; its other attributes are properties.

A nested list spreads into properties like `graphics.x`, and a repeated attribute becomes a list.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

from gstore.formats.batches import EdgeBatch, GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import FIELD_LIMIT, FIELD_TOO_LONG
from gstore.formats.source import Source
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.tables.numerals import MAY_BE_THOUSANDS
from gstore.formats.text import read_text

_DEPTH_LIMIT = 32
_GAP = r"(?:\s++|#[^\n]*+)*+"
_ENTRY = re.compile(rf'{_GAP}(?:(\])|([^\W\d][\w.-]*+){_GAP}(?:(\[)|"([^"]*+)"|([^\s\[\]"]++))|(\Z)|())')
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_REAL = re.compile(r"[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[-+]?[0-9]++)?|inf|nan)", re.IGNORECASE)
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|\w{2,8});")
_SPELLED = ("id", "source", "target")  # Keys keep their spelling.
_LIST_MARKER = "_networkx_list_start"

Attributes = dict[str, Any]


def read_gml(source: Source, context: Context) -> Iterator[GraphBatch]:
    elements = ElementBuffer(context, from_text=True)
    batches: list[GraphBatch] = []
    graph: Attributes | None = None
    for line, name, attributes in _lists(read_text(source, context, by_lines=True), context):
        if name == "node":
            elements.add_node(line, attributes.pop("id", None), (), attributes)
        elif name == "edge":
            ends = attributes.pop("source", None), attributes.pop("target", None)
            elements.add_edge(line, ends, None, None, attributes)
        elif graph is None:
            graph = attributes
        else:
            raise context.error("a second graph begins here; save each in a file of its own", line)
        batches += elements.flush_if_full()
    if graph is None:
        raise context.error("there is no `graph [ ... ]` in this file")
    context.note_left_out(
        "the graph's own attributes", (x for x in graph if x not in ("directed", "multigraph"))
    )
    # `directed` may stand after the edges, so no batch goes out before the end.
    for batch in [*batches, *elements.flush()]:
        if isinstance(batch, EdgeBatch):
            batch.directed = str(graph.get("directed")).lower() in ("1", "true")
        yield batch


def _lists(text: str, context: Context) -> Iterator[tuple[int, str, Attributes]]:
    """The line, the name and the attributes of each node, edge and graph, as it closes."""
    stack: list[tuple[int, str, Attributes]] = [(1, "", {})]
    line, counted = 1, 0
    for match in _ENTRY.finditer(text):
        closes, name, opens, string, word, at_end, broken = match.groups()
        if string is None and word is None:
            line += text.count("\n", counted, match.end())
            counted = match.end()
        if opens:
            if len(stack) > _DEPTH_LIMIT:
                raise context.error(f"lists are nested deeper than the limit of {_DEPTH_LIMIT}", line)
            stack.append((line, name, {}))
        elif closes and len(stack) > 1:
            closed = stack.pop()
            path = [entry[1].lower() for entry in (*stack[1:], closed)]
            if path in (["graph"], ["graph", "node"], ["graph", "edge"]):
                yield closed[0], path[-1], closed[2]
            else:
                _add(stack[-1][2], closed[1], closed[2])
        elif name:
            if len(string or word or "") > FIELD_LIMIT or (
                word and "," in word and not _is_real(word, context)
            ):
                cause = (
                    FIELD_TOO_LONG
                    if word is None or len(word) > 99
                    else f"{quoted(word)} is not a GML number"
                )
                raise context.error(cause, line + text.count("\n", counted, match.end(2)))
            _add(stack[-1][2], name, _value(name, string, word))
        elif at_end is None:
            found = "]" if broken is None else text[match.end() : match.end() + 80].split("\n")[0]
            raise context.error(f"expected a key and its value, but found {quoted(found)}", line)
    if len(stack) > 1:
        raise context.error(f"the list {quoted(stack[-1][1])} is never closed", stack[-1][0])


def _is_real(word: str, context: Context) -> bool:
    """Whether a word with a comma is a number that was saved with a decimal comma."""
    is_clear = context.decimal == "," or not MAY_BE_THOUSANDS.fullmatch(word)
    return is_clear and _REAL.fullmatch(word.replace(",", ".")) is not None


def _value(name: str, string: str | None, word: str) -> Any:
    if string is not None:
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), string) if "&" in string else string
    if name in _SPELLED:
        return word
    if _INTEGER.fullmatch(word):
        return int(word)
    return float(word.replace(",", ".")) if _REAL.fullmatch(word.replace(",", ".")) else word


def _add(attributes: Attributes, name: str, value: Any) -> None:
    if value == _LIST_MARKER:
        attributes[name] = []
    elif name not in attributes:
        attributes[name] = value
    elif isinstance(value, dict):
        # A property cannot hold records, so the points of a line become lists of x and of y.
        for inner, part in value.items():
            if isinstance(attributes[name], dict):
                _add(attributes[name], inner, part)
    elif isinstance(attributes[name], list):
        attributes[name].append(value)
    else:
        attributes[name] = [attributes[name], value]
