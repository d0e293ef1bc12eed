"""An embedded graph database that answers queries directly on compressed data."""

from gstore.errors import BusyError, CorruptError, Error, InputError, LimitError, QueryError
from gstore.values import Edge, Node, Path

__all__ = [
    "BusyError",
    "CorruptError",
    "Edge",
    "Error",
    "InputError",
    "LimitError",
    "Node",
    "Path",
    "QueryError",
]
