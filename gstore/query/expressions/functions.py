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
from typing import NamedTuple

import numpy as np

from gstore.errors import LimitError
from gstore.query.expressions import containers, conversions, elements, temporal, text
from gstore.query.expressions.arithmetic import magnitude, numbers_in
from gstore.query.expressions.batch import Datum
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.elements import live, properties_of, stored_edge
from gstore.query.expressions.text import VectorForm, on_texts
from gstore.query.problem import wrong_type
from gstore.types.logical import as_text, type_name, type_names
from gstore.types.ordering import equals
from gstore.types.values import CLOCKED, NUMBERS, EdgeRef, NodeRef, PathRef, Value, checked, paced
from gstore.vectors.base import Vector, either
from gstore.vectors.graph import EdgeVector, NodeVector, PathVector
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, booleans, integers

Kinds = tuple[type, ...]

ANY: Kinds = ()
_TEXT, _INTEGER, _LIST = (str,), (int,), (list,)
_KEYED = (dict, NodeRef, EdgeRef)
_MOMENT_SOURCES = (str, dict, datetime.date, datetime.datetime)


class Function(NamedTuple):
    """`scalar` and `vector` are its forms, as in `dispatch`.

    The last `optional` parameters may be left out.
    """

    name: str
    parameters: tuple[Kinds, ...]
    result: type | None
    scalar: Callable[..., Value]
    vector: VectorForm | None = None
    optional: int = 0
    takes_context: bool = False
    takes_null: bool = False

    def apply(self, context: ExecutionContext, *arguments: Value) -> Value:
        for argument, kinds in zip(arguments, self.parameters, strict=False):
            if argument is None:
                if not self.takes_null:
                    return None
            elif kinds and type(argument) not in kinds:
                raise wrong_type(f"{self.name}() takes {type_names(kinds)}, not {type_name(argument)}")
        return self.scalar(context, *arguments) if self.takes_context else self.scalar(*arguments)


def _on(
    kind: type[Vector], compute: Callable[..., Vector], otherwise: VectorForm | None = None
) -> VectorForm:
    """The vector form of a function of one argument, for one kind of vector."""

    def vector_form(context: ExecutionContext, given: Datum) -> Vector | None:
        return compute(given) if isinstance(given, kind) else otherwise and otherwise(context, given)

    return vector_form


def _on_numbers(formula: Callable[..., np.ndarray]) -> VectorForm:
    """For a formula that NumPy gets right wherever int64 can negate its integers."""

    def vector_form(_: ExecutionContext, *arguments: Datum) -> Vector | None:
        numbers = [found for found in map(numbers_in, arguments) if found is not None]
        if len(numbers) < len(arguments) or any(
            not each.are_floats and magnitude(each.values) == 2**63 for each in numbers
        ):
            return None
        with np.errstate(all="ignore"):
            results = formula(*[each.values for each in numbers])
        return PrimitiveVector.of(results, functools.reduce(either, [each.nulls for each in numbers]))

    return vector_form


def _float_function(name: str, formula: Callable[..., np.ndarray], arity: int = 1) -> Function:
    def scalar(*numbers: float) -> float:
        with np.errstate(all="ignore"):
            return float(formula(*map(float, numbers)))

    vector = _on_numbers(lambda *arrays: formula(*[array.astype(np.float64) for array in arrays]))
    return Function(name, (NUMBERS,) * arity, float, scalar, vector)


def _conversions(
    name: str, kinds: Kinds, result: type, convert: Callable[..., Value], vector: VectorForm | None = None
) -> list[Function]:
    def or_null(value: Value) -> Value:
        try:
            return convert(value) if type(value) in kinds else None
        except LimitError:  # The number is too large for an integer.
            return None

    def each(context: ExecutionContext, items: list[Value]) -> Value:
        return list(map(or_null, paced(items, context.budget)))

    def each_of_all(context: ExecutionContext, lists: Datum) -> Vector | None:
        if not isinstance(lists, ListVector) or vector is None:
            return None
        offsets, items = lists.flattened()
        converted = vector(context, items) if len(items) else None
        return converted and ListVector.of_offsets(offsets, converted, lists.nulls)

    return [
        Function(name, (kinds,), result, convert, vector),
        Function(f"{name}OrNull", (ANY,), result, or_null, vector),
        Function(f"{name}List", (_LIST,), list, each, vector and each_of_all, takes_context=True),
    ]


