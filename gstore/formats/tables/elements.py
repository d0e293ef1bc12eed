"""Collects nodes and edges that come one at a time, as from GraphML, GML and NetworkX, into batches."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gstore.errors import suggestion
from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.limits import batch_bytes
from gstore.formats.tables.batching import batches_of
from gstore.formats.tables.keys import settle_keys
from gstore.formats.tables.objects import record_columns, values_of
from gstore.formats.tables.roles import Property, Roles
from gstore.formats.tables.rows import RowBatch

_MOST_BYTES = 256 << 20


class ElementBuffer:
    """Keys `from_text` are strings that become integers if all look so."""

    def __init__(self, context: Context, *, from_text: bool) -> None:
        self._context = context
        self._from_text = from_text
        self._has_weights = False
        self._size = 0
        self._nodes: list[tuple[Any, ...]] = []
        self._edges: dict[bool | None, list[tuple[Any, ...]]] = {}

    def add_node(self, line: int, key: Any, labels: Sequence[str], properties: dict[Any, Any]) -> None:
        if "id" in properties:
            properties = dict(properties)
            if str(value := properties.pop("id")) != str(key):
                properties["id_"] = value
                self._context.note("the attribute 'id' is stored as 'id_', since 'id' is the key")
        self._count(key, properties)
        self._nodes.append((line, properties, list(labels) or None, key))

    def add_edge(
        self, line: int, ends: tuple[Any, Any], layer: Any, directed: bool | None, properties: dict[Any, Any]
    ) -> None:
        if (weight := self._context.weight) is not None:
            self._has_weights |= weight in properties
            if weight != "weight" and "weight" in properties:
                self._context.note("the attribute 'weight' is stored as 'weight_', since its name is taken")
            names = {"weight": "weight_", weight: "weight"}
            properties = {names.get(name, name): value for name, value in properties.items()}
        self._count(ends[0], properties)
        self._edges.setdefault(directed, []).append((line, properties, layer, *ends))

    def _count(self, key: Any, properties: dict[Any, Any]) -> None:
        self._size += 400 + 2 * sys.getsizeof(key) + 2 * sum(map(sys.getsizeof, properties.values()))

    def flush_if_full(self) -> Iterable[GraphBatch]:
        is_full = self._size >= min(2 * batch_bytes(self._context.budget), _MOST_BYTES)
        return self.flush() if is_full else ()

    def flush(self) -> Iterator[GraphBatch]:
        self._context.budget.check()
        self._size = 0
        nodes, edges, self._nodes, self._edges = self._nodes, self._edges, [], {}
        if edges and self._context.weight is not None and not self._has_weights:
            names = {str(name) for rows in edges.values() for row in rows for name in row[1]}
            weight = str(self._context.weight)
            raise self._context.error(f"no edge has {weight!r}, given as weight{suggestion(weight, names)}")
        if nodes:
            yield from self._batches(nodes, {1: "key"}, None)
        for directed, rows in edges.items():
            yield from self._batches(rows, {1: "source", 2: "target"}, directed)

    def _batches(
        self, rows: list[tuple[Any, ...]], keys: dict[int, str], directed: bool | None
    ) -> Iterator[GraphBatch]:
        lines, records, *leading = zip(*rows, strict=True)
        properties = record_columns(records, self._context)
        columns = [*(values_of(items, self._context) for items in leading), *properties.values()]
        roles = Roles(keys, {at: Property(name) for at, name in enumerate(properties, len(leading))}, group=0)
        batch = RowBatch(columns, np.array(lines))
        settle_keys(batch, keys, self._context, from_text=self._from_text)
        return batches_of(batch, roles, self._context, directed)
