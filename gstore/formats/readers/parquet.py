"""Parquet files, which are tables whose values have their types already."""

import io
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.limits import BATCH_ROWS, batch_bytes, check_expansion
from gstore.formats.readers.frames import read_arrow
from gstore.formats.source import Source
from gstore.formats.tables.rows import values_bytes
from gstore.runtime import progress

_VALUES_PER_PAGE = 1024  # Writers end a page at a megabyte, but look at its size only this often.


def read_parquet(source: Source, context: Context) -> Iterator[GraphBatch]:
    context.counts_lines, context.has_schema = False, True
    try:
        content = source.seekable()
        file = pyarrow.parquet.ParquetFile(content)
        done, rows = 0, file.metadata.num_rows
        for batch in read_arrow(
            _record_batches(content, file.metadata, context), file.schema_arrow, rows, context
        ):
            done += len(batch)
            progress.report("reading", done, rows)
            yield batch
    except MemoryError:
        raise
    except pa.ArrowNotImplementedError as error:
        raise context.error(
            f"this Parquet file needs what pyarrow {pa.__version__} lacks ({error})"
        ) from None
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if re.search("bad_alloc|[Oo]ut of memory|alloc of size", str(error)):
            raise MemoryError from None
        if cause := getattr(error, "strerror", None):
            raise context.error(f"cannot be read: {cause}") from None
        raise context.error(f"this is not a Parquet file, or is damaged ({str(error).strip()})") from None


def _record_batches(content: Any, metadata: Any, context: Context) -> Iterator[pa.RecordBatch]:
    """Batches that the file's own sizes promise to fit the budget."""
    budget, name, packed = context.budget, context.account.name, content.seek(0, io.SEEK_END)
    # Empty row groups are left out, since pyarrow 18 fails on them.
    groups = [at for at in range(metadata.num_row_groups) if metadata.row_group(at).num_rows]
    row_bytes, dictionaries = 1, set()
    for group in map(metadata.row_group, groups):
        columns = list(map(group.column, range(group.num_columns)))
        sizes = [max(column.total_uncompressed_size, 8 * column.num_values) for column in columns]
        row_bytes = max(row_bytes, sum(sizes) // group.num_rows)
        pages = sum(sizes) * min(_VALUES_PER_PAGE, group.num_rows) // group.num_rows
        budget.require(4 * pages, f"unpacking the pages of {name or 'the input'}")
        # The sizes do not tell how long repeated text gets, so it stays a dictionary until it is measured.
        dictionaries |= {
            column.path_in_schema
            for column in columns
            if column.physical_type == "BYTE_ARRAY"
            and column.has_dictionary_page
            and column.total_uncompressed_size < batch_bytes(budget)
        }
    dictionaries -= _mostly_plain(content, metadata, groups, dictionaries, 2 * row_bytes)
    file = pyarrow.parquet.ParquetFile(
        content, metadata=metadata, read_dictionary=dictionaries, buffer_size=1 << 16, pre_buffer=False
    )
    unpacked, rows = 0, max(min(batch_bytes(budget) // row_bytes, BATCH_ROWS), 1)
    # Each row group has dictionaries of its own, and pyarrow cannot put two into one batch of lists.
    runs = [[group] for group in groups] if dictionaries or not groups else [groups]
    for batch in (batch for run in runs for batch in file.iter_batches(rows, run, use_threads=False)):
        unpacked += sum(map(values_bytes, batch.columns))
        if not budget.fits(unpacked):
            check_expansion(packed, unpacked, name, budget)
        yield batch


def _mostly_plain(content: Any, metadata: Any, groups: list[int], paths: set[str], longest: int) -> set[str]:
    """The columns of text that outgrew their dictionaries, none of whose entries is over `longest` bytes.

    Reading them as dictionaries would hash every value, which takes several times as long as the reading.
    """
    plain = set()
    for place, path in enumerate(metadata.schema.column(at).path for at in range(metadata.num_columns)):
        chunks = [metadata.row_group(group).column(place) for group in groups]
        size, count = sum(c.total_uncompressed_size for c in chunks), sum(c.num_values for c in chunks)
        if path not in paths or "." in path or size < max(8 * count, len(chunks) << 21):
            continue
        file = pyarrow.parquet.ParquetFile(
            content, metadata=metadata, read_dictionary=[path], buffer_size=1 << 16, pre_buffer=False
        )
        firsts = (next(file.iter_batches(1, [group], [path], use_threads=False))[0] for group in groups)
        if all(
            pa.types.is_dictionary(first.type)
            and (pc.max(pc.binary_length(first.dictionary)).as_py() or 0) <= longest
            for first in firsts
        ):
            plain.add(path)
    return plain
