"""Preparing and running statements: the one door into this package.

A Statement is cached by its text and shared between threads and databases. It keeps a plan for each of the
last few shapes of graph that it has met.
"""

import contextlib
import functools
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from gstore.errors import InputError, LimitError, suggestion
from gstore.query.execution.boundary import export_batch, held_bytes, import_value
from gstore.query.execution.building import Builder
from gstore.query.execution.operators import Executable
from gstore.query.expressions.batch import Batch
from gstore.query.expressions.context import ExecutionContext
from gstore.query.plan import nodes
from gstore.query.plan.estimates import Estimates, fingerprint
from gstore.query.plan.planner import plan_query
from gstore.query.problem import Problem
from gstore.query.semantics.clauses import Analysis, analyze
from gstore.query.slots import Slot
from gstore.query.stream import Stream
from gstore.query.syntax import tree
from gstore.query.syntax.literals import Template, template_of
from gstore.query.syntax.parser import parse
from gstore.runtime.budget import Budget
from gstore.runtime.collector import collector_paused
from gstore.storage.snapshot import Snapshot
from gstore.vectors.base import Vector
from gstore.vectors.objects import vector_of

_CACHED_STATEMENTS = 512
_LONGEST_CACHED = 20_000
_CACHED_PLANS = 4
_REPORT_COLUMNS = {
    "EXPLAIN": ["operator", "details", "estimated_rows"],
    "PROFILE": ["operator", "details", "estimated_rows", "rows", "ms"],
}
_INDEX_COLUMNS = ["label", "property"]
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


class _Planned(NamedTuple):
    plan: nodes.Plan
    executable: Executable


class _Prepared:
    """An analysed text, and its plans."""

    def __init__(self, text: str) -> None:
        parsed = parse(text)
        self.report = parsed.report
        self.parameters: dict[str, int] = {}
        self._plans: dict[Hashable, _Planned] = {}
        self._analysis: Analysis | None = None
        if isinstance(body := parsed.body, tree.IndexCommand):
            self.writes = body.action != "show"
            self.outputs = [] if self.writes else list(map(Slot, _INDEX_COLUMNS))
            self.columns = [] if self.writes else _INDEX_COLUMNS
            plan = (nodes.IndexCommand(body, tuple(self.outputs)),)
            self._plans[None] = _Planned(plan, Builder(False, Budget()).build(plan))
        else:
            self._analysis = analyze(body)
            query, self.parameters = self._analysis.query, self._analysis.parameters
            self.writes, self.columns, self.outputs = query.writes, query.columns, query.outputs
        self._mentions = self._analysis and self._analysis.mentions
        self._memo_key = f"fingerprint {self._mentions}"
        if self.report:
            self.columns, self.outputs = _REPORT_COLUMNS[self.report], []

    def planned(self, context: ExecutionContext) -> _Planned:
        snapshot, key = context.snapshot, None
        if self._mentions and self.writes:
            key = fingerprint(snapshot, self._mentions, writes=True)
        elif self._mentions and (key := snapshot.cache[self._memo_key]) is None:
            key = snapshot.cache.put(self._memo_key, fingerprint(snapshot, self._mentions, writes=False))
        if (planned := self._plans.get(key)) is None:
            assert self._analysis is not None
            query, deletes = self._analysis.query, self._analysis.deletes
            plan = plan_query(query, Estimates(snapshot, context.budget, query.writes), deletes)
            planned = _Planned(plan, Builder(deletes, context.budget).build(plan))
            # A new dict, so that other threads never see one half changed.
            self._plans = dict([*self._plans.items(), (key, planned)][-_CACHED_PLANS:])
        return planned


class Statement:
    """One that `writes` needs a Writer, and its stream must be read to the end and held until the commit."""

    def __init__(self, text: str, prepared: _Prepared, template: Template | None = None) -> None:
        self._text = text
        self._prepared = prepared
        self._template = template
        self._literals = template.values if template else {}
        self._parameters = [item for item in prepared.parameters.items() if item[0] not in self._literals]
        self.writes = prepared.writes and prepared.report != "EXPLAIN"

    def run(self, snapshot: Snapshot, parameters: Mapping[str, object] | None, budget: Budget) -> Stream:
        if type(parameters) is not dict and parameters is not None and not isinstance(parameters, Mapping):
            raise InputError(
                f"parameters must be a dict of names and values, not {type(parameters).__name__}"
            )
        context = ExecutionContext(snapshot, budget, self._literals.copy())
        return Stream(self._prepared.columns, self._batches(context, parameters or {}), context.is_complete)

    def _batches(self, context: ExecutionContext, parameters: Mapping[str, object]) -> Iterator[list[Vector]]:
        report, outputs, held = self._prepared.report, self._prepared.outputs, 0
        try:
            (plan, executable), root = self._prepared.planned(context), Batch(context, 1)
            if report != "EXPLAIN":
                for name, at in self._parameters:
                    if name not in parameters:
                        raise _missing(name, at, parameters)
                    context.parameters[name] = import_value(context, parameters[name])
                if report:
                    from gstore.query.execution.profile import Profile

                    context.profile = Profile()
                for batch in executable.run(root, (root.repeat(1),)):
                    context.budget.check()
                    for columns in export_batch(batch, outputs) if outputs else ():
                        if self.writes:
                            held += sum(map(held_bytes, columns))
                            context.budget.require(held, "the result of a statement that writes")
                        yield columns
                        context.snapshot.check_open()
            if report:
                yield _report(plan, context)
        except Problem as problem:
            if self._template and problem.at is not None:
                problem.at = self._template.original_place(problem.at)
            raise problem.in_text(self._text) from None
        except RecursionError:
            raise LimitError(_TOO_DEEP) from None
        except MemoryError:
            raise LimitError("this query needs more memory than the machine can give") from None


def _report(plan: nodes.Plan, context: ExecutionContext) -> list[Vector]:
    from gstore.query.plan.explaining import steps_of

    steps = list(steps_of(plan))
    columns: list[list[object]] = [[step[place] for step in steps] for place in (1, 2, 3)]
    if (profile := context.profile) is not None:
        columns.append([profile.rows.get(id(step.node), 0) for step in steps])
        columns.append([round(1000 * profile.seconds.get(id(step.node), 0.0), 3) for step in steps])
    return list(map(vector_of, columns))


def _missing(name: str, at: int, given: Mapping[str, object]) -> Problem:
    cause = f"no value was given for the parameter {name!r}{suggestion(name, map(str, given))}"
    return Problem(cause, at, "ParameterMissing")
