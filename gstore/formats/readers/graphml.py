"""GraphML, read as a stream. Nested graphs are flattened.

Labels and layers come from the data that TinkerPop (`labelV`, `labelE`) and Neo4j (`labels`, `label`) write.
Nothing outside the file is ever opened, and entities cannot grow by referring to one another.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from gstore.errors import InputError
from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import FIELD_LIMIT, FIELD_TOO_LONG
from gstore.formats.source import Source
from gstore.formats.tables.batching import one_direction_per_layer
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.text import count_lines, read_blocks

ENTITY_LIMIT = 1024
_DEPTH_LIMIT = 256

_TRUTHS = {"true": True, "false": False, "1": True, "0": False}
_PARSERS: dict[str, Callable[[str], Any]] = {
    "boolean": lambda text: _TRUTHS[text.lower()],
    **dict.fromkeys(["int", "integer", "long"], int),
    **dict.fromkeys(["float", "double"], float),
}


@dataclass
class _Key:
    name: str
    domain: str
    type: str
    default: Any = None


@dataclass
class _Element:
    """A node or an edge whose end tag has not come yet."""

    tag: str
    line: int
    attributes: dict[str, str]
    data: dict[str, Any] = field(default_factory=dict)
    fault: tuple[int, str] | None = None


def read_graphml(source: Source, context: Context) -> Iterator[GraphBatch]:
    return one_direction_per_layer(_Reader(context).batches(source), context)


class _Reader:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._elements = ElementBuffer(context, from_text=True)
        self._keys: dict[str, _Key] = {}
        self._key: _Key | None = None  # That of the open <key> or <data>.
        self._tags: list[str] = []
        self._open: list[_Element] = []
        self._directed = [True]  # The defaults of the open graphs.
        self._text: list[str] | None = None
        self._text_size = 0
        self._value_depth = 0  # The depth of the open <data> or <default>, or 0.
        self._blank_lines = 0
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._entity
        self._parser.SkippedEntityHandler = self._unknown_entity

    def batches(self, source: Source) -> Iterator[GraphBatch]:
        fed = 0
        try:
            for block, _ in read_blocks(source, self._context):
                if not fed:  # XML allows nothing before its declaration, but people paste it so.
                    self._blank_lines += count_lines(block[: len(block) - len(block.lstrip())])
                    block = block.lstrip()
                fed += len(block)
                self._parser.Parse(block)
                if fed - self._parser.CurrentByteIndex > 2 * FIELD_LIMIT:
                    raise self._error(FIELD_TOO_LONG)
                yield from self._elements.flush_if_full()
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = f"the XML is malformed or cut short: {expat.ErrorString(error.code)}"
            raise self._context.error(
                cause if fed else "the file is empty", error.lineno + self._blank_lines
            ) from None
        yield from self._elements.flush()

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _error(self, cause: str) -> InputError:
        return self._context.error(cause, self._line)

    def _entity(self, name: str, is_parameter: bool, value: str | None, *_: Any) -> None:
        if value is None or is_parameter or "&" in value or len(value) > ENTITY_LIMIT:
            limit = f"plain text within the limit of {ENTITY_LIMIT} characters, without entities or files"
            raise self._error(f"the XML entity {quoted(name)} must be {limit}")

    def _unknown_entity(self, name: str, _: bool) -> None:
        raise self._error(f"the XML entity {quoted(name)} is not defined in this file")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self._tags and tag != "graphml":
            raise self._error(f"this is XML, but not GraphML: it begins with {quoted(tag)}")
        if len(self._tags) >= _DEPTH_LIMIT:
            raise self._error(f"elements are nested deeper than the limit of {_DEPTH_LIMIT}")
        if max(map(len, attributes.values()), default=0) > FIELD_LIMIT:
            raise self._error(FIELD_TOO_LONG)
        self._tags.append(tag)
        if self._value_depth:
            # Of what yEd says about drawing an element, only its caption is kept.
            self._take_caption()
            self._text = [] if tag in ("NodeLabel", "EdgeLabel") else None
        elif tag in ("node", "edge"):
            self._open.append(_Element(tag, self._line, attributes))
        elif tag in ("data", "default"):
            if tag == "data":
                name = attributes.get("key", "")
                self._key = self._keys.get(name) or _Key(name, "", "string")
            self._text, self._text_size, self._value_depth = [], 0, len(self._tags)
        elif tag == "key":
            name = attributes.get("attr.name", attributes.get("id", ""))
            kind = "string" if "attr.list" in attributes else attributes.get("attr.type", "string").lower()
            self._key = self._keys[attributes.get("id", "")] = _Key(name, attributes.get("for", "all"), kind)
        elif tag == "graph":
            self._directed.append(attributes.get("edgedefault", "").lower() != "undirected")
        elif tag == "hyperedge":
            self._context.reject([(self._line, "a hyperedge cannot be loaded")])

    def _characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)
            self._text_size += len(text)
            if self._text_size > FIELD_LIMIT:
                raise self._error(FIELD_TOO_LONG)

    def _end(self, _: str) -> None:
        depth, tag = len(self._tags), self._tags.pop()
        if depth == self._value_depth:
            self._take_value(tag, "".join(self._text or ()))
            self._text, self._value_depth = None, 0
        elif self._value_depth:
            self._take_caption()
        elif tag in ("node", "edge"):
            self._take_element(self._open.pop())
        elif tag == "graph":
            self._directed.pop()

    def _take_caption(self) -> None:
        text, self._text = "".join(self._text or ()).strip(), None
        if self._open and text:
            self._open[-1].data.setdefault("label", text)

    def _take_value(self, tag: str, text: str) -> None:
        key = self._key
        owner = self._open[-1] if self._open and self._tags[-1] in ("node", "edge") else None
        if key is None or not text or (key.type in _PARSERS and not text.strip()):
            return
        try:
            value = _PARSERS[key.type](text.strip()) if key.type in _PARSERS else text
        except (KeyError, ValueError):
            cause = f"{quoted(text)} in {quoted(key.name)} is not of the type {key.type}"
            if owner is None:
                raise self._error(cause) from None
            owner.fault = (self._line, cause)
            return
        if tag == "default":
            key.default = value
        elif owner is not None:
            owner.data[key.name] = value

    def _take_element(self, element: _Element) -> None:
        if element.fault:
            return self._context.reject([element.fault])
        data, attributes = element.data, element.attributes
        for key in self._keys.values():
            if key.default is not None and key.domain in (element.tag, "all"):
                data.setdefault(key.name, key.default)
        if element.tag == "node":
            if "labels" in attributes or str(data.get("labels")).startswith(":"):
                labels = str(data.pop("labels", None) or attributes["labels"]).split(":")
            else:
                labels = str(data.pop("labelV", "")).split("::")
            return self._elements.add_node(element.line, attributes.get("id"), labels, data)
        if "label" in attributes:
            data.pop("label", None)
        layer = data.pop("labelE", attributes.get("label"))
        directed = _TRUTHS.get(attributes.get("directed", "").lower(), self._directed[-1])
        ends = attributes.get("source"), attributes.get("target")
        return self._elements.add_edge(element.line, ends, layer, directed, data)
