"""Matrix: layers as lazy sparse matrices, indexed by key.

A Matrix holds the snapshot that it was made from, so later writes never change it. Columns stand for all
nodes in key order, and so do rows until some are chosen.
"""

import functools
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gstore.errors import Error, InputError, LimitError
from gstore.runtime.budget import Budget

if TYPE_CHECKING:
    import scipy.sparse
    import scipy.sparse.linalg

    from gstore.algorithms.algebra.adjacency import Order
    from gstore.algorithms.algebra.expressions import Expression
    from gstore.loading import LoadReport
    from gstore.storage.snapshot import Snapshot

# The positions, in key order, that rows or columns stand for. None is all of them.
_Axis = np.ndarray | None


@dataclass(frozen=True, eq=False)
class _Origin:
    """What all matrices derived from one call of `db.matrix` share."""

    snapshot: "Snapshot"
    order: "Order"
    new_budget: Callable[[], Budget]
    save: Callable[..., "LoadReport"]

    @functools.cached_property
    def keys(self) -> np.ndarray:
        self.snapshot.check_open()
        keys = self.snapshot.keys(self.order.nodes)
        keys.flags.writeable = False
        return keys

    def budget(self) -> Budget:
        self.snapshot.check_open()
        return self.new_budget()

    def line_up(self, first: _Axis, second: _Axis) -> bool:
        """Whether two axes stand for the same nodes in the same order."""
        if first is second:
            return True
        everything = np.arange(len(self.order.nodes))
        return np.array_equal(
            everything if first is None else first, everything if second is None else second
        )


