"""Lifting literals out of a statement, so that statements which differ only in them share one plan.

Only a number or string that is the whole value after `:` or a comparison is lifted, and none from the first
RETURN on, where a literal may be part of a column's name. Nothing else about the statement changes by that.
"""

from typing import NamedTuple

from gstore.query.problem import Problem
from gstore.query.syntax.lexer import lexemes, value_of
from gstore.types.values import Value

_BEFORE = frozenset({":", "=", "<>", "<", "<=", ">", ">="})
_AFTER = frozenset({",", "}", ")", "]", ";"})
# A parameter can have this name only in backticks, and a statement with such a one is left as it is.
_PARAMETER = "literal {}"


class Template(NamedTuple):
    """`shifts` has, for each literal, where its parameter ends in `text`, and where it ended before."""

    text: str
    values: dict[str, Value]
    shifts: list[tuple[int, int]]

    def original_place(self, at: int) -> int:
        new, old = max((shift for shift in self.shifts if shift[0] <= at), default=(0, 0))
        return at - new + old


def template_of(text: str) -> Template | None:
    """None where there is nothing to lift, or where a plan is to be shown."""
    found = [match for match in lexemes(text) if match.lastgroup != "space"]
    words = [match.group().upper() if match.lastgroup == "word" else match.group() for match in found]
    if not words or words[0] in ("EXPLAIN", "PROFILE") or "$`" in text:
        return None
    values: dict[str, Value] = {}
    pieces, shifts, copied, length = [], [], 0, 0
    for place in range(1, words.index("RETURN") if "RETURN" in words else len(words)):
        match, is_last = found[place], place + 1 == len(words)
        is_negative = words[place - 1] == "-" and match.lastgroup == "number"
        if match.lastgroup not in ("number", "string") or words[place - 1 - is_negative] not in _BEFORE:
            continue
        if not (is_last or words[place + 1] in _AFTER or found[place + 1].lastgroup == "word"):
            continue
        try:
            value = value_of(match)
        except Problem:
            return None
        if is_negative and not isinstance(value, str):
            value = -value
        if type(value) is int and not -(2**63) <= value < 2**63:
            return None
        values[name := _PARAMETER.format(len(values))] = value
        pieces += [text[copied : found[place - is_negative].start()], f"$`{name}`"]
        copied, length = match.end(), length + len(pieces[-2]) + len(pieces[-1])
        shifts.append((length, copied))
    return Template("".join([*pieces, text[copied:]]), values, shifts) if values else None
