"""Opening database files, and writing new ones. A new file appears under its name whole, or not at all."""

import contextlib
import errno
import os
import stat
import threading
import time
from collections.abc import Iterator
from typing import Any

from gstore.errors import BusyError, InputError, LimitError
from gstore.storage import locks, log, pages
from gstore.storage.environment import EXHAUSTED, PIECE, Environment, Lease
from gstore.storage.records import Head, log_key, seal, segment_key
from gstore.storage.segments import Segment
from gstore.storage.state import State
from gstore.storage.writer import Writer

_LONGEST_SWAP = 30.0  # Seconds that a process may keep others from opening a file while it replaces it.
# The log may grow by this and the size of its checkpoint, so checkpoints cost a constant per byte logged.
_LEAST_LOG_ALLOWANCE = 1 << 15
_COST_OF_RECORD = 100  # In bytes of the log: replaying even an empty one takes time.

COMPACTING = "-compacting"

Puts = list[tuple[bytes, Any]]


@contextlib.contextmanager
def explaining(path: str) -> Iterator[None]:
    """Turns the system's refusals into gstore's errors."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise LimitError(f"{path} could not be written: {error.strerror}") from error
        if error.errno in EXHAUSTED:
            raise LimitError(f"{path} cannot be used: {error.strerror}") from error
        raise InputError(error.strerror or str(error), path) from error


def open_environment(path: str, durable: bool, guard: Any) -> Environment:
    """The file is opened for writing if that is allowed, since all handles of a process share it."""
    deadline = time.monotonic() + _LONGEST_SWAP
    while True:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError("a database is one ordinary file, and this is not one", path)
        lock_place = path + "-lock" if os.path.exists(path + "-lock") else os.path.dirname(path)
        writable = os.access(path, os.W_OK) and os.access(lock_place, os.W_OK)
        with open(path, "r+b" if writable else "rb", buffering=0) as file:
            try:
                if _join(file.fileno(), path, writable, deadline):
                    return Environment(path, os.dup(file.fileno()), writable, durable, guard)
            except BaseException:
                locks.unlock(file.fileno(), locks.PRESENT)  # The duplicate may outlive a Ctrl-C.
                raise


def _join(descriptor: int, path: str, writable: bool, deadline: float) -> bool:
    """Joins the file's users, and checks the file. False if it was compacted while this process waited."""
    if writable and locks.try_lock(descriptor, locks.PRESENT, True) and is_at(descriptor, path):
        _remove_lock_file_in_use(path)
    if not locks.lock(descriptor, locks.PRESENT, False, deadline):
        raise BusyError(f"{path} is being replaced by another process")
    if not is_at(descriptor, path):
        return False
    pages.check_kind(descriptor, path)
    check_if_at_rest(descriptor, path)
    return True


def _remove_lock_file_in_use(path: str) -> None:
    """Nobody has this file open, so whoever uses the lock file has one that was deleted or replaced."""
    with contextlib.suppress(FileNotFoundError), open(path + "-lock", "rb") as lock_file:
        if locks.is_held_elsewhere(lock_file.fileno(), locks.LMDB_USER):
            os.unlink(path + "-lock")


def is_at(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except OSError:
        return False


def check_if_at_rest(descriptor: int, path: str) -> None:
    """Verifies LMDB's pages, unless a writer is at work or waiting, which did so when it opened the file."""
    if locks.is_held_elsewhere(descriptor, locks.NEXT_WRITER):
        return  # Otherwise processes that keep opening the file could starve it.
    if locks.try_lock(descriptor, locks.WRITER, exclusive=False):
        try:
            pages.check_pages(descriptor, path)
            with contextlib.suppress(OSError):
                remove(path + COMPACTING)  # With no writer about, a killed process has left it.
        finally:
            locks.unlock(descriptor, locks.WRITER)


class _NewSegments:
    """Numbers the segments that a record names and the file lacks, and gives their puts."""

    def __init__(self, head: Head, environment: Environment) -> None:
        self.next_number = head.next_segment
        self.puts: Puts = []
        self._numbers: dict[Segment, int] = {}
        self._environment = environment

    def number_of(self, segment: Segment) -> int:
        if isinstance(segment.source, Lease) and segment.source.environment is self._environment:
            return segment.source.number
        if segment not in self._numbers:
            number = self._numbers[segment] = self.next_number
            self.next_number += 1
            content = segment.content()
            for piece, start in enumerate(range(0, len(content), PIECE)):
                self.puts.append((segment_key(number, piece), content[start : start + PIECE].data))
        return self._numbers[segment]


def checkpoint(state: State, head: Head, environment: Environment) -> tuple[Head, Puts]:
    """The commit after `head` that makes `state` current: its record, and the segments the file lacks."""
    version, new = head.version + 1, _NewSegments(head, environment)
    record = seal(log_key(version), log.checkpoint_record(state, new.number_of))
    head = Head(version, version, new.next_number, _LEAST_LOG_ALLOWANCE + len(record))
    return head, [(log_key(version), record), *new.puts]


def logged(writer: Writer, head: Head, environment: Environment) -> tuple[Head, Puts] | None:
    """As `checkpoint`, but with a record of the writer's changes alone. None if a checkpoint is due."""
    version, new = head.version + 1, _NewSegments(head, environment)
    record = log.change_record(writer.state, writer.journal, new.number_of)
    if record is None or (left := head.log_allowance - len(record) - _COST_OF_RECORD) < 0:
        return None
    head = Head(version, head.checkpoint, new.next_number, left)
    return head, [(log_key(version), seal(log_key(version), record)), *new.puts]


@contextlib.contextmanager
def draft(path: str, state: State, mode: int, durable: bool) -> Iterator[int]:
    """Writes a database of `state` at `path`, which is removed afterwards. Gives a descriptor of it."""
    remove(path)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
    try:
        environment = Environment(path, os.dup(descriptor), True, durable, threading.RLock())
        try:
            environment.write(*checkpoint(state, Head(), environment), ())
        finally:
            environment.abandon("this file is finished")
        os.unlink(path + "-lock")
        yield descriptor
    finally:
        if is_at(descriptor, path):  # Once it is renamed, the name may be another's.
            remove(path)
        os.close(descriptor)


def remove(path: str) -> None:
    for file in (path, path + "-lock"):
        with contextlib.suppress(FileNotFoundError):
            os.unlink(file)


def create(path: str, state: State, mode: int = 0o666, durable: bool = True) -> bool:
    """Returns false, and leaves it alone, if there is a file at `path` already."""
    temporary = f"{path}-new-{os.urandom(4).hex()}"
    with draft(temporary, state, mode, durable):
        try:
            os.link(temporary, path)
        except OSError:
            if os.path.lexists(path):
                return False
            os.rename(temporary, path)  # Some file systems have no links.
    if durable:
        sync_folder(path)
    return True


def sync_folder(path: str) -> None:
    descriptor = os.open(os.path.dirname(path), os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def resolve_path(path: Any) -> str:
    """Every name of a file must lead to the same lock file, so links are followed."""
    try:
        return os.path.realpath(os.path.expanduser(os.fsdecode(path)))
    except (TypeError, ValueError) as error:
        raise InputError(f"{path!r:.200} is not a path") from error
