"""Parquet, whose columns have one type each."""

from typing import BinaryIO

import pyarrow as pa

from gstore.errors import InputError
from gstore.formats.writers.columns import OutputTable, arrow_of, column_types, texts_of


def write_parquet(file: BinaryIO, table: OutputTable) -> None:
    import pyarrow.parquet

    schema = pa.schema(zip(table.names, column_types(table), strict=True))
    with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in table.batches():
            try:
                arrays = [
                    texts_of(column) if kind == pa.string() else arrow_of(column, kind)
                    for column, kind in zip(batch, schema.types, strict=True)
                ]
            except pa.ArrowException as error:
                raise InputError(
                    f"a property's values fit no one Parquet type ({error}); use a dump"
                ) from None
            writer.write_batch(pa.record_batch(arrays, schema=schema))
