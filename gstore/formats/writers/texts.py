"""Vectors as Arrow arrays of text, spelled as `spelling.cell_text` spells single values."""

import datetime
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.errors import InputError
from gstore.formats.spelling import cell_text
from gstore.formats.tables.rows import text_buffers, whole
from gstore.types.logical import BOOLEAN, DATE, FLOAT, INTEGER, STRING
from gstore.vectors.base import Vector
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import ObjectVector
from gstore.vectors.primitive import ZonedVector


def arrow_of(vector: Vector) -> pa.Array:
    try:
        return whole(vector.to_arrow())
    except UnicodeError:
        raise InputError("some text holds half of a surrogate pair, which only a dump can keep") from None


def joined(parts: list[Any], separator: str = "") -> pa.Array:
    """Null wherever a part is."""
    return pc.binary_join_element_wise(*parts, separator)


def write_texts(file: BinaryIO, texts: pa.Array) -> None:
    offsets, data = text_buffers(texts)
    file.write(data[offsets[0] : offsets[-1]].data)


def is_number_or_truth(vector: Vector) -> bool:
    """Such text needs no quotes and no escapes."""
    return vector.type in (BOOLEAN, INTEGER, FLOAT)


def texts_of(vector: Vector) -> pa.Array:
    texts = _typed_texts(vector)
    if texts is None:
        texts = arrow_of(ObjectVector.of(list(map(cell_text, vector.to_list())))).cast(pa.string())
    return texts


def _typed_texts(vector: Vector) -> pa.Array | None:
    """None for the types that are spelled one value at a time."""
    if vector.is_all_null():
        return pa.nulls(len(vector), pa.string())
    if isinstance(vector, ListVector):
        return _json_arrays(vector)
    if isinstance(vector, ZonedVector):
        offsets, places = np.unique(vector.offsets, return_inverse=True)
        zones = (datetime.timezone(datetime.timedelta(seconds=offset)) for offset in offsets.tolist())
        endings = pa.array([datetime.time(tzinfo=zone).isoformat()[8:] for zone in zones])
        return joined([texts_of(vector.local()), endings.take(places)])
    if vector.type is None:
        return None
    array = arrow_of(vector)
    if vector.type in (STRING, BOOLEAN, INTEGER, DATE):
        return array.cast(pa.string())
    if vector.type is FLOAT:
        texts = array.cast(pa.string())  # Arrow prints 2.0 as 2, which would come back as an integer.
        texts = pc.if_else(pc.match_substring_regex(texts, "^-?[0-9]+$"), joined([texts, ".0"]), texts)
        return pc.replace_substring(pc.replace_substring(texts, "nan", "NaN"), "inf", "Infinity")
    if array.type in (pa.timestamp("us"), pa.time64("us")):
        return pc.replace_substring(pc.replace_substring(array.cast(pa.string()), " ", "T"), ".000000", "")
    return None


def _json_arrays(lists: ListVector) -> pa.Array | None:
    offsets, items = lists.flattened()
    texts = _typed_texts(items)
    if texts is None or pc.match_substring_regex(texts, r"[\x00-\x1f]").true_count:
        return None
    if items.type is FLOAT:
        texts = pc.replace_substring_regex(texts, "^-?[NI].*", r'"\0"')
    elif not is_number_or_truth(items) and not isinstance(items, ListVector):
        texts = joined(['"', pc.replace_substring_regex(texts, r'["\\]', r"\\\0"), '"'])
    rows = pa.ListArray.from_arrays(offsets.astype(np.int32), texts.fill_null("null"))
    return pc.if_else(lists.null_mask(), None, joined(["[", pc.binary_join(rows, ", "), "]"]))
