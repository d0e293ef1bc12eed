"""A database file as one process sees it: its latest snapshot, its one writer, and commits.

All handles of a process on one file share a Store. Its snapshot is whatever the file's log says, also after
this process's own commits: there is one way to learn of a change, whoever made it.
"""

import contextlib
import os
import shutil
import tempfile
import threading
import time
import weakref
from typing import Any

from gstore.errors import BusyError, CorruptError, Error, InputError
from gstore.runtime.budget import Budget
from gstore.storage import files, locks, log, pages
from gstore.storage.environment import Environment, Lease
from gstore.storage.rebuilding import compacted, fold_due_tables
from gstore.storage.records import HEAD, Head, log_key, seal, unseal
from gstore.storage.segments import Segment
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import State
from gstore.storage.writer import Undo, Writer

CLOSED = "the database is closed"

_FORKED = "this database was opened before the process forked; open it again in this process"
_LONGEST_LOG = 256

_stores: weakref.WeakValueDictionary[tuple[int, int], "Store"] = weakref.WeakValueDictionary()
_stores_guard = threading.RLock()


class _Status:
    """What snapshots know of their store. They do not keep it open."""

    closed_because: str | None = None

    def check_open(self) -> None:
        if self.closed_because is not None:
            raise Error(self.closed_because)


def open_store(path: Any, create: bool) -> "Store":
    """Each call needs its `Store.release`. With no path, the file is temporary and never synced."""
    folder = tempfile.mkdtemp(prefix="gstore-") if path is None else None
    path = files.resolve_path(os.path.join(folder, "temporary.gstore") if folder else path)
    with _stores_guard, files.explaining(path):
        if not os.path.exists(path):
            if not create:
                raise InputError("there is no such database", path)
            files.create(path, State(), durable=folder is None)
        status = os.stat(path)
        store = _stores.get((status.st_dev, status.st_ino)) or Store(path, folder)
        store.users += 1
        return store


