"""The clauses that change the graph.

Each takes in all its rows before it changes anything, and changes everything before it gives out a row.
Within a clause, the effect is that of one row after another. Where rows cannot tell the difference, they are
done together, a vector at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import assert_never

from gstore.query.execution.operators import Operator
from gstore.query.execution.subqueries import Subquery
from gstore.query.execution.writes.assigning import Assign
from gstore.query.execution.writes.changes import for_each_row, write
from gstore.query.execution.writes.creating import Create
from gstore.query.execution.writes.deleting import delete
from gstore.query.execution.writes.indexes import run_index_command
from gstore.query.execution.writes.merging import Merge
from gstore.query.expressions.compiler import Compiler
from gstore.query.plan import nodes


def writing_operator(
    node: nodes.Write | nodes.IndexCommand, compiler: Compiler, subquery: Callable[[nodes.Subplan], Subquery]
) -> Operator:
    match node:
        case nodes.Create():
            return partial(write, Create(node, compiler).apply, node.live)
        case nodes.Assign():
            return partial(write, Assign(node, compiler).apply, node.live)
        case nodes.Merge():
            merge = Merge(node, compiler, subquery(node.find), node.find_all and subquery(node.find_all))
            return partial(write, merge.apply, node.live)
        case nodes.Delete():
            targets = [(compiler.compile(target), target.at) for target in node.targets]
            return partial(write, partial(delete, targets, node.detach), node.live)
        case nodes.ForEachRow():
            return partial(write, partial(for_each_row, subquery(node.subplan)), node.live)
        case nodes.IndexCommand():
            return partial(run_index_command, node)
        case _:
            assert_never(node)
