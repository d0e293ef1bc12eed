"""Binding whole queries, clause by clause."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from gstore.errors import InputError, suggestion
from gstore.query.problem import Problem
from gstore.query.semantics import bound, types
from gstore.query.semantics.expressions import Binder
from gstore.query.semantics.patterns import CreateBinder, MatchBinder, match_for
from gstore.query.semantics.projections import ProjectionBinder
from gstore.query.semantics.scope import Names, Scope
from gstore.query.slots import Slot
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Variable
from gstore.types.values import EdgeRef, NodeRef, PathRef

if TYPE_CHECKING:
    from gstore.query.procedures.registry import Procedure

_UPDATES = (tree.Create, tree.Merge, tree.Set, tree.Delete, tree.Foreach)


class Analysis(NamedTuple):
    query: bound.Query
    parameters: dict[str, int]
    mentions: bound.Mentions | None  # None without patterns.
    deletes: bool


def analyze(query: tree.Query) -> Analysis:
    analyzer = _Analyzer()
    bound_query = analyzer.query(query, Scope(analyzer.names))
    analyzer.settle_uses()
    return Analysis(
        bound_query,
        analyzer.names.parameters,
        bound.Mentions.of(analyzer.matches) if analyzer.matches else None,
        analyzer.deletes,
    )


class _Analyzer:
    def __init__(self) -> None:
        self.names = Names(self._expression_subquery)
        # Each with the number of uses that came before the point from which its variables are needed.
        self.matches: dict[bound.Match, int] = {}
        self.deletes = False
        self._writes: list[tuple[list[Slot], int]] = []

    def settle_uses(self) -> None:
        last_use = {name: place for place, name in enumerate(self.names.uses)}
        for match, end in self.matches.items():
            match.kept = {name for name in match.introduced if last_use.get(name, -1) >= end}
        for live, start in self._writes:
            live[:] = [name for name in live if last_use.get(name, -1) >= start]

    def query(self, query: tree.Query, scope: Scope, open_ended: bool = False) -> bound.Query:
        return self._query(query, [scope.with_own(scope.own) for _ in query.branches], open_ended)[0]

    def _query(
        self, query: tree.Query, scopes: list[Scope], open_ended: bool
    ) -> tuple[bound.Query, list[Slot]]:
        branches = [_BranchBinder(self, scope) for scope in scopes]
        for branch, clauses in zip(branches, query.branches, strict=True):
            branch.bind(clauses, open_ended)
            if branch.returned.keys() != branches[0].returned.keys():
                raise Problem("all parts of a UNION must return columns of the same names", clauses[-1].at)
        columns = list(branches[0].returned)
        slots = list(branches[0].returned.values())
        if len(branches) > 1:
            found = [types.common([branch.returned[name].type for branch in branches]) for name in columns]
            slots = list(map(self.names.fresh, columns, found))
        parts = [bound.Branch(each.clauses, [each.returned[name] for name in columns]) for each in branches]
        writes = any(isinstance(clause, bound.Write) for part in parts for clause in part.clauses)
        return bound.Query(parts, query.distinct, columns, slots, writes), slots

    def _expression_subquery(self, subquery: tree.Subquery, scope: Scope) -> bound.Query:
        query = self.query(subquery.query, scope, open_ended=True)
        if query.writes:
            raise Problem("a subquery within an expression cannot change the graph", subquery.at)
        if subquery.kind == "collect" and len(query.columns) != 1:
            raise Problem("COLLECT { } must end in a RETURN of one column", subquery.at)
        return query

    def call_subquery(self, clause: tree.CallSubquery, scope: Scope) -> tuple[bound.Query, list[Slot]]:
        visible = scope.visible()
        if clause.imports is None:
            firsts = [clauses[0] for clauses in clause.query.branches]
            importing = [isinstance(first, tree.Projection) and not first.final for first in firsts]
            return self._query(
                clause.query, [Scope(self.names, visible if yes else {}) for yes in importing], False
            )
        if not isinstance(clause.imports, str):
            for variable in clause.imports:
                Binder(scope).bind(variable)
            visible = {variable.name: visible[variable.name] for variable in clause.imports}
        return self._query(
            clause.query, [Scope(self.names, {}, visible) for _ in clause.query.branches], False
        )

    def note_match(self, match: bound.Match) -> None:
        self.matches[match] = len(self.names.uses)

    def write(self, clause: bound.Update, variables: set[Slot], first_use: int) -> bound.Write:
        write = bound.Write(clause, sorted(variables))
        self._writes.append((write.live, first_use))
        return write


class _BranchBinder:
    def __init__(self, analyzer: _Analyzer, scope: Scope) -> None:
        self._analyzer = analyzer
        self._names = analyzer.names
        self._scope = scope
        self._open_match: bound.Match | None = None  # The last clause, if the next MATCH may join it.
        self.clauses: list[bound.Clause] = []
        self.returned: dict[str, Slot] = {}

    def bind(self, clauses: tuple[tree.Located, ...], open_ended: bool) -> None:
        last = clauses[-1]
        if len(clauses) == 1 and isinstance(last, tree.Call) and not open_ended:
            self.returned = self._call(last, standalone=True)
            return
        for clause, following in zip(clauses, [*clauses[1:], None], strict=True):
            if isinstance(clause, tree.Projection) and clause.final and following is not None:
                raise Problem("RETURN must be the last clause; use WITH to go on", following.at)
            self._clause(clause)
        if isinstance(last, tree.Projection) and last.final:
            self.returned = self._scope.own
        elif not open_ended and not isinstance(self.clauses[-1], bound.Write):
            raise Problem("a query must end with RETURN, or with a clause that changes the graph", last.at)

    def _variables(self) -> set[Slot]:
        return set(self._scope.visible().values())

    def _declare(self, name: str, declared: types.Type, at: int) -> Slot:
        if self._scope.find(name):
            raise Problem(f"the variable {name!r} is already defined", at)
        return self._scope.declare(name, declared)

    def _clause(self, clause: tree.Located) -> None:
        if isinstance(clause, tree.Match):
            return self._match(clause)
        self._open_match = None
        if isinstance(clause, tree.Projection):
            projection, self._scope = ProjectionBinder(self._scope, clause).bind()
            self.clauses.append(projection)
        elif isinstance(clause, tree.Unwind):
            source, found = Binder(self._scope).typed(clause.source)
            self.clauses.append(
                bound.Unwind(self._declare(clause.variable, found.element, clause.at), source)
            )
        elif isinstance(clause, tree.Call):
            self._call(clause, standalone=False)
        else:
            self._update(clause)

    def _match(self, clause: tree.Match) -> None:
        """Plain MATCH clauses in a row become one pattern, so that the planner may start anywhere in it."""
        apart = clause.optional or clause.mode == bound.INDUCED or any(path.shortest for path in clause.paths)
        match = None if apart else self._open_match
        if match is None:
            match = bound.Match(self._variables(), clause.optional)
            self.clauses.append(match)
        random_calls = self._names.random_calls
        MatchBinder(self._scope, match, clause).bind()
        self._analyzer.note_match(match)
        self._open_match = None if apart or self._names.random_calls > random_calls else match
        if not clause.optional:
            self._names.certain |= match.labels.keys() - match.given

    def _call(self, clause: tree.Call, standalone: bool) -> dict[str, Slot]:
        from gstore.query.procedures import registry

        try:
            procedure = registry.find(clause.procedure)
        except InputError as error:
            raise Problem(error.cause, clause.at, "ProcedureError") from None
        options = self._options(clause, procedure)
        columns = list(procedure.yields)
        if clause.yields is None and not standalone:
            raise Problem(
                f"within a query, CALL must name its columns: YIELD {', '.join(columns)}", clause.at
            )
        kinds = {registry.NODE: types.NODE, registry.NODES: types.Type(list, types.NODE)}
        yields, declared = [], {}
        for column, name in clause.yields or [(Variable(clause.at, name), name) for name in columns]:
            if column.name not in columns:
                raise Problem(
                    f"{procedure.name} yields no {column.name!r}{suggestion(column.name, columns)}", column.at
                )
            found = kinds.get(procedure.yields[column.name], types.ANY)
            yields.append((columns.index(column.name), self._declare(name, found, column.at)))
            declared[name] = self._scope.own[name]
        where = clause.where and Binder(self._scope).condition(clause.where)
        self.clauses.append(bound.Call(procedure, options, yields, where))
        return declared

    def _options(self, clause: tree.Call, procedure: "Procedure") -> tree.Expression:
        if len(clause.arguments) > 1:
            example = f"{procedure.name}({{{next(iter(procedure.options), 'name')}: ...}})"
            raise Problem(f"a procedure takes one map of options, as in {example}", clause.arguments[1].at)
        given = clause.arguments[0] if clause.arguments else tree.literal(clause.at, None)
        if isinstance(given, tree.Operation) and given.operator == "map":
            for name, value in zip(given.detail, given.operands, strict=True):
                if name not in procedure.options:
                    hint = suggestion(name, procedure.options)
                    raise Problem(
                        f"{procedure.name} has no option {name!r}{hint}", value.at, "ProcedureError"
                    )
        return Binder(self._scope).expecting(given, [dict], procedure.name)[0]

    def _update(self, clause: tree.Located) -> None:
        previous = (
            self.clauses[-1].clause if self.clauses and isinstance(self.clauses[-1], bound.Write) else None
        )
        if isinstance(clause, tree.Create) and isinstance(previous, bound.Create) and not previous.paths:
            self._create(clause.paths, "CREATE", previous)  # A script may have thousands in a row.
            return
        variables, first_use = self._variables(), len(self._names.uses)
        update: bound.Update
        if isinstance(clause, tree.Create):
            update = self._create(clause.paths, "CREATE", bound.Create([], []))
        elif isinstance(clause, tree.Merge):
            create = self._create((clause.path,), "MERGE", bound.Create([], []))
            match = match_for(create, variables)
            self._analyzer.note_match(match)
            update = bound.Merge(
                match, create, self._assignments(clause.on_match), self._assignments(clause.on_create)
            )
        elif isinstance(clause, tree.Set):
            update = replace(clause, assignments=self._assignments(clause.assignments))
        elif isinstance(clause, tree.Delete):
            update = self._delete(clause)
            if isinstance(previous, tree.Delete) and previous.detach == clause.detach:
                previous.targets += update.targets  # So that a node may go before its relationships.
                return
        else:
            self._names.certain.clear()  # A run for an earlier row may have deleted any node.
            assert isinstance(clause, tree.Foreach | tree.CallSubquery)
            random_calls = self._names.random_calls
            query = self._foreach(clause) if isinstance(clause, tree.Foreach) else self._subquery(clause)
            imports = sorted(variables.intersection(self._names.uses[first_use:]))
            update = bound.Subquery(query, imports, self._names.random_calls > random_calls)
            if not query.writes:
                self.clauses.append(update)
                return
        self.clauses.append(self._analyzer.write(update, variables, first_use))

    def _create(self, paths: tuple[tree.PathPattern, ...], clause: str, create: bound.Create) -> bound.Create:
        for path in paths:
            CreateBinder(self._scope, create, clause).add_path(path)
        return create

    def _assignments(self, assignments: tuple[tree.Assignment, ...]) -> tuple[tree.Assignment, ...]:
        binder, bound_assignments = Binder(self._scope), []
        for assignment in assignments:
            kinds: list[type] = [NodeRef] if assignment.kind.endswith("label") else [NodeRef, EdgeRef]
            target, _ = binder.expecting(assignment.target, kinds, "SET or REMOVE")
            kinds = [dict, NodeRef, EdgeRef] if assignment.kind in tree.WHOLE_MAPS else []
            value, _ = binder.expecting(assignment.value, kinds, "SET of all properties")
            bound_assignments.append(replace(assignment, target=target, value=value))
        return tuple(bound_assignments)

    def _delete(self, clause: tree.Delete) -> tree.Delete:
        for target in clause.targets:
            if tree.is_operation(target, "label"):
                raise Problem("DELETE takes whole elements; take a label away with REMOVE", target.at)
        self._names.certain.clear()
        self._analyzer.deletes = True
        binder, kinds = Binder(self._scope), [NodeRef, EdgeRef, PathRef, list]
        return replace(
            clause, targets=tuple(binder.expecting(each, kinds, "DELETE")[0] for each in clause.targets)
        )

    def _foreach(self, clause: tree.Foreach) -> bound.Query:
        for inner in clause.clauses:
            if not isinstance(inner, _UPDATES):
                raise Problem("FOREACH takes only clauses that change the graph", inner.at)
        first_use = len(self._names.uses)
        source, found = Binder(self._scope).expecting(clause.source, [list], "FOREACH")
        scope = self._scope.nested()
        unwind = bound.Unwind(scope.declare(clause.variable, found.element), source)
        body = self._analyzer.query(tree.Query(clause.at, (clause.clauses,)), scope)
        # The body runs for one item after another, so that each sees the changes of those before.
        variables = set(scope.visible().values())
        live = variables.intersection(self._names.uses[first_use:]) | {unwind.variable}
        each_item = bound.Write(bound.Subquery(body, [unwind.variable]), sorted(live))
        return bound.Query([bound.Branch([unwind, each_item], [])], False, [], [], True)

    def _subquery(self, clause: tree.CallSubquery) -> bound.Query:
        query, slots = self._analyzer.call_subquery(clause, self._scope)
        for clauses in clause.query.branches:
            for item in getattr(clauses[-1], "items", ()):
                if not item.aliased:
                    raise Problem(
                        "an expression that a subquery returns needs a name; add AS and one", item.at
                    )
        for name, slot in zip(query.columns, slots, strict=True):
            if self._scope.find(name):
                raise Problem(f"the variable {name!r} is already defined outside the subquery", clause.at)
            self._scope.own[name] = slot
        return query