class Store:
    def __init__(self, path: str, temporary_folder: str | None) -> None:
        self.path = path
        self.users = 0
        self._folder = temporary_folder
        self._status = _Status()
        self._guard = threading.RLock()  # Around the environment's reads, and the snapshot.
        self._committing = (
            threading.RLock()
        )  # Around LMDB's writes, which neither a close nor a fork may cut.
        self._writing = threading.Lock()
        self._next_writer = threading.Lock()
        self._writing_thread: int | None = None
        self._attach()

    def _attach(self) -> None:
        self._environment = files.open_environment(self.path, self._folder is None, self._guard)
        self._head = Head()
        self._head_record: bytes | None = b""
        self._snapshot = Snapshot(State(), self._status.check_open)
        self._retired: tuple[int, dict[int, list[bytes]]] = (0, {})
        try:
            self.snapshot()
        except BaseException:
            self._environment.close(CLOSED)
            raise
        status = os.fstat(self._environment.descriptor)
        self._identity = (status.st_dev, status.st_ino)
        _stores[self._identity] = self

    def release(self) -> None:
        with _stores_guard:
            self.users -= 1
            if self.users or self._status.closed_because:
                return
            with self._committing, self._guard:
                self._status.closed_because = CLOSED
                _stores.pop(self._identity, None)
                self._environment.close(CLOSED)
                self._snapshot, self._head_record = Snapshot(State(), self._status.check_open), b""
            if self._folder:
                shutil.rmtree(self._folder, ignore_errors=True)

    def file_bytes(self) -> int:
        return self._environment.file_bytes()

    # Reading

    def snapshot(self) -> Snapshot:
        """The latest commit of any process."""
        with self._guard:
            if self._environment.head_record() != self._head_record:
                while not self._catch_up():
                    pass
            return self._snapshot

    def _catch_up(self) -> bool:
        record, head, state = read_state(self._environment, self._head, self._snapshot.state)
        if head.checkpoint != self._head.checkpoint:
            # A writer looks for leases only after retiring a segment. So ours are in time if none was since.
            latest = Head.read(self._environment.head_record(), self.path)
            if latest.checkpoint != head.checkpoint:
                return False
        self._snapshot, self._head, self._head_record = Snapshot(state, self._status.check_open), head, record
        return True

    def reread(self) -> Snapshot:
        """The latest commit, read anew. Also checks LMDB's pages, unless a writer is at work."""
        with files.explaining(self.path), open(self.path, "rb") as file:
            if locks.try_lock(file.fileno(), locks.WRITER, exclusive=False):
                pages.check_pages(file.fileno(), self.path)
        with self._guard:
            while True:
                self.snapshot()  # Its leases hold the segments until the new ones are taken.
                _, head, state = read_state(self._environment, Head(), State())
                if head.checkpoint == self._head.checkpoint:
                    return Snapshot(state, self._status.check_open)

    # Writing

    def begin(self, wait: float) -> Writer:
        """Waits for the writer's lock. `end` must follow."""
        self._status.check_open()
        if not self._environment.writable:
            raise InputError("the file or its folder is read-only", self.path)
        if self._writing_thread == threading.get_ident():
            raise BusyError(
                "this thread has a transaction open on the database; write through that transaction"
            )
        deadline = time.monotonic() + wait
        busy = BusyError(f"another writer has held {self.path} for more than {wait:g} s")
        if not self._next_writer.acquire(timeout=min(wait, threading.TIMEOUT_MAX)):
            raise busy
        try:
            if not self._writing.acquire(
                timeout=min(max(deadline - time.monotonic(), 0), threading.TIMEOUT_MAX)
            ):
                raise busy
        finally:
            self._next_writer.release()
        try:
            self._writing_thread = threading.get_ident()
            descriptor = self._environment.descriptor
            try:
                if not all(
                    locks.lock(descriptor, byte, True, deadline) for byte in (locks.NEXT_WRITER, locks.WRITER)
                ):
                    raise busy
            finally:
                locks.unlock(descriptor, locks.NEXT_WRITER)
            return Writer(self.snapshot())
        except BaseException:
            self.end()
            raise

    def end(self) -> None:
        if self._status.closed_because != _FORKED:
            locks.unlock(self._environment.descriptor, locks.WRITER)
            self._writing_thread = None
            self._writing.release()

    def commit(self, writer: Writer, budget: Budget) -> None:
        base = self.snapshot().state
        if not writer.journal and writer.node_count == base.node_count:
            return
        fold_due_tables(writer, budget, os.path.dirname(self.path))
        head, deletes = self._head, self._unleased_keys(base)
        changes = [step for step in writer.journal if isinstance(step, Undo)]
        if len(changes) < len(writer.journal) or head.version - head.checkpoint >= _LONGEST_LOG:
            deletes += map(log_key, range(head.checkpoint, head.version + 1))
            head, puts = files.checkpoint(writer.state, head, self._environment)
        else:
            head = head._replace(version=head.version + 1)
            key = log_key(head.version)
            puts = [(key, seal(key, log.change_record(writer.state, changes)))]
        with self._committing:
            self._environment.write(head, puts, deletes)
        gone = set(deletes)
        self._retired = (
            self._retired[0],
            {n: keys for n, keys in self._retired[1].items() if keys[0] not in gone},
        )

    def _unleased_keys(self, committed: State) -> list[bytes]:
        """The segments that an earlier commit retired, and that no snapshot in any process still has."""
        if self._retired[0] != self._head.checkpoint:
            current = {lease.number for s in committed.segments() if isinstance(lease := s.source, Lease)}
            keys = self._environment.segment_keys()
            self._retired = (self._head.checkpoint, {n: keys[n] for n in keys.keys() - current})
        retired = self._retired[1].items()
        return [key for number, keys in retired if not self._environment.is_leased(number) for key in keys]

    # Whole files

    def backup(self, snapshot: Snapshot, path: Any) -> None:
        path = files.resolve_path(path)
        with files.explaining(path):
            if os.path.lexists(path) or not files.create(path, snapshot.state, self._mode()):
                raise InputError("a backup never overwrites, and this file exists", path)

    def _mode(self) -> int:
        return os.fstat(self._environment.descriptor).st_mode & 0o666 | 0o600

    def compact(self, writer: Writer, codec: str | None, budget: Budget) -> None:
        """Replaces the file with a new one. Other processes would not notice, so there must be none."""
        old = self._environment
        in_use = BusyError(f"{self.path} cannot be compacted while another process has it open")
        if locks.is_held_elsewhere(old.descriptor, locks.PRESENT):
            raise in_use
        state = compacted(writer, codec, budget, os.path.dirname(self.path))
        temporary = self.path + "-compacting"
        with (
            files.explaining(self.path),
            files.draft(temporary, state, 0o600, self._folder is None) as descriptor,
        ):
            status = os.fstat(old.descriptor)
            with contextlib.suppress(PermissionError):
                os.fchown(descriptor, status.st_uid, status.st_gid)
            os.fchmod(descriptor, status.st_mode & 0o777)
            with _stores_guard, self._committing, self._guard:
                self._status.check_open()
                old.locate_leases()
                if not locks.try_lock(old.descriptor, locks.PRESENT, exclusive=True):
                    raise in_use
                try:
                    old.close_lmdb(CLOSED)
                    os.replace(temporary, self.path)
                    files.sync_folder(self.path)
                finally:
                    locks.unlock(old.descriptor, locks.WRITER)
                    old.close(CLOSED)
                    del _stores[self._identity]
                    self._attach()

    # Forks

    def _hold(self) -> None:
        self._committing.acquire()
        self._guard.acquire()

    def _let_go(self) -> None:
        self._guard.release()
        self._committing.release()

    def _abandon(self) -> None:
        self._let_go()
        self._status.closed_because = _FORKED
        self._environment.abandon(_FORKED)


def read_state(environment: Environment, known: Head, state: State) -> tuple[bytes, Head, State]:
    """The file's head, as a record and read, and its state, given the `state` at an earlier head."""
    path = environment.path

    def read_log(transaction: Any) -> tuple[bytes, Head, list[bytes]]:
        record = transaction.get(HEAD)
        head = Head.read(record, path)
        if head.transaction != transaction.id():
            raise CorruptError(f"{path} is damaged: its head is not that of its latest commit")
        first = known.version + 1 if head.checkpoint == known.checkpoint else head.checkpoint
        keys = map(log_key, range(first, head.version + 1))
        return record, head, [unseal(key, transaction.get(key), path) for key in keys]

    record, head, records = environment.read(read_log)
    if head.checkpoint != known.checkpoint:
        kept = {s.source.number: s for s in state.segments() if isinstance(s.source, Lease)}

        def segment_of(number: int, size: int, description: bytes) -> Segment:
            return kept.get(number) or Segment(description, environment.lease(number, size))

        state = log.read_checkpoint(records.pop(0), segment_of)
    return record, head, log.replay(state, records)


_held_for_fork: list[Store] = []


def _before_fork() -> None:
    """A child inherits no LMDB transaction, since none is under way."""
    _stores_guard.acquire()
    _held_for_fork.extend(_stores.values())
    for store in _held_for_fork:
        store._hold()


def _after_fork(in_child: bool) -> None:
    while _held_for_fork:
        (Store._abandon if in_child else Store._let_go)(_held_for_fork.pop())
    if in_child:
        _stores.clear()
    _stores_guard.release()


os.register_at_fork(
    before=_before_fork, after_in_parent=lambda: _after_fork(False), after_in_child=lambda: _after_fork(True)
)