class Matrix:
    """A sparse matrix over a database's nodes. `db.matrix()` makes one.

    `A @ B`, `A + B`, `A ** k`, `A.T` and `A[[keys]]` are lazy: they cost nothing until `A @ x`, `A[u, v]`,
    `sum()`, `compute()` or `to_scipy()` asks for values. Integer results are exact, or raise LimitError.
    """

    __array_ufunc__ = None  # Makes NumPy leave `x @ A` to this class.
    __iter__ = None

    def __init__(
        self, expression: "Expression", origin: _Origin, rows: _Axis = None, columns: _Axis = None
    ) -> None:
        self._expression, self._origin, self._rows, self._columns = expression, origin, rows, columns

    @property
    def keys(self) -> np.ndarray:
        """The key of each row and column, rising. After `A[[keys]]` they are those of the columns."""
        return self._origin.keys

    @property
    def shape(self) -> tuple[int, int]:
        return self._expression.shape

    @property
    def dtype(self) -> np.dtype:
        """int64, or float64 if any weight is a float."""
        return self._expression.dtype

    @functools.cached_property
    def T(self) -> "Matrix":  # noqa: N802
        return Matrix(self._expression.transposed(), self._origin, self._columns, self._rows)

    @property
    def entries(self) -> int:
        """The stored size of the factored form. A lazy matrix has to be computed to tell."""
        return self._expression.factored(self._origin.budget()).entries

    def __repr__(self) -> str:
        return f"<gstore.Matrix {self.shape[0]:,} x {self.shape[1]:,} of {self.dtype}>"

    def __reduce__(self) -> Any:
        raise Error("a Matrix cannot be sent to another process; send its to_scipy() and its keys")

    def __copy__(self) -> "Matrix":
        return self

    def __deepcopy__(self, _: object) -> "Matrix":
        return self

    def __matmul__(self, other: Any) -> Any:
        from gstore.algorithms.algebra.expressions import product

        if not isinstance(other, Matrix):
            return self._apply(other)
        self._require_match("multiply", other, [(self._columns, other._rows)])
        return Matrix(product(self._expression, other._expression), self._origin, self._rows, other._columns)

    def __rmatmul__(self, other: Any) -> np.ndarray:
        return self.T._apply(_as_numbers(other).T).T

    def __add__(self, other: "Matrix") -> "Matrix":
        from gstore.algorithms.algebra.expressions import Sum

        if not isinstance(other, Matrix):
            raise InputError(f"only a Matrix can be added to a Matrix, not {type(other).__name__}")
        self._require_match("add", other, [(self._rows, other._rows), (self._columns, other._columns)])
        return self._like(Sum([self._expression, other._expression]))

    def __pow__(self, k: int) -> "Matrix":
        from gstore.algorithms.algebra.expressions import Power

        if not isinstance(k, numbers.Integral) or isinstance(k, bool) or not 0 <= k < 2**63:
            raise InputError(f"a matrix's exponent must be an integer from 0 to 2**63 - 1, not {k!r:.80}")
        self._require_match("multiply", self, [(self._columns, self._rows)])
        return self._like(Power(self._expression, int(k)))

    def __getitem__(self, index: Any) -> Any:
        """`A[[keys]]` is a Matrix of those rows, and `A[u, v]` is one entry."""
        from gstore.algorithms.algebra.expressions import Selection

        if _is_key_list(index):
            rows = self._locate(index.tolist() if isinstance(index, np.ndarray) else list(index), self._rows)
            chosen = rows if self._rows is None else self._rows[rows]
            return Matrix(Selection(rows, self._expression), self._origin, chosen, self._columns)
        if not isinstance(index, tuple) or len(index) != 2 or any(map(_is_several, index)):
            raise InputError(
                f"index a Matrix as A[[keys]] for rows or A[u, v] for an entry, not {index!r:.80}"
            )
        (column,) = self._locate([index[1]], self._columns)
        row = Selection(self._locate([index[0]], self._rows), self._expression).expanded(
            self._origin.budget()
        )
        return row.values[row.items == column].sum().item()

    def sum(self, axis: int | None = None) -> Any:
        """The sum of all entries, or an array of the sums of columns (`axis=0`) or of rows (`axis=1`)."""
        if axis not in (None, 0, 1):
            raise InputError(f"axis must be None, 0 or 1, not {axis!r:.80}")
        sums = (self.T if axis == 0 else self)._expression.row_sums(self._origin.budget())
        if axis is not None:
            return sums.copy()
        if self.dtype.kind == "f":
            return float(sums.sum())
        # Summed in halves, which cannot overflow.
        return (int((sums >> 32).sum()) << 32) + int((sums & 0xFFFFFFFF).sum())

    def compute(self) -> "Matrix":
        """The same matrix, evaluated into factored form and held in memory."""
        from gstore.algorithms.algebra.expressions import Computed

        return self._like(Computed(self._expression.factored(self._origin.budget()), self._expression))

    def to_scipy(self) -> "scipy.sparse.csr_array":
        """All nonzero entries. As in SciPy's own products, a row's columns may come in any order."""
        import scipy.sparse

        budget = self._origin.budget()
        offsets, columns, values = self._expression.expanded(budget)
        if len(values) < 2**31:
            offsets = offsets.astype(np.int32)
        else:
            budget.require(20 * len(values), "a SciPy matrix with 64-bit indices")
        result = scipy.sparse.csr_array((values, columns, offsets), self.shape)
        if self._expression.may_vanish and not values.all():
            result.eliminate_zeros()
        return result

    def aslinearoperator(self) -> "scipy.sparse.linalg.LinearOperator":
        """This matrix on floats, for the solvers of `scipy.sparse.linalg`."""
        from scipy.sparse.linalg import LinearOperator

        def on_floats(matrix: Matrix) -> Callable[[np.ndarray], np.ndarray]:
            return lambda array: matrix._apply(np.asarray(array, np.result_type(array, np.float64)))

        forward, backward = on_floats(self), on_floats(self.T)
        return LinearOperator(self.shape, forward, backward, forward, np.float64, backward)

    def save(self, layer: str) -> "LoadReport":
        """Stores the nonzero entries as a new directed layer, with the property `weight`."""
        if not isinstance(layer, str) or not layer:
            raise InputError(f"save needs the name of a new layer, not {layer!r:.80}")
        entries, nodes = self.to_scipy().tocoo(), self._origin.order.nodes
        sources = (nodes if self._rows is None else nodes[self._rows])[entries.row]
        targets = (nodes if self._columns is None else nodes[self._columns])[entries.col]
        return self._origin.save(layer, (sources, targets), entries.data)

    def _like(self, expression: "Expression") -> "Matrix":
        return Matrix(expression, self._origin, self._rows, self._columns)

    def _apply(self, operand: Any) -> np.ndarray:
        array = _as_numbers(operand)
        if array.ndim not in (1, 2) or len(array) != self.shape[1]:
            raise InputError(
                f"cannot multiply a matrix of shape {self.shape} by an array of shape {array.shape}"
            )
        if array.ndim == 2 and array.shape[1] == 1:
            return self._apply(array[:, 0])[:, None]
        if array.dtype.kind == "c":
            result = self._apply(array.real).astype(np.complex128)
            result.imag = self._apply(array.imag)
            return result
        exact = "f" not in (array.dtype.kind, self.dtype.kind)
        if exact and array.dtype == np.uint64 and array.max(initial=0) >= 2**63:
            raise LimitError("integer overflow: the array holds a value past the range of int64")
        array = np.require(array, np.int64 if exact else np.float64, ["C", "A", "W"])
        return self._expression.apply(array, self._origin.budget())

    def _locate(self, keys: list[Any], axis: _Axis) -> np.ndarray:
        """The rows or columns that stand for some keys."""
        self._origin.snapshot.check_open()
        positions = self._origin.order.places[self._origin.snapshot.resolve_all(keys)]
        if axis is None:
            return positions
        places = np.full(len(self._origin.order.nodes), -1)
        places[axis] = np.arange(len(axis))
        if (missing := places[positions] < 0).any():
            raise InputError(
                f"{keys[missing.argmax()]!r} is not among the keys that were chosen from this matrix"
            )
        return places[positions]

    def _require_match(self, verb: str, other: "Matrix", axes: list[tuple[_Axis, _Axis]]) -> None:
        other._origin.snapshot.check_open()
        if self._origin is not other._origin and not np.array_equal(self.keys, other.keys):
            raise InputError(f"cannot {verb} matrices over different nodes; make both after the last write")
        if not all(self._origin.line_up(ours, theirs) for ours, theirs in axes):
            raise InputError(
                f"cannot {verb} matrices of shapes {self.shape} and {other.shape}: keys do not line up"
            )


