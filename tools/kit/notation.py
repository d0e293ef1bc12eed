"""The kit's notation for values, and one hashable form in which its values and gstore's are compared."""

import datetime
import math
import re
from collections import Counter
from typing import NamedTuple

import gstore

_TOKEN = re.compile(
    r"\s*('(?:[^'\\]|\\.)*'|`[^`]*`|<-|->|-?(?:\d*\.)?\d+(?:[eE][+-]?\d+)?|-Inf|\w+|\S)", re.S
)
_WORDS = {"null": None, "true": True, "false": False, "NaN": math.nan, "Inf": math.inf, "-Inf": -math.inf}


class Element(NamedTuple):
    """A node with its labels, a relationship with its type, or a path with its parts and arrows."""

    kind: str
    names: tuple
    content: object


def read_value(text):
    tokens = _TOKEN.findall(text)[::-1]
    value = _value(tokens)
    if tokens:
        raise ValueError(f"cannot read the value {text!r}")
    return value


def _value(tokens):
    token = tokens.pop()
    if token == "(" or (token == "[" and tokens[-1] == ":"):
        names = []
        while tokens[-1] == ":":
            tokens.pop()
            names.append(tokens.pop().strip("`"))
        properties = _value(tokens) if tokens[-1] == "{" else {}
        tokens.pop()
        return Element("node" if token == "(" else "relationship", tuple(sorted(names)), properties)
    if token == "[":
        return _separated(tokens, "]", _value)
    if token == "{":
        return dict(_separated(tokens, "}", _entry))
    if token == "<":
        parts, arrows = [_value(tokens)], []
        while (arrow := tokens.pop()) != ">":
            parts.append(_value(tokens))
            tokens.pop()
            parts.append(_value(tokens))
            arrows.append(arrow == "-")
        return Element("path", tuple(arrows), parts)
    if token[0] == "'":
        return re.sub(r"\\(['\\])", r"\1", token[1:-1])
    return _WORDS[token] if token in _WORDS else int(token) if token.lstrip("-").isdigit() else float(token)


def _entry(tokens):
    key, _ = tokens.pop().strip("`"), tokens.pop()
    return key, _value(tokens)


def _separated(tokens, closer, read):
    items = []
    while tokens[-1] != closer:
        items.append(read(tokens))
        if tokens[-1] == ",":
            tokens.pop()
    tokens.pop()
    return items


def comparable(value, unordered_lists=False):
    """Equal only for values of the same type, so that 1, 1.0 and true stay apart."""
    value = _in_notation(value)
    if isinstance(value, Element):
        return value.kind, value.names, comparable(value.content, unordered_lists and value.kind != "path")
    if isinstance(value, dict):
        return "map", frozenset((key, comparable(item, unordered_lists)) for key, item in value.items())
    if isinstance(value, list):
        items = tuple(comparable(item, unordered_lists) for item in value)
        return "list", frozenset(Counter(items).items()) if unordered_lists else items
    return type(value).__name__, value if value == value else "NaN"


def _in_notation(value):
    if isinstance(value, gstore.Node):
        return Element("node", value.labels, value.properties)
    if isinstance(value, gstore.Edge):
        return Element("relationship", (value.layer,), value.properties)
    if isinstance(value, gstore.Path):
        arrows = tuple(edge.source == node for edge, node in zip(value.edges, value.nodes, strict=False))
        steps = zip(value.edges, value.nodes[1:], strict=True)
        return Element("path", arrows, [value.nodes[0], *(part for step in steps for part in step)])
    if isinstance(value, datetime.datetime):
        unit = "minutes" if not (value.second or value.microsecond) else "auto"
        return value.isoformat(
            timespec="milliseconds" if value.microsecond % 1000 == 0 < value.microsecond else unit
        ).replace("+00:00", "Z")
    return value.isoformat() if isinstance(value, datetime.date) else value
