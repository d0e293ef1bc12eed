"""The table of functions: the types that each takes and gives, and how to compute it.

Analysis checks known types against the table, and evaluation checks the values. A null argument gives null
unless a function says otherwise.
"""

import datetime
import functools
import hashlib
import math
import os
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.errors import LimitError
from gstore.query.expressions import containers, conversions, temporal
from gstore.query.expressions.arithmetic import magnitude, number_kind
from gstore.query.expressions.batch import Run
from gstore.query.expressions.elements import live, properties_of, stored_edge
from gstore.query.expressions.values import (
    CLOCKED,
    NUMBERS,
    EdgeRef,
    NodeRef,
    PathRef,
    as_text,
    checked,
    equals,
    paced,
    type_name,
    type_names,
)
from gstore.query.expressions.vectors import Edges, Nested, Nodes, Paths, nulls_of
from gstore.query.problem import wrong_argument, wrong_type

Kinds = tuple[type, ...]

ANY: Kinds = ()
_TEXT, _INTEGER, _LIST = (str,), (int,), (list,)
_KEYED = (dict, NodeRef, EdgeRef)
_MOMENT_SOURCES = (str, dict, datetime.date, datetime.datetime)


class Function(NamedTuple):
    """`on_vectors` may give NotImplemented. The last `optional` parameters may be left out."""

    name: str
    parameters: tuple[Kinds, ...]
    result: type | None
    on_values: Callable[..., Any]
    on_vectors: Callable[..., Any] | None = None
    optional: int = 0
    takes_run: bool = False
    takes_null: bool = False

    def apply(self, run: Run, *arguments: Any) -> Any:
        for argument, kinds in zip(arguments, self.parameters, strict=False):
            if argument is None:
                if not self.takes_null:
                    return None
            elif kinds and type(argument) not in kinds:
                raise wrong_type(f"{self.name}() takes {type_names(kinds)}, not {type_name(argument)}")
        return self.on_values(run, *arguments) if self.takes_run else self.on_values(*arguments)


def _float_function(name: str, formula: Callable[..., Any], arity: int = 1) -> Function:
    def on_values(*numbers: Any) -> float:
        with np.errstate(all="ignore"):
            return float(formula(*map(float, numbers)))

    def on_vectors(column: Any, *more: Any) -> Any:
        if more or number_kind(column) is None:
            return NotImplemented
        with np.errstate(all="ignore"):
            return Column(formula(column.values.astype(np.float64)), column.nulls)

    return Function(name, (NUMBERS,) * arity, float, on_values, on_vectors)


def _conversions(
    name: str, kinds: Kinds, result: type, convert: Any, on_vectors: Any = None
) -> list[Function]:
    def or_null(value: Any) -> Any:
        try:
            return convert(value) if type(value) in kinds else None
        except LimitError:  # The number is too large for an integer.
            return None

    def each(run: Run, items: list[Any]) -> list[Any]:
        return list(map(or_null, paced(items, run.budget)))

    return [
        Function(name, (kinds,), result, convert, on_vectors),
        Function(f"{name}OrNull", (ANY,), result, or_null),
        Function(f"{name}List", (_LIST,), list, each, takes_run=True),
    ]


def _small(column: Any) -> bool:
    """Whether a column holds numbers that int64 can negate and hold."""
    if number_kind(column) == "f":
        return bool((np.abs(column.values) < 2**63).all())
    return number_kind(column) == "i" and magnitude(column.values) < 2**63


def _numeric(formula: Callable[[np.ndarray], np.ndarray]) -> Callable[[Any], Any]:
    return lambda column: Column(formula(column.values), column.nulls) if _small(column) else NotImplemented


