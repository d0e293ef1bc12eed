"""Graphviz's DOT language. A node's name is its key, and attributes are properties.

Defaults from `node [...]` and `edge [...]` hold from there to the end of their subgraph. Subgraphs are
flattened; as the end of an edge, one stands for all its nodes. DOT has only text, so an attribute becomes
numbers if all its values are. pydot is not used: it reads some hundred edges a second, and its time doubles
with each level of subgraphs.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from gstore.errors import InputError
from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import FIELD_LIMIT, FIELD_TOO_LONG
from gstore.formats.source import Source
from gstore.formats.tables.batching import no_edges
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.text import read_text

_DEPTH_LIMIT = 64
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_TOKEN = re.compile(
    r"(?:\s++|(?://|#)[^\n]*+|/\*(?s:.*?)\*/)*+"
    r'(?:(->|--|[{}\[\]=;,:+<])|"((?:[^"\\]++|\\(?s:.))*+)"|(-?[\w.\x80-\U0010ffff]++)|(\Z)|())'
)
_BRACKET = re.compile("[<>]")
_BYTES_PER_ELEMENT, _BYTES_PER_ATTRIBUTE = 400, 64

Attributes = dict[str, str]


class _Token(NamedTuple):
    """`kind` is a mark, a keyword, "name" or "end"."""

    kind: str
    text: str
    line: int


def read_dot(source: Source, context: Context) -> Iterator[GraphBatch]:
    graph = _DotParser(read_text(source, context), context)
    graph.parse()
    context.note_left_out("these parts of the file", graph.left_out)
    elements = ElementBuffer(context, from_text=True, is_untyped=lambda _: True)
    for key, (line, attributes) in graph.nodes.items():
        elements.add_node(line, key, (), _properties(attributes))
        yield from elements.flush_if_full()
    for line, ends, attributes in graph.edges.values():
        elements.add_edge(line, ends, None, graph.directed, _properties(attributes))
        yield from elements.flush_if_full()
    yield from elements.flush()
    if not graph.edges:
        yield no_edges(context, graph.directed)


def _properties(attributes: Attributes) -> Attributes:
    r"""`\N` is Graphviz's default label: the node's name."""
    return {name: text for name, text in attributes.items() if text not in ("", r"\N")}


def _tokens(text: str, context: Context) -> Iterator[_Token]:
    position, line, counted = 0, 1, 0
    while match := _TOKEN.match(text, position):
        mark, string, word, end, _ = match.groups()
        start, position = match.start(match.lastindex or 0), match.end()
        line, counted = line + text.count("\n", counted, start), start
        if mark == "<":
            position = _end_of_html(text, start, line, context)
            mark, word, string = None, None, text[start + 1 : position - 1]
        elif string is not None:
            string = string.replace("\\\n", "").replace('\\"', '"')
        if position - start > FIELD_LIMIT:
            raise context.error(FIELD_TOO_LONG, line)
        if end is not None:
            yield from itertools.repeat(_Token("end", "the end of the file", line))
        elif string is not None:
            yield _Token("name", string, line)
        elif word:
            yield _Token(word.lower() if word.lower() in _KEYWORDS else "name", word, line)
        elif mark:
            yield _Token(mark, mark, line)
        else:
            found = text[position : position + 80].split("\n")[0]
            raise context.error(
                f"this is not DOT, or a quote or comment is not closed: {quoted(found)}", line
            )


def _end_of_html(text: str, start: int, line: int, context: Context) -> int:
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        if not (depth := depth + (1 if bracket[0] == "<" else -1)):
            return bracket.end()
    raise context.error("a label in angle brackets is not closed", line)


class _DotParser:
    """Recursive descent. A later statement may add to any node, and in a strict graph to any edge."""

    def __init__(self, text: str, context: Context) -> None:
        self.nodes: dict[str, tuple[int, Attributes]] = {}
        self.edges: dict[object, tuple[int, tuple[str, str], Attributes]] = {}
        self.directed = True
        self.left_out: dict[str, None] = {}
        self._is_strict = False
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._context = context
        self._memory = context.counter("holding the graph of")
        self._memory.add(2 * len(text))
        self._tokens = _tokens(text, context)
        self._next = next(self._tokens)

    def _accept(self, *kinds: str) -> _Token | None:
        if self._next.kind not in kinds:
            return None
        token, self._next = self._next, next(self._tokens)
        return token

    def _expect(self, what: str, *kinds: str) -> _Token:
        if (token := self._accept(*kinds)) is None:
            found = self._next.text if self._next.kind == "end" else quoted(self._next.text)
            raise self._error(f"expected {what}, but found {found}")
        return token

    def _error(self, cause: str) -> InputError:
        return self._context.error(cause, self._next.line)

    def _name(self) -> str:
        parts = [self._expect("a name", "name").text]
        while self._accept("+"):
            parts.append(self._expect("text", "name").text)
        return "".join(parts)

    def parse(self) -> None:
        self._is_strict = bool(self._accept("strict"))
        self.directed = self._expect("'graph' or 'digraph'", "graph", "digraph").kind == "digraph"
        self._accept("name")
        self._block({"node": {}, "edge": {}}, 1)
        self._accept(";")
        if self._next.kind in ("strict", "graph", "digraph"):
            raise self._error("a second graph begins here; save each in a file of its own")
        self._expect("the end of the file", "end")

    def _block(self, inherited: dict[str, Attributes], depth: int) -> dict[str, None]:
        """The statements between braces. Returns the nodes that they name."""
        if depth > _DEPTH_LIMIT:
            raise self._error(f"subgraphs are nested deeper than the limit of {_DEPTH_LIMIT}")
        self._expect("'{'", "{")
        defaults, members = dict(inherited), dict[str, None]()
        while not self._accept("}"):
            if target := self._accept("node", "edge"):
                defaults[target.kind] = defaults[target.kind] | self._attributes()
            elif self._accept("graph"):
                self.left_out |= dict.fromkeys(f"the graph's {name}" for name in self._attributes())
            elif not self._accept(";", ","):
                members |= self._statement(defaults, depth)
        return members

    def _attributes(self) -> Attributes:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                attributes[name] = self._name() if self._accept("=") else "true"
                self._accept(",", ";")
        return attributes

    def _statement(self, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        line, is_subgraph = self._next.line, self._next.kind != "name"
        name = None if is_subgraph else self._name()
        if name is not None and self._accept("="):
            self._name()
            self.left_out[f"the graph's {name}"] = None
            return {}
        groups = [self._end(name, defaults, depth)]
        while arrow := self._accept("->", "--"):
            if (arrow.kind == "->") != self.directed:
                raise self._context.error(
                    f"{arrow.text} cannot join nodes in a {'di' * self.directed}graph", arrow.line
                )
            groups.append(self._end(None, defaults, depth))
        attributes = self._attributes()
        for key in groups[0] if len(groups) == 1 and not is_subgraph else ():
            self._memory.add(_BYTES_PER_ATTRIBUTE * len(attributes))
            self.nodes[key][1].update(attributes)
        for sources, targets in itertools.pairwise(groups):
            self._add_edges(line, sources, targets, defaults["edge"], attributes)
        return {key: None for group in groups for key in group}

    def _end(self, name: str | None, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        """A subgraph, or nodes between commas, of which the first `name` may have been read."""
        if name is None and self._next.kind in ("subgraph", "{"):
            if not (self._accept("subgraph") and (title := self._accept("name"))):
                return self._block(defaults, depth + 1)
            self.left_out["the names of subgraphs"] = None
            members = self._subgraphs.setdefault(title.text, {})
            members |= self._block(defaults, depth + 1) if self._next.kind == "{" else {}
            return dict(members)
        keys: dict[str, None] = {}
        while not keys or (self._accept(",") and self._next.kind == "name"):
            line, key, name = self._next.line, self._name() if name is None else name, None
            while self._accept(":"):
                self._name()
                self.left_out["ports"] = None
            if key not in self.nodes:
                self._memory.add(_BYTES_PER_ELEMENT + _BYTES_PER_ATTRIBUTE * len(defaults["node"]))
                self.nodes[key] = line, dict(defaults["node"])
            keys[key] = None
        return keys

    def _add_edges(
        self,
        line: int,
        sources: dict[str, None],
        targets: dict[str, None],
        defaults: Attributes,
        own: Attributes,
    ) -> None:
        size = _BYTES_PER_ELEMENT + _BYTES_PER_ATTRIBUTE * (len(defaults) + len(own))
        self._memory.add(size * len(sources) * len(targets))
        self._context.budget.check()
        for ends in itertools.product(sources, targets):
            identity = (ends if self.directed else frozenset(ends)) if self._is_strict else len(self.edges)
            self.edges.setdefault(identity, (line, ends, dict(defaults)))[2].update(own)
