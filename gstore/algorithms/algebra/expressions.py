"""Lazy matrices. Building one costs nothing, and each question takes the cheapest way to its answer.

Vectors and rows pass through a product one factor at a time, so a power is never formed for them. Only
`factored` and `expanded` multiply whole matrices. All parts of an expression share one semiring, and vectors
are for `plus_times` alone. Expressions pickle, and threads may share them.
"""

import abc
import contextlib
import copy
import functools
from collections.abc import Sequence

import numpy as np

from gstore.algorithms.algebra import products, vectors
from gstore.algorithms.algebra.arithmetic import overflow_error
from gstore.algorithms.algebra.factored import INTEGER, Factored, Semiring, SparseRows, TooLargeError
from gstore.runtime.budget import Budget

# What a step of a power costs beyond its entries, counted in entries.
_STEP_COST = 100_000
# What a row of a term takes while it is added, whatever it holds.
_ROW_BYTES = 24
# No graph gets through this many steps one at a time.
_MOST_STEPS = 1_000_000


class Expression(abc.ABC):
    shape: tuple[int, int]
    dtype: np.dtype
    semiring: Semiring

    @abc.abstractmethod
    def transposed(self) -> "Expression": ...

    @abc.abstractmethod
    def factored(self, budget: Budget) -> Factored: ...

    def factored_if_it_fits(self, budget: Budget) -> Factored | None:
        """None where `apply` would rather read packed rows."""
        return self.factored(budget)

    def apply(self, vector: np.ndarray, budget: Budget) -> np.ndarray:
        """This matrix times a vector or array, as `vectors.apply` takes them, in a new array."""
        return vectors.apply(self.factored(budget), vector, budget)

    def after(self, left: SparseRows, budget: Budget) -> SparseRows:
        """The entries of plain rows times this matrix."""
        return products.rows_times(left, self.factored(budget), self.semiring, budget)

    def expanded(self, budget: Budget) -> SparseRows:
        """All entries, in new arrays. Each row holds a column at most once, in no particular order."""
        return products.expand(self.factored(budget), self.semiring, budget)

    def row_sums(self, budget: Budget) -> np.ndarray:
        return self.apply(np.ones(self.shape[1], self.dtype), budget)

    def column_sums(self, budget: Budget) -> np.ndarray:
        """In floats, without forming the transpose."""
        return vectors.column_sums(self.factored(budget))

    def parts(self) -> Sequence["Expression"]:
        return ()

    @property
    def may_vanish(self) -> bool:
        """Whether an entry that some path leads to might still be zero. Counts never are."""
        return any(part.may_vanish for part in self.parts())

    def prepare(self, budget: Budget) -> None:
        """Does at once what many calls of `after` would share."""
        for part in self.parts():
            part.prepare(budget)


class Computed(Expression):
    """A matrix that is held in factored form."""

    def __init__(self, matrix: Factored, source: Expression) -> None:
        self.matrix, self._may_vanish = matrix, source.may_vanish
        self.shape, self.dtype, self.semiring = source.shape, matrix.dtype, source.semiring

    @property
    def may_vanish(self) -> bool:
        return self._may_vanish

    def transposed(self) -> Expression:
        return Transposed(self)

    def factored(self, budget: Budget) -> Factored:
        return self.matrix


class Transposed(Expression):
    """The transpose of a matrix that has none at hand. It is formed on first use, and kept."""

    def __init__(self, original: Expression) -> None:
        self._original = original
        self._matrix: Factored | None = None
        self.shape, self.dtype, self.semiring = original.shape[::-1], original.dtype, original.semiring

    def parts(self) -> Sequence[Expression]:
        return [self._original]

    def transposed(self) -> Expression:
        return self._original

    def factored(self, budget: Budget) -> Factored:
        if self._matrix is None:
            self._matrix = self._original.factored(budget).transposed(self.semiring)
        return self._matrix


