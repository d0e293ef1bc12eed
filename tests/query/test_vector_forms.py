"""Each vector form of a function or operator gives what its scalar form gives, value and type."""

import datetime
import functools
import math
import random

import numpy as np
import pytest

from gstore.errors import LimitError
from gstore.query.expressions import arithmetic, comparisons, containers, elements, temporal, text
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.dispatch import Application, Forms
from gstore.query.expressions.functions import FUNCTIONS
from gstore.query.problem import Problem
from gstore.runtime.budget import Budget
from gstore.types.values import EdgeRef, NodeRef, PathRef
from gstore.vectors.base import Vector
from gstore.vectors.objects import vector_of
from gstore.vectors.strings import Dictionary, DictionaryVector

_RANDOM = random.Random(0)
_DAYS = [
    datetime.date(year, *day) for year in range(1, 10_000) for day in [(1, 1), (2, 28), (3, 1), (12, 31)]
]
_SOME_DAYS = [_DAYS[0], _DAYS[-1], *_RANDOM.sample(_DAYS, 68)]
_MOMENTS = [
    datetime.datetime.combine(day, datetime.time())
    + datetime.timedelta(microseconds=_RANDOM.randrange(86_400 * 10**6))
    for day in _SOME_DAYS
]
_ZONES = [datetime.timezone(datetime.timedelta(minutes=minutes)) for minutes in (0, 330, -720)]
_ZONED = [moment.replace(tzinfo=_RANDOM.choice(_ZONES)) for moment in _MOMENTS[2:]]
_LETTERS = [
    "",
    "Straße",
    "İstanbul",
    "ΟΔΟΣ",
    "ΣΑΣ Σ",
    "ǅ ﬁ ŉ",
    "e\u0301😀",
    "\x1c\u00a0 a\u2003\x85",
    "a\0b",
    "a,b,,",
    "aaa\n",
]
_COLUMNS = [
    _LETTERS,
    ["", " Ab ", "az@[`{", "a,b", "true", "aaa"],
    ["0", "-0", "007", "-12", "999999999999999999"],
    ["1.5", "-0.0", "1e22", "0.1e-7", "9007199254740993", "2.675"],
    [day.isoformat() for day in _SOME_DAYS if day.year > 999],
    [moment.isoformat() for moment in _MOMENTS if moment.year > 999],
    [0, 1, -1, 2, 7, -7, 15, 25],
    [2**63 - 1, 1 - 2**63, 2**53 + 1, 3],
    [-(2**63), 5],
    [
        0.0,
        -0.0,
        0.5,
        -0.5,
        1.5,
        2.5,
        -2.5,
        0.125,
        2.675,
        1.005,
        -0.001,
        -0.3,
        0.49999999999999994,
        2.0**53,
        1e15 + 0.5,
    ],
    [math.nan, math.inf, -math.inf, 1e300, 5e-324, 1.0],
    [True, False],
    _SOME_DAYS,
    _MOMENTS,
    _ZONED,
    [[], [1], [3, None, 2]],
    [["1", "2"], [], ["-3"]],
]
_OTHERS = [0, 2, -3, 2**62, 0.5, "", "a", "ß", ",", ".*a.*", True, _DAYS[9], _ZONED[0], [1], None]


def _forms():
    """With the numbers of further arguments that each takes."""
    for name, function in FUNCTIONS.items():
        if function.vector and {NodeRef, EdgeRef, PathRef}.isdisjoint(function.parameters[0]):
            forms = Forms(function.apply, function.vector, True, not function.takes_null)
            most = len(function.parameters)
            yield name, forms, range(max(most - function.optional, 1) - 1, most)
    yield from ((symbol, arithmetic.forms_of(symbol), [1]) for symbol in arithmetic.OPERATORS)
    yield from ((symbol, comparisons.forms_of(symbol), [1]) for symbol in comparisons.COMPARISONS)
    yield from ((symbol, forms, [1]) for symbol, forms in text.TESTS.items())
    yield "negate", arithmetic.NEGATION, [0]
    yield "subscript", containers.SUBSCRIPT, [1]
    yield "slice", containers.SLICE, [2]
    yield "list", containers.LIST, [1]


@functools.cache
def _vectors():
    """Each is long enough for pyarrow, and comes without nulls, with nulls, and for text in a dictionary."""
    vectors = []
    for column in _COLUMNS:
        plain = vector_of((column * 70)[:70])
        vectors += [plain, vector_of([None, *plain.to_list()[:-1]])]
        if type(column[0]) is str:
            entries = sorted(set(column))
            codes = np.arange(70, dtype=np.int32) % len(entries)
            vectors.append(
                DictionaryVector(codes, Dictionary(vector_of(entries), is_sorted=True), codes == 1)
            )
    return vectors


def _outcome(compute):
    """A spelling tells 1 from 1.0 and 0.0 from -0.0, and makes NaN equal to itself."""
    try:
        return list(map(repr, compute()))
    except (Problem, LimitError):
        return "fails"


@pytest.mark.parametrize(("name", "forms", "counts"), [pytest.param(*each, id=each[0]) for each in _forms()])
def test_forms_agree(name, forms, counts):
    context, rng, answered = ExecutionContext(None, Budget(), {}), random.Random(name), 0
    scalar = functools.partial(forms.scalar, context) if forms.takes_context else forms.scalar
    for vector in _vectors():
        alike = vector.take(np.arange(70)[::-1].copy())
        seconds = [*_OTHERS, alike, rng.choice(_vectors())]
        others = {
            0: [()],
            1: [(each,) for each in seconds],
            2: [(1, 2), (-2, 2**62), ("a", "ß"), ("", "a"), (2, "UP")],
        }
        for arguments in [(vector, *rest) for count in counts for rest in others[count]]:
            columns = [each.to_list() if isinstance(each, Vector) else [each] * 70 for each in arguments]
            expected = _outcome(functools.partial(map, scalar, *columns))
            found = _outcome(
                lambda given=arguments: Application(forms).on_vectors(context, 70, given).to_list()
            )
            assert found == expected, [column[:3] for column in columns]
            answered += expected != "fails" and forms.vector(context, *arguments) is not None
    assert answered


@pytest.mark.parametrize("values", [_DAYS, _MOMENTS, _ZONED], ids=["dates", "datetimes", "zoned"])
def test_components_agree(values):
    vector = vector_of([*values, None])
    for name in temporal._DAY_COMPONENTS if values is _DAYS else temporal._MOMENT_COMPONENTS:
        expected = [temporal.component(value, name) for value in values]
        assert elements.property_of(None, vector, name).to_list() == [*expected, None], name
