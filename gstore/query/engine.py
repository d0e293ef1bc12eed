"""Preparing and running statements: the one door into this package.

A Statement is cached by its text and shared between threads and databases. It keeps a plan for each of the
last few shapes of graph that it has met.
"""

import functools
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from gstore.columns import Column
from gstore.errors import InputError, LimitError, suggestion
from gstore.query.execution.boundary import export_batch, import_value
from gstore.query.execution.plan import Plan, Profile
from gstore.query.expressions.batch import Batch, Run
from gstore.query.planning.estimates import fingerprint
from gstore.query.planning.explaining import plan_columns, plan_table
from gstore.query.planning.indexes import SHOWN_COLUMNS, plan_index_command
from gstore.query.planning.planner import plan_query
from gstore.query.problem import Problem
from gstore.query.semantics.clauses import analyze
from gstore.query.stream import Stream
from gstore.query.syntax import tree
from gstore.query.syntax.parser import parse
from gstore.runtime.budget import Budget

_CACHED_STATEMENTS = 512
_LONGEST_CACHED = 20_000
_CACHED_PLANS = 4
_TOO_DEEP = "this statement, or a value in it, nests too deeply"


def prepare(text: str) -> "Statement":
    if not isinstance(text, str):
        raise InputError(f"a query must be text, not {type(text).__name__}")
    return _prepare_cached(text) if len(text) <= _LONGEST_CACHED else _prepare(text)


def _prepare(text: str) -> "Statement":
    try:
        return Statement(text)
    except Problem as problem:
        raise problem.in_text(text) from None
    except RecursionError:
        raise LimitError(_TOO_DEEP) from None


_prepare_cached = functools.lru_cache(_CACHED_STATEMENTS)(_prepare)


class Statement:
    """One that `writes` needs a Writer, and its stream must be read to the end."""

    def __init__(self, text: str) -> None:
        parsed = parse(text)
        self._text, self._report = text, parsed.report
        self._plans: dict[Hashable, Plan] = {}
        if isinstance(parsed.body, tree.IndexCommand):
            writes, self._parameters = parsed.body.action != "show", dict[str, int]()
            self._columns = self._outputs = [] if writes else SHOWN_COLUMNS
            self._plans[None], self._has_choices = plan_index_command(parsed.body), False
        else:
            self._query, self._parameters, self._has_choices = analyze(parsed.body)
            writes, self._columns, self._outputs = (
                self._query.writes,
                self._query.columns,
                self._query.outputs,
            )
        self.writes = writes and self._report != "EXPLAIN"

    def run(self, snapshot: Any, parameters: Mapping[str, Any] | None, budget: Budget) -> Stream:
        if parameters is not None and type(parameters) is not dict and not isinstance(parameters, Mapping):
            raise InputError(
                f"parameters must be a dict of names and values, not {type(parameters).__name__}"
            )
        run = Run(snapshot, budget)
        columns = self._columns if self._report is None else plan_columns(self._report == "PROFILE")
        return Stream(
            columns, self._batches(run, parameters or {}), functools.partial(_are_complete, run.calls)
        )

    def _batches(self, run: Run, parameters: Mapping[str, Any]) -> Iterator[list[Column]]:
        try:
            plan = self._plan(run)
            if self._report != "EXPLAIN":
                self._take_parameters(run, parameters)
                run.profile = Profile() if self._report else None
                for batch in plan.run(Batch(run, 1)):
                    for columns in (
                        export_batch(batch, self._outputs) if self._outputs and not self._report else ()
                    ):
                        run.budget.check()
                        yield columns
                        run.snapshot.check_open()
            if self._report:
                yield plan_table(plan, run.profile)
        except Problem as problem:
            raise problem.in_text(self._text) from None
        except RecursionError:
            raise LimitError(_TOO_DEEP) from None
        except MemoryError:
            raise LimitError("this query needs more memory than the machine can give") from None

    def _take_parameters(self, run: Run, given: Mapping[str, Any]) -> None:
        for name, at in self._parameters.items():
            if name not in given:
                hint = suggestion(name, map(str, given))
                raise Problem(f"no value was given for the parameter {name!r}{hint}", at, "ParameterMissing")
            run.parameters[name] = import_value(run, given[name])

    def _plan(self, run: Run) -> Plan:
        snapshot = run.snapshot
        key = snapshot.memo("fingerprint", lambda: fingerprint(snapshot)) if self._has_choices else None
        if (plan := self._plans.get(key)) is None:
            plan = plan_query(self._query, run)
            # A new dict, so that other threads never see one half changed.
            self._plans = dict([*self._plans.items(), (key, plan)][-_CACHED_PLANS:])
        return plan


def _are_complete(calls: list[Any]) -> bool:
    return all(call.complete for call in calls)
