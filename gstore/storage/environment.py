"""One open LMDB file, and the leases under which its segments are read in place.

Every LMDB transaction here is momentary: a read copies a few small records, and a write puts records that are
ready. So no reader holds back the reuse of pages, and LMDB's map can be resized whenever it must be.

Segments are read through other maps of the file, which stay for as long as any array points into them. LMDB
never moves a large value that is not rewritten, and no writer deletes a segment on which a lease is held.
"""

import contextlib
import errno
import os
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import lmdb
import numpy as np

from gstore.errors import BusyError, CorruptError, Error, InputError, LimitError
from gstore.storage import locks, pages
from gstore.storage.file_maps import FileMaps
from gstore.storage.records import HEAD, SEGMENT, Head, segment_key, segment_number

Read = TypeVar("Read")

# LMDB writes a value with one system call, which takes under 2 GiB. A larger segment is stored in pieces.
PIECE = 2_000_000_000

_SMALLEST_MAP = 1 << 24
_READERS, _LOCK_FILE_BYTES = 2046, 1 << 17
_LONGEST_READ = 5.0  # Seconds. A reader that was stopped in its moment must not stop the writers for ever.
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)  # LMDB reports a short write as EIO.
EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOLCK)
_REFUSED = (errno.EPERM, errno.EACCES, errno.EROFS, errno.ENOENT, errno.ENODEV, errno.EAGAIN, errno.ESTALE)
_LARGEST_COPY = 1 << 16  # No less than the largest page, since only values above a page stay where they are.


