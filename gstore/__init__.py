"""An embedded graph database that answers queries directly on compressed data."""

import importlib
from typing import TYPE_CHECKING, Any

from gstore.errors import BusyError, CorruptError, Error, InputError, LimitError, QueryError
from gstore.values import Edge, Node, Path

if TYPE_CHECKING:
    from gstore.database import Database, Transaction, open
    from gstore.exporting import ExportReport
    from gstore.loading import LoadReport
    from gstore.matrix import Matrix
    from gstore.result import Result

__all__ = [
    "BusyError",
    "CorruptError",
    "Database",
    "Edge",
    "Error",
    "ExportReport",
    "InputError",
    "LimitError",
    "LoadReport",
    "Matrix",
    "Node",
    "Path",
    "QueryError",
    "Result",
    "Transaction",
    "open",
]

# These are imported on first use, so that `gstore --help` and workers that only run kernels start quickly.
_MODULES = {
    "Database": "database",
    "ExportReport": "exporting",
    "LoadReport": "loading",
    "Matrix": "matrix",
    "Result": "result",
    "Transaction": "database",
    "open": "database",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'gstore' has no attribute {name!r}")
    _check_system()
    value = globals()[name] = getattr(importlib.import_module(f"gstore.{_MODULES[name]}"), name)
    return value


def _check_system() -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise Error("gstore runs on 64-bit Linux and macOS; on Windows, run it under WSL") from None


def __dir__() -> list[str]:
    return list(__all__)
