"""Everything that a database holds at one moment."""

import dataclasses
import os
from collections.abc import Iterator
from typing import Any

from gstore.storage.edges.table import EdgeTable
from gstore.storage.node_table import NodeTable
from gstore.storage.segments import Segment
from gstore.storage.table import Table

KEY = "id"
DELETED = "deleted"
MOST_NODES = 2**31 - 2

FAMILIES: dict[str, type[Table]] = {
    "properties": NodeTable,
    "labels": NodeTable,
    "marks": NodeTable,
    "layers": EdgeTable,
}


def new_numbering() -> int:
    return int.from_bytes(os.urandom(7))


@dataclasses.dataclass
class State:
    """Nodes are numbered below `node_count`. A number is not used again until all nodes are renumbered, which
    draws a new `numbering`. A deleted node has the mark DELETED, and no labels, properties or edges.
    """

    node_count: int = 0
    numbering: int = dataclasses.field(default_factory=new_numbering)
    indexes: frozenset[tuple[str, str]] = frozenset()
    properties: dict[str, NodeTable] = dataclasses.field(default_factory=dict)
    labels: dict[str, NodeTable] = dataclasses.field(default_factory=dict)
    marks: dict[str, NodeTable] = dataclasses.field(default_factory=dict)
    layers: dict[str, EdgeTable] = dataclasses.field(default_factory=dict)

    def copy(self) -> "State":
        """Shares the tables."""
        families = (self.properties.copy(), self.labels.copy(), self.marks.copy(), self.layers.copy())
        return State(self.node_count, self.numbering, self.indexes, *families)

    def family(self, family: str) -> dict[str, Any]:
        return getattr(self, family)

    def tables(self) -> Iterator[tuple[str, str, Table]]:
        return ((family, name, table) for family in FAMILIES for name, table in self.family(family).items())

    def segments(self) -> list[Segment]:
        return [segment for _, _, table in self.tables() for segment in table.segments.values()]

    def is_indexed(self, family: str, name: str) -> bool:
        """Whether a table keeps an index."""
        return family == "properties" and (name == KEY or any(name == indexed for _, indexed in self.indexes))
