"""The aggregate functions. Each takes vectors of values with their rows' group numbers, and never a null."""

import abc
from collections.abc import Sequence
from typing import Self

import numpy as np

from gstore.errors import LimitError
from gstore.query.expressions.arithmetic import magnitude
from gstore.query.expressions.batch import BATCH_ROWS, Datum
from gstore.query.problem import wrong_argument, wrong_type
from gstore.runtime.budget import Budget
from gstore.structures.byte_strings import read_only
from gstore.structures.csr import offsets_of
from gstore.structures.sorting import SortKey, sort_rows, stable_order
from gstore.types.logical import FLOAT, INTEGER, type_name
from gstore.types.values import NUMBERS
from gstore.vectors.base import Index, Vector
from gstore.vectors.combining import concatenate, scatter
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, integers

ROWS_WORTH_A_KERNEL = 1024


class Aggregate:
    def __init__(self, name: str, budget: Budget) -> None:
        self._name = name
        self._budget = budget

    @abc.abstractmethod
    def add(
        self, groups: np.ndarray, count: int, arguments: Sequence[Vector], weights: np.ndarray | None
    ) -> None:
        """`count` is the number of groups so far, and `weights` how many rows each row stands for."""

    def merge(self, groups: np.ndarray, count: int, other: Self) -> None:
        """Takes over all that `other` has been given. Its group `i` is the group `groups[i]` here."""
        raise TypeError(f"{self._name}() is not among the MERGEABLE aggregates")

    @abc.abstractmethod
    def result(self, count: int) -> Datum: ...

    def _numbers(self, vector: Vector) -> list[tuple[Index, np.ndarray]]:
        """The integers and the floats of a vector, each with their rows."""
        if isinstance(vector, PrimitiveVector) and vector.type in (INTEGER, FLOAT):
            return [(slice(None), vector.values)]
        items = vector.to_list()
        for item in items:
            if type(item) not in NUMBERS:
                raise wrong_type(f"{self._name}() takes numbers, not {type_name(item)}")
        is_float, objects = np.array([type(item) is float for item in items]), np.array(items, object)
        parts = [(~is_float, np.int64), (is_float, np.float64)]
        return [(rows, objects[rows].astype(dtype)) for rows, dtype in parts if rows.any()]


class _Totals:
    """A running sum for each group. Integers turn into Python's as soon as int64 might not hold them."""

    def __init__(self, dtype: type) -> None:
        self._sums: np.ndarray = np.zeros(0, dtype)
        self._bound = 0

    def __bool__(self) -> bool:
        return len(self._sums) > 0

    def of(self, count: int) -> np.ndarray:
        if count > len(self._sums):
            self._sums = np.concatenate([self._sums, np.zeros(max(count, len(self._sums)), self._sums.dtype)])
        return self._sums[:count]

    def count(self, groups: np.ndarray, count: int) -> None:
        """Adds one for each row."""
        self._bound += len(groups)
        if count == 1:
            self.of(1)[0] += len(groups)
        elif len(groups) < ROWS_WORTH_A_KERNEL or self._bound >= 2**63:
            self.add(groups, count, np.ones(len(groups), np.int64))
        else:
            from gstore.vectors.kernels import count_by_group

            count_by_group(self.of(count), read_only(groups))

    def add(
        self, groups: np.ndarray, count: int, amounts: np.ndarray, weights: np.ndarray | None = None
    ) -> None:
        if self._sums.dtype != np.float64:
            self._bound += len(groups) * magnitude(amounts) * (1 if weights is None else magnitude(weights))
            dtype = object if self._bound >= 2**63 else np.int64
            self._sums, amounts = self._sums.astype(dtype, copy=False), amounts.astype(dtype, copy=False)
            weights = None if weights is None else weights.astype(dtype, copy=False)
        with np.errstate(all="ignore"):
            amounts = amounts if weights is None else amounts * weights
            if count == 1:
                self.of(1)[0] += amounts.sum()
            elif len(groups) < ROWS_WORTH_A_KERNEL or self._sums.dtype == object:
                np.add.at(self.of(count), groups, amounts)
            else:
                from gstore.vectors.kernels import add_by_group

                add_by_group(self.of(count), read_only(groups), read_only(amounts))

    def merge(self, groups: np.ndarray, count: int, other: "_Totals") -> None:
        if other:
            self.add(groups, count, other.of(len(groups)))

    def exact(self, count: int, rows: Index = slice(None)) -> np.ndarray:
        try:
            return self.of(count)[rows].astype(np.int64)
        except OverflowError:
            raise LimitError("integer overflow: a sum or count does not fit in 64 bits") from None


