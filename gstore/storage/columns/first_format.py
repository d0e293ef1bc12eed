"""The columns of format 1, which had one fixed layout for each kind."""

from collections.abc import Collection
from typing import Any

import numpy as np

from gstore.storage.columns.floats import Bits
from gstore.storage.columns.integers import Lookup, Packed
from gstore.storage.columns.layout import ArrayNumbers, Numbers, Values
from gstore.storage.columns.mixed import Mixed
from gstore.storage.columns.nulls import Masked
from gstore.storage.columns.primitive import Primitives
from gstore.storage.columns.strings import Plain
from gstore.storage.segments import Contents


def open_first_format(header: dict[str, Any], parts: Collection[str], contents: Contents) -> Values:
    kind, codes = header["kind"], Packed(contents.part("codes"))
    values: Values
    if "entries" in parts:
        values = Mixed(codes, Plain(Packed(contents.part("offsets")), contents.part("entries")))
    elif kind == "float":
        words: Numbers = codes
        if "floats" in parts:
            words = Lookup(codes, ArrayNumbers(contents.part("floats").verified().view(np.int64)))
        values = Primitives(kind, Bits(words))
    else:
        values = Primitives(kind, codes)
    return Masked(Packed(contents.part("present")), values) if "present" in parts else values
