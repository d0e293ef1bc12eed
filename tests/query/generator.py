"""Statements that need make no sense: derived from the grammar, of any types, or mutated from good ones."""

import functools

import lark

from gstore.query.expressions.functions import FUNCTIONS, RANDOM
from gstore.query.syntax.lexer import lexemes
from gstore.query.syntax.tables import GRAMMAR

LITERALS = [
    *["null", "true", "false", "0", "1", "-1", "2", "7", "9223372036854775807", "-9223372036854775808"],
    *[
        "9007199254740993",
        "9007199254740992.0",
        "0.0",
        "-0.0",
        "1.0",
        "2.5",
        "-1e308",
        "(0.0/0.0)",
        "(1.0/0.0)",
    ],
    *[
        "''",
        "'a'",
        "'ab'",
        "'1'",
        "'é('",
        "[]",
        "[1]",
        "[1, null]",
        "[[1], 'a']",
        "[2.5, 1, 7]",
        "{}",
        "{v: 1}",
    ],
    *["date('2020-02-29')", "datetime('2020-02-29T12:00+01:00')"],
]
OPERATORS = ["+", "-", "*", "/", "%", "^", "=", "<>", "<", "<=", ">", ">=", "AND", "OR", "XOR", "IN", "=~"]
OPERATORS += ["STARTS WITH", "CONTAINS"]
_FORMS = [
    *[
        "NOT {}",
        "-{}",
        "{} IS NULL",
        "{} IS NOT NULL",
        "{}[{}]",
        "{}[{}..{}]",
        "{}.v",
        "{}:A",
        "[{}, {}]",
        "{{v: {}}}",
    ],
    *[
        "CASE WHEN {} THEN {} ELSE {} END",
        "CASE {} WHEN {} THEN {} END",
        "coalesce({}, {})",
        "{} < {} <= {}",
        "{} IN [i IN [{}, {}] | i]",
    ],
]
_ITERATIONS = ["[i IN {} WHERE {} | {}]", "[i IN {} | {}]", "reduce(t = 0, i IN {} | t + {})"]
_ITERATIONS += [f"{word}(i IN {{}} WHERE {{}})" for word in ("all", "any", "none", "single")]
_PLAIN_FUNCTIONS = sorted(FUNCTIONS.keys() - RANDOM - {"timestamp", "range"})

GOOD_STATEMENTS = [
    "MATCH (a:A {id: 1})-[r:R|S*1..2]->(b) WHERE b.v IN [1, 2] "
    "RETURN a, r, count(DISTINCT b) AS n ORDER BY n DESC LIMIT 3",
    "MATCH p = shortestPath((a)-[*]-(b)) WHERE a.id < b.id RETURN nodes(p)[1..], length(p) SKIP 1",
    "MATCH (a) OPTIONAL MATCH (a)<-[r]-(b) WITH a, collect(r) AS rs UNWIND rs AS r "
    "RETURN type(r), a {.*, k: r.k}",
    "MATCH INDUCED (a)--(b)--(c) WHERE NOT (a)-[:U]-(c) RETURN a.id AS x UNION RETURN $p AS x",
    "MERGE (a:A {id: 7})-[r:R]->(b {v: 1}) ON CREATE SET a += {v: 2}, r.k = 1 ON MATCH SET b:B RETURN *",
    "MATCH (a)-[r]->(b) SET a.v = b.v + 1, r = b REMOVE a:A, b.v "
    "WITH r, a LIMIT 2 DELETE r DETACH DELETE a RETURN r, a",
    "UNWIND range(1, 4) AS i CREATE p = (:A {v: i})-[:S {k: [i]}]->() "
    "FOREACH (n IN nodes(p) | SET n.w = i) RETURN p",
    "MATCH (a) CALL (a) { MATCH (a)--(b) RETURN max(b.v) AS m } "
    "RETURN m, [(a)-->(c) | c.id], COUNT { (a)--() }",
    "MATCH (a) RETURN percentileDisc(a.v, 0.5), stDev(a.id), avg(a.v), CASE min(a.v) WHEN 0 THEN 'z' END",
    "CREATE INDEX FOR (n:A) ON (n.v)",
    "PROFILE MATCH (a:A) WHERE 0 < a.v <= 2 AND a.id STARTS WITH 'x' OR a.id = 1 "
    "RETURN DISTINCT a.v ORDER BY a.v",
]