def matrix_of(
    snapshot: "Snapshot",
    layer: str | Sequence[str] | None,
    weight: str | None,
    new_budget: Callable[[], Budget],
    save: Callable[..., "LoadReport"],
) -> Matrix:
    """The matrix of the layers' edge counts, or of their summed weights."""
    from gstore.algorithms.algebra.adjacency import Order
    from gstore.query.procedures.algebra import layers_matrix

    if not isinstance(weight, str | None):
        raise InputError(f"weight must be the name of an edge property, not {weight!r:.80}")
    order = snapshot.cache.fetch("matrix order", lambda: Order.of(snapshot.key_order(), snapshot.node_count))
    return Matrix(
        layers_matrix(snapshot, layer, weight, order=order), _Origin(snapshot, order, new_budget, save)
    )


def _is_key_list(index: Any) -> bool:
    return isinstance(index, list | range) or (isinstance(index, np.ndarray) and index.ndim == 1)


def _is_several(index: Any) -> bool:
    return isinstance(index, slice) or _is_key_list(index)


def _as_numbers(operand: Any) -> np.ndarray:
    try:
        array = np.asarray(operand)
    except ValueError as error:
        raise InputError(f"a Matrix multiplies a Matrix or an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"a Matrix multiplies a Matrix or an array of numbers of 64 bits, not {operand!r:.80}"
        )
    return array
