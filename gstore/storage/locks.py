"""Advisory locks on single bytes of the database file.

They belong to an open file description, not to a process. So the system drops them when their holder dies,
and no other opening or closing of the file in this process disturbs them.
"""

import errno
import fcntl
import functools
import io
import os
import struct
import sys
import time
import weakref

PRESENT = 0  # Shared by every process that has the file open.
WRITER = 1  # Held by the writer; shared by those who need the file to be at rest.
NEXT_WRITER = 2  # Held while waiting to write, so that a busy writer cannot starve another.
UNLISTED_READER = 3  # Shared during a read by a process that may not write, and so is unknown to LMDB.
FIRST_SEGMENT = 16  # Byte FIRST_SEGMENT + n is shared by every process that may read segment n.

LMDB_USER = 0  # A byte of LMDB's lock file, which LMDB shares in every process that uses that file.

_FIRST_PAUSE, _LONGEST_PAUSE = 0.0001, 0.01

if sys.platform == "darwin":
    _SET, _GET, _FLOCK, _FIELDS = 90, 92, struct.Struct("qqihh"), ("start", "length", "pid", "type", "whence")
else:
    _SET, _GET, _FLOCK = fcntl.F_OFD_SETLK, fcntl.F_OFD_GETLK, struct.Struct("hhqqi4x")
    _FIELDS = ("type", "whence", "start", "length", "pid")


@functools.lru_cache(64)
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


class Hold(io.FileIO):
    """A description of the file, opened for the sake of its locks, which also exclude this process's threads.

    Closing or dropping it releases them without running any Python, so Ctrl-C cannot leave one behind.
    """

    __del__ = io.FileIO.close  # type: ignore[assignment]

    def __init__(self, path: str, mode: str) -> None:
        super().__init__(path, mode)
        _holds.difference_update([hold for hold in _holds.copy() if hold() is None])
        _holds.add(weakref.ref(self))

    def become_writer(self, deadline: float) -> bool:
        """Whoever waits holds a turnstile, which the last writer has to pass before it can write again."""
        acquired = all(lock(self.fileno(), byte, True, deadline) for byte in (NEXT_WRITER, WRITER))
        unlock(self.fileno(), NEXT_WRITER)
        return acquired

    def release(self) -> None:
        """Closing alone frees no lock if another thread forks just then, since the child keeps the
        description.
        """
        if not self.closed:
            unlock(self.fileno(), WRITER)
            self.close()


# Not a WeakSet, whose callback would run after every write, and swallow a Ctrl-C that came just then.
_holds: set[weakref.ref[Hold]] = set()


def _drop_inherited_holds() -> None:
    for reference in _holds:
        if (hold := reference()) is not None:
            hold.close()


os.register_at_fork(after_in_child=_drop_inherited_holds)