class Count(Aggregate):
    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._of_first_group = 0  # Counting needs no array until there is a second group, or a weight.
        self._counts: _Totals | None = None

    def add(
        self, groups: np.ndarray, count: int, arguments: Sequence[Vector], weights: np.ndarray | None
    ) -> None:
        if weights is not None:
            self._totals().add(groups, count, weights)
        elif count == 1 and self._counts is None:
            self._of_first_group += len(groups)
        else:
            self._totals().count(groups, count)

    def merge(self, groups: np.ndarray, count: int, other: Self) -> None:
        if count == 1 and self._counts is None and other._counts is None:
            self._of_first_group += other._of_first_group
        else:
            self._totals().merge(groups, count, other._totals())

    def _totals(self) -> _Totals:
        if self._counts is None:
            self._counts = _Totals(np.int64)
            self._counts.add(np.zeros(1, np.int64), 1, np.array([self._of_first_group]))
        return self._counts

    def result(self, count: int) -> Datum:
        return (
            self._of_first_group
            if count == 1 and self._counts is None
            else integers(self._totals().exact(count))
        )


class Sum(Count):
    """sum and avg. A group's sum is an integer unless the group has a float."""

    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._integers, self._floats, self._float_counts = (
            _Totals(np.int64),
            _Totals(np.float64),
            _Totals(np.int64),
        )

    def add(
        self, groups: np.ndarray, count: int, arguments: Sequence[Vector], weights: np.ndarray | None
    ) -> None:
        if self._name == "avg":
            super().add(groups, count, arguments, weights)
        for rows, numbers in self._numbers(arguments[0]):
            totals = self._floats if numbers.dtype == np.float64 else self._integers
            totals.add(groups[rows], count, numbers, None if weights is None else weights[rows])
            if totals is self._floats and self._name == "sum":
                self._float_counts.count(groups[rows], count)

    def merge(self, groups: np.ndarray, count: int, other: Self) -> None:
        if self._name == "avg":
            super().merge(groups, count, other)
        self._integers.merge(groups, count, other._integers)
        self._floats.merge(groups, count, other._floats)
        self._float_counts.merge(groups, count, other._float_counts)

    def result(self, count: int) -> Datum:
        if self._name == "sum" and not self._floats:
            return integers(self._integers.exact(count))
        floats = self._floats.of(count) + self._integers.of(count).astype(np.float64)
        if self._name == "avg":
            counts = self._totals().of(count).astype(np.float64)
            return PrimitiveVector(
                FLOAT, floats / np.maximum(counts, 1), None if counts.all() else counts == 0
            )
        if (has_float := self._float_counts.of(count) > 0).all():
            return PrimitiveVector(FLOAT, floats)
        whole, broken = np.flatnonzero(~has_float), np.flatnonzero(has_float)
        parts = [
            (whole, integers(self._integers.exact(count, whole))),
            (broken, PrimitiveVector(FLOAT, floats[broken])),
        ]
        return scatter(parts, count)


class _Holding(Aggregate):
    """Keeps the values until the end."""

    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._groups = [np.empty(0, np.int64)]
        self._values: list[Vector] = []
        self._rows = self._bytes = 0

    def add(
        self, groups: np.ndarray, count: int, arguments: Sequence[Vector], weights: np.ndarray | None
    ) -> None:
        self._groups.append(groups)
        self._values.append(arguments[0].compacted())
        self._rows += len(groups)
        self._bytes += groups.nbytes + self._values[-1].nbytes
        self._budget.require(3 * self._bytes, f"{self._name}()")

    def _take_all(self) -> tuple[np.ndarray, Vector]:
        groups, values = np.concatenate(self._groups), concatenate(self._values)
        _Holding.__init__(self, self._name, self._budget)
        return groups, values


