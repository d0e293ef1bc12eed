"""Opening a database, its transactions, and its upkeep. `Calls` has what both can be asked."""

import contextlib
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Self

from gstore.calls import Calls, Limits, check_count, check_timeout
from gstore.compression.options import check_options
from gstore.errors import Error, InputError
from gstore.runtime.budget import Budget, parse_size
from gstore.storage.checking import check
from gstore.storage.locks import Hold
from gstore.storage.snapshot import Snapshot
from gstore.storage.store import CLOSED, open_store
from gstore.storage.writer import Savepoint, Writer
from gstore.storage.writer_queue import Place
from gstore.structures.cache import MemoryLimit
from gstore.values import DraftNumbering


def open(
    path: str | os.PathLike[str] | None = None,
    *,
    readonly: bool = False,
    threads: int | None = None,
    memory: float | str | None = None,
    timeout: float | None = None,
    spark: Any = None,
) -> "Database":
    """Opens or creates the database in one file. With no path it is temporary, and ends with `close`.

    `memory` is bytes or text like "2GB". `timeout` is the seconds that a query may take, and that a write
    waits for another writer. `spark` is a SparkSession on which heavy searches run.
    """
    cluster = None
    if spark is not None:
        from gstore.runtime.spark import Cluster

        cluster = Cluster(spark)
    limits = Limits(
        None if threads is None else check_count("threads", threads),
        None if memory is None else parse_size(memory),
        check_timeout(timeout),
        cluster,
    )
    return Database(path, bool(readonly), limits)


class Database(Calls):
    """A handle on a database, from `gstore.open`. Threads may share it.

    Each call sees the latest commit of any process, and each write is a transaction of its own.
    """

    def __init__(self, path: str | os.PathLike[str] | None, readonly: bool, limits: Limits) -> None:
        self._readonly = readonly
        self._limits = limits
        self._writing_transaction: Callable[[], Transaction | None] = lambda: None
        self._closed = False
        self._cache_limit: MemoryLimit | None = MemoryLimit(limits.memory or Budget().memory)
        self._store = open_store(path, create=path is None or not readonly)
        self._release = weakref.finalize(self, self._store.drop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<gstore.Database {self._store.path!r}{', closed' * self._closed}>"

    def __reduce__(self) -> Any:
        raise Error("a database cannot be sent to another process; send its path, and open it there")

    def close(self) -> None:
        """Rolls back any open transaction. Arrays and values that were handed out stay valid."""
        self._closed, self._cache_limit = True, None
        if transaction := self._writing_transaction():
            transaction.rollback()
        if self._release.detach():
            self._store.release(closing=True)

    def _snapshot(self) -> Snapshot:
        if self._closed:
            raise Error(CLOSED)
        return self._store.snapshot()

    def _hold(self, place: Place, timeout: float | None = None) -> Hold:
        if self._closed:
            raise Error(CLOSED)
        if self._readonly:
            raise InputError("this database was opened with readonly=True")
        timeout = self._limits.timeout if timeout is None else check_timeout(timeout)
        return self._store.hold(place, timeout)

    @contextlib.contextmanager
    def _writing(self, timeout: float | None = None) -> Iterator[Writer]:
        with self._hold(place := Place(), timeout) as hold:
            try:
                place.enter()
                writer = Writer(self._snapshot())
                yield writer
                self._store.commit(writer, self._untimed_budget())
            finally:
                self._store.pass_on(hold)

    def transaction(self, *, readonly: bool = False) -> "Transaction":
        """Several calls on one snapshot, which commit together unless the `with` block raises.

        It is the database's one writer until then, unless it or the database is `readonly`.
        """
        with contextlib.ExitStack() as on_failure:
            place = Place()
            hold = None if readonly or self._readonly else on_failure.enter_context(self._hold(place))
            transaction = Transaction(self, hold, place)
            if hold:
                self._writing_transaction = weakref.ref(transaction)
            on_failure.pop_all()
        return transaction

    def check(self) -> None:
        """Reads the whole file, and raises CorruptError if any of it is damaged."""
        self._snapshot()
        check(self._store.reread(), self._store.path, self._untimed_budget())

    def compact(self, codec: str | None = None) -> None:
        """Renumbers the nodes, compresses every layer anew, and gives unused space back to the system.

        Raises BusyError while another process has the file open.
        """
        if codec is not None:
            check_options(codec, {})
        with self._hold(Place()) as hold:
            try:
                self._store.compact(codec, self._untimed_budget())
            finally:
                self._store.pass_on(hold)

    def backup(self, path: str | os.PathLike[str]) -> None:
        """Copies the latest commit to a new file, while others go on reading and writing."""
        self._store.backup(self._snapshot(), path)


class Transaction(Calls):
    """From `Database.transaction`. Its calls see its own writes, and a call that fails undoes only itself."""

    def __init__(self, database: Database, hold: Hold | None, place: Place) -> None:
        self._database = database  # Which stays open for as long as this is in use.
        self._store = database._store
        self._limits = database._limits
        view = Writer(database._snapshot()) if hold else database._snapshot()
        self._view: Snapshot | None = view
        self._numbering = DraftNumbering(view.state.numbering)
        if hold:
            view.state.numbering, self._numbering.first_draft = self._numbering, view.node_count
        self._guard = threading.RLock()
        self._cut_short = False
        self._hold, self._place = hold, place

    def __enter__(self) -> Self:
        self._open_view()
        if self._hold is not None:
            self._place.enter()
        return self

    def __reduce__(self) -> Any:
        raise Error("a transaction cannot be copied, or sent to another process")

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not None:
            self.rollback()
        elif isinstance(self._view, Writer):
            self.commit()
        elif self._cut_short:
            raise Error("the database was closed inside a transaction, which was rolled back")
        else:
            self._end()

    def commit(self) -> None:
        """Makes the writes durable, and visible to others. If that fails, none of them is."""
        with self._guard:
            try:
                if isinstance(view := self._open_view(), Writer):
                    view.state.numbering = int(view.state.numbering)
                    self._store.commit(view, self._untimed_budget())
                    del self._numbering.first_draft
            finally:
                self._end()

    def rollback(self) -> None:
        """Forgets the writes."""
        with self._guard:
            self._cut_short |= self._database._closed and isinstance(self._view, Writer)
            self._end()

    def _end(self) -> None:
        if isinstance(self._view, Writer):
            self._view.has_ended = True
        self._view = None
        if self._hold is not None:
            try:
                self._store.pass_on(self._hold)
            finally:
                self._hold.close()  # Even after Ctrl-C.

    def _open_view(self) -> Snapshot:
        if self._view is None or self._database._closed:
            raise Error(CLOSED if self._database._closed else "this transaction has ended")
        self._view.check_open()
        if isinstance(self._view, Writer) and self._view.is_torn:
            self._end()
            raise Error("this transaction was interrupted while it undid a call, and has been rolled back")
        return self._view

    def _snapshot(self) -> Snapshot:
        with self._guard:
            view = self._open_view()
            return view.frozen() if isinstance(view, Writer) else view

    def _writing(self, timeout: float | None = None) -> Savepoint:
        view = self._open_view()
        if not isinstance(view, Writer):
            raise InputError("this transaction is read-only")
        return Savepoint(view, self._guard)
