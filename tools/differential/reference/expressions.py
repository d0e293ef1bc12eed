"""The value of an expression in one row, which is a dict of variables."""

import contextlib

from tools.differential import syntax
from tools.differential.reference.functions import call
from tools.differential.reference.values import (
    StatementError,
    TooLargeError,
    conjunction,
    definite,
    groups_of,
    list_of,
    negation,
)


@contextlib.contextmanager
def avoidable(is_avoidable=True):
    """Around work that a plan need not do in full."""
    try:
        yield
    except StatementError as error:
        error.certain &= not is_avoidable
        raise


def truth(value):
    if value is not None and type(definite(value)) is not bool:
        raise StatementError("no boolean")
    return value


class Evaluator:
    """`subquery` gives the table of a query, from the row around it."""

    def __init__(self, subquery, most_steps):
        self._subquery = subquery
        self._steps_left = most_steps

    def step(self, count=1):
        self._steps_left -= count
        if self._steps_left < 0:
            raise TooLargeError

    def holds(self, condition, row):
        if condition is None:
            return True
        with avoidable():
            return truth(self.value(condition, row)) is True

    def value(self, expression, row):
        self.step()
        match expression:
            case syntax.Variable():
                return row[expression.name]
            case syntax.Constant():
                return expression.value
            case syntax.Property():
                return call("property", self.value(expression.subject, row), expression.key)
            case syntax.Apply():
                return self._apply(expression.name, expression.operands, row)
            case syntax.HasLabel():
                return call("label", self.value(expression.subject, row), expression.label)
            case syntax.Map():
                return self._map(expression, row)
            case syntax.Iteration():
                with avoidable(expression.kind != "list"):
                    return self._iteration(expression, row)
            case syntax.Reduce():
                return self._reduce(expression, row)
            case syntax.Aggregate():
                return row[repr(expression)]
        with avoidable():
            table = self._subquery(expression.query, row)
        if expression.kind == "COLLECT":
            return list_of([[found[table.columns[0]] for found in group] for group in table.settled()])
        return table.size if expression.kind == "COUNT" else table.size > 0

    def _apply(self, name, operands, row):
        values = (self.value(operand, row) for operand in operands)
        if name in ("AND", "OR"):
            with avoidable():
                if (first := truth(next(values))) is (name == "OR"):
                    return first
                second = truth(next(values))
            return second if first is not None or second is (name == "OR") else None
        if name == "between":
            with avoidable():
                low, middle, high = values
            return conjunction([truth(call("<=", low, middle)), truth(call("<", middle, high))])
        if name == "coalesce":
            return next((value for value in values if truth(call("IS NOT NULL", value))), None)
        if name == "switch":
            return self.value(operands[2 if truth(call("=", next(values), next(values))) else 3], row)
        if name in ("if", "if else", "if elif"):
            for condition, result in zip(operands[::2], operands[1::2], strict=False):
                if self.holds(condition, row):
                    return self.value(result, row)
            return self.value(operands[-1], row) if name == "if else" else None
        return list(values) if name == "list" else call(name, *values)

    def _map(self, expression, row):
        subject = expression.subject and definite(row[expression.subject.name])
        if expression.subject and subject is None:
            return None
        entries = (
            dict(call("properties", subject)) if any(each.key == "*" for each in expression.entries) else {}
        )
        for entry in expression.entries:
            if entry.value is not None:
                entries[entry.key] = self.value(entry.value, row)
            elif entry.key != "*":
                entries[entry.key] = call("property", subject, entry.key)
        return entries

    def _iteration(self, iteration, row):
        if (source := self.value(iteration.source, row)) is None:
            return None
        groups = [[row | {iteration.variable: item} for item in group] for group in groups_of(source)]
        if iteration.kind == "list":
            result = iteration.result or syntax.Variable("any", iteration.variable)
            kept = [[inner for inner in group if self.holds(iteration.where, inner)] for group in groups]
            return list_of([[self.value(result, inner) for inner in group] for group in kept])
        truths = [truth(self.value(iteration.where, inner)) for group in groups for inner in group]
        if iteration.kind == "single":
            return False if truths.count(True) > 1 else None if None in truths else True in truths
        none = conjunction(map(negation, truths))
        return {"all": conjunction(truths), "none": none, "any": negation(none)}[iteration.kind]

    def _reduce(self, reduce, row):
        with avoidable():
            total, source = self.value(reduce.start, row), definite(self.value(reduce.source, row))
        if source is None:
            return None
        for (item,) in groups_of(source):
            total = self.value(reduce.step, row | {reduce.total: total, reduce.variable: item})
            if type(total) in (str, list) and len(total) > 1000:
                raise TooLargeError
        return total