class Environment:
    """Takes over `descriptor`. `guard` is held around every read, and to resize or close the map.

    Only one that is `writable` uses LMDB's lock file.
    """

    def __init__(self, path: str, descriptor: int, writable: bool, durable: bool, guard: Any) -> None:
        self.path = path
        self.descriptor = descriptor
        self.writable = writable
        self._durable = durable
        self._process = os.getpid()
        self.guard = guard
        self._closed_because: str | None = None
        self._leases: weakref.WeakSet[Lease] = weakref.WeakSet()
        self._lease_counts: Counter[int] = Counter()
        self._lease_guard = threading.RLock()
        self._close_descriptor = weakref.finalize(self, os.close, descriptor)
        # A second description, since a map keeps its description open, and must not keep any locks.
        self._map_descriptor = os.open(path, os.O_RDONLY)
        self._close_map_descriptor = weakref.finalize(self, os.close, self._map_descriptor)
        self._maps = FileMaps(self._map_descriptor)
        if writable:
            self._allocate_lock_file()
        self._lmdb = self._open_lmdb()
        self._page_size = self._lmdb.stat()["psize"]

    def mode(self) -> int:
        """The permissions for a file that belongs with this one."""
        return os.fstat(self.descriptor).st_mode & 0o666 | 0o600

    def give_permissions(self, descriptor: int) -> None:
        """So that whoever may write to this file may write to that one, no matter who has made it."""
        status = os.fstat(self.descriptor)
        for owner in status.st_uid, -1:
            with contextlib.suppress(OSError):
                os.fchown(descriptor, owner, status.st_gid)
        with contextlib.suppress(OSError):
            os.fchmod(descriptor, self.mode())

    def _allocate_lock_file(self) -> None:
        """LMDB writes to it through a map, which on a full disk would kill the process."""
        lock_file = os.open(self.path + "-lock", os.O_RDWR | os.O_CREAT, self.mode())
        try:
            if not os.fstat(lock_file).st_size:
                self.give_permissions(lock_file)
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(lock_file, 0, _LOCK_FILE_BYTES)
        finally:
            os.close(lock_file)

    def _open_lmdb(self) -> Any:
        size = max(_SMALLEST_MAP, self.file_bytes())
        with self._translating():
            return lmdb.open(
                self.path,
                map_size=size + -size % _SMALLEST_MAP,
                subdir=False,
                readonly=not self.writable,
                lock=self.writable,
                sync=self._durable,
                create=False,
                mode=self.mode(),
                max_readers=_READERS,
                # So the process keeps its slot among the readers. Taking one needs a mutex that all processes
                # share, and one that is stopped while it holds that would stop the others.
                max_spare_txns=1,
                lib_version=0,
            )

    def file_bytes(self) -> int:
        return os.fstat(self.descriptor).st_size

    def check_open(self) -> None:
        if self._closed_because is not None:
            raise Error(self._closed_because)

    def close_lmdb(self, because: str) -> None:
        """Arrays that were read stay valid, and so do the leases on them."""
        self._closed_because = because
        self._lmdb.close()
        self._maps.clear()
        self._close_map_descriptor()

    def close(self, because: str) -> None:
        self.close_lmdb(because)
        if self._close_descriptor.alive:  # It may be closed first when the interpreter exits.
            locks.unlock(self.descriptor, locks.PRESENT)

    def abandon(self, because: str) -> None:
        """Closes the file without touching its locks, which in a forked child are the parent's."""
        self.close_lmdb(because)
        self._close_descriptor()

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except lmdb.ReadersFullError as error:
            raise BusyError(f"too many processes have {self.path} open") from error
        except (lmdb.MemoryError, MemoryError) as error:
            raise LimitError(f"there is not enough memory or address space for {self.path}") from error
        except lmdb.Error as error:
            if isinstance(error, lmdb.DiskError) or _mentions(error, _NO_SPACE):
                raise LimitError(
                    f"{self.path} could not be written, and is unchanged; is the disk full? ({error})"
                ) from error
            if isinstance(error, lmdb.LockError):  # LMDB tells processes apart by their ids.
                raise BusyError(
                    f"{self.path} is locked; is it open in another container with this process id? ({error})"
                ) from error
            if _mentions(error, EXHAUSTED):
                raise LimitError(f"{self.path} cannot be used: {error}") from error
            if isinstance(error, lmdb.ReadonlyError | lmdb.BadRslotError) or _mentions(error, _REFUSED):
                raise Error(f"{self.path} cannot be used: {error}") from error
            raise CorruptError(f"{self.path} is damaged: {error}") from error

    def _resize(self, size: int) -> None:
        with self.guard:
            try:
                self._lmdb.set_mapsize(size + -size % _SMALLEST_MAP)
            except lmdb.Error:
                self._lmdb.close()  # A failed resize leaves LMDB without any map.
                self._lmdb = self._open_lmdb()
                raise

    def leave_readers(self) -> None:
        """Gives up the slot until the next read. A forked child would free it as it closes the file.

        py-lmdb has no call for this, but does so whenever it maps the file again.
        """
        if self.writable and self._closed_because is None:
            with contextlib.suppress(lmdb.Error):
                self._resize(self._lmdb.info()["map_size"])

    def head_record(self) -> bytes | None:
        """Every call to the database starts here, so the usual way through is short. Hold the guard."""
        if self.writable:
            try:
                with self._lmdb.begin() as transaction:
                    return transaction.get(HEAD)
            except lmdb.Error:
                pass
        return self.read(lambda transaction: transaction.get(HEAD))

    def read(self, work: Callable[[Any], Read], **options: bool) -> Read:
        with self.guard, self._translating(), self._announcing():
            while True:
                try:
                    with self._lmdb.begin(**options) as transaction:
                        return work(transaction)
                except lmdb.MapResizedError:
                    self._resize(max(self.file_bytes(), self._lmdb.info()["map_size"]) * 5 // 4)

    @contextlib.contextmanager
    def _announcing(self) -> Iterator[None]:
        """A commit never touches the pages of the one before it. So a reader that LMDB does not know of is
        safe if each commit starts at a moment when it is not reading.
        """
        self.check_open()
        if self.writable:
            yield
            return
        locks.lock(self.descriptor, locks.UNLISTED_READER, False, time.monotonic() + _LONGEST_READ)
        try:
            yield
        finally:
            locks.unlock(self.descriptor, locks.UNLISTED_READER)

    def prepare_to_write(self) -> None:
        """Call it with the writer's lock, before reading the state that is to be changed.

        LMDB's lock file names the latest commit. A writer that was killed while its commit went to the disk
        has not named it there, and LMDB makes up for that only when the next write transaction begins.
        """
        if self.read(lambda empty: empty.id() != self._lmdb.info()["last_txnid"] + 1, write=True):
            raise InputError("the file was written under another name or replaced; open it again", self.path)

    def write(self, head: Head, puts: Sequence[tuple[bytes, Any]], deletes: Sequence[bytes]) -> Head:
        """One atomic, durable commit. Gives its head with the transaction id. Hold the writer's lock."""
        if any(len(value) > PIECE for _, value in puts):
            raise LimitError("the changes that are not compressed yet would take more than 2 GB")
        with self._translating():
            self.check_open()
            self._lmdb.reader_check()  # A reader that was killed in its moment would keep pages from reuse.
            locks.lock(self.descriptor, locks.UNLISTED_READER, True, time.monotonic() + _LONGEST_READ)
            locks.unlock(self.descriptor, locks.UNLISTED_READER)
            needed = sum(len(value) + self._page_size for _, value in puts)
            while True:
                try:
                    with self._lmdb.begin(write=True) as transaction:
                        for key in deletes:
                            transaction.delete(key)
                        for key, value in puts:
                            transaction.put(key, value)
                        head = head._replace(transaction=transaction.id())
                        transaction.put(HEAD, head.record())
                    return head
                except (lmdb.MapFullError, lmdb.MapResizedError):
                    self._resize(self._lmdb.info()["map_size"] * 5 // 4 + needed)

    def segment_keys(self) -> dict[int, list[bytes]]:
        def scan(transaction: Any) -> dict[int, list[bytes]]:
            keys: dict[int, list[bytes]] = {}
            cursor = transaction.cursor()
            for key in cursor.iternext(values=False) if cursor.set_range(SEGMENT) else ():
                keys.setdefault(segment_number(key), []).append(key)
            return keys

        return self.read(scan)

    def view(self, key: bytes) -> np.ndarray:
        """A value in place, or a copy of a small one. A missing value is empty."""

        def locate(transaction: Any) -> np.ndarray:
            value = transaction.get(key, b"")
            if len(value) <= _LARGEST_COPY:
                return np.frombuffer(bytes(value), np.uint8)
            start = pages.offset_of(value, self._page_size)
            try:
                return self._maps.view(start, start + len(value))
            except OSError as error:
                raise LimitError(f"{self.path} cannot be mapped into memory: {error.strerror}") from error

        return self.read(locate, buffers=True)

    # Leases

    def lease(self, number: int, size: int) -> "Lease":
        """It holds only if the segment is seen to be current afterwards."""
        with self._lease_guard:
            self._lease_counts[number] += 1  # First, so that after Ctrl-C no lease is released twice.
            self._leases.add(lease := Lease(self, number, size))
            locks.try_lock(self.descriptor, locks.FIRST_SEGMENT + number, exclusive=False)
        return lease

    def release(self, number: int) -> None:
        if self._process != os.getpid():
            return
        with self._lease_guard:
            self._lease_counts[number] -= 1
            if not self._lease_counts[number]:
                del self._lease_counts[number]
                if self._close_descriptor.alive:
                    locks.unlock(self.descriptor, locks.FIRST_SEGMENT + number)

    def is_leased(self, number: int) -> bool:
        return number in self._lease_counts or locks.is_held_elsewhere(
            self.descriptor, locks.FIRST_SEGMENT + number
        )

    def locate_leases(self) -> None:
        """Lets every snapshot of this process go on reading once LMDB is closed."""
        for lease in list(self._leases):
            lease.content()


def _mentions(error: Exception, codes: Sequence[int]) -> bool:
    """LMDB's errors give the system's as text alone."""
    return str(error).endswith(tuple(map(os.strerror, codes)))


class Lease:
    """Keeps one segment in the file, and in its place."""

    def __init__(self, environment: Environment, number: int, size: int) -> None:
        self.environment = environment
        self.number = number
        self._size = size
        self._content: np.ndarray | None = None

    def content(self) -> np.ndarray:
        with self.environment.guard:
            if self._content is None:
                keys = [segment_key(self.number, piece) for piece in range(-(-self._size // PIECE))]
                pieces = list(map(self.environment.view, keys))
                self._content = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            return self._content

    def __del__(self) -> None:
        self.environment.release(self.number)
