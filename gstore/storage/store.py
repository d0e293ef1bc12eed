"""A database file as one process sees it: its latest snapshot, its one writer, and commits.

All handles of a process on one file share a Store. Its snapshot is what the file's log says. After a small
commit of its own, the writer's state stands in for replaying that record; new segments are always read back.
"""

import _thread
import contextlib
import dataclasses
import os
import shutil
import tempfile
import threading
import weakref
from typing import Any

from gstore.errors import BusyError, CorruptError, Error, InputError
from gstore.runtime.budget import Budget
from gstore.storage import files, locks, log
from gstore.storage.environment import Environment, Lease
from gstore.storage.rebuilding import compacted, merge_bulky_deltas, merge_long_deltas
from gstore.storage.records import HEAD, SEGMENT, Head, format_of, log_key, segment_number, unseal
from gstore.storage.segments import Segment
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import State, new_numbering
from gstore.storage.table import Table
from gstore.storage.writer import Writer
from gstore.storage.writer_queue import Place, WriterQueue

CLOSED = "the database is closed"

_FORKED = "this database was opened before the process forked; open it again in this process"
_DEFAULT_WAIT = 5.0  # Seconds that a writer waits for another, where no timeout is set.

_stores: weakref.WeakSet["Store"] = weakref.WeakSet()
_stores_guard = threading.RLock()


class _Status:
    """What snapshots know of their store. They do not keep it open."""

    closed_because: str | None = None

    def check_open(self) -> None:
        if self.closed_because is not None:
            raise Error(self.closed_because)


