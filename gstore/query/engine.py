"""Preparing and running statements: the one door into this package.

A Statement is cached by its text and shared between threads and databases. It keeps a plan for each of the
last few shapes of graph that it has met.
"""

import contextlib
import functools
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from gstore.columns import Column
from gstore.errors import InputError, LimitError, suggestion
from gstore.query.execution.boundary import export_batch, held_bytes, import_value
from gstore.query.execution.plan import Plan, Profile
from gstore.query.expressions.batch import Batch, Run
from gstore.query.planning.estimates import fingerprint, rough_fingerprint
from gstore.query.planning.indexes import SHOWN_COLUMNS, plan_index_command
from gstore.query.planning.planner import plan_query
from gstore.query.problem import Problem
from gstore.query.semantics.clauses import analyze
from gstore.query.stream import Stream, collector_paused
from gstore.query.syntax import tree
from gstore.query.syntax.literals import Template, template_of
from gstore.query.syntax.parser import parse
from gstore.runtime.budget import Budget

_CACHED_STATEMENTS = 512
_LONGEST_CACHED = 20_000
_CACHED_PLANS = 4
_REPORT_COLUMNS = {
    "EXPLAIN": ["operator", "details", "estimated_rows"],
    "PROFILE": ["operator", "details", "estimated_rows", "rows", "ms"],
}
_TOO_DEEP = "this statement, or a value in it, nests too deeply"


def prepare(text: str) -> "Statement":
    if not isinstance(text, str):
        raise InputError(f"a query must be text, not {type(text).__name__}")
    try:
        if len(text) <= _LONGEST_CACHED:
            return _statement_of(text)
        with collector_paused():
            return Statement(text, _Prepared(text))
    except Problem as problem:
        raise problem.in_text(text) from None
    except RecursionError:
        raise LimitError(_TOO_DEEP) from None


def forget_statements() -> None:
    _statement_of.cache_clear()
    _prepared_template.cache_clear()


@functools.lru_cache(_CACHED_STATEMENTS)
def _statement_of(text: str) -> "Statement":
    if template := template_of(text):
        with contextlib.suppress(Problem):  # Then the text as written gives the better message.
            return Statement(text, _prepared_template(template.text), template)
    return Statement(text, _Prepared(text))


@functools.lru_cache(_CACHED_STATEMENTS)
def _prepared_template(text: str) -> "_Prepared":
    return _Prepared(text)


class _Prepared:
    """An analysed text, and its plans."""

    def __init__(self, text: str) -> None:
        parsed = parse(text)
        self.report = parsed.report
        self.parameters: dict[str, int] = {}
        self._plans: dict[Hashable, Plan] = {}
        self._has_patterns = False
        if isinstance(parsed.body, tree.IndexCommand):
            self.writes = parsed.body.action != "show"
            self.columns = self.outputs = [] if self.writes else SHOWN_COLUMNS
            self._plans[None] = plan_index_command(parsed.body)
        else:
            self._query, self.parameters, self._has_patterns = analyze(parsed.body)
            self.writes, self.columns = self._query.writes, self._query.columns
            self.outputs = self._query.outputs
        if self.report:
            self.columns, self.outputs = _REPORT_COLUMNS[self.report], []

    def plan(self, run: Run) -> Plan:
        snapshot, key = run.snapshot, None
        if self._has_patterns and self.writes:
            key = rough_fingerprint(snapshot)
        elif self._has_patterns:
            key = snapshot.memo("fingerprint", lambda: repr(fingerprint(snapshot)))  # Text keeps its hash.
        if (plan := self._plans.get(key)) is None:
            plan = plan_query(self._query, run)
            # A new dict, so that other threads never see one half changed.
            self._plans = dict([*self._plans.items(), (key, plan)][-_CACHED_PLANS:])
        return plan


class Statement:
    """One that `writes` needs a Writer, and its stream must be read to the end and held until the commit."""

    def __init__(self, text: str, prepared: _Prepared, template: Template | None = None) -> None:
        self._text = text
        self._prepared = prepared
        self._template = template
        self._literals = template.values if template else {}
        self._parameters = [item for item in prepared.parameters.items() if item[0] not in self._literals]
        self.writes = prepared.writes and prepared.report != "EXPLAIN"

    def run(self, snapshot: Any, parameters: Mapping[str, Any] | None, budget: Budget) -> Stream:
        if type(parameters) is not dict and parameters is not None and not isinstance(parameters, Mapping):
            raise InputError(
                f"parameters must be a dict of names and values, not {type(parameters).__name__}"
            )
        run = Run(snapshot, budget, self._literals.copy())
        return Stream(self._prepared.columns, self._batches(run, parameters or {}), run.is_complete)

    def _batches(self, run: Run, parameters: Mapping[str, Any]) -> Iterator[list[Column]]:
        report, outputs, held = self._prepared.report, self._prepared.outputs, 0
        try:
            plan, root = self._prepared.plan(run), Batch(run, 1)
            if report != "EXPLAIN":
                for name, at in self._parameters:
                    if name not in parameters:
                        raise _missing(name, at, parameters)
                    run.parameters[name] = import_value(run, parameters[name])
                run.profile = report and Profile()
                for batch in plan.run(root, (root,)):
                    run.budget.check()
                    for columns in export_batch(batch, outputs) if outputs else ():
                        if self.writes:
                            held += sum(map(held_bytes, columns))
                            run.budget.require(held, "the result of a statement that writes")
                        yield columns
                        run.snapshot.check_open()
            if report:
                from gstore.query.planning.explaining import plan_table

                yield plan_table(plan, run.profile)
        except Problem as problem:
            if self._template and problem.at is not None:
                problem.at = self._template.original_place(problem.at)
            raise problem.in_text(self._text) from None
        except RecursionError:
            raise LimitError(_TOO_DEEP) from None
        except MemoryError:
            raise LimitError("this query needs more memory than the machine can give") from None


def _missing(name: str, at: int, given: Mapping[str, Any]) -> Problem:
    cause = f"no value was given for the parameter {name!r}{suggestion(name, map(str, given))}"
    return Problem(cause, at, "ParameterMissing")
