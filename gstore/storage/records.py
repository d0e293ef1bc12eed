"""The keys of the LMDB file, and the checksummed records under them."""

import struct
import zlib
from typing import NamedTuple

from gstore.errors import CorruptError

FORMAT = 2

HEAD = b"head"  # The first of all keys, which `pages` relies on.
LOG = b"log/"
SEGMENT = b"segment/"

_MAGIC = b"gstore"
_HEAD = struct.Struct("<6sH5q")
_FORMAT_PLACE = slice(6, 8)


def log_key(version: int) -> bytes:
    return LOG + version.to_bytes(8)


def segment_key(number: int, piece: int) -> bytes:
    return SEGMENT + number.to_bytes(8) + piece.to_bytes(2)


def segment_number(key: bytes) -> int:
    return int.from_bytes(key[len(SEGMENT) : -2])


def seal(key: bytes, content: bytes) -> bytes:
    """The checksum covers the key too, so that no record can pass for another."""
    return content + zlib.crc32(content, zlib.crc32(key)).to_bytes(4, "little")


def unseal(key: bytes, record: bytes | None, path: str) -> bytes:
    if record is None or seal(key, record[:-4]) != record:
        name = "its head" if key == HEAD else f"the record of commit {int.from_bytes(key[len(LOG) :])}"
        raise CorruptError(
            f"{path} is damaged: {name} {'does not match its checksum' if record else 'is missing'}"
        )
    return record[:-4]


def format_of(head_record: bytes) -> int:
    """That of the file. Every commit writes the present one, which includes all before it."""
    return int.from_bytes(head_record[_FORMAT_PLACE], "little")


class Head(NamedTuple):
    """The latest commit. The log holds the records from `checkpoint` to `version`.

    `log_allowance` is the bytes that records may add before the next checkpoint is due.
    `transaction` is LMDB's id of the commit, which shows whether LMDB has opened the commit that it believes.
    """

    version: int = 0
    checkpoint: int = 0
    next_segment: int = 0
    log_allowance: int = 0
    transaction: int = 0

    def has_segments_of(self, other: "Head") -> bool:
        """Whether no segment was added or retired between the two."""
        return self.checkpoint == other.checkpoint and self.next_segment == other.next_segment

    def record(self) -> bytes:
        return seal(HEAD, _HEAD.pack(_MAGIC, FORMAT, *self))

    @staticmethod
    def read(record: bytes | None, path: str) -> "Head":
        if record is None or not record.startswith(_MAGIC):
            raise CorruptError(f"{path} is not a gstore database, or its head is damaged")
        content = unseal(HEAD, record, path)
        if (format := format_of(content)) > FORMAT:
            raise CorruptError(
                f"{path} has the newer format {format}, and this gstore has format {FORMAT}; upgrade gstore"
            )
        return Head(*_HEAD.unpack(content)[2:])
