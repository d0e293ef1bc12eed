"""Running statements in gstore and in the reference, many on each graph."""

import collections
import contextlib
import dataclasses
import random
import traceback
from typing import NamedTuple

import gstore
from tools.differential import comparison, databases, syntax
from tools.differential.comparison import describe
from tools.differential.generator.graphs import Recipe, random_keys, random_recipe
from tools.differential.generator.statements import Statements
from tools.differential.knobs import Knobs, random_knobs
from tools.differential.reference.clauses import evaluate
from tools.differential.reference.values import Graph, StatementError, TooLargeError, UnspecifiedError

STATEMENTS_PER_GRAPH = 100
_WRITE_EVERY = 5
_SHARE_COMMITTED = 0.3
_SHARE_OF_WEAK_KEPT = 0.2  # Of the statements that give no row, or whose answer cannot be checked.
_OTHER_ORDERS = 30
_TIMEOUT, _TIMEOUT_WITHOUT_PASSES = 60, 5


class Difference(NamedTuple):
    """A smaller case counts as the same fault if it has the same `kind`."""

    kind: str
    details: str


@dataclasses.dataclass(frozen=True)
class Case:
    """`query` runs on the graph of `recipe`, after the statements of `history` have changed it."""

    recipe: Recipe
    knobs: Knobs
    history: tuple = ()
    query: syntax.Query | None = None

    def __str__(self):
        recipe, lines, verbs = self.recipe, [], {True: "load ", False: "write"}
        for row in recipe.nodes:
            lines.append(f"{verbs[row.loaded]} ({':'.join(['', *row.labels])} {describe(row.properties)})")
        for row in recipe.edges:
            link = f"{row.source}-[:{row.layer} {describe(row.properties)}]->{row.target}"
            lines.append(f"{verbs[row.loaded]} {link}")
        options = {key: value for key, value in vars(recipe).items() if key not in ("nodes", "edges")}
        lines.append(f"{options} {self.knobs}")
        for query in [*self.history, self.query] if self.query else self.history:
            lines.append(f"{query}  {describe(syntax.parameters_of(query))}".removesuffix("  {}"))
        return "\n".join(lines)


class Expected(NamedTuple):
    """The table of a statement or its failure, and the graph afterwards."""

    table: object
    failure: StatementError | None
    graph: Graph


class Session:
    """A database, and the graph that it should hold.

    With `skipped_passes` a plan can list all trails before it tests a condition. Without `place_filters` it
    tests conditions as they are written, so one can fail on a row that a later one drops.
    """

    def __init__(self, db, recipe, skipped_passes):
        self._skipped_passes = skipped_passes
        self._db, self._form, self.graph = db, recipe.form, recipe.graph()

    def expect(self, query, rng=None):
        graph = self.graph.copy() if syntax.writes(query) else self.graph
        try:
            return Expected(evaluate(query, graph, rng), None, graph)
        except StatementError as failure:
            return Expected(None, failure, self.graph)

    def check(self, query, expected, commit=False):
        """The difference, or None. A write is rolled back, unless it is right and `commit` is set."""
        if not syntax.writes(query):
            return self._compare(self._db, query, expected)
        tx = self._db.transaction()
        try:
            if difference := self._compare(tx, query, expected):
                self._require_one_outcome(query, expected)
            elif commit and not expected.failure:
                tx.commit()
                self.graph = expected.graph
                difference = _guarded(_graph_difference, self._db, self.graph)
        finally:
            tx.rollback()
        return difference

    def _require_one_outcome(self, query, expected):
        """What a write does may depend on an order of its rows that Cypher leaves open."""

        def outcome(each):
            rows = each.table and [
                sorted(describe([row[x] for x in each.table.columns]) for row in group)
                for group in each.table.groups
            ]
            return rows, comparison.graph_contents(each.graph.nodes, each.graph.edges)

        first = outcome(expected)
        if any(outcome(self.expect(query, random.Random(seed))) != first for seed in range(_OTHER_ORDERS)):
            raise UnspecifiedError("the order of a write's rows")

    def _compare(self, db, query, expected):
        return _guarded(self._difference, db, query, expected)

    def _difference(self, db, query, expected):
        parameters = databases.in_form(syntax.parameters_of(query), self._form)
        try:
            rows = list(result := db.query(str(query), parameters))
        except (gstore.QueryError, gstore.LimitError) as error:
            kind, cause = getattr(error, "kind", "LimitError"), getattr(error, "cause", str(error))
            if self._skipped_passes and kind == "LimitError" and "time limit" in cause:
                raise TooLargeError from error
            is_arithmetic = kind in ("ArithmeticError", "LimitError")
            if "place_filters" in self._skipped_passes and is_arithmetic and not expected.failure:
                raise UnspecifiedError("the order of conditions") from error
            if not expected.failure or kind == "SyntaxError":
                return Difference(f"{kind}: {cause}", str(error))
        else:
            if expected.failure:
                details = f"expected {expected.failure}, and found {describe(rows):.900}"
                return Difference("no error", details) if expected.failure.certain else None
            if difference := _result_difference(result, rows, expected.table):
                return difference
        return _graph_difference(db, expected.graph) if syntax.writes(query) else None