class Collect(_Holding):
    def result(self, count: int) -> Datum:
        groups, values = self._take_all()
        if (groups[1:] < groups[:-1]).any():
            values = values.take(stable_order(groups, self._budget))
        return ListVector.of_lengths(np.bincount(groups, minlength=count), values)


class Extreme(_Holding):
    """min and max, in the order of ORDER BY. Each batch leaves one value for each of its groups."""

    def add(
        self, groups: np.ndarray, count: int, arguments: Sequence[Vector], weights: np.ndarray | None
    ) -> None:
        if 2 * count <= len(groups):
            groups, best = self._best(groups, count, arguments[0])
            arguments = [best]
        super().add(groups, count, arguments, None)
        if self._rows > 2 * count + BATCH_ROWS:
            groups, values = self._take_all()
            self.add(groups, count, [values], None)

    def merge(self, groups: np.ndarray, count: int, other: Self) -> None:
        for some, values in zip(other._groups[1:], other._values, strict=True):
            self.add(groups[some], count, [values], None)

    def _best(self, groups: np.ndarray, count: int, values: Vector) -> tuple[np.ndarray, Vector]:
        holders = values.extreme_rows(groups, count, self._name == "max", self._budget)
        present = np.flatnonzero(holders >= 0)
        return present, values.take(holders[present])

    def result(self, count: int) -> Datum:
        groups, values = self._take_all()
        return scatter([self._best(groups, count, values)], count) if len(groups) else None


class _OfNumbers(_Holding):
    def _floats(self, values: Vector) -> np.ndarray:
        floats = np.empty(len(values))
        for rows, numbers in self._numbers(values) if len(values) else ():
            floats[rows] = numbers
        return floats


class Deviation(_OfNumbers):
    def result(self, count: int) -> Datum:
        groups, values = self._take_all()
        floats, sizes = self._floats(values), np.bincount(groups, minlength=count)
        with np.errstate(all="ignore"):
            means = np.bincount(groups, floats, count) / np.maximum(sizes, 1)
            squares = np.bincount(groups, (floats - means[groups]) ** 2, count)
            return PrimitiveVector(FLOAT, np.sqrt(squares / np.maximum(sizes - (self._name == "stdev"), 1)))


class Percentile(_OfNumbers):
    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._fractions = _Totals(np.float64)

    def add(
        self, groups: np.ndarray, count: int, arguments: Sequence[Vector], weights: np.ndarray | None
    ) -> None:
        fractions = np.array(np.nan) if arguments[1].has_nulls() else self._floats(arguments[1])
        if not ((fractions >= 0) & (fractions <= 1)).all():
            raise wrong_argument(f"the percentile of {self._name}() must be between 0 and 1")
        self._fractions.of(count)[groups] = fractions
        super().add(groups, count, arguments, None)

    def result(self, count: int) -> Datum:
        groups, values = self._take_all()
        if not len(groups):
            return None
        floats, sizes = self._floats(values), np.bincount(groups, minlength=count)
        order = sort_rows([SortKey(groups), *values.sort_keys(self._budget)], len(groups), self._budget).order
        present = np.flatnonzero(sizes)
        firsts, sizes, fractions = (
            offsets_of(sizes)[present],
            sizes[present],
            self._fractions.of(count)[present],
        )
        if self._name == "percentiledisc":
            places = np.maximum(np.ceil(fractions * sizes).astype(np.int64) - 1, 0)
            return scatter([(present, values.take(order[firsts + places]))], count)
        places = fractions * (sizes - 1)
        low, high = (floats[order[firsts + to(places).astype(np.int64)]] for to in (np.floor, np.ceil))
        with np.errstate(all="ignore"):
            between = np.where(low == high, low, low + (high - low) * (places % 1))
        return scatter([(present, PrimitiveVector(FLOAT, between))], count)


AGGREGATES: dict[str, type[Aggregate]] = {
    "count": Count,
    "collect": Collect,
    **dict.fromkeys(["sum", "avg"], Sum),
    **dict.fromkeys(["min", "max"], Extreme),
    **dict.fromkeys(["stdev", "stdevp"], Deviation),
    **dict.fromkeys(["percentilecont", "percentiledisc"], Percentile),
}
# These can be computed for each piece of the rows, and then merged.
MERGEABLE = frozenset({"count", "sum", "avg", "min", "max"})
