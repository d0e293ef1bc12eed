"""Parquet, whose columns have one type each."""

from typing import BinaryIO

import pyarrow as pa

from gstore.errors import InputError
from gstore.formats.writers.columns import OutputTable, note_changed_types, summarised
from gstore.formats.writers.texts import arrow_of, texts_of
from gstore.vectors.base import Vector


def write_parquet(file: BinaryIO, table: OutputTable, notes: list[str]) -> None:
    import pyarrow.parquet

    columns = summarised(table)
    note_changed_types(columns, notes, as_text=False)
    schema = pa.schema([(column.name, column.arrow_type) for column in columns])
    with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in table.batches():
            writer.write_batch(pa.record_batch(list(map(_as_type, batch, schema.types)), schema=schema))


def _as_type(vector: Vector, kind: pa.DataType) -> pa.Array:
    if vector.is_all_null():
        return pa.nulls(len(vector), kind)
    try:
        return texts_of(vector) if kind == pa.string() else arrow_of(vector).cast(kind)
    except pa.ArrowException as error:
        raise InputError(f"a property's values fit no one Parquet type ({error}); use a dump") from None