def expression(rng, variables, depth):
    """Well formed, and of any types."""

    def part(names=variables):
        return f"({expression(rng, names, depth - 1)})"

    choice = rng.random()
    if depth == 0 or choice < 0.1:
        return rng.choice(variables if rng.random() < 0.75 else LITERALS)
    if choice < 0.5:
        return f"{part()} {rng.choice(OPERATORS)} {part()}"
    if choice < 0.7:
        return rng.choice(_FORMS).format(part(), part(), part())
    if choice < 0.8:
        source = rng.choice([part(), f"[{part()}, {part()}]"])
        return rng.choice(_ITERATIONS).format(source, part([*variables, "i"]), part(["i"]))
    function = FUNCTIONS[rng.choice(_PLAIN_FUNCTIONS)]
    count = max(
        len(function.parameters) - rng.randint(0, function.optional), min(len(function.parameters), 1)
    )
    return f"{function.name}({', '.join(part() for _ in range(count))})"


@functools.cache
def _grammar():
    """Each symbol's expansions, from the one that ends soonest, and the spelling of each keyword and mark."""
    grammar, _ = lark.load_grammar.load_grammar(GRAMMAR.read_text(), "grammar", [], False)
    terminals, rules, _ = grammar.compile(["start"], set())
    heights, expansions = {}, {}

    def height(symbols):
        return 1 + max(
            (0 if symbol.is_term else heights.get(symbol.name, 999) for symbol in symbols), default=0
        )

    for _ in range(40):
        for rule in rules:
            heights[rule.origin.name] = min(heights.get(rule.origin.name, 999), height(rule.expansion))
    for rule in sorted(rules, key=lambda rule: height(rule.expansion)):
        expansions.setdefault(rule.origin.name, []).append(rule.expansion)
    return expansions, {terminal.name: terminal.pattern.value for terminal in terminals}


def derived(rng, symbol="clause", depth=0):
    """A random sentence of the grammar."""
    expansions, spelling = _grammar()
    if symbol == "expression" and rng.random() < 0.8:
        return expression(rng, ["a", "b", "r", "a.v"], rng.randrange(2))
    if symbol == "name":
        return rng.choice("abr")
    options = expansions[symbol]
    words = {
        "NAME": ["a", "b", "r", "x", "y", "z", "A", "R", "v"],
        "STRING": ["'a'"],
        "INTEGER": "012",
        "FLOAT": ["0.5"],
    }
    words["PARAMETER"] = ["$p"]
    chosen = options[0] if rng.random() < depth / 12 else rng.choice(options)
    return " ".join(
        rng.choice(words.get(part.name, [spelling.get(part.name, "")]))
        if part.is_term
        else derived(rng, part.name, depth + 1)
        for part in chosen
    )


def mutated(rng):
    pieces = [match.group() for match in lexemes(rng.choice(GOOD_STATEMENTS))]
    others = [match.group() for match in lexemes(rng.choice(GOOD_STATEMENTS))]
    for _ in range(rng.choice([1, 1, 2])):
        place = rng.choice([place for place, piece in enumerate(pieces) if piece.strip()])
        if pieces[place].isalnum() and pieces[place].lower() == pieces[place] and rng.random() < 0.7:
            pieces[place] = rng.choice([*LITERALS, *(piece for piece in pieces if piece.islower())])
        else:
            pieces[place : place + rng.randrange(3)] = [
                rng.choice([*others, "", "'", "`", "\\", "\0", "/*", "\ud800"])
            ]
    return "".join(pieces)
