"""The shift-reduce loop over the grammar's tables, and the wording of syntax errors.

It uses no recursion, and refuses a tree deeper than later passes can walk.
"""

import functools
from collections.abc import Callable
from typing import Any

from gstore.errors import LimitError
from gstore.query.limits import MOST_CHARACTERS, MOST_NESTING
from gstore.query.problem import Problem
from gstore.query.syntax import tree
from gstore.query.syntax.builder import Builder
from gstore.query.syntax.lexer import END, NAME, SKIP, Token, tokenize
from gstore.query.syntax.script import keywords
from gstore.query.syntax.tables import Rule, tables

_CLAUSE_WORDS = {"MATCH", "OPTIONAL", "WHERE", "WITH", "RETURN", "UNWIND", "CREATE", "MERGE", "SET", "DELETE"}
_RESERVED = _CLAUSE_WORDS | {"ORDER", "LIMIT", "UNION", "AND", "OR", "AS", "THEN"}
_OPERATORS = {"OR", "XOR", "AND", "IN", "IS", "CONTAINS", "STARTS", "ENDS", "=~", "<>", "!=", "<=", ">="}
_OPERATORS |= set("=<>+-*/%^.:[({")

_Method = Callable[..., object]


def parse(text: str) -> tree.Statement:
    if len(text) > MOST_CHARACTERS:
        raise LimitError(
            f"a statement may have at most {MOST_CHARACTERS:,} characters; pass data as parameters"
        )
    return _Parser(text).run(tokenize(text, keywords()))


@functools.cache
def _methods() -> list[_Method | None]:
    return [getattr(Builder, rule.method, None) for rule in tables().rules]


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._builder = Builder(text)
        self._states = [tables().start]
        self._entries: list[tuple[Any, int, int]] = []  # For each state but the first: value, start, depth.

    def run(self, tokens: list[Token]) -> tree.Statement:
        actions, rules, _, accept = tables()
        methods, states, entries = _methods(), self._states, self._entries
        for place, token in enumerate(tokens):
            kind, second_kind, value, start, end = token
            while states[-1] != accept:
                row = actions[states[-1]]
                if (action := row.get(kind)) is None and (action := row.get(second_kind or END * 2)) is None:
                    if second_kind == SKIP:
                        break
                    raise self._unexpected(tokens, place)
                if action >= 0:
                    states.append(action)
                    entries.append((value, start, 0))
                    self._builder.end = end
                    break
                rule, method = rules[~action], methods[~action]
                if method is None and rule.length == 1 and rule.kept and rule.symbol[0] != "_":
                    states[-1] = actions[states[-2]][rule.symbol]  # Most reductions only rename.
                else:
                    self._reduce(rule, method, start)
                    states.append(actions[states[-1]][rule.symbol])
        return entries[0][0]

    def _reduce(self, rule: Rule, method: _Method | None, next_start: int) -> None:
        first = len(self._entries) - rule.length
        taken = self._entries[first:]
        del self._entries[first:], self._states[first + 1 :]
        children: list[Any] = []
        depth = 0
        for place, spliced in rule.kept:
            child, _, child_depth = taken[place]
            depth = max(depth, child_depth)
            if not spliced:
                children.append(child)
            elif children:
                children += child
            else:
                children = child  # Growing the list in place keeps long repetitions linear.
        start = self._builder.at = taken[0][1] if taken else next_start
        if method is not None:
            value = method(self._builder, *children)
            depth += isinstance(value, tree.Expression | tree.Query | tree.Foreach)
            if depth > MOST_NESTING:
                raise LimitError(f"a statement may nest at most {MOST_NESTING} deep")
        elif rule.symbol[0] == "_":
            value = children
        else:
            value = children[0] if children else None
        self._entries.append((value, start, depth))

    def _unexpected(self, tokens: list[Token], place: int) -> Problem:
        import difflib

        from gstore.query.syntax.dialects import foreign_form

        token = tokens[place]
        before = tokens[place - 1] if place else token
        if foreign := foreign_form(tokens, place):
            return foreign
        if before.kind == ";" and place:
            return Problem("only one statement can be run at a time", token.start)
        last_value, last_start, _ = self._entries[-1] if self._entries else (None, -1, 0)
        if before.kind in _RESERVED and last_start == before.start and last_value and self._accepts("."):
            # The keyword was taken for a variable, so the fault lies before it.
            return Problem(f"unexpected {before.value!r}; expected an expression", before.start)
        found = (
            repr(self._text[token.start : token.end][:40]) if token.kind != END else "end of the statement"
        )
        expected = [kind for kind in tables().actions[self._states[-1]] if self._accepts(kind)]
        word = token.value.upper() if token.is_name else ""
        if near := difflib.get_close_matches(word, filter(str.isalpha, expected), n=1, cutoff=0.7):
            return Problem(f"unexpected {found}; did you mean {near[0]!r}?", token.start)
        return Problem(f"unexpected {found}; expected {_describe(set(expected))}", token.start)

    def _accepts(self, kind: str) -> bool:
        """Whether a token of this kind would be shifted. A row of the table also lists some that fail."""
        actions, rules, _, accept = tables()
        states = self._states.copy()
        while not kind.islower() and (action := actions[states[-1]].get(kind)) is not None:
            if action >= 0:
                return True
            rule = rules[~action]
            del states[len(states) - rule.length :]
            states.append(actions[states[-1]][rule.symbol])
            if states[-1] == accept:
                return True
        return False


def _describe(kinds: set[str]) -> str:
    """The acceptable tokens in few words: whole families go by one name."""
    families = []
    if "<STRING>" in kinds:
        families.append("an expression")
        kinds &= {")", "]", "*", "..", "DISTINCT", "WHEN"}
    if "XOR" in kinds:
        families.append("an operator")
        kinds -= _OPERATORS
    if "UNWIND" in kinds:
        families.append("a clause such as MATCH or RETURN")
        kinds -= (_CLAUSE_WORDS - {"WHERE"}) | {"CALL", "REMOVE", "DETACH", "FOREACH", "UNION", ";", END}
    words = {NAME: "a name", "<INTEGER>": "an integer", "<PARAMETER>": "a parameter", END: "the end"}
    kinds -= {"SHORTESTPATH", "ALLSHORTESTPATHS", "ASCENDING", "DESCENDING", "OFFSET"}
    options = [words.get(kind) or (kind if kind.isalpha() else repr(kind)) for kind in sorted(kinds)]
    *others, last = options + families
    return f"{', '.join(others)} or {last}" if others else last
