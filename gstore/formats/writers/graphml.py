"""GraphML, with labels and layers as TinkerPop writes them."""

from typing import BinaryIO

from gstore.formats.writers.columns import OutputTable, note_changed_types, summarised
from gstore.formats.writers.markup import DECLARATION, declarations, wrapped, write_elements


def write_graphml(
    file: BinaryIO, nodes: OutputTable, edges: OutputTable, directed: bool, notes: list[str]
) -> None:
    """The leading columns of each table are XML attributes, and the others data."""
    tables = {"node": nodes, "edge": edges}
    file.write(f'{DECLARATION}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'.encode())
    for tag, table in tables.items():
        columns = summarised(table, table.leading)
        for column in columns:
            if tag == "node" and column.name == "labels" and "colon first" in column.marks:
                column.name += "_"
                notes.append("the property 'labels' was written as 'labels_', which no load takes for labels")
        note_changed_types(columns, notes, as_text=True)
        for at, (name, kind) in enumerate(declarations(columns), table.leading):
            file.write(
                f'  <key id="{tag[0]}{at}" for="{tag}" attr.name="{name}" attr.type="{kind}"/>\n'.encode()
            )
    file.write(f'  <graph edgedefault="{"directed" if directed else "undirected"}">\n'.encode())
    for tag, table in tables.items():
        for batch in table.batches():
            data = [
                wrapped(f'<data key="{tag[0]}{at}">', batch[at], "</data>")
                for at in range(table.leading, len(batch))
            ]
            write_elements(file, tag, zip(table.names[: table.leading], batch, strict=False), data)
    file.write(b"  </graph>\n</graphml>\n")
