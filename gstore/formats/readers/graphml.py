"""GraphML. Nested graphs are flattened.

Labels and layers come from the data that TinkerPop (`labelV`, `labelE`) and Neo4j (`labels`, `label`) write.
"""

from collections.abc import Iterator

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.readers.markup import PARSERS, TRUTHS, DeclaredAttribute, MarkupReader, OpenElement
from gstore.formats.source import Source
from gstore.formats.tables.batching import one_direction_per_layer
from gstore.formats.tables.elements import ElementBuffer

_USED_ATTRIBUTES = {"node": {"id", "labels"}, "edge": {"source", "target", "directed", "label"}}


def read_graphml(source: Source, context: Context) -> Iterator[GraphBatch]:
    return one_direction_per_layer(_GraphMLReader(context).batches(source), context)


class _GraphMLReader(MarkupReader):
    format = "GraphML"

    def __init__(self, context: Context) -> None:
        super().__init__(context, ElementBuffer(context, from_text=True))
        self._keys: dict[str, DeclaredAttribute] = {}
        self._defaults: list[DeclaredAttribute] = []
        self._key: DeclaredAttribute | None = None  # That of the open <key> or <data>.
        self._directed = [True]  # The defaults of the open graphs.
        self._graphs = 0
        self._value_depth = 0  # The depth of the open <data> or <default>, or 0.

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._value_depth:
            # Of what yEd says about drawing an element, only its caption is kept.
            self.leave_out("markup inside <data>")
            self._take_caption()
            if tag in ("NodeLabel", "EdgeLabel"):
                self.collect_text()
        elif tag in ("node", "edge"):
            self.open.append(OpenElement(tag, self.line, attributes))
            for name in sorted(attributes.keys() - _USED_ATTRIBUTES[tag]):
                self.leave_out(f"<{tag} {name}=>")
        elif tag in ("data", "default"):
            if tag == "data":
                name = attributes.get("key", "")
                self._key = self._keys.get(name) or DeclaredAttribute(name, "", "string")
            self.collect_text()
            self._value_depth = len(self.tags)
        elif tag == "key":
            name = attributes.get("attr.name", attributes.get("id", ""))
            kind = "string" if "attr.list" in attributes else attributes.get("attr.type", "string").lower()
            self._key = self._keys[attributes.get("id", "")] = self.declared(
                name, attributes.get("for", "all"), kind
            )
        elif tag == "graph":
            self._directed.append(attributes.get("edgedefault", "").lower() != "undirected")
            if (graphs := self._graphs + 1) == 2:
                self.context.note("the file holds several graphs, or nested ones, which were loaded as one")
            self._graphs = graphs
        elif tag == "hyperedge":
            self.context.reject([(self.line, "a hyperedge cannot be loaded; on_error='skip' leaves it out")])
        elif tag != "graphml":
            self.leave_out(f"<{tag}>")

    def end(self, tag: str) -> None:
        if len(self.tags) + 1 == self._value_depth:
            self._take_value(tag, self.collected_text())
            self._value_depth = 0
        elif self._value_depth:
            self._take_caption()
        elif tag in ("node", "edge"):
            self._take_element(self.open.pop())
        elif tag == "graph":
            self._directed.pop()

    def _take_caption(self) -> None:
        if (text := self.collected_text().strip()) and self.open and not self.open[-1].data.get("label"):
            self.open[-1].data["label"] = text

    def _take_value(self, tag: str, text: str) -> None:
        """Empty data is no value, and keeps the default away."""
        if (key := self._key) is None:
            return
        owner = self.open[-1] if self.open and self.tags[-1] in ("node", "edge") else None
        text = text.strip() if key.type in PARSERS else text
        try:
            value = PARSERS.get(key.type, str)(text) if text else None
        except (KeyError, ValueError):
            cause = f"{quoted(text)} in {quoted(key.name)} is not of the type {key.type}"
            if owner is None:
                raise self.error(cause) from None
            owner.fault = (self.line, cause)
            return
        if tag == "default":
            self._defaults += [key] * (key.default is None and value is not None)
            key.default = value
        elif owner is None and value is not None:
            self.leave_out(f"the graph's {key.name}")
        elif owner is not None and (value is not None or key.default is not None):
            owner.data[key.name] = value

    def _take_element(self, element: OpenElement) -> None:
        if element.fault:
            return self.context.reject([element.fault])
        data, attributes = element.data, element.attributes
        for key in self._defaults:
            if key.domain in (element.tag, "all"):
                data.setdefault(key.name, key.default)
        if element.tag == "node":
            if "labels" in attributes or str(data.get("labels")).startswith(":"):
                labels = str(data.pop("labels", None) or attributes["labels"]).split(":")
            else:
                labels = str(data.pop("labelV", None) or "").split("::")
            return self.elements.add_node(element.line, attributes.get("id"), labels, data)
        if "label" in attributes:
            data.pop("label", None)
        layer = data.pop("labelE", attributes.get("label"))
        directed = TRUTHS.get(attributes.get("directed", "").lower(), self._directed[-1])
        ends = attributes.get("source"), attributes.get("target")
        return self.elements.add_edge(element.line, ends, layer, directed, data)