def _guarded(work, *arguments):
    try:
        return work(*arguments)
    except (UnspecifiedError, TooLargeError):
        raise
    except Exception as error:
        return Difference(
            f"crash: {type(error).__name__}", "".join(traceback.format_exception(error, limit=-4))
        )


def _result_difference(result, rows, table):
    if result.columns != list(table.columns):
        return Difference("columns", f"expected {table.columns}, and found {result.columns}")
    groups = [
        [[row[name] for name in table.columns] for row in group] for group in table.groups if table.columns
    ]
    expected, found = describe(groups), [list(row) for row in rows]
    if not comparison.groups_agree(groups, table.quotas, found):
        is_order = not table.quotas and comparison.groups_agree(
            [[row for group in groups for row in group]], None, found
        )
        quotas = f" of which {table.quotas}" if table.quotas else ""
        return Difference(
            "order" if is_order else "rows",
            f"expected {expected:.900}{quotas}\nfound     {describe(found):.900}",
        )
    details = comparison.arrow_difference(result, rows)
    return details and Difference("arrow", details)


def _graph_difference(db, graph):
    expected, found = comparison.graph_contents(graph.nodes, graph.edges), comparison.stored_contents(db)
    if expected == found:
        return None
    lacking, surplus = (str(list(part.elements())) for part in (expected - found, found - expected))
    return Difference("graph", f"the graph lacks {lacking:.900}\nand has {surplus:.900}")


@contextlib.contextmanager
def opened(case):
    """A session on the graph of the recipe, and how filling it went wrong, if it did."""
    timeout = _TIMEOUT_WITHOUT_PASSES if case.knobs.skipped_passes else _TIMEOUT
    with case.knobs.applied(), gstore.open(threads=case.knobs.threads, timeout=timeout) as db:
        session = Session(db, case.recipe, case.knobs.skipped_passes)
        difference = _guarded(databases.fill, db, case.recipe)
        yield session, difference or _guarded(_graph_difference, db, session.graph)


def run_seed(seed, counts=None, statements=STATEMENTS_PER_GRAPH):
    """The cases of one graph that differ, each with its difference. `counts` tallies the statements."""
    rng, counts = random.Random(seed), collections.Counter() if counts is None else counts
    keys = random_keys(rng)
    case, generator = Case(random_recipe(rng, keys), random_knobs(rng)), Statements(rng, keys)
    found, judged = [], 0
    with opened(case) as (session, difference):
        if difference:
            return [(case, difference)]
        size = len(session.graph.nodes) + len(session.graph.edges)
        while judged < statements:
            is_write = judged % _WRITE_EVERY == _WRITE_EVERY - 1
            query = generator.writing() if is_write else generator.reading()
            try:
                expected = session.expect(query)
                is_empty = expected.table is not None and not expected.table.size
                may_pass_anyway = expected.failure and not expected.failure.certain
                if (is_empty or may_pass_anyway) and rng.random() > _SHARE_OF_WEAK_KEPT:
                    continue
                keeps_size = 0.7 < (len(expected.graph.nodes) + len(expected.graph.edges)) / size < 1.4
                before, commit = session.graph, keeps_size and rng.random() < _SHARE_COMMITTED
                difference = session.check(query, expected, commit)
            except (UnspecifiedError, TooLargeError) as reason:
                counts["too large" if type(reason) is TooLargeError else "unspecified"] += 1
                continue
            judged += 1
            counts.update(
                ["judged"]
                + ["writes"] * is_write
                + ["empty"] * is_empty
                + ["failing"] * bool(expected.failure)
            )
            if difference:
                found.append((dataclasses.replace(case, query=query), difference))
            if session.graph is not before:
                case = dataclasses.replace(case, history=(*case.history, query))
                if difference:
                    break
    return found