def _null_if(context: ExecutionContext, value: Value, other: Value) -> Value:
    return None if equals(value, other, context.budget) else value


def _identity(context: ExecutionContext, element: NodeRef | EdgeRef) -> int:
    """An edge has no number of its own, so it gets a 63-bit hash of its layer, ends and ordinal."""
    if isinstance(element, NodeRef):
        return element.number
    digest = hashlib.blake2b(ascii(stored_edge(context, element)).encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def _now(context: ExecutionContext) -> datetime.datetime:
    """One moment for the whole statement."""
    return context.once(_now, (), lambda: datetime.datetime.now(datetime.UTC))


def _moment_function(name: str, result: type, convert: Callable[..., Value], vector: VectorForm) -> Function:
    def scalar(context: ExecutionContext, *given: Value) -> Value:
        return convert(given[0] if given else _now(context))

    return Function(name, (_MOMENT_SOURCES,), result, scalar, vector, optional=1, takes_context=True)


def _random_uuid() -> str:
    import uuid

    return str(uuid.UUID(bytes=os.urandom(16), version=4))


_graph_function = functools.partial(Function, takes_context=True)
_EDGE, _PATH = ((EdgeRef,),), ((PathRef,),)
_GRAPH = [
    _graph_function(
        "id",
        ((NodeRef, EdgeRef),),
        int,
        _identity,
        _on(NodeVector, lambda nodes: integers(nodes.numbers, nodes.nulls)),
    ),
    _graph_function(
        "labels",
        ((NodeRef,),),
        list,
        lambda context, node: sorted(context.snapshot.labels_of(live(context, node).number)),
        elements.labels_of,
    ),
    _graph_function(
        "type", _EDGE, str, lambda context, edge: context.layer_names[edge.layer], elements.layers_of
    ),
    _graph_function("properties", (_KEYED,), dict, properties_of),
    _graph_function("keys", (_KEYED,), list, lambda context, subject: list(properties_of(context, subject))),
    Function(
        "startNode",
        _EDGE,
        NodeRef,
        lambda edge: NodeRef(edge.source),
        _on(EdgeVector, lambda edges: NodeVector(edges.sources, edges.nulls)),
    ),
    Function(
        "endNode",
        _EDGE,
        NodeRef,
        lambda edge: NodeRef(edge.target),
        _on(EdgeVector, lambda edges: NodeVector(edges.targets, edges.nulls)),
    ),
    Function("nodes", _PATH, list, lambda path: list(path.nodes), _on(PathVector, lambda paths: paths.nodes)),
    Function(
        "relationships",
        _PATH,
        list,
        lambda path: list(path.edges),
        _on(PathVector, lambda paths: paths.edges),
    ),
    Function(
        "length",
        _PATH,
        int,
        lambda path: len(path.edges),
        _on(PathVector, lambda paths: integers(paths.edges.lengths(), paths.nulls)),
    ),
]

_LISTS = [
    Function(
        "size",
        ((list, str),),
        int,
        len,
        _on(ListVector, lambda lists: integers(lists.lengths(), lists.nulls), on_texts(text.size)),
    ),
    Function(
        "isEmpty",
        ((list, dict, str),),
        bool,
        lambda value: not value,
        _on(
            ListVector,
            lambda lists: booleans(lists.lengths() == 0, lists.nulls),
            on_texts(lambda texts: booleans(texts.lengths() == 0)),
        ),
    ),
    Function(
        "head",
        (_LIST,),
        None,
        lambda items: items[0] if items else None,
        lambda context, lists: containers.subscript_vector(context, lists, 0),
    ),
    Function(
        "last",
        (_LIST,),
        None,
        lambda items: items[-1] if items else None,
        lambda context, lists: containers.subscript_vector(context, lists, -1),
    ),
    Function(
        "tail",
        (_LIST,),
        list,
        lambda items: items[1:],
        lambda context, lists: containers.slice_vector(context, lists, 1),
    ),
    Function(
        "reverse",
        ((list, str),),
        None,
        lambda value: value[::-1],
        _on(ListVector, containers.reversed_lists, on_texts(text.reversed_texts)),
    ),
    Function("range", (ANY,) * 3, list, containers.listed_range, optional=1, takes_context=True),
    Function("nullIf", (ANY, ANY), None, _null_if, takes_context=True, takes_null=True),
]

_STRINGS = [
    Function("toLower", (_TEXT,), str, str.lower, on_texts(functools.partial(text.recased, "lower"))),
    Function("toUpper", (_TEXT,), str, str.upper, on_texts(functools.partial(text.recased, "upper"))),
    Function("trim", (_TEXT,), str, str.strip, on_texts(functools.partial(text.trimmed, "utf8_trim"))),
    Function("lTrim", (_TEXT,), str, str.lstrip, on_texts(functools.partial(text.trimmed, "utf8_ltrim"))),
    Function("rTrim", (_TEXT,), str, str.rstrip, on_texts(functools.partial(text.trimmed, "utf8_rtrim"))),
    Function(
        "left",
        (_TEXT, _INTEGER),
        str,
        text.left,
        on_texts(lambda texts, count: text.substrings(texts, 0, count), int),
    ),
    Function("right", (_TEXT, _INTEGER), str, text.right, on_texts(text.right_ends, int)),
    Function(
        "substring",
        (_TEXT, _INTEGER, _INTEGER),
        str,
        text.substring,
        on_texts(text.substrings, int, int),
        optional=1,
    ),
    Function("replace", (_TEXT,) * 3, str, text.replace, text.replace_vector, takes_context=True),
    Function("split", (_TEXT, _TEXT), list, text.split, on_texts(text.split_all, str)),
]

_FORMULAS: dict[str, Callable[..., np.ndarray]] = {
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
        "abs", (NUMBERS,), None, lambda x: checked(abs(x)) if type(x) is int else abs(x), _on_numbers(np.abs)
    ),
    Function(
        "sign", (NUMBERS,), int, lambda x: (x > 0) - (x < 0), _on_numbers(lambda x: (x > 0) * 1 - (x < 0))
    ),
    Function(
        "round", (NUMBERS, _INTEGER, _TEXT), float, conversions.rounded, conversions.round_all, optional=2
    ),
    Function("isNaN", (NUMBERS,), bool, math.isnan, _on_numbers(np.isnan)),
    Function("e", (), float, lambda: math.e),
    Function("pi", (), float, lambda: math.pi),
    Function("rand", (), float, random.random),
]

_OTHERS = [
    *_conversions("toBoolean", (bool, int, str), bool, conversions.to_boolean),
    *_conversions("toInteger", (bool, *NUMBERS, str), int, conversions.to_integer, conversions.to_integers),
    *_conversions("toFloat", (*NUMBERS, str), float, conversions.to_float, conversions.to_floats),
    *_conversions("toString", (bool, *NUMBERS, str, datetime.date, *CLOCKED), str, as_text, text.spelled),
    _moment_function("date", datetime.date, temporal.to_date, temporal.to_dates),
    _moment_function("datetime", datetime.datetime, temporal.to_datetime, temporal.to_datetimes),
    Function(
        "timestamp",
        (),
        int,
        lambda context: temporal.component(_now(context), "epochMillis"),
        takes_context=True,
    ),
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
