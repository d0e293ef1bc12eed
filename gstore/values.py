"""Nodes, edges and paths as results hand them out: plain values that outlive their database.

Two of them are equal when they are the same element of the graph, whatever their properties were when read.
An identity tells elements apart within one database, until `compact` renumbers them.
"""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any


class DraftNumbering(int):
    """The numbering of a transaction. Unless that commits, its numbers from `first_draft` on go to others."""

    first_draft: float = math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)


# A copied or pickled draft names its transaction by a token, which the latest ones have here.
_COPIED_NUMBERINGS: dict[bytes, DraftNumbering] = {}
_MOST_COPIED_NUMBERINGS = 4096


def _token_of(numbering: DraftNumbering) -> bytes:
    token = vars(numbering).setdefault("token", os.urandom(16))
    _COPIED_NUMBERINGS[token] = numbering
    for oldest in list(_COPIED_NUMBERINGS)[:1] if len(_COPIED_NUMBERINGS) > _MOST_COPIED_NUMBERINGS else ():
        _COPIED_NUMBERINGS.pop(oldest, None)
    return token


def _copy_of_draft(labels: Iterable[str], properties: dict[str, Any], identity: int, token: bytes) -> "Node":
    """Where the transaction is unknown, as in another process, only the node's key can name it."""
    return Node(labels, properties, identity, _COPIED_NUMBERINGS.get(token))


class _Element:
    __slots__ = ("identity", "properties")

    identity: Any
    properties: dict[str, Any]

    # Without this, Python would iterate over an element by asking for the properties 0, 1, 2...
    __iter__ = None

    def __getitem__(self, name: str) -> Any:
        return self.properties[name]

    def __contains__(self, name: str) -> bool:
        return name in self.properties

    def get(self, name: str, default: Any = None) -> Any:
        """The value of a property, or `default`."""
        return self.properties.get(name, default)

    def _place(self) -> tuple[Any, ...]:
        """What tells this element from all others, of any database."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and other._place() == self._place()

    def __hash__(self) -> int:
        return hash(self.identity)


class Node(_Element):
    """A node. `labels` are sorted, and `node["id"]` is its key if it has one."""

    __slots__ = ("_numbering", "labels")

    def __init__(
        self,
        labels: Iterable[str],
        properties: Mapping[str, Any],
        identity: int,
        _numbering: int | None = None,
    ) -> None:
        self._numbering = _numbering  # Tells which database, since which renumbering, `identity` belongs to.
        self.labels = tuple(sorted(labels))
        self.properties = dict(properties)
        self.identity = identity

    def _is_draft(self) -> bool:
        return isinstance(self._numbering, DraftNumbering) and self.identity >= self._numbering.first_draft

    def _place(self) -> tuple[Any, ...]:
        return self.identity, self._numbering, self._is_draft() and id(self._numbering)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (self.labels, self.properties, self.identity)
        if isinstance(self._numbering, DraftNumbering) and self._is_draft():
            return _copy_of_draft, (*fields, _token_of(self._numbering))
        return Node, (*fields, self._numbering)

    def __repr__(self) -> str:
        return f"Node(labels={self.labels!r}, properties={self.properties!r}, identity={self.identity})"


class Edge(_Element):
    """An edge of a layer, from the Node `source` to the Node `target`."""

    __slots__ = ("_origin", "layer", "source", "target")

    def __init__(
        self,
        layer: str,
        source: Node,
        target: Node,
        properties: Mapping[str, Any],
        identity: tuple[str, int, int, int],
        _origin: tuple[int | None, bool] = (None, False),
    ) -> None:
        self._origin = _origin
        self.layer = layer
        self.source = source
        self.target = target
        self.properties = dict(properties)
        self.identity = identity

    def _place(self) -> tuple[Any, ...]:
        return self.identity, self.source, self.target

    def __repr__(self) -> str:
        ends = f"source={self.source!r}, target={self.target!r}"
        return f"Edge(layer={self.layer!r}, {ends}, properties={self.properties!r})"


class Path:
    """A walk: `edges[i]` joins `nodes[i]` and `nodes[i + 1]`, in either direction."""

    __slots__ = ("edges", "nodes")

    def __init__(self, nodes: Iterable[Node], edges: Iterable[Edge]) -> None:
        self.nodes = tuple(nodes)
        self.edges = tuple(edges)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and (other.nodes, other.edges) == (self.nodes, self.edges)

    def __hash__(self) -> int:
        return hash((self.nodes, self.edges))

    def __repr__(self) -> str:
        return f"Path(nodes={self.nodes!r}, edges={self.edges!r})"
