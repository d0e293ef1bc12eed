"""What gstore knows of LMDB's own pages (data format 1, 64 bits), which LMDB trusts without a checksum.

LMDB follows a damaged page number wherever it leads, and takes a signal past the end of a truncated file. So
the pages are verified with ordinary reads before LMDB sees them.
"""

import ctypes
import os
import struct
from collections.abc import Iterator

import numpy as np
from lmdb import verify

from gstore.errors import CorruptError
from gstore.storage.records import Head

HEADER_SIZE = 16

_MAGIC = (0xBEEFC0DE).to_bytes(4, "little")
_META = struct.Struct("<40xI84xQ8xQ")  # The page size, the main tree's root, and the transaction id.
_PAGE = struct.Struct("<10xHH")  # Its kind, and where the places of its nodes end.
_NODE = struct.Struct("<IHH")  # A value's size or a child's page number, flags, and the key's size.
_IS_BRANCH = _IS_ELSEWHERE = 1
_NO_PAGE = 2**64 - 1
_DEEPEST = 32


def check_kind(descriptor: int, path: str) -> None:
    """Refuses what is no LMDB file, before LMDB would put a lock file beside it."""
    start = os.pread(descriptor, HEADER_SIZE + len(_MAGIC), 0)
    if not start:
        raise CorruptError(
            f"{path} is empty: truncated, or not a gstore database; delete it to create one there"
        )
    if len(start) < HEADER_SIZE + len(_MAGIC):
        raise CorruptError(f"{path} is truncated, or is not a gstore database")
    if not start.endswith(_MAGIC):
        raise CorruptError(f"{path} is not a gstore database, or its first page is damaged")


def check_pages(descriptor: int, path: str) -> None:
    """No writer may be at work."""
    try:
        problems = verify.verify(path, subdir=False)
    except (verify.VerifyError, struct.error, IndexError, OverflowError, ValueError) as error:
        problems = [str(error)]
    if problems:
        is_short = any(sign in problem for problem in problems for sign in ("end of", "EOF", "truncated"))
        raise CorruptError(f"{path} is {'truncated or damaged' if is_short else 'damaged'}: {problems[0]}")
    page_size = _META.unpack(os.pread(descriptor, _META.size, 0))[0]
    metas = [_META.unpack(os.pread(descriptor, _META.size, page * page_size)) for page in (0, 1)]
    (_, older_root, _), (_, root, newest) = sorted(metas, key=lambda meta: meta[2])
    # The verifier looks at the first page of a large value, and not at its last.
    size = os.fstat(descriptor).st_size
    if root != _NO_PAGE and any(stop > size for _, stop in _values(descriptor, page_size, root)):
        raise CorruptError(f"{path} is truncated: it ends inside a record")
    # One flipped bit can make the latest commit look like the older one, and everything else would be valid.
    if _transaction_at(descriptor, page_size, older_root, path) > newest:
        raise CorruptError(f"{path} is damaged: the page that names its latest commit has a wrong number")


def _values(descriptor: int, page_size: int, number: int, depth: int = 0) -> Iterator[tuple[int, int]]:
    """Where in the file each value under a page starts and stops, in the order of their keys."""
    page = os.pread(descriptor, page_size, number * page_size)
    kind, end_of_places = _PAGE.unpack_from(page)
    for (place,) in struct.iter_unpack(
        "<H", page[HEADER_SIZE : end_of_places & ~1] if depth < _DEEPEST else b""
    ):
        size, flags, key_size = _NODE.unpack_from(page, place)
        start = place + _NODE.size + key_size
        if kind & _IS_BRANCH:
            yield from _values(descriptor, page_size, size | flags << 32, depth + 1)
            continue
        if flags & _IS_ELSEWHERE:
            start = int.from_bytes(page[start : start + 8], "little") * page_size + HEADER_SIZE
        else:
            start += number * page_size
        yield start, start + size


def _transaction_at(descriptor: int, page_size: int, root: int, path: str) -> int:
    """The transaction id in the head under a root page, or 0 if that is no longer whole."""
    try:
        start, stop = next(_values(descriptor, page_size, root))
        return Head.read(os.pread(descriptor, min(stop - start, page_size), start), path).transaction
    except (CorruptError, OSError, OverflowError, StopIteration, struct.error):
        return 0


def offset_of(value: memoryview, page_size: int) -> int:
    """Where in the file a value lies that is larger than a page: after a header that starts with its page."""
    address = np.frombuffer(value, np.uint8).ctypes.data
    return ctypes.c_uint64.from_address(address - HEADER_SIZE).value * page_size + HEADER_SIZE
