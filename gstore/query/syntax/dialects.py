"""Forms from other dialects and from SQL, which a syntax error names as unsupported, with what to write."""

import re
from collections.abc import Sequence

from gstore.query.problem import Problem, unsupported
from gstore.query.syntax.lexer import SKIP, Token

_TOKENS_AROUND = 8
_SPELLINGS = {"<INTEGER>": "0", "<PARAMETER>": "$"}

# Each form is sought among the tokens around the fault, which "@" marks. Words are in upper case.
_FORMS = [
    (r"@ LOAD CSV", "LOAD CSV", "use db.load, db.load_nodes or `gstore load`"),
    (r"^@ COPY", "COPY", "use db.load, db.load_nodes or db.export"),
    (r"^(CREATE CONSTRAINT @|(DROP|SHOW) @ CONSTRAINTS?)", "a constraint", "MERGE keeps nodes unique"),
    (
        r"^(CREATE \w+|DROP) @ TABLE",
        "a table definition",
        "gstore has no schema, so just create or load the data",
    ),
    (r"^CREATE \w+ @ INDEX", "a kind of index", "write CREATE INDEX FOR (n:Label) ON (n.key)"),
    (r"^@ USE|^(CREATE DATABASE @|SHOW @ DATABASES?)", "choosing a database", "a file holds one graph"),
    (r"^@ (BEGIN|COMMIT|ROLLBACK)", "a transaction command", "use db.transaction()"),
    (r"^@ SELECT", "SQL", "a query looks like MATCH (n:Label) RETURN n.key"),
    (r"@ USING", "a planner hint", "the planner uses indexes by itself"),
    (r"\} @ IN (0 )?(CONCURRENT )?TRANSACTIONS", "IN TRANSACTIONS", "a statement is one transaction"),
    (r"OPTIONAL @ CALL", "OPTIONAL CALL", "use OPTIONAL MATCH within the subquery"),
    (
        r"(- >|[\]-] -) @ [{+*]|\) @ \( \(|\) \) @ [{+*]",
        "a quantified pattern",
        "write a length, as in -[:KNOWS*1..3]->",
    ),
    (
        r"(@ (ANY |ALL )?|MATCH (ANY|ALL) @ )W?SHORTEST|MATCH SHORTEST @",
        "SHORTEST",
        "write shortestPath((a)-[*]->(b)) or allShortestPaths",
    ),
    (r"[:&|] @ [!%]|[(\[] (\w+ )?: @ \(", "this label expression", "use WHERE, as in NOT n:A"),
    (r": \w+ @ [|&]", "| or & in a label test", "write n:A OR n:B, or n:A:B"),
    (r"[(\[] (\w+ )?: @ \$", "a label or type from a parameter", "write WHERE $name IN labels(n)"),
    (r"@ \| \|", "||", "join strings and lists with +"),
    (r"= @ =", "==", "compare with ="),
    (r"@ NOT (IN|STARTS|ENDS|CONTAINS)", "NOT after a value", "write NOT x IN list"),
    (r"@ I?LIKE", "LIKE", "use STARTS WITH, ENDS WITH, CONTAINS or =~"),
    (r"@ BETWEEN", "BETWEEN", "write low <= x <= high"),
    (r"@ GROUP BY", "GROUP BY", "the items beside an aggregate are the grouping keys"),
    (r"@ HAVING", "HAVING", "aggregate in a WITH, and add WHERE"),
    (r"@ NULLS (FIRST|LAST)", "NULLS FIRST or LAST", "sort by `x IS NULL` first"),
    (r"IS (NOT )?@ (: :|TYPED)", "a type test", "compare with a conversion, as in toIntegerOrNull(x) = x"),
    (r"CAST \( .*@ AS", "CAST", "use toInteger, toFloat, toString or toBoolean"),
    (r"(FILTER|EXTRACT) \( \w+ IN .*@", "filter() or extract()", "write [x IN list WHERE condition | value]"),
    (r"(RETURN|,) \w+ \. @ \*", "n.* as an item", "use properties(n)"),
]


def foreign_form(tokens: Sequence[Token], place: int) -> Problem | None:
    """For a statement in which the token at `place` cannot stand."""
    before, after = tokens[max(place - _TOKENS_AROUND, 0) : place], tokens[place : place + _TOKENS_AROUND]
    around = " ".join([*_spelled(before), "@", *_spelled(after)])
    for form, feature, hint in _FORMS:
        if re.search(rf"(?:{form})(?!\w)", around):
            return unsupported(feature, tokens[place].start, hint)
    return None


def _spelled(tokens: Sequence[Token]) -> list[str]:
    return [
        re.sub(r"\W", "_", token.value[:20].upper())
        if token.is_name
        else _SPELLINGS.get(token.kind, token.kind)
        for token in tokens
        if token.second_kind != SKIP
    ]
