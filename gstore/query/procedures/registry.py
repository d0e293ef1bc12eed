"""The one registry of procedures, behind both `CALL` and `db.call`.

A procedure is a generator function that takes a Call and its checked options, and yields batches: one
entry for each declared column, all of one length. It only reads the graph.
"""

import enum
import functools
import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from gstore.errors import InputError, suggestion
from gstore.query import procedures as package
from gstore.query.procedures.options import Option, read_options
from gstore.query.stream import Stream
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR
from gstore.vectors.base import Vector
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import from_array

if TYPE_CHECKING:
    from gstore.storage.snapshot import Snapshot

# One column of a batch that a procedure yields.
Entry = np.ndarray | CSR | Vector
Batches = Iterator[Sequence[Entry]]
Function = TypeVar("Function", bound=Callable[..., Batches])


class Yield(enum.Enum):
    """What a column holds, and so the form in which a procedure yields it."""

    NODE = "an int array of nodes"
    NODES = "a CSR of nodes"
    VALUE = "an array or a vector"


NODE, NODES, VALUE = Yield.NODE, Yield.NODES, Yield.VALUE


class Call:
    """One run of a procedure. An anytime search that runs out of time sets `complete` to false."""

    def __init__(self, snapshot: "Snapshot", budget: Budget) -> None:
        self.snapshot = snapshot
        self.budget = budget
        self.complete = True


class Procedure(NamedTuple):
    name: str
    help: str
    yields: Mapping[str, Yield]
    options: Mapping[str, Option]
    function: Callable[..., Batches]

    def run(self, call: Call, options: Mapping[str, object]) -> Batches:
        """Checks the options at once, and gives the batches as the procedure yields them."""
        return self.function(call, **read_options(self.name, self.options, options, call.snapshot))


_registered: dict[str, Procedure] = {}


def procedure(*, yields: Mapping[str, Yield], **options: Option) -> Callable[[Function], Function]:
    """Registers a function under its own name. The first line of its docstring is its help."""

    def register(function: Function) -> Function:
        summary = (function.__doc__ or "").strip().partition("\n")[0]
        _registered[function.__name__] = Procedure(function.__name__, summary, yields, options, function)
        return function

    return register


@functools.cache
def procedures() -> Mapping[str, Procedure]:
    """Every procedure, by name."""
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")
    return _registered


def find(name: str) -> Procedure:
    known = procedures()
    if not isinstance(name, str) or name not in known:
        raise InputError(f"there is no procedure {name!r}{suggestion(name, known)}")
    return known[name]


def call(name: str, options: Mapping[str, object], snapshot: "Snapshot", budget: Budget) -> Stream:
    """A procedure's rows, with keys in place of nodes."""
    found = find(name)
    state = Call(snapshot, budget)
    yielded = found.run(state, options)

    def batches() -> Iterator[list[Vector]]:
        for batch in yielded:
            kinds = found.yields.values()
            yield [_with_keys(kind, entry, snapshot) for kind, entry in zip(kinds, batch, strict=True)]
            snapshot.check_open()
            budget.check()

    return Stream(list(found.yields), batches(), lambda: state.complete)


def value_vector(entry: Vector | np.ndarray) -> Vector:
    return entry if isinstance(entry, Vector) else from_array(entry)


def _with_keys(kind: Yield, entry: Entry, snapshot: "Snapshot") -> Vector:
    if isinstance(entry, CSR):
        return ListVector.of_offsets(entry.offsets, from_array(snapshot.keys(entry.items)))
    return value_vector(snapshot.keys(entry) if kind is NODE and isinstance(entry, np.ndarray) else entry)