def _for(kind: type, compute: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda vector: compute(vector) if type(vector) is kind else NotImplemented


def _count(number: int, function: str) -> int:
    if number < 0:
        raise wrong_argument(f"{function}() takes no negative number")
    return number


def _substring(text: str, start: int, length: int | None = None) -> str:
    return text[_count(start, "substring") : None if length is None else start + _count(length, "substring")]


def _replace(run: Run, text: str, old: str, new: str) -> str:
    run.budget.require(len(text) + text.count(old) * len(new), "this replace()")
    return text.replace(old, new)


def _null_if(run: Run, value: Any, other: Any) -> Any:
    return None if equals(value, other, run.budget) else value


def _identity(run: Run, element: Any) -> int:
    """An edge has no number of its own, so it gets a 63-bit hash of its layer, ends and ordinal."""
    if type(element) is NodeRef:
        return element.number
    return (
        int.from_bytes(hashlib.blake2b(ascii(stored_edge(run, element)).encode(), digest_size=8).digest())
        >> 1
    )


def _now(run: Run) -> datetime.datetime:
    """One moment for the whole statement."""
    if "now" not in run.memo:
        run.memo["now"] = datetime.datetime.now(datetime.UTC)
    return run.memo["now"]


def _moment_function(name: str, result: type, convert: Callable[[Any], Any]) -> Function:
    def on_values(run: Run, *given: Any) -> Any:
        return convert(given[0] if given else _now(run))

    return Function(name, (_MOMENT_SOURCES,), result, on_values, optional=1, takes_run=True)


def _random_uuid() -> str:
    import uuid

    return str(uuid.UUID(bytes=os.urandom(16), version=4))


_graph_function = functools.partial(Function, takes_run=True)

_GRAPH = [
    _graph_function(
        "id",
        ((NodeRef, EdgeRef),),
        int,
        _identity,
        _for(Nodes, lambda nodes: Column(nodes.numbers.astype(np.int64), nulls_of(nodes))),
    ),
    _graph_function(
        "labels",
        ((NodeRef,),),
        list,
        lambda run, node: sorted(run.snapshot.labels_of(live(run, node).number)),
    ),
    _graph_function("type", ((EdgeRef,),), str, lambda run, edge: run.layer_names[edge.layer]),
    _graph_function("properties", (_KEYED,), dict, properties_of),
    _graph_function("keys", (_KEYED,), list, lambda run, subject: list(properties_of(run, subject))),
    Function(
        "startNode",
        ((EdgeRef,),),
        NodeRef,
        lambda edge: NodeRef(edge.source),
        _for(Edges, lambda edges: Nodes(edges.sources(), True)),
    ),
    Function(
        "endNode",
        ((EdgeRef,),),
        NodeRef,
        lambda edge: NodeRef(edge.target),
        _for(Edges, lambda edges: Nodes(edges.targets(), True)),
    ),
    Function("nodes", ((PathRef,),), list, lambda path: list(path.nodes), _for(Paths, Paths.node_lists)),
    Function(
        "relationships", ((PathRef,),), list, lambda path: list(path.edges), _for(Paths, Paths.edge_lists)
    ),
    Function(
        "length", ((PathRef,),), int, lambda path: len(path.edges), _for(Paths, lambda paths: paths.length)
    ),
]
_LISTS = [
    Function("size", ((list, str),), int, len, _for(Nested, lambda lists: Column(lists.lengths()))),
    Function("isEmpty", ((list, dict, str),), bool, lambda value: not value),
    Function(
        "head",
        (_LIST,),
        None,
        lambda items: items[0] if items else None,
        lambda lists: containers.subscript_column(lists, 0),
    ),
    Function(
        "last",
        (_LIST,),
        None,
        lambda items: items[-1] if items else None,
        lambda lists: containers.subscript_column(lists, -1),
    ),
    Function("tail", (_LIST,), list, lambda items: items[1:]),
    Function("reverse", ((list, str),), None, lambda value: value[::-1]),
    Function("range", (ANY,) * 3, list, containers.listed_range, optional=1, takes_run=True),
    Function("nullIf", (ANY, ANY), None, _null_if, takes_run=True, takes_null=True),
]
_STRINGS = [
    Function("toLower", (_TEXT,), str, str.lower),
    Function("toUpper", (_TEXT,), str, str.upper),
    Function("trim", (_TEXT,), str, str.strip),
    Function("lTrim", (_TEXT,), str, str.lstrip),
    Function("rTrim", (_TEXT,), str, str.rstrip),
    Function("left", (_TEXT, _INTEGER), str, lambda text, count: text[: _count(count, "left")]),
    Function("right", (_TEXT, _INTEGER), str, lambda text, n: text[max(len(text) - _count(n, "right"), 0) :]),
    Function("substring", (_TEXT, _INTEGER, _INTEGER), str, _substring, optional=1),
    Function("replace", (_TEXT,) * 3, str, _replace, takes_run=True),
    Function("split", (_TEXT, _TEXT), list, lambda text, mark: text.split(mark) if mark else list(text)),
]
_FORMULAS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ["ceil", "floor", "sqrt", "exp", "log", "log10"]},
    **{
        name: getattr(np, name)
        for name in ["sin", "cos", "tan", "asin", "acos", "atan", "degrees", "radians"]
    },
    "cot": lambda angle: 1 / np.tan(angle),
    "haversin": lambda angle: (1 - np.cos(angle)) / 2,
}
_NUMBERS = [
    *[_float_function(name, formula) for name, formula in _FORMULAS.items()],
    _float_function("atan2", np.atan2, arity=2),
    Function(
        "abs", (NUMBERS,), None, lambda x: checked(abs(x)) if type(x) is int else abs(x), _numeric(np.abs)
    ),
    Function("sign", (NUMBERS,), int, lambda x: (x > 0) - (x < 0)),
    Function("round", (NUMBERS, _INTEGER, _TEXT), float, conversions.rounded, optional=2),
    Function("isNaN", (NUMBERS,), bool, math.isnan),
    Function("e", (), float, lambda: math.e),
    Function("pi", (), float, lambda: math.pi),
    Function("rand", (), float, random.random),
]
_OTHERS = [
    *_conversions("toBoolean", (bool, int, str), bool, conversions.to_boolean),
    *_conversions(
        "toInteger",
        (bool, *NUMBERS, str),
        int,
        conversions.to_integer,
        _numeric(lambda x: x.astype(np.int64)),
    ),
    *_conversions(
        "toFloat", (*NUMBERS, str), float, conversions.to_float, _numeric(lambda x: x.astype(float))
    ),
    *_conversions("toString", (bool, *NUMBERS, str, datetime.date, *CLOCKED), str, as_text),
    _moment_function("date", datetime.date, temporal.to_date),
    _moment_function("datetime", datetime.datetime, temporal.to_datetime),
    Function("timestamp", (), int, lambda run: temporal.component(_now(run), "epochMillis"), takes_run=True),
    Function("randomUUID", (), str, _random_uuid),
]

