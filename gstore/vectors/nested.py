"""Lists and maps, whose items are vectors themselves."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gstore.runtime.budget import Budget
from gstore.structures.byte_strings import ByteStrings
from gstore.structures.csr import offsets_of
from gstore.structures.sorting import SortKey, sort_rows
from gstore.types.logical import LIST, MAP
from gstore.vectors.base import Concatenate, Index, Vector, either, join_masks, take_mask
from gstore.vectors.buffers import arrow_array
from gstore.vectors.key_encoder import HashKeys, KeyEncoder

if TYPE_CHECKING:
    import pyarrow as pa

MANY_ITEMS = 1 << 14  # From here on a kernel is worth its loading.


def owners_of(offsets: np.ndarray, first: int = 0) -> np.ndarray:
    """For each item of the lists that `offsets` bound, the number of its list, counted from `first`."""
    if (size := offsets.item(-1) - offsets.item(0)) < MANY_ITEMS:
        return np.arange(first, first + len(offsets) - 1).repeat(offsets[1:] - offsets[:-1])
    from gstore.vectors.kernels import fill_owners

    fill_owners(np.require(offsets, np.int64, ["C", "W"]), first, owners := np.zeros(size, np.int64))
    return owners


class ListVector(Vector):
    """List `i` is `items[starts[i]:stops[i]]`, as in Arrow's list view. So rows may share or skip items.

    A null row is an empty list.
    """

    __slots__ = ("items", "nulls", "starts", "stops")

    type = LIST

    def __init__(
        self, starts: np.ndarray, stops: np.ndarray, items: Vector, nulls: np.ndarray | None = None
    ) -> None:
        self.starts = starts
        self.stops = stops
        self.items = items
        self.nulls = nulls

    @staticmethod
    def of_offsets(offsets: np.ndarray, items: Vector, nulls: np.ndarray | None = None) -> "ListVector":
        return ListVector(offsets[:-1], offsets[1:], items).masked(nulls)

    @staticmethod
    def of_lengths(lengths: np.ndarray, items: Vector) -> "ListVector":
        return ListVector.of_offsets(offsets_of(lengths), items)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def nbytes(self) -> int:
        """Items that no row uses are not counted, since `compacted` drops them."""
        share = min(int(self.lengths().sum()) / max(len(self.items), 1), 1)
        return 16 * len(self) + int(share * self.items.nbytes)

    def lengths(self) -> np.ndarray:
        return self.stops - self.starts

    def take(self, rows: Index) -> "ListVector":
        return ListVector(self.starts[rows], self.stops[rows], self.items, take_mask(self.nulls, rows))

    def masked(self, nulls: np.ndarray | None) -> "ListVector":
        if nulls is None:
            return self
        return ListVector(
            self.starts, np.where(nulls, self.starts, self.stops), self.items, either(self.nulls, nulls)
        )

    def flattened(self) -> tuple[np.ndarray, Vector]:
        """Offsets from 0, and the items of all rows in order."""
        if len(self) and np.array_equal(self.starts[1:], self.stops[:-1]):
            first, last = self.starts.item(0), self.stops.item(-1)
            return np.append(self.starts, last) - first, self.items.take(slice(first, last))
        offsets = offsets_of(self.lengths())
        return offsets, self.items.take(
            np.arange(offsets[-1]) + (self.starts - offsets[:-1])[owners_of(offsets)]
        )

    def pieces(self, most: int) -> Iterator[tuple[np.ndarray, Vector]]:
        """All items in order, `most` at a time, each with the row of its list."""
        offsets = offsets_of(self.lengths())
        shifts, total = self.starts - offsets[:-1], offsets.item(-1)
        is_gapless = total > 0 and not (shifts != shifts[0]).any()
        for start in range(0, total, most):
            stop = min(start + most, total)
            first, last = offsets.searchsorted([start, stop - 1], "right").tolist()
            rows = owners_of(offsets[first - 1 : last + 1].clip(start, stop), first - 1)
            if is_gapless:
                yield rows, self.items.take(slice(start + shifts.item(0), stop + shifts.item(0)))
            else:
                yield rows, self.items.take(np.arange(start, stop) + shifts[rows])

    def compacted(self) -> "ListVector":
        if self.lengths().sum() >= len(self.items):
            return self
        offsets, items = self.flattened()
        return ListVector(offsets[:-1], offsets[1:], items.compacted(), self.nulls)

    def to_list(self) -> list[Any]:
        lists = self.compacted()
        items, spans = lists.items.to_list(), zip(lists.starts.tolist(), lists.stops.tolist(), strict=True)
        rows: list[Any]
        if lists.lengths().sum() <= len(items):
            rows = [items[start:stop] for start, stop in spans]
        else:
            shared: dict[tuple[int, int], list[Any]] = {}
            rows = [shared.get(span) or shared.setdefault(span, items[span[0] : span[1]]) for span in spans]
        for row in () if self.nulls is None else self.nulls.nonzero()[0].tolist():
            rows[row] = None
        return rows

    def to_arrow(self) -> "pa.Array":
        import pyarrow as pa

        offsets, items = self.flattened()
        child = _arrow_child(items)
        return arrow_array(pa.list_(child.type), len(self), self.nulls, [offsets.astype(np.int32)], [child])

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "ListVector":
        lists, items, shifts = list(parts), parts[0].items, [0] * len(parts)
        if any(part.items is not items for part in parts):
            lists = [part.compacted() for part in parts]  # type: ignore[misc]
            shifts = offsets_of(np.array([len(part.items) for part in lists[:-1]], np.int64)).tolist()
            items = concatenate([part.items for part in lists])
        starts = np.concatenate([part.starts + shift for part, shift in zip(lists, shifts, strict=True)])
        stops = np.concatenate([part.stops + shift for part, shift in zip(lists, shifts, strict=True)])
        return ListVector(starts, stops, items, join_masks(parts))

    def _as_strings(self, numbers: np.ndarray, budget: Budget) -> ByteStrings:
        """Each list as the big-endian bytes of its items' `numbers`, which compare as the lists do."""
        offsets = offsets_of(self.lengths())
        budget.require(32 * offsets.item(-1), "comparing these lists")
        places = np.arange(offsets[-1]) + (self.starts - offsets[:-1])[owners_of(offsets)]
        return ByteStrings.of(4 * offsets, numbers.take(places).astype(">u4").view(np.uint8))

    def _sort_keys(self, budget: Budget) -> list[SortKey]:
        lists = self.compacted()
        ranks = sort_rows(lists.items.sort_keys(budget), len(lists.items), budget).ranks()
        return [SortKey(lists._as_strings(ranks, budget))]

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        lists = self.compacted()
        numbers = encoder.tuples(lists.items.hash_keys(encoder), len(lists.items))
        return encoder.strings(LIST, lists._as_strings(numbers, encoder.budget))


