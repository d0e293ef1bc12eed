"""CREATE INDEX, DROP INDEX and SHOW INDEXES, each a plan of one step."""

import functools

from gstore.columns import Column
from gstore.query.execution.plan import Batches, Plan, Step
from gstore.query.expressions.batch import Batch
from gstore.query.problem import Problem
from gstore.query.syntax.tree import IndexCommand

SHOWN_COLUMNS = ["label", "property"]


def plan_index_command(command: IndexCommand) -> Plan:
    if command.action == "show":
        return Plan([Step("ShowIndexes", [], 1, _show)])
    details = [f":{command.label}({command.property})"]
    return Plan(
        [Step(f"{command.action.capitalize()}Index", details, 0, functools.partial(_change, command))]
    )


def _show(outer: Batch, _: Batches) -> Batches:
    if indexes := sorted(outer.run.snapshot.indexes):
        shown = outer.repeat(len(indexes))
        shown.update(zip(SHOWN_COLUMNS, map(Column.of, zip(*indexes, strict=True)), strict=True))
        yield shown


def _change(command: IndexCommand, outer: Batch, _: Batches) -> Batches:
    writer, index = outer.run.snapshot, (command.label, command.property)
    if command.action == "create":
        writer.create_index(*index)
    elif index in writer.indexes:
        writer.drop_index(*index)
    elif not command.lenient:
        raise Problem(f"there is no index on :{command.label}({command.property})", command.at, "SchemaError")
    return ()
