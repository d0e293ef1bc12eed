"""The aggregate functions. Each takes vectors of values with their rows' group numbers, and never a null."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import LimitError
from gstore.query.expressions.arithmetic import magnitude, number_kind
from gstore.query.expressions.ranking import ranks_of, stable_order
from gstore.query.expressions.values import NUMBERS, type_name
from gstore.query.expressions.vectors import (
    BATCH_ROWS,
    Nested,
    bytes_of,
    compacted,
    concatenate,
    nulls_of,
    scatter,
    spread,
)
from gstore.query.problem import wrong_argument, wrong_type
from gstore.runtime.budget import Budget
from gstore.structures.csr import offsets_of


class Aggregate:
    def __init__(self, name: str, budget: Budget) -> None:
        self._name = name
        self._budget = budget

    def add(self, groups: np.ndarray, count: int, arguments: list[Any], weights: np.ndarray | None) -> None:
        """`count` is the number of groups so far, and `weights` how many rows each row stands for."""
        raise NotImplementedError

    def result(self, count: int) -> Any:
        raise NotImplementedError

    def _numbers(self, vector: Any) -> list[tuple[Any, np.ndarray]]:
        """The integers and the floats of a vector, each with their rows."""
        if number_kind(vector) is not None:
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

    def of(self, count: int) -> np.ndarray:
        if count > len(self._sums):
            self._sums = np.concatenate([self._sums, np.zeros(max(count, len(self._sums)), self._sums.dtype)])
        return self._sums[:count]

    def add(self, groups: np.ndarray, count: int, amounts: Any, weights: np.ndarray | None = None) -> None:
        if self._sums.dtype != np.float64:
            self._bound += len(groups) * magnitude(amounts) * (1 if weights is None else magnitude(weights))
            if self._bound >= 2**63:
                self._sums, amounts = self._sums.astype(object), np.asarray(amounts).astype(object)
                weights = None if weights is None else weights.astype(object)
        with np.errstate(all="ignore"):
            amounts = amounts if weights is None else amounts * weights
            if count == 1:
                self.of(1)[0] += amounts.sum() if np.ndim(amounts) else int(amounts) * len(groups)
            else:
                np.add.at(self.of(count), groups, amounts)

    def exact(self, count: int, rows: Any = slice(None)) -> np.ndarray:
        try:
            return self.of(count)[rows].astype(np.int64)
        except OverflowError:
            raise LimitError("integer overflow: a sum or count does not fit in 64 bits") from None


class Count(Aggregate):
    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._of_only_group = 0  # Counting needs no array until there is a second group, or a weight.
        self._counts: _Totals | None = None

    def add(self, groups: np.ndarray, count: int, arguments: list[Any], weights: np.ndarray | None) -> None:
        if count == 1 and weights is None and self._counts is None:
            self._of_only_group += len(groups)
        else:
            self._totals().add(groups, count, 1 if weights is None else weights)

    def _totals(self) -> _Totals:
        if self._counts is None:
            self._counts = _Totals(np.int64)
            self._counts.add(np.zeros(1, np.int64), 1, self._of_only_group)
        return self._counts

    def result(self, count: int) -> Any:
        return self._of_only_group if count == 1 and not self._counts else Column(self._totals().exact(count))


class Sum(Count):
    """sum and avg. A group's sum is an integer unless the group has a float."""

    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._integers, self._floats = _Totals(np.int64), _Totals(np.float64)
        self._float_counts = _Totals(np.int64)

    def add(self, groups: np.ndarray, count: int, arguments: list[Any], weights: np.ndarray | None) -> None:
        if self._name == "avg":
            super().add(groups, count, arguments, weights)
        for rows, numbers in self._numbers(arguments[0]):
            totals = self._floats if numbers.dtype == np.float64 else self._integers
            totals.add(groups[rows], count, numbers, None if weights is None else weights[rows])
            if totals is self._floats and self._name == "sum":
                self._float_counts.add(groups[rows], count, 1)

    def result(self, count: int) -> Any:
        floats = self._floats.of(count) + self._integers.of(count).astype(np.float64)
        if self._name == "avg":
            counts = self._totals().of(count).astype(np.float64)
            return Column(floats / np.maximum(counts, 1), None if counts.all() else counts == 0)
        has_float = self._float_counts.of(count) > 0
        whole, broken = np.flatnonzero(~has_float), np.flatnonzero(has_float)
        integers = Column(self._integers.exact(count, whole))
        return scatter([(whole, integers), (broken, Column(floats[broken]))], count)


