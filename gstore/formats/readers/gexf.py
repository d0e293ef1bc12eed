"""GEXF, as Gephi and NetworkX write it, in all versions. Nested nodes are flattened, and keep a `pid`.

An edge's `kind` is its layer. `label`, `weight`, times, position, size and colour are properties.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.readers.markup import PARSERS, DeclaredAttribute, MarkupReader, OpenElement
from gstore.formats.source import Source
from gstore.formats.tables.batching import one_direction_per_layer
from gstore.formats.tables.elements import ElementBuffer

_CONTAINERS = {"gexf", "nodes", "edges", "attvalues", "meta", "spells", "parents"}
_NUMERALS = {"weight", "start", "end", "timestamp", "startopen", "endopen"}


def read_gexf(source: Source, context: Context) -> Iterator[GraphBatch]:
    return one_direction_per_layer(_GexfReader(context).batches(source), context)


def _parsed(text: str, kind: str) -> Any:
    """Lists are `[a, b]`, or before version 1.3 `a|b`."""
    if kind.startswith("list"):
        items = re.split(r"\s*[|,;]\s*" if "|" not in text else r"\s*\|\s*", text.strip().strip("[]"))
        return [_parsed(item.strip("\"'"), kind.removeprefix("list")) for item in items if item]
    text = text.strip() if kind in PARSERS else text
    return PARSERS.get(kind, str)(text) if text and not (kind in PARSERS and text == "null") else None


class _GexfReader(MarkupReader):
    format = "GEXF"

    def __init__(self, context: Context) -> None:
        # XML attributes have no declared type, unlike those of GEXF.
        self._untyped = set(_NUMERALS)
        super().__init__(
            context, ElementBuffer(context, from_text=True, is_untyped=self._untyped.__contains__)
        )
        self._declared: dict[tuple[str, str], DeclaredAttribute] = {}
        self._defaults: list[DeclaredAttribute] = []
        self._last: DeclaredAttribute | None = None
        self._names: set[str] = set()  # Of the declared attributes.
        self._domain = "node"
        self._edge_type = "undirected"

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("node", "edge"):
            if tag == "node" and self.open:
                attributes.setdefault("pid", self.open[-1].attributes.get("id", ""))
            self.open.append(OpenElement(tag, self.line, attributes))
        elif tag == "graph":
            self._edge_type = attributes.get("defaultedgetype", "undirected")
        elif tag == "attributes":
            self._domain = attributes.get("class", "node")
        elif tag == "attribute":
            name, kind = attributes.get("id", ""), attributes.get("type", "string").lower()
            if name == "weight" == attributes.get("title", "").lower():
                attributes["title"] = name
            self._last = self._declared[self._domain, name] = self.declared(
                attributes.get("title") or name, self._domain, kind
            )
            self._names.add(self._last.name)
            if kind not in PARSERS:
                self._untyped.discard(self._last.name)
        elif tag == "default":
            self.collect_text()
        elif tag not in _CONTAINERS and not (self.open and self._take_part(self.open[-1], tag, attributes)):
            self.leave_out(f"<{tag}>")

    def _take_part(self, element: OpenElement, tag: str, attributes: dict[str, str]) -> bool:
        """Whether the part of a node or an edge is one that is kept."""
        if tag == "attvalue":
            name = attributes.get("for", attributes.get("id", ""))
            declared = self._declared.get((element.tag, name)) or DeclaredAttribute(
                name, "", "double" if name == "weight" else "string"
            )
            if declared.name in element.data or attributes.keys() & {"start", "end", "timestamp"}:
                self.context.note(
                    "of the values that change with time, only the last was kept, without its time"
                )
            self._set(element, declared.name, attributes.get("value", ""), declared.type)
        elif tag == "position":
            for axis in filter(attributes.get, "xyz"):
                self._set(element, axis, attributes[axis], "double", is_drawing=True)
        elif tag in ("size", "thickness"):
            self._set(element, tag, attributes.get("value", ""), "double", is_drawing=True)
        elif tag == "color":
            parts = [attributes.get(part, "0") for part in "rgb"]
            if not all(re.fullmatch("[0-9]{1,3}", part) for part in parts):
                return False
            color = attributes.get("hex") or "#" + "".join(f"{int(part):02x}" for part in parts)
            self._set(element, tag, color, "string", is_drawing=True)
        else:
            return False
        return True

    def _set(
        self, element: OpenElement, name: str, text: str, kind: str, *, is_drawing: bool = False
    ) -> None:
        """How an element is drawn gives way to an attribute of the same name."""
        if is_drawing and name in self._names:
            name = f"viz.{name}"
        try:
            element.data[name] = _parsed(text, kind)
        except (KeyError, ValueError):
            element.fault = (self.line, f"{quoted(text)} in {quoted(name)} is not of the type {kind}")

    def end(self, tag: str) -> None:
        if tag == "default" and (declared := self._last) is not None:
            holder = OpenElement("", self.line, {})
            self._set(holder, declared.name, self.collected_text(), declared.type)
            if holder.fault:
                raise self.error(holder.fault[1])
            declared.default = holder.data[declared.name]
            self._defaults += [declared] * (declared not in self._defaults[-1:])
        elif tag in ("node", "edge"):
            self._take_element(self.open.pop())

    def _take_element(self, element: OpenElement) -> None:
        if element.fault:
            return self.context.reject([element.fault])
        data, attributes = element.data, element.attributes
        for declared in self._defaults:
            if declared.domain == element.tag:
                data.setdefault(declared.name, declared.default)
        key = attributes.pop("id", None)
        if element.tag == "node":
            labels = str(data.pop("labelV", None) or "").split("::")
            return self.elements.add_node(element.line, key, labels, self._merged(attributes, data))
        if key is not None:
            self.leave_out("<edge id=>")
        ends = attributes.pop("source", None), attributes.pop("target", None)
        directed = attributes.pop("type", self._edge_type).lower() == "directed"
        layer = data.pop("labelE", attributes.pop("kind", None))
        return self.elements.add_edge(element.line, ends, layer, directed, self._merged(attributes, data))

    def _merged(self, attributes: dict[str, str], data: dict[str, Any]) -> dict[str, Any]:
        for name in attributes.keys() & data.keys():
            self.leave_out(f"the XML attribute {name}, where an <attvalue> has that name")
        properties: dict[str, Any] = {name: text for name, text in attributes.items() if text}
        if "weight" in properties and "weight" in self._names:  # Others have theirs as typed values.
            with contextlib.suppress(ValueError):
                properties["weight"] = float(properties["weight"])
        return properties | data