def open_store(path: Any, create: bool) -> "Store":
    """Each call needs a `release` or `drop`. With no path, the file is temporary and never synced."""
    if path is not None:
        return _open_store(files.resolve_path(path), create, None)
    with files.explaining("a temporary database"):
        folder = tempfile.mkdtemp(prefix="gstore-")
    try:
        return _open_store(files.resolve_path(os.path.join(folder, "temporary.gstore")), True, folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _open_store(path: str, create: bool, folder: str | None) -> "Store":
    with _stores_guard, files.explaining(path):
        if not os.path.exists(path):
            if not create:
                raise InputError("there is no such database", path)
            files.create(path, State(), durable=folder is None)
        store = next((known for known in list(_stores) if known.is_at(path)), None) or Store(path, folder)
        store.users += 1
        return store


class Store:
    def __init__(self, path: str, temporary_folder: str | None) -> None:
        self.path = path
        self.users = 0
        self._folder = temporary_folder
        self._status = _Status()
        self._guard = threading.RLock()  # Around the environment's reads, and the snapshot.
        self._committing = threading.RLock()  # Around LMDB's writes, which no close or fork may cut.
        self._writers = WriterQueue(self._guard)
        self._attach()
        try:
            self.snapshot()
        except BaseException:
            self._environment.close(CLOSED)
            raise
        _stores.add(self)

    def _attach(self) -> None:
        self._environment = files.open_environment(self.path, self._folder is None, self._guard)
        self._retired: dict[int, list[bytes]] = {}
        self._retired_at = 0
        self._adopt(b"", Head(), State())
        self._is_replaced = False

    def _follow_replacement(self) -> None:
        """Whoever next needs the file opens the new one, so Ctrl-C cannot leave a compaction half done."""
        self._status.check_open()
        self._environment.close(CLOSED)
        self._attach()

    def is_at(self, path: str) -> bool:
        with self._guard:  # Or a compaction could be putting the new file there.
            if self._is_replaced and path == self.path:
                self._follow_replacement()
            return files.is_at(self._environment.descriptor, path)

    def drop(self) -> None:
        """Releases a handle that was never closed.

        The garbage collector may call this in the middle of anything. So it neither waits for a guard nor
        enters one that its thread holds, and leaves the work to another thread instead.
        """
        guards: tuple[Any, ...] = (_stores_guard, self._committing, self._guard)
        with contextlib.ExitStack() as held:
            for guard in guards:
                if guard._is_owned() or not guard.acquire(blocking=False):
                    with contextlib.suppress(RuntimeError):  # The interpreter is exiting.
                        _thread.start_new_thread(self.release, (False,))
                    return
                held.callback(guard.release)
            self.release(closing=False)

    def release(self, closing: bool) -> None:
        """A handle that was merely dropped leaves its results and matrices usable. `closing` ends them."""
        with _stores_guard:
            self.users -= 1
            if self.users or self._status.closed_because:
                return
            with self._committing, self._guard:
                _stores.discard(self)
                self._is_replaced = False
                self._adopt(b"", Head(), State())
                if closing:
                    self._status.closed_because = CLOSED
                else:
                    with contextlib.suppress(Error):
                        self._environment.locate_leases()
                self._environment.close(CLOSED)
            if self._folder:
                shutil.rmtree(self._folder, ignore_errors=True)

    def file_bytes(self) -> int:
        return self._environment.file_bytes()

    def file_format(self) -> int:
        return format_of(self._head_record)

    # Reading

    def snapshot(self) -> Snapshot:
        """The latest commit of any process."""
        with self._guard:
            if self._is_replaced:
                self._follow_replacement()
            if self._environment.head_record() != self._head_record:
                while not self._catch_up():
                    pass
            return self._snapshot

    def _catch_up(self) -> bool:
        record, head, state = read_state(self._environment, self._head, self._snapshot.state)
        if not head.has_segments_of(self._head):
            # A writer looks for leases only after retiring a segment. So ours are in time if none was since.
            latest = Head.read(self._environment.head_record(), self.path)
            if latest.checkpoint != head.checkpoint:
                return False
        if head == self._own_tables[0]:
            for family, name, table in self._own_tables[1]:
                state.family(family)[name] = table
        self._adopt(record, head, state)
        return True

    def _adopt(self, record: bytes, head: Head, state: State) -> None:
        self._snapshot, self._head, self._head_record = Snapshot(state, self._status.check_open), head, record
        # The tables of this process's next commit that have no new segment. They stand in for the ones that
        # are read back, so that what was derived from them outlives a checkpoint.
        self._own_tables: tuple[Head | None, list[tuple[str, str, Table]]] = None, []

    def reread(self) -> Snapshot:
        """The latest commit, read anew. Also checks LMDB's pages, unless a writer is at work."""
        with self._open_again("r") as file, files.explaining(self.path):
            files.check_if_at_rest(file.fileno(), self.path)
        with self._guard:
            while True:
                self.snapshot()  # Its leases hold the segments until the new ones are taken.
                _, head, state = read_state(self._environment, Head(), State())
                if head.has_segments_of(self._head):
                    return Snapshot(state, self._status.check_open)

    # Writing

    def hold(self, place: Place, wait: float | None) -> locks.Hold:
        """Waits for the writer's lock, which lasts until what is returned is closed or dropped.

        With no `wait`, it gives up only if one writer takes long. End it with `pass_on`.
        """
        if (first := self._writers.first()) and first.is_entered():
            raise BusyError(
                "this thread has a transaction open on the database; write through that transaction"
            )
        seconds = _DEFAULT_WAIT if wait is None else wait
        try:
            with place.waiting:
                deadline = self._writers.wait(place, seconds, for_each=wait is None)
                if deadline is not None and (hold := self._lock_file(place, deadline)):
                    return hold
            raise BusyError(f"another writer has held {self.path} for more than {seconds:g} s")
        except BaseException:
            self._writers.first()  # Which wakes the next.
            raise

    def _lock_file(self, place: Place, deadline: float) -> locks.Hold | None:
        while True:
            with contextlib.ExitStack() as on_failure:
                hold = on_failure.enter_context(self._open_again("r+"))
                if not hold.become_writer(deadline):
                    return None
                # If the file has been replaced meanwhile, this is a lock on the old one.
                if self.is_at(self.path) and files.is_at(hold.fileno(), self.path):
                    self._environment.prepare_to_write()
                    self._writers.serve(place, hold)
                    on_failure.pop_all()
                    return hold

    def pass_on(self, hold: locks.Hold) -> None:
        """Releases the writer's lock, and wakes the next writer."""
        hold.release()
        self._writers.first()

    def _open_again(self, mode: str) -> locks.Hold:
        with self._guard:
            self._check_path()
            if mode != "r" and not self._environment.writable:
                raise InputError("the file, its -lock file or its folder is read-only", self.path)
            with files.explaining(self.path):
                return locks.Hold(self.path, mode)

    def _check_path(self) -> None:
        self._status.check_open()
        if not self.is_at(self.path):
            raise InputError("the file was moved or deleted while it was open", self.path)

    def commit(self, writer: Writer, budget: Budget) -> None:
        # The lock has been held since the writer's snapshot was taken, so that is still the latest.
        head, base = self._head, self._snapshot.state
        self._status.check_open()
        if not writer.journal and writer.node_count == base.node_count:
            return
        writer.encode_patches(budget)
        merge_long_deltas(writer, base, budget)
        deletes = self._unleased_keys(base)
        if logged := files.logged(writer, head, self._environment):
            head, puts = logged
        else:
            merge_bulky_deltas(writer, budget)
            deletes += map(log_key, range(head.checkpoint, head.version + 1))
            head, puts = files.checkpoint(writer.state, head, self._environment)
        with self._committing:
            self._check_path()
            head = self._environment.write(head, puts, deletes)
        with self._guard:
            if self._snapshot.state is base and head.has_segments_of(self._head):
                self._adopt(head.record(), head, writer.state)
            elif self._snapshot.state is base:
                self._own_tables = (
                    head,
                    [table for table in writer.state.tables() if self._is_filed(table[2])],
                )
        for number in {segment_number(key) for key in deletes if key.startswith(SEGMENT)}:
            del self._retired[number]

    def _is_filed(self, table: Table) -> bool:
        sources = (segment.source for segment in table.segments.values())
        return all(
            isinstance(source, Lease) and source.environment is self._environment for source in sources
        )

    def _unleased_keys(self, committed: State) -> list[bytes]:
        """The segments that an earlier commit retired, and that no snapshot in any process still has."""
        if self._retired_at != self._head.checkpoint:
            current = {lease.number for s in committed.segments() if isinstance(lease := s.source, Lease)}
            keys = self._environment.segment_keys()
            self._retired = {number: keys[number] for number in keys.keys() - current}
            self._retired_at = self._head.checkpoint
        is_leased = self._environment.is_leased
        return [key for number, keys in self._retired.items() if not is_leased(number) for key in keys]

    # Whole files

    def backup(self, snapshot: Snapshot, path: Any) -> None:
        path = files.resolve_path(path)
        # The copy will give its next numbers to other nodes than this file does.
        state = dataclasses.replace(snapshot.state, numbering=new_numbering())
        with files.explaining(path):
            if os.path.lexists(path) or not files.create(path, state, self._environment.mode()):
                raise InputError("a backup never overwrites, and this file exists", path)

    def compact(self, codec: str | None, budget: Budget) -> None:
        """Replaces the file with a new one. Other processes would not notice, so there must be none.

        Hold the writer's lock.
        """
        old = self._environment
        in_use = BusyError(f"{self.path} cannot be compacted while another process has it open")
        if locks.is_held_elsewhere(old.descriptor, locks.PRESENT):
            raise in_use
        state = compacted(self.snapshot(), codec, budget)
        temporary = self.path + files.COMPACTING
        with (
            files.explaining(self.path),
            files.draft(temporary, state, 0o600, self._folder is None) as descriptor,
        ):
            old.give_permissions(descriptor)
            with self._committing, self._guard:
                self._check_path()
                old.locate_leases()
                self._is_replaced = True
                try:
                    if not locks.try_lock(old.descriptor, locks.PRESENT, exclusive=True):
                        raise in_use
                    old.close_lmdb(CLOSED)
                    os.replace(temporary, self.path)
                    files.sync_folder(self.path)
                finally:
                    old.close(CLOSED)
        self.snapshot()

    # Forks

    def _pause(self) -> None:
        self._committing.acquire()
        self._guard.acquire()
        self._environment.leave_readers()

    def _resume(self) -> None:
        self._guard.release()
        self._committing.release()

    def _abandon(self) -> None:
        self._resume()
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
    kept: dict[int, Segment] = {}

    def segment_of(number: int, size: int, description: bytes) -> Segment:
        return kept.get(number) or Segment(description, environment.lease(number, size))

    if head.checkpoint != known.checkpoint:
        kept = {s.source.number: s for s in state.segments() if isinstance(s.source, Lease)}
        state = log.read_checkpoint(records.pop(0), segment_of)
    return record, head, log.replay(state, records, segment_of)


_held_for_fork: list[Store] = []


def _before_fork() -> None:
    """A child inherits no LMDB transaction, since none is under way."""
    _stores_guard.acquire()
    _held_for_fork.extend(_stores)
    for store in _held_for_fork:
        store._pause()


def _after_fork(in_child: bool) -> None:
    if not _stores_guard._is_owned():  # type: ignore[attr-defined]
        return  # This module was imported after the fork had begun.
    while _held_for_fork:
        (Store._abandon if in_child else Store._resume)(_held_for_fork.pop())
    if in_child:
        _stores.clear()
    _stores_guard.release()


os.register_at_fork(
    before=_before_fork, after_in_parent=lambda: _after_fork(False), after_in_child=lambda: _after_fork(True)
)