class Sum(Expression):
    def __init__(self, terms: Sequence[Expression]) -> None:
        self._terms: list[Expression] = [
            inner for term in terms for inner in (term.parts() if isinstance(term, Sum) else [term])
        ]
        self.shape, self.semiring = terms[0].shape, terms[0].semiring
        self.dtype = np.result_type(*(term.dtype for term in terms))

    def parts(self) -> Sequence[Expression]:
        return self._terms

    def transposed(self) -> Expression:
        return Sum([term.transposed() for term in self._terms])

    def factored(self, budget: Budget) -> Factored:
        budget.require(
            len(self._terms) * self.shape[0] * _ROW_BYTES, f"the sum of {len(self._terms)} matrices"
        )
        return products.add([term.factored(budget) for term in self._terms], self.semiring, budget)

    def factored_if_it_fits(self, budget: Budget) -> Factored | None:
        if all(term.factored_if_it_fits(self._share(budget)) for term in self._terms):
            with contextlib.suppress(TooLargeError):
                return self.factored(budget)
        return None

    def prepare(self, budget: Budget) -> None:
        for term in self._terms:
            term.prepare(self._share(budget))

    def apply(self, vector: np.ndarray, budget: Budget) -> np.ndarray:
        return functools.reduce(
            _add_exactly, (term.apply(vector, self._share(budget)) for term in self._terms)
        )

    def row_sums(self, budget: Budget) -> np.ndarray:
        return functools.reduce(_add_exactly, (term.row_sums(self._share(budget)) for term in self._terms))

    def column_sums(self, budget: Budget) -> np.ndarray:
        return functools.reduce(np.add, (term.column_sums(self._share(budget)) for term in self._terms))

    def _share(self, budget: Budget) -> Budget:
        """Each term keeps its factors, so each may take only its part of the memory."""
        share = copy.copy(budget)
        share.memory = budget.memory // len(self._terms) + 1
        return share

    def after(self, left: SparseRows, budget: Budget) -> SparseRows:
        terms = [Factored.flat(self.shape[1], term.after(left, budget)) for term in self._terms]
        return products.add(terms, self.semiring, budget).rows


class Product(Expression):
    def __init__(self, factors: Sequence[Expression]) -> None:
        self._factors: list[Expression] = [
            inner
            for factor in factors
            for inner in (factor.parts() if isinstance(factor, Product) else [factor])
        ]
        self.shape, self.semiring = (factors[0].shape[0], factors[-1].shape[1]), factors[0].semiring
        self.dtype = np.result_type(*(factor.dtype for factor in factors))

    def parts(self) -> Sequence[Expression]:
        return self._factors

    def transposed(self) -> Expression:
        return Product([factor.transposed() for factor in reversed(self._factors)])

    def factored(self, budget: Budget) -> Factored:
        return _multiply_all(self._factors, budget)

    def expanded(self, budget: Budget) -> SparseRows:
        first, rest = self._factors[0].factored(budget), _multiply_all(self._factors[1:], budget)
        return products.expand_product(first, rest, self.semiring, budget)

    def apply(self, vector: np.ndarray, budget: Budget) -> np.ndarray:
        for factor in reversed(self._factors):
            vector = factor.apply(vector, budget)
        return vector

    def after(self, left: SparseRows, budget: Budget) -> SparseRows:
        for factor in self._factors:
            left = factor.after(left, budget)
        return left


