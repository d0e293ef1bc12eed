"""Advisory locks on single bytes of the database file.

They belong to an open file description, not to a process. So the system drops them when their holder dies,
and no other opening or closing of the file in this process disturbs them.
"""

import errno
import fcntl
import os
import struct
import sys
import threading
import time

from gstore.errors import BusyError

PRESENT = 0  # Shared by every process that has the file open.
WRITER = 1  # Held by the writer; shared by those who need the file to be at rest.
NEXT_WRITER = 2  # Held while waiting to write, so that a busy writer cannot starve another.
UNLISTED_READER = 3  # Shared during a read by a process that may not write to LMDB's table of readers.
FIRST_SEGMENT = 16  # Byte FIRST_SEGMENT + n is shared by every process that may read segment n.

_FIRST_PAUSE, _LONGEST_PAUSE = 0.0001, 0.01

if sys.platform == "darwin":
    _SET, _GET, _FLOCK, _FIELDS = 90, 92, struct.Struct("qqihh"), ("start", "length", "pid", "type", "whence")
else:
    _SET, _GET, _FLOCK = fcntl.F_OFD_SETLK, fcntl.F_OFD_GETLK, struct.Struct("hhqqi4x")
    _FIELDS = ("type", "whence", "start", "length", "pid")


def _request(kind: int, byte: int) -> bytes:
    fields = {"type": kind, "whence": os.SEEK_SET, "start": byte, "length": 1, "pid": 0}
    return _FLOCK.pack(*map(fields.get, _FIELDS))


def try_lock(descriptor: int, byte: int, exclusive: bool) -> bool:
    try:
        fcntl.fcntl(descriptor, _SET, _request(fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK, byte))
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True


def lock(descriptor: int, byte: int, exclusive: bool, deadline: float) -> bool:
    """Polls, so that Ctrl-C and the deadline (on `time.monotonic`) can end the wait."""
    pause = _FIRST_PAUSE
    while not try_lock(descriptor, byte, exclusive):
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(pause * 1.25, _LONGEST_PAUSE)
    return True


def unlock(descriptor: int, byte: int) -> None:
    fcntl.fcntl(descriptor, _SET, _request(fcntl.F_UNLCK, byte))


def is_held_elsewhere(descriptor: int, byte: int) -> bool:
    answer = _FLOCK.unpack(fcntl.fcntl(descriptor, _GET, _request(fcntl.F_WRLCK, byte)))
    return answer[_FIELDS.index("type")] != fcntl.F_UNLCK


class WriterLock:
    """One writer among all threads and processes. Any thread may release it.

    Among threads and again among processes, whoever waits holds a turnstile, which the last writer has to
    pass before it can write again.
    """

    descriptor: int

    def __init__(self, path: str) -> None:
        self._path = path
        self._turnstile = threading.Lock()
        self._held = threading.Lock()
        self._holder: int | None = None

    def acquire(self, wait: float) -> None:
        if self._holder == threading.get_ident():
            raise BusyError(
                "this thread has a transaction open on the database; write through that transaction"
            )
        deadline = time.monotonic() + wait
        if not (self._acquire_among_threads(deadline) and self._acquire_among_processes(deadline)):
            raise BusyError(f"another writer has held {self._path} for more than {wait:g} s")

    def _acquire_among_threads(self, deadline: float) -> bool:
        def take(thread_lock: threading.Lock) -> bool:
            return thread_lock.acquire(
                timeout=min(max(deadline - time.monotonic(), 0), threading.TIMEOUT_MAX)
            )

        if not take(self._turnstile):
            return False
        try:
            return take(self._held)
        finally:
            self._turnstile.release()

    def _acquire_among_processes(self, deadline: float) -> bool:
        acquired = False
        try:
            self._holder = threading.get_ident()
            acquired = all(lock(self.descriptor, byte, True, deadline) for byte in (NEXT_WRITER, WRITER))
        finally:
            unlock(self.descriptor, NEXT_WRITER)
            if not acquired:
                self.release()
        return acquired

    def release(self) -> None:
        unlock(self.descriptor, WRITER)
        self._holder = None
        self._held.release()
