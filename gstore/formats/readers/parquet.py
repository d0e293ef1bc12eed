"""Parquet files, which are tables whose values have their types already."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.readers.frames import read_arrow
from gstore.formats.source import Source
from gstore.formats.tables.batching import BATCH_ROWS
from gstore.runtime import progress


def read_parquet(source: Source, context: Context) -> Iterator[GraphBatch]:
    context.counts_lines = False
    try:
        file = pyarrow.parquet.ParquetFile(source.seekable(), pre_buffer=False)
        done = 0
        runs, rows = file.iter_batches(BATCH_ROWS, use_threads=False), file.metadata.num_rows
        for batch in read_arrow(runs, file.schema_arrow, rows, context):
            done += len(batch)
            progress.report("reading", done, rows)
            yield batch
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise context.error(f"this is not a Parquet file, or is damaged ({str(error).strip()})") from None
