"""From a plan to its operators. What a plain look-up does not need is imported late, for a quick start."""

from collections.abc import Callable
from functools import partial
from typing import assert_never

from gstore.query.execution import expansions, filtering, pipelines, rows, scans
from gstore.query.execution.filtering import tests_of
from gstore.query.execution.operators import Executable, Operator, Stage, computed
from gstore.query.execution.pipelines import Sink
from gstore.query.execution.subqueries import Subquery, union
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.compiler import Compiler
from gstore.query.plan import nodes
from gstore.query.plan.hops import Hop
from gstore.query.syntax import tree
from gstore.runtime.budget import Budget


class Builder:
    def __init__(self, deletes: bool, budget: Budget) -> None:
        self._compiler = Compiler(self._expression_subquery, deletes)
        self._budget = budget

    def build(self, plan: nodes.Plan) -> Executable:
        return Executable(self._stages(plan))

    def _stages(self, plan: nodes.Plan) -> list[Stage]:
        return [Stage(node, self._operator(node), isinstance(node, nodes.Rowwise)) for node in plan]

    def _subquery(self, subplan: nodes.Subplan) -> Subquery:
        return Subquery(self.build(subplan.plan), subplan)

    def _expression_subquery(self, expression: tree.Subquery) -> Evaluator:
        return partial(self._subquery(expression.query).value, expression.kind)

    def _operator(self, node: nodes.Node) -> Operator:
        self._budget.check()
        compiler = self._compiler
        match node:
            case nodes.Scan():
                return partial(scans.scan_nodes, node)
            case nodes.Seek():
                finders, alternatives = (
                    list(map(self._finder, each)) for each in (node.lookups, node.alternatives)
                )
                return scans.Seek(node, finders, alternatives, self.build(node.join) if node.join else None)
            case nodes.HashJoin():
                return self._hash_join(node)
            case nodes.Expand():
                return partial(
                    expansions.expand_into if node.into else expansions.expand,
                    node,
                    Hop.along(node.edge, node.start),
                )
            case nodes.CountEdges():
                return partial(expansions.count_edges, node, Hop.along(node.edge, node.start))
            case nodes.ExpandPaths() | nodes.Reach() | nodes.ShortestPaths():
                return self._walk(node)
            case nodes.MatchPattern() | nodes.CountPattern():
                return self._matcher(node)
            case nodes.Filter():
                return partial(filtering.filter_rows, tests_of(compiler, node.tests, node.early))
            case nodes.Recheck():
                return partial(filtering.recheck, tests_of(compiler, node.conditions))
            case nodes.Project():
                return partial(rows.project, computed(node.items, compiler))
            case nodes.Unwind(slot, tree.FunctionCall(name="range") as source):
                return partial(
                    rows.unwind_range, slot, list(map(compiler.compile, source.operands)), source.at
                )
            case nodes.Unwind():
                return partial(rows.unwind, node.slot, compiler.compile(node.source))
            case nodes.Slice():
                return partial(rows.slice_rows, rows.Window.of(node, compiler), node.partition)
            case nodes.Sort() | nodes.Distinct() | nodes.Aggregate():
                return partial(pipelines.drain, self._sink(node))
            case nodes.Call():
                return partial(rows.call_procedure, node, compiler.compile(node.options))
            case nodes.Union():
                return partial(union, node, list(map(self.build, node.branches)))
            case nodes.Apply():
                subquery = self._subquery(node.subplan)
                return subquery.optional if node.optional else subquery.apply
            case nodes.Pipeline():
                return self._pipeline(node)
            case (
                nodes.Create()
                | nodes.Assign()
                | nodes.Merge()
                | nodes.Delete()
                | nodes.ForEachRow()
                | nodes.IndexCommand()
            ):
                from gstore.query.execution.writes import writing_operator

                return writing_operator(node, compiler, self._subquery)
            case nodes.Pattern():
                raise AssertionError("a pattern is lowered before it runs")
            case _:
                assert_never(node)

    def _finder(self, lookup: nodes.Lookup) -> scans.Finder:
        return scans.Finder(lookup, list(map(self._compiler.compile, lookup.values)))

    def _hash_join(self, node: nodes.HashJoin) -> Operator:
        from gstore.query.execution.joins import HashJoin

        keys = [*node.keys, *((tree.Variable(0, slot),) * 2 for slot in node.given)]
        probe, build = ([self._compiler.compile(key[side]) for key in keys] for side in (0, 1))
        tests = tests_of(self._compiler, (), [tree.Operation(key[0].at, "=", key) for key in node.keys])
        return HashJoin(self.build(node.build), node.slots, node.given, probe, build, tests).run

    def _walk(self, node: nodes.ExpandPaths | nodes.Reach | nodes.ShortestPaths) -> Operator:
        from gstore.query.execution import reach, shortest, walks

        walker = walks.Walker.of(node.walk, self._compiler)
        if isinstance(node, nodes.ShortestPaths):
            tests = tests_of(self._compiler, node.tests, node.early)
            return shortest.ShortestPaths(node, walker, computed(node.derived, self._compiler), tests).run
        return (
            partial(reach.reach, node, walker)
            if isinstance(node, nodes.Reach)
            else partial(walks.expand_paths, node, walker)
        )

    def _matcher(self, node: nodes.MatchPattern | nodes.CountPattern) -> Operator:
        from gstore.query.execution.patterns import Matcher

        matcher = Matcher(
            node.shape, [self.build(each) if isinstance(each, tuple) else each for each in node.shape.domains]
        )
        if isinstance(node, nodes.MatchPattern):
            return matcher.match
        return partial(matcher.count_matches, node.weight, self.build(node.listing))

    def _sink(self, node: nodes.Sort | nodes.Distinct | nodes.Aggregate) -> Callable[[Batch], Sink]:
        from gstore.query.execution import grouping, sorting

        compiler = self._compiler
        if isinstance(node, nodes.Sort):
            return partial(
                sorting.Sort, node, computed(node.computed, compiler), rows.Window.of(node, compiler)
            )
        if isinstance(node, nodes.Distinct):
            return partial(grouping.Distinct, computed(node.keys, compiler), node.partition)
        aggregations = [
            grouping.Aggregation(
                slot, call.name, list(map(compiler.compile, call.operands)), call.distinct, call.at
            )
            for slot, call in node.aggregates
        ]
        return partial(
            grouping.Grouping, computed(node.keys, compiler), aggregations, node.weight, node.partition
        )

    def _pipeline(self, node: nodes.Pipeline) -> Operator:
        last = node.plan[-1]
        if not isinstance(last, nodes.Sort | nodes.Distinct | nodes.Aggregate):
            return pipelines.Pipeline(whole := self.build(node.plan), None, node.rows, whole).run
        stages, sink = self._stages(node.plan[:-1]), self._sink(last)
        serial = Executable([*stages, Stage(last, partial(pipelines.drain, sink), False)])
        return pipelines.Pipeline(Executable(stages), sink, node.rows, serial).run
