"""The constants of the packed format, for its writer and its reader. docs/format.md is the full account.

A layer stores its arcs in up to three *direction parts*: "mutual" holds the arcs that run both ways, "out"
the others by source, and "in" the same by target. (The header lists them under the key "halves".) A part is
two *tables* of records. A node's record holds its residual neighbours and the numbers of the block lists that
it reads. A list's record holds that list's nodes.

A record is a string of tokens in up to four sections. Each pair of sections spells one rising list outward
from an origin: first what lies below the origin, and then the rest. A token is a gap or a run.
"""

import numpy as np

CHUNK_BITS = 6
CHUNK_SIZE = 1 << CHUNK_BITS  # Records that share one directory entry.
FIELD_BITS = 56  # The widest field that one unaligned load can fetch.
WIDTH_BITS = 5  # The field that gives another field's width.
NO_ANCHOR = -1  # A chunk's rows then count from their own nodes.
PADDING_BYTES = 24  # After a table, so that a reader may load whole words.

# A token's bucket gives the least gap or run length that it stands for, and how many raw bits add to that.
_GAP_EXTRA_BITS = [0, 0, 0, 0, *(bits for bits in range(1, 7) for _ in range(2)), *range(8, 31)]
_RUN_EXTRA_BITS = [0, 0, 0, 0, 1, 1, 2, 2, *range(4, 13)]
FIRST_RUN_BUCKET = len(_GAP_EXTRA_BITS)
LONGEST_RUN = sum(1 << bits for bits in _RUN_EXTRA_BITS)
PREFIX_BUCKET = 63  # Opens the record of a group or a tile.
BUCKETS = 64
SYMBOLS = 4 * BUCKETS  # A symbol is a bucket, plus BUCKETS for each section that the token moves on.

EXTRA_BITS = np.zeros(BUCKETS, np.int64)
LEAST_VALUE = np.zeros(BUCKETS, np.int64)
for _first, _least, _extra in ((0, 2, _GAP_EXTRA_BITS), (FIRST_RUN_BUCKET, 1, _RUN_EXTRA_BITS)):
    EXTRA_BITS[_first : _first + len(_extra)] = _extra
    LEAST_VALUE[_first : _first + len(_extra)] = _least + np.cumsum([0, *(1 << bits for bits in _extra[:-1])])

# A token's context is the section and the class of the token before it. Context 0 opens a record.
CLASSES = 7
CLASS_OF_BUCKET = np.searchsorted([4, 18, 130, 2050], LEAST_VALUE, side="right")
CLASS_OF_BUCKET[FIRST_RUN_BUCKET:] = np.where(LEAST_VALUE[FIRST_RUN_BUCKET:] < 3, 5, 6)
CONTEXTS = 1 + 4 * CLASSES
LONGEST_CODE = 12

# The kinds of list whose record has a prefix. Lists of cliques and bicliques have none.
PLAIN = -1
GROUP = 0  # The payload holds a membership mask for each node.
TILE = 1  # The payload is a bitmap: a row for each node of the mate, a column for each node of this list.
TILE_TRANSPOSED = 2  # The mate holds the bitmap.
TRIANGLE = 3  # The payload is the lower triangle of a symmetric bitmap over this list.
KIND_BITS = 2
MASK_WIDTH_BITS = 6
LARGEST_GROUP = FIELD_BITS