class Power(Expression):
    """A square matrix to an exponent of at least 0."""

    def __init__(self, base: Expression, exponent: int) -> None:
        self._base: Expression = base._base if isinstance(base, Power) else base
        self._exponent: int = exponent * (base._exponent if isinstance(base, Power) else 1)
        self.shape, self.dtype, self.semiring = base.shape, base.dtype, base.semiring
        self._squared: Factored | None = None

    def parts(self) -> Sequence[Expression]:
        return [self._base]

    def transposed(self) -> Expression:
        return Power(self._base.transposed(), self._exponent)

    def factored(self, budget: Budget) -> Factored:
        if self._exponent == 0:
            return Factored.flat(self.shape[0], SparseRows.selecting(np.arange(self.shape[0]), self.dtype))
        power = base = self._base.factored(budget)
        if not self._is_squared():
            for _ in range(self._exponent - 1):
                power = products.multiply(base, power, self.semiring, budget)
            return power
        if self._squared is None:
            for bit in f"{self._exponent:b}"[1:]:
                power = products.multiply(power, power, self.semiring, budget)
                if bit == "1":
                    power = products.multiply(base, power, self.semiring, budget)
            self._squared = power
        return self._squared

    def expanded(self, budget: Budget) -> SparseRows:
        if self._exponent < 2 or self._is_squared():
            return super().expanded(budget)
        return Product([self._base, Power(self._base, self._exponent - 1)]).expanded(budget)

    def apply(self, vector: np.ndarray, budget: Budget) -> np.ndarray:
        if self._exponent == 0 or self._is_squared():
            return vectors.apply(self._in_type(vector.dtype, budget), vector, budget)
        for _ in range(self._exponent):
            vector = self._base.apply(vector, budget)
        return vector

    def after(self, left: SparseRows, budget: Budget) -> SparseRows:
        if self._exponent == 0 or self._is_squared():
            return super().after(left, budget)
        for _ in range(self._exponent):
            left = self._base.after(left, budget)
            if not len(left.items):
                break
        return left

    def prepare(self, budget: Budget) -> None:
        if self._is_squared():
            self.factored(budget)
        elif self._exponent:
            super().prepare(budget)

    def _in_type(self, dtype: np.dtype, budget: Budget) -> Factored:
        """The power in a vector's type, so that floats meet no integer overflow."""
        if dtype == self.dtype:
            return self.factored(budget)
        base = Computed(self._base.factored(budget).astype(dtype), self._base)
        return Power(base, self._exponent).factored(budget)

    def _is_squared(self) -> bool:
        """Whether repeated squaring, though it may fill the matrix, is cheaper than a step at a time."""
        squaring = 2 * self._exponent.bit_length() * (self.shape[0] ** 3 + 4 * _STEP_COST)
        return self._exponent > 1 and (self._exponent > _MOST_STEPS or squaring < self._exponent * _STEP_COST)


class Selection(Expression):
    """Some rows of a matrix, in a given order."""

    def __init__(self, rows: np.ndarray, whole: Expression) -> None:
        self.rows, self.whole = rows.astype(np.int32), whole
        self.shape, self.dtype, self.semiring = (len(rows), whole.shape[1]), whole.dtype, whole.semiring

    def parts(self) -> Sequence[Expression]:
        return [self.whole]

    def transposed(self) -> Expression:
        return Transposed(self)

    def factored(self, budget: Budget) -> Factored:
        return Factored.flat(self.shape[1], self.expanded(budget))

    def expanded(self, budget: Budget) -> SparseRows:
        return self.whole.after(SparseRows.selecting(self.rows, self.dtype), budget)

    def apply(self, vector: np.ndarray, budget: Budget) -> np.ndarray:
        if self._is_few():
            return super().apply(vector, budget)
        return self.whole.apply(vector, budget)[self.rows]

    def after(self, left: SparseRows, budget: Budget) -> SparseRows:
        return self.whole.after(left.renamed(self.rows), budget)

    def _is_few(self) -> bool:
        """Whether the rows are cheaper than a pass over the whole, in which others might overflow too."""
        return len(self.rows) <= 16


def product(left: Expression, right: Expression) -> Expression:
    """Rows of a matrix times another are rows of their product, and stay as cheap."""
    if isinstance(left, Selection):
        return Selection(left.rows, product(left.whole, right))
    return Power(left, 2) if left is right else Product([left, right])


def _multiply_all(factors: Sequence[Expression], budget: Budget) -> Factored:
    result = factors[-1].factored(budget)
    for factor in reversed(factors[:-1]):
        result = products.multiply(factor.factored(budget), result, factor.semiring, budget)
    return result


def _add_exactly(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        total = left + right
    if total.dtype == INTEGER and ((left ^ total) & (right ^ total) < 0).any():
        raise overflow_error()
    return total
