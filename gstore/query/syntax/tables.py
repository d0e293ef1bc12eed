"""The LALR(1) tables of the grammar. lark builds them, and they are kept in the user's cache as plain data.

A process that finds them there never imports lark, which would cost more than its whole first query.
"""

import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from gstore.runtime import cache

GRAMMAR = Path(__file__).with_name("grammar.lark")


class Rule(NamedTuple):
    """`kept` lists the children that count, each as its place and whether it is a list to splice in."""

    symbol: str
    method: str
    length: int
    kept: list[tuple[int, bool]]


class Tables(NamedTuple):
    """`actions[state][symbol]` is the next state, or `~n` to reduce by rule `n`."""

    actions: list[dict[str, int]]
    rules: list[Rule]
    start: int
    accept: int


@functools.cache
def tables() -> Tables:
    grammar = GRAMMAR.read_bytes()
    entry = f"cypher-{hashlib.sha256(grammar + Path(__file__).read_bytes()).hexdigest()[:24]}"
    if (content := cache.load(entry)) is None:
        content = msgpack.packb(_build(grammar.decode()))
        cache.save(entry, content)
    actions, rules, start, accept = msgpack.unpackb(content)
    return Tables(actions, [Rule(*rule) for rule in rules], start, accept)


def _build(grammar: str) -> Tables:
    import lark
    from lark.parsers.lalr_analysis import Shift

    class NoLexer(lark.lexer.Lexer):
        def __init__(self, _: object) -> None: ...
        def lex(self, *_: object) -> Iterator[lark.Token]:
            return iter(())

    built: Any = lark.Lark(grammar, parser="lalr", lexer=NoLexer, strict=True)
    table = built.parser.parser._parse_table
    spelling = {terminal.name: terminal.pattern.value for terminal in built.terminals}
    numbers = {rule: number for number, rule in enumerate(built.rules)}

    def symbol(name: str) -> str:
        return spelling.get(name, f"<{name}>") if name.isupper() else str(name)

    def describe(rule: lark.grammar.Rule) -> Rule:
        kept = [
            (place, not child.is_term and child.name.startswith("_"))
            for place, child in enumerate(rule.expansion)
            if not (
                isinstance(child, lark.grammar.Terminal)
                and child.filter_out
                and not rule.options.keep_all_tokens
            )
        ]
        return Rule(str(rule.origin.name), str(rule.alias or rule.origin.name), len(rule.expansion), kept)

    actions = [
        {
            symbol(name): to if verb is Shift else ~numbers[to]
            for name, (verb, to) in table.states[state].items()
        }
        for state in range(len(table.states))
    ]
    return Tables(
        actions, list(map(describe, built.rules)), table.start_states["start"], table.end_states["start"]
    )