FUNCTIONS = {function.name.lower(): function for function in _GRAPH + _LISTS + _STRINGS + _NUMBERS + _OTHERS}
RANDOM = frozenset({"rand", "randomuuid"})
UNSUPPORTED = frozenset({"time", "localtime", "localdatetime", "duration", "point", "distance", "elementid"})

# Each with the types of its parameters and of its result. They are computed in execution/aggregates.py.
AGGREGATES: dict[str, tuple[tuple[Kinds, ...], type | None]] = {
    "count": ((ANY,), int),
    "collect": ((ANY,), list),
    "min": ((ANY,), None),
    "max": ((ANY,), None),
    "sum": ((NUMBERS,), None),
    "avg": ((NUMBERS,), float),
    "stdev": ((NUMBERS,), float),
    "stdevp": ((NUMBERS,), float),
    "percentilecont": ((NUMBERS, NUMBERS), float),
    "percentiledisc": ((NUMBERS, NUMBERS), None),
}


def function_names() -> list[str]:
    """Every function that can be called, as it is usually spelled."""
    spelled = ["stDev", "stDevP", "percentileCont", "percentileDisc", "coalesce", "exists", "reduce"]
    spelled += ["all", "any", "none", "single", "shortestPath", "allShortestPaths"]
    spelled += [function.name for function in FUNCTIONS.values()]
    return sorted({name.lower(): name for name in [*AGGREGATES, *spelled]}.values(), key=str.lower)
