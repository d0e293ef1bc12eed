"""Three-valued logic, and the expressions that evaluate an operand only for the rows that reach it.

Such an operand (a branch of CASE, the right side of AND) cannot fail on the other rows.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gstore.query.expressions.batch import Batch, Datum, Evaluator, scatter
from gstore.query.problem import wrong_type
from gstore.types.logical import BOOLEAN, type_name
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector, booleans

# Truth as a number, so that AND is the minimum and OR the maximum.
FALSE, UNKNOWN, TRUE = 0, 1, 2
_VALUES = (False, None, True)

Truth: TypeAlias = int | np.ndarray


def truth_of(datum: Datum) -> Truth:
    if datum is True:
        return TRUE
    if datum is False or datum is None:
        return FALSE if datum is False else UNKNOWN
    if not isinstance(datum, Vector):
        raise wrong_type(f"expected a boolean, not {type_name(datum)}")
    if not isinstance(datum, PrimitiveVector) or datum.type is not BOOLEAN:
        return np.array([truth_of(item) for item in datum.to_list()], np.int8)
    truths = datum.values * np.int8(TRUE)
    if datum.nulls is not None:
        truths[datum.nulls] = UNKNOWN
    return truths


def datum_of(truth: Truth) -> Datum:
    if not isinstance(truth, np.ndarray):
        return _VALUES[truth]
    nulls = truth == UNKNOWN
    return booleans(truth == TRUE, nulls if nulls.any() else None)


def is_true(datum: Datum) -> bool | np.ndarray:
    if isinstance(datum, PrimitiveVector) and datum.type is BOOLEAN:
        return datum.values if datum.nulls is None else datum.values & ~datum.nulls
    return truth_of(datum) == TRUE


def is_null(datum: Datum) -> Datum:
    if not isinstance(datum, Vector):
        return datum is None
    return False if (nulls := datum.nulls) is None else booleans(nulls)


def negation(datum: Datum) -> Datum:
    if isinstance(datum, PrimitiveVector) and datum.type is BOOLEAN:
        return booleans(~datum.values, datum.nulls)
    return datum_of(TRUE - truth_of(datum))


def junction(operator: str, operands: Sequence[Evaluator], are_cheap: Sequence[bool]) -> Evaluator:
    """AND or OR. A cheap operand cannot fail, and is quicker on all rows than picking the open ones is."""
    decided, combine = (FALSE, np.minimum) if operator == "AND" else (TRUE, np.maximum)

    def evaluate(batch: Batch) -> Datum:
        truth: Truth = TRUE - decided
        for operand, is_cheap in zip(operands, are_cheap, strict=True):
            if isinstance(truth, int):
                other = truth_of(operand(batch))
                if not isinstance(other, int):
                    truth = combine(truth, other)
                elif other == decided:
                    return _VALUES[other]
                elif other == UNKNOWN:
                    truth = UNKNOWN
                continue
            batch.context.budget.check()
            if is_cheap:
                truth = combine(truth, truth_of(operand(batch)))
            elif len(rows := np.flatnonzero(truth != decided)):
                truth[rows] = combine(truth[rows], truth_of(operand(batch.take(rows))))
        return datum_of(truth)

    return evaluate


def exclusive_or(operands: Sequence[Evaluator], batch: Batch) -> Datum:
    def combine(left: Truth, right: Truth) -> Truth:
        return np.where((left == UNKNOWN) | (right == UNKNOWN), UNKNOWN, left ^ right)[()]

    return datum_of(functools.reduce(combine, [truth_of(operand(batch)) for operand in operands]))


def case(operands: Sequence[Evaluator], batch: Batch) -> Datum:
    """The operands are conditions and results in turn, and then the default."""
    parts: list[tuple[np.ndarray, Datum]] = []
    rows, rest = None, batch
    for condition, result in zip(operands[:-1:2], operands[1::2], strict=True):
        holds = is_true(condition(rest))
        if holds is False or (holds is not True and not holds.any()):
            continue
        if holds is True or holds.all():
            break
        chosen, others = holds.nonzero()[0], (~holds).nonzero()[0]
        chosen, rows = (chosen, others) if rows is None else (rows[chosen], rows[others])
        parts.append((chosen, result(batch.take(chosen))))
        rest = batch.take(rows)
    else:
        result = operands[-1]
    return result(rest) if rows is None else scatter([*parts, (rows, result(rest))], batch.size)


def coalesce(operands: Sequence[Evaluator], batch: Batch) -> Datum:
    parts: list[tuple[np.ndarray, Datum]] = []
    rows, rest = None, batch
    for operand in operands:
        if (datum := operand(rest)) is None:
            continue
        if not isinstance(datum, Vector) or not datum.has_nulls():
            return datum if rows is None else scatter([*parts, (rows, datum)], batch.size)
        nulls, rows = datum.null_mask(), np.arange(batch.size) if rows is None else rows
        if not nulls.all():
            parts.append((rows[~nulls], datum.take(~nulls)))
        rest = batch.take(rows := rows[nulls])
    return scatter(parts, batch.size) if parts else None
