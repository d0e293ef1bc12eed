"""Applying a function to its arguments, in the quickest way that takes them.

That is its scalar form for plain values, and otherwise its vector form, or once for each entry of a
dictionary, or as a last resort the scalar form row by row.
"""

import functools
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gstore.errors import LimitError
from gstore.query.expressions.batch import Batch, Datum, Evaluator, values_of
from gstore.query.expressions.context import ExecutionContext
from gstore.query.problem import Problem
from gstore.types.values import Value, size_of
from gstore.vectors.base import Vector
from gstore.vectors.combining import as_dictionary
from gstore.vectors.objects import vector_of
from gstore.vectors.strings import DictionaryVector, decoded

# Later batches find a dictionary's results made, so it may have this many entries for each row of the first.
_ENTRIES_PER_ROW = 8
_FIRST_ROWS, _MOST_ROWS = 8, 4096
_SECONDS_PER_STEP = 0.005


class Forms(NamedTuple):
    """The scalar form takes plain values, after the context if it `takes_context`.

    The vector form takes the context and data, at least one of them a vector. It gives None to decline.
    """

    scalar: Callable[..., Value]
    vector: Callable[..., Vector | None] | None = None
    takes_context: bool = False
    propagates_null: bool = True


class Application:
    """One place in a statement where a function is applied."""

    def __init__(self, forms: Forms) -> None:
        self._forms = forms

    def evaluator(self, operands: Sequence[Evaluator], at: int) -> Evaluator:
        scalar, takes_context = self._forms.scalar, self._forms.takes_context

        def evaluate(batch: Batch) -> Datum:
            arguments, are_plain = [], True
            for operand in operands:
                arguments.append(argument := operand(batch))
                if isinstance(argument, Vector):
                    are_plain = False
            try:
                if are_plain:
                    return scalar(batch.context, *arguments) if takes_context else scalar(*arguments)
                return self.on_vectors(batch.context, batch.size, arguments)
            except Problem as problem:
                problem.place(at)
                raise

        return evaluate

    def on_vectors(self, context: ExecutionContext, size: int, arguments: Sequence[Datum]) -> Vector:
        forms = self._forms
        if forms.vector is not None and (result := forms.vector(context, *arguments)) is not None:
            return result
        if coded := [each for each in arguments if isinstance(each, DictionaryVector)]:
            if (result := self._on_dictionary(context, coded[0], arguments)) is not None:
                return result
            if forms.vector is not None:
                lengths = [each.dictionary.nbytes / len(each.dictionary) for each in coded]
                context.budget.require(int(2 * size * sum(lengths)), "a value of this query")
                plain = [decoded(each) if isinstance(each, Vector) else each for each in arguments]
                return self.on_vectors(context, size, plain)
        scalar = functools.partial(forms.scalar, context) if forms.takes_context else forms.scalar
        return row_by_row(context, size, scalar, arguments)

    def _on_dictionary(
        self, context: ExecutionContext, coded: DictionaryVector, arguments: Sequence[Datum]
    ) -> Vector | None:
        if not self._forms.propagates_null or sum(isinstance(each, Vector) for each in arguments) > 1:
            return None
        dictionary = coded.dictionary
        inputs = tuple(dictionary if each is coded else each for each in arguments)
        if len(dictionary) > _ENTRIES_PER_ROW * len(coded) and not context.has_made(self, inputs):
            return None

        def for_each_entry() -> Vector | None:
            try:
                given = [dictionary.entries if each is coded else each for each in arguments]
                return as_dictionary(self.on_vectors(context, len(dictionary), given))
            except (Problem, LimitError):  # Perhaps on an entry that no row has.
                context.budget.check()
                return None

        results = context.once(self, inputs, for_each_entry)
        return results and results.take(coded.codes).masked(coded.nulls)


def row_by_row(
    context: ExecutionContext, size: int, function: Callable[..., Value], arguments: Sequence[Datum]
) -> Vector:
    """The scalar fallback.

    One row may be slow or large, so the budget is looked at early, and often if so.
    """
    columns = [list(values_of(argument, size)) for argument in arguments]
    results: list[Value] = []
    step, held = _FIRST_ROWS, 0
    while (done := len(results)) < size:
        started = time.monotonic()
        results += (some := list(map(function, *[column[done : done + step] for column in columns])))
        if len(results) < size:
            held += size_of(some)
            context.budget.check()
            context.budget.require(2 * held, "a value of this query")
            step = (
                min(8 * step, _MOST_ROWS) if time.monotonic() - started < _SECONDS_PER_STEP else step // 2 + 1
            )
    return vector_of(results)