class _Holding(Aggregate):
    """Keeps the values until the end."""

    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._groups = [np.empty(0, np.int64)]
        self._values: list[tuple[Any, int]] = []
        self._rows = self._bytes = 0

    def add(self, groups: np.ndarray, count: int, arguments: list[Any], weights: np.ndarray | None) -> None:
        self._groups.append(groups)
        self._values.append((compacted(arguments[0]), len(groups)))
        self._rows += len(groups)
        self._bytes += groups.nbytes + bytes_of(self._values[-1][0])
        self._budget.require(3 * self._bytes, f"{self._name}()")

    def _take_all(self) -> tuple[np.ndarray, Any]:
        groups, values = np.concatenate(self._groups), spread(concatenate(self._values), self._rows)
        _Holding.__init__(self, self._name, self._budget)
        return groups, values


class Collect(_Holding):
    def result(self, count: int) -> Any:
        groups, values = self._take_all()
        values = values.take(stable_order(groups, self._budget)) if count > 1 else values
        return Nested.of(np.bincount(groups, minlength=count), values)


class Extreme(_Holding):
    """min and max, in the order of ORDER BY. Each batch leaves one value for each of its groups."""

    def add(self, groups: np.ndarray, count: int, arguments: list[Any], weights: np.ndarray | None) -> None:
        if count < len(groups):
            groups, best = self._best(groups, count, arguments[0])
            arguments = [best]
        super().add(groups, count, arguments, None)
        if self._rows > 2 * count + BATCH_ROWS:
            groups, values = self._take_all()
            self.add(groups, count, [values], None)

    def _best(self, groups: np.ndarray, count: int, values: Any) -> tuple[np.ndarray, Any]:
        ranks = ranks_of(values, self._budget)
        ranks = ranks if self._name == "min" else ~ranks
        lowest, holders = np.full(count, np.iinfo(np.int64).max), np.full(count, -1)
        np.minimum.at(lowest, groups, ranks)
        rows = np.flatnonzero(ranks == lowest[groups])[::-1]
        holders[groups[rows]] = rows
        present = np.flatnonzero(holders >= 0)
        return present, values.take(holders[present])

    def result(self, count: int) -> Any:
        groups, values = self._take_all()
        return scatter([self._best(groups, count, values)], count) if len(groups) else None


class _OfNumbers(_Holding):
    def _floats(self, values: Any) -> np.ndarray:
        floats = np.empty(len(values))
        for rows, numbers in self._numbers(values) if len(values) else ():
            floats[rows] = numbers
        return floats


class Deviation(_OfNumbers):
    def result(self, count: int) -> Any:
        groups, values = self._take_all()
        floats, sizes = self._floats(values), np.bincount(groups, minlength=count)
        with np.errstate(all="ignore"):
            means = np.bincount(groups, floats, count) / np.maximum(sizes, 1)
            squares = np.bincount(groups, (floats - means[groups]) ** 2, count)
            return Column(np.sqrt(squares / np.maximum(sizes - (self._name == "stdev"), 1)))


class Percentile(_OfNumbers):
    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__(name, budget)
        self._shares = _Totals(np.float64)

    def add(self, groups: np.ndarray, count: int, arguments: list[Any], weights: np.ndarray | None) -> None:
        shares = self._floats(arguments[1])
        if np.any(nulls_of(arguments[1])) or not ((shares >= 0) & (shares <= 1)).all():
            raise wrong_argument(f"the percentile of {self._name}() must be between 0 and 1")
        self._shares.of(count)[groups] = shares
        super().add(groups, count, arguments, None)

    def result(self, count: int) -> Any:
        groups, values = self._take_all()
        if not len(groups):
            return None
        floats, order = self._floats(values), stable_order(ranks_of(values, self._budget), self._budget)
        order, sizes = order[stable_order(groups[order], self._budget)], np.bincount(groups, minlength=count)
        present = np.flatnonzero(sizes)
        firsts, sizes, shares = offsets_of(sizes)[present], sizes[present], self._shares.of(count)[present]
        if self._name == "percentiledisc":
            places = np.maximum(np.ceil(shares * sizes).astype(np.int64) - 1, 0)
            return scatter([(present, values.take(order[firsts + places]))], count)
        places = shares * (sizes - 1)
        low, high = (floats[order[firsts + to(places).astype(np.int64)]] for to in (np.floor, np.ceil))
        with np.errstate(all="ignore"):
            return scatter(
                [(present, Column(np.where(low == high, low, low + (high - low) * (places % 1))))], count
            )


AGGREGATES: dict[str, Callable[[str, Budget], Aggregate]] = {
    "count": Count,
    "collect": Collect,
    **dict.fromkeys(["sum", "avg"], Sum),
    **dict.fromkeys(["min", "max"], Extreme),
    **dict.fromkeys(["stdev", "stdevp"], Deviation),
    **dict.fromkeys(["percentilecont", "percentiledisc"], Percentile),
}
