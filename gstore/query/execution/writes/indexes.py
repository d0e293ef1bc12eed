"""CREATE INDEX, DROP INDEX and SHOW INDEXES."""

from gstore.query.execution.operators import Batches
from gstore.query.expressions.batch import Batch
from gstore.query.plan import nodes
from gstore.query.problem import Problem
from gstore.vectors.objects import vector_of


def run_index_command(node: nodes.IndexCommand, outer: Batch, _: Batches) -> Batches:
    command, indexes = node.command, outer.context.snapshot.indexes
    index = (command.label, command.property)
    if command.action == "show" and indexes:
        shown = outer.repeat(len(indexes))
        shown.update(zip(node.outputs, map(vector_of, zip(*sorted(indexes), strict=True)), strict=True))
        return (shown,)
    if command.action == "create":
        outer.context.writer.create_index(*index)
    elif command.action == "drop" and index in indexes:
        outer.context.writer.drop_index(*index)
    elif command.action == "drop" and not command.lenient:
        raise Problem(f"there is no index on :{command.label}({command.property})", command.at, "SchemaError")
    return ()