class MapVector(Vector):
    """Maps that all have the same keys, at least one, as in Arrow's struct."""

    __slots__ = ("entries", "nulls")

    type = MAP

    def __init__(self, entries: dict[str, Vector], nulls: np.ndarray | None = None) -> None:
        self.entries = entries
        self.nulls = nulls

    def __len__(self) -> int:
        return len(next(iter(self.entries.values())))

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.entries.values())

    def take(self, rows: Index) -> "MapVector":
        return MapVector(
            {key: values.take(rows) for key, values in self.entries.items()}, take_mask(self.nulls, rows)
        )

    def masked(self, nulls: np.ndarray | None) -> "MapVector":
        entries = {key: values.masked(nulls) for key, values in self.entries.items()}
        return MapVector(entries, either(self.nulls, nulls))

    def compacted(self) -> "MapVector":
        return MapVector({key: values.compacted() for key, values in self.entries.items()}, self.nulls)

    def to_list(self) -> list[Any]:
        keys, rows = (
            list(self.entries),
            zip(*[values.to_list() for values in self.entries.values()], strict=True),
        )
        maps: list[Any] = [dict(zip(keys, row)) for row in rows]  # noqa: B905 (a keyword doubles the time)
        for row in () if self.nulls is None else self.nulls.nonzero()[0].tolist():
            maps[row] = None
        return maps

    def to_arrow(self) -> "pa.Array":
        import pyarrow as pa

        children = {key: _arrow_child(values) for key, values in self.entries.items()}
        kind = pa.struct({key: child.type for key, child in children.items()})
        return arrow_array(kind, len(self), self.nulls, [], list(children.values()))

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "MapVector | None":
        keys = list(parts[0].entries)
        if any(list(part.entries) != keys for part in parts):
            return None
        return MapVector(
            {key: concatenate([part.entries[key] for part in parts]) for key in keys}, join_masks(parts)
        )


def _arrow_child(items: Vector) -> "pa.Array":
    import pyarrow as pa

    return pa.nulls(len(items)) if items.is_all_null() else items.to_arrow()
