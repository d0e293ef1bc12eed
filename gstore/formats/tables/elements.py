"""Collects nodes and edges that come one at a time, as from GraphML, GML and NetworkX, into batches."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gstore.errors import suggestion
from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.limits import batch_bytes
from gstore.formats.tables.batching import batches_of
from gstore.formats.tables.keys import settle_keys
from gstore.formats.tables.numerals import plain_numbers
from gstore.formats.tables.objects import record_columns, values_of
from gstore.formats.tables.roles import Property, Roles
from gstore.formats.tables.rows import RowBatch, Values
from gstore.formats.tables.typed import is_numeric, keep_numbers

_MOST_BYTES = 256 << 20


class ElementBuffer:
    """Keys `from_text` are strings that become integers if all look so.

    So are the properties that `is_untyped` accepts by name: they become numbers if all are.
    """

    def __init__(
        self, context: Context, *, from_text: bool, is_untyped: Callable[[str], bool] = lambda _: False
    ) -> None:
        self._is_untyped = is_untyped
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
        self._nodes.append((line, properties, list(labels) or None, self._key(key)))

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
        self._edges.setdefault(directed, []).append((line, properties, layer, *map(self._key, ends)))

    def _key(self, key: Any) -> Any:
        return (key or None) if self._from_text else key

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
        for name in filter(self._is_untyped, properties):
            properties[name] = _numbers_if_all(properties[name])
        columns = [*(values_of(items, self._context) for items in leading), *properties.values()]
        roles = Roles(keys, {at: Property(name) for at, name in enumerate(properties, len(leading))}, group=0)
        batch = RowBatch(columns, np.array(lines))
        if len(keys) == 2 and "weight" in properties and not is_numeric(properties["weight"]):
            if self._context.weight is not None and self._context.is_file:
                keep_numbers(batch, len(leading) + list(properties).index("weight"), self._context)
            elif self._context.is_file and is_numeric(_numbers_if_all(properties["weight"])):
                self._context.note("the file's weights are text; weight='weight' reads them as numbers")
        settle_keys(batch, keys, self._context, from_text=self._from_text)
        return batches_of(batch, roles, self._context, directed)


def _numbers_if_all(values: Values) -> Values:
    is_text = isinstance(values, pa.Array) and values.type == pa.string()
    plain = plain_numbers(values) if is_text else None
    return values if plain is None or plain.mark == "," else plain.numbers
