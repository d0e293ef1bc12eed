"""What every reader yields: nodes and edges as Arrow columns, a bounded number of rows at a time.

- All arrays of a batch have one length, and none is chunked. Keys are int64 or string, and never null.
- Keys are int64 only where every spelling is canonical, so a cast to text gives the original spelling back.
  If any batch of a load has text keys, all keys of that load are text.
- A property is bool, int64, float64, string, date32, timestamp, time64, duration, a list of one of those,
  or null. What was made from Python objects may be a `Vector` instead. A missing value is null. In a text
  table, a property's type widens between batches only from null, or from int to float.
- Nodes have no property "id", except in a dump (see `GraphInput.exact`).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa

    from gstore.vectors.base import Vector


@dataclass
class NodeBatch:
    """Nodes that all have the same labels."""

    keys: pa.Array
    labels: tuple[str, ...] = ()
    properties: dict[str, pa.Array | Vector] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.keys)


@dataclass
class EdgeBatch:
    """Edges of one layer. `layer`, `directed` and the labels are None where the input does not say."""

    sources: pa.Array
    targets: pa.Array
    properties: dict[str, pa.Array | Vector] = field(default_factory=dict)
    layer: str | None = None
    directed: bool | None = None
    source_label: str | None = None
    target_label: str | None = None

    def __len__(self) -> int:
        return len(self.sources)

    def take(self, rows: Any) -> EdgeBatch:
        properties = {name: values.take(rows) for name, values in self.properties.items()}
        return replace(
            self, sources=self.sources.take(rows), targets=self.targets.take(rows), properties=properties
        )


GraphBatch = NodeBatch | EdgeBatch


@dataclass
class GraphInput:
    """A stream of batches, and an account of the reading that is complete once they are spent.

    An `exact` input is a dump. Its keys are mere handles, from 0: each stands for a new node, whose key, if
    it has one, is the property "id". Its edges are kept as they are, and `indexes` are (label, property).
    """

    name: str | None = None
    batches: Iterator[GraphBatch] = field(default_factory=lambda: iter(()))
    guessed: dict[str, Any] = field(default_factory=dict)
    skipped: int = 0
    notes: list[str] = field(default_factory=list)
    exact: bool = False
    indexes: list[tuple[str, str]] = field(default_factory=list)
