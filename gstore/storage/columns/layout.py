"""Trees of encodings.

An encoder gives a `Layout`: the class that reads it, and that class's arguments. Those are plain values,
byte arrays, which the reader gets as parts of the segment, and further layouts, which it gets opened.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.segments import Contents, Segment
from gstore.structures.byte_strings import ByteStrings
from gstore.vectors.base import Index, Vector

Reader = TypeVar("Reader", bound=Callable[..., Any])

_PART = "part"
_READERS: dict[str, Callable[..., Any]] = {}
_NAMES: dict[Callable[..., Any], str] = {}


class Numbers(Protocol):
    """Reads numbers in place, and keeps none. Each array that it gives is new."""

    size: int

    def get(self, row: int) -> Any: ...
    def span(self, start: int, stop: int) -> np.ndarray: ...
    def take(self, rows: np.ndarray) -> np.ndarray: ...


class ArrayNumbers:
    """Numbers that are not encoded."""

    def __init__(self, values: np.ndarray) -> None:
        self.size = len(values)
        self._values = values

    def get(self, row: int) -> Any:
        return self._values.item(row)

    def few(self, start: int, stop: int) -> list[Any]:
        return self._values[start:stop].tolist()

    def span(self, start: int, stop: int) -> np.ndarray:
        return self._values[start:stop].copy()

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._values.take(rows)


class Strings(Protocol):
    """Reads byte strings in place. The offsets that it gives start at 0."""

    size: int

    def get(self, row: int) -> bytes: ...
    def span(self, start: int, stop: int) -> ByteStrings: ...
    def take(self, rows: np.ndarray) -> ByteStrings: ...


class Values:
    """Reads values of any type. All rows that it is asked for exist, and a slice has both of its ends."""

    def get(self, row: int) -> Any:
        """In the form in which a delta holds it."""
        raise NotImplementedError

    def take(self, rows: Index) -> Vector:
        raise NotImplementedError

    def decoded(self) -> Vector | None:
        """All values, if they are at hand."""
        return None

    def filled_rows(self) -> np.ndarray | None:
        """The rows that are not null, rising, unless that is all of them."""
        return None


def encoding(name: str) -> Callable[[Reader], Reader]:
    """Gives a reader the name that stands for it in files."""

    def register(reader: Reader) -> Reader:
        _READERS[name], _NAMES[reader] = reader, name
        return reader

    return register


class Layout:
    def __init__(self, reader: Callable[..., Any], *arguments: Any) -> None:
        self.reader = reader
        self.arguments = arguments

    @property
    def nbytes(self) -> int:
        return sum(item.nbytes for item in self.arguments if isinstance(item, Layout | np.ndarray))

    def described(self, parts: dict[str, np.ndarray]) -> list[Any]:
        """For a header. Its arrays are added to `parts`."""
        description: list[Any] = [_NAMES[self.reader]]
        for argument in self.arguments:
            if isinstance(argument, np.ndarray):
                parts[name := str(len(parts))] = argument
                argument = [_PART, name]
            description.append(argument.described(parts) if isinstance(argument, Layout) else argument)
        return description

    def segment(
        self, header: dict[str, Any], more_parts: Mapping[str, np.ndarray] = {}, budget: Budget | None = None
    ) -> Segment:
        parts = dict(more_parts)
        return Segment.of(header | {"layout": self.described(parts)}, parts, budget)


def open_layout(description: list[Any], contents: Contents) -> Any:
    name, *arguments = description
    if name == _PART:
        return contents.part(*arguments)
    return _READERS[name](
        *(open_layout(item, contents) if type(item) is list else item for item in arguments)
    )


def size_of(rows: Index) -> int:
    return rows.stop - rows.start if isinstance(rows, slice) else len(rows)


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of some ranges when they are laid end to end, and their members."""
    lengths, offsets = stops - starts, np.zeros(len(starts) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:])
    return offsets, (starts - offsets[:-1]).repeat(lengths) + np.arange(offsets.item(-1))
