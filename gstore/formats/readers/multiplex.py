"""Multiplex networks: lines of `layer source target [weight]`, in a file like `london_multiplex.edges`.

Layers and keys are those of the edges file. `london_nodes.txt` beside it gives nodes a `name`, and
`london_layers.txt` tells the report what the layers stand for.
"""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import EdgeBatch, GraphBatch, GraphInput, NodeBatch
from gstore.formats.context import Context, quoted
from gstore.formats.readers.delimited import read_rows
from gstore.formats.source import Source, open_source, plain_name
from gstore.formats.tables.batching import batches_of
from gstore.formats.tables.headers import is_number
from gstore.formats.tables.roles import Property, Roles
from gstore.formats.tables.sniffer import find_layout, open_table
from gstore.formats.text import read_chunks, read_text

_NAME = re.compile(r"(.*)[_-]?multiplex\.\w+")


def read_multiplex(source: Source, context: Context) -> Iterator[GraphBatch]:
    table = open_table(read_chunks(source, context), context)
    layout = find_layout(table, context)
    chunks = table.chunks_from(layout.first_line)
    if layout.width not in (3, 4):
        cause = f"expected `layer source target [weight]`, but found {layout.width} fields"
        raise context.error(cause, layout.first_line)
    roles = Roles(
        {1: "source", 2: "target"}, {3: Property("weight", "number")} if layout.width == 4 else {}, 0
    )
    node_names = _names_beside(source, "nodes", context)
    ends, memory = [], context.counter("naming the nodes of")
    for row_batch in read_rows(chunks, layout, roles, context):
        for batch in batches_of(row_batch, roles, context):
            if node_names and isinstance(batch, EdgeBatch):
                ends += [batch.sources.unique(), batch.targets.unique()]
                memory.add(4 * (ends[-2].nbytes + ends[-1].nbytes))
            yield batch
    if ends:
        yield _named_nodes(ends, node_names)
    if layer_names := _names_beside(source, "layers", context):
        listed = ", ".join(f"{layer} is {quoted(name)}" for layer, name in layer_names.items())
        context.note(f"of the layers, {listed}")


def _named_nodes(ends: list[pa.Array], names: dict[str, str]) -> NodeBatch:
    """Names only the nodes that the edges have, so that the name file changes nothing else."""
    spelled = pa.concat_arrays([keys.cast(pa.string()) for keys in ends])
    listed = pa.array(list(names), pa.string())
    is_used = pc.is_in(listed, spelled)
    key_type = pa.int64() if all(keys.type == pa.int64() for keys in ends) else pa.string()
    values = pa.array(list(names.values()), pa.string())
    return NodeBatch(listed.filter(is_used).cast(key_type), (), {"name": values.filter(is_used)})


def _names_beside(source: Source, what: str, context: Context) -> dict[str, str]:
    path = _file_beside(source, what)
    if path is None:
        return {}
    inner = dataclasses.replace(context, account=GraphInput(str(path)))
    with open_source(path, context.budget) as names_file:
        rows = [text.split(None, 1) for text in read_text(names_file, inner, by_lines=True).split("\n")]
    rows = [row for row in rows if len(row) == 2 and not row[0].startswith(("#", "%"))]
    further_columns = 0
    if rows and rows[0][0].lower().endswith("id"):
        further_columns = len(rows.pop(0)[1].split()) - 1
    return {key: _name(rest.strip(), further_columns) for key, rest in rows}


def _name(rest: str, further_columns: int) -> str:
    """Names hold spaces, with or without quotes, and may be followed by coordinates."""
    if match := re.match(r'"([^"]*)"(\s|$)', rest):
        return match[1]
    name, *further = rest.rsplit(None, further_columns)
    return name if all(map(is_number, further)) else rest.split()[0]


def _file_beside(source: Source, what: str) -> Path | None:
    if source.path is None or not (match := _NAME.fullmatch(source.inner_name)):
        return None
    wanted = f"{match[1]}{what}.txt"
    try:
        return next(
            (path for path in sorted(source.path.parent.iterdir()) if plain_name(path.name) == wanted), None
        )
    except OSError:
        return None
