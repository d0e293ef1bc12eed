"""GEXF, for Gephi, in version 1.2, since older releases of NetworkX read no later one.

Labels and layers are the attributes `labelV` and `labelE`, as in GraphML. The layer is also an edge's `kind`,
which version 1.3 added to keep parallel edges apart.
"""

from typing import BinaryIO

import numpy as np

from gstore.formats.writers.columns import ColumnSummary, OutputTable, note_changed_types, summarised
from gstore.formats.writers.markup import DECLARATION, declarations, wrapped, write_elements
from gstore.types.logical import STRING
from gstore.vectors.primitive import integers


def write_gexf(
    file: BinaryIO, nodes: OutputTable, edges: OutputTable, directed: bool, notes: list[str]
) -> None:
    """The leading columns of each table are XML attributes, as are `label` and `weight`."""
    file.write(f'{DECLARATION}<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'.encode())
    file.write(
        f'<graph defaultedgetype="{"directed" if directed else "undirected"}" mode="static">\n'.encode()
    )
    tables = {"node": nodes, "edge": edges}
    declared = {tag: _declare(file, tag, table, notes) for tag, table in tables.items()}
    for tag, table in tables.items():
        file.write(f"  <{tag}s>\n".encode())
        written = 0
        for batch in table.batches():
            attributes = {
                table.names[at]: vector for at, vector in enumerate(batch) if at not in declared[tag]
            }
            if tag == "edge":  # NetworkX tells parallel edges apart by their ids.
                attributes["id"] = integers(np.arange(written, written := written + len(batch[0])))
            values = [
                wrapped(f'<attvalue for="{at}" value="', batch[at], '"/>') for at in sorted(declared[tag])
            ]
            write_elements(file, tag, attributes.items(), values and ["<attvalues>", *values, "</attvalues>"])
        file.write(f"  </{tag}s>\n".encode())
    file.write(b"</graph>\n</gexf>\n")


def _declare(file: BinaryIO, tag: str, table: OutputTable, notes: list[str]) -> set[int]:
    """Writes the names and types of the columns that GEXF has no place of its own for, and returns those."""
    summaries = summarised(table, table.leading)
    note_changed_types(summaries, notes, as_text=True)
    columns = {at: x for at, x in enumerate(summaries, table.leading) if not _is_built_in(tag, x)}
    file.write(f'  <attributes class="{tag}" mode="static">\n'.encode())
    for at, (name, kind) in zip(columns, declarations(list(columns.values())), strict=True):
        file.write(f'    <attribute id="{at}" title="{name}" type="{kind}"/>\n'.encode())
    file.write(b"  </attributes>\n")
    return set(columns)


def _is_built_in(tag: str, column: ColumnSummary) -> bool:
    if column.name == "label":
        return column.types == {STRING}
    return tag == "edge" and column.name == "weight" and column.is_numeric
