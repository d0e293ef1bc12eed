"""Arrays that are kept for later passes: in memory while that is cheap, and after that on disk.

The file has no name, so nothing is left behind however the work ends.
"""

import os
import tempfile
from collections.abc import Callable
from typing import IO

import numpy as np

from gstore.errors import LimitError
from gstore.runtime.budget import Budget

Kept = Callable[[], np.ndarray]

_SHARE_OF_MEMORY = 8


class Spool:
    """`folder` is the database's own, since the system's temporary folder is often in memory."""

    def __init__(self, budget: Budget, folder: str) -> None:
        self._room = budget.memory // _SHARE_OF_MEMORY
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._end = 0

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()

    def keep(self, array: np.ndarray) -> Kept:
        if array.nbytes <= self._room:
            self._room -= array.nbytes
            return lambda: array
        start, dtype, size = self._end, array.dtype, len(array)
        try:
            self._file = file = self._file or tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            file.seek(start)
            unwritten = np.ascontiguousarray(array).view(np.uint8)
            while len(unwritten):
                unwritten = unwritten[file.write(unwritten.data) :]
        except OSError as error:
            raise LimitError(
                f"a temporary file in {self._folder} could not be written: {error.strerror}"
            ) from error
        self._end += array.nbytes

        def read() -> np.ndarray:
            content = np.empty(size, dtype)
            unread = content.view(np.uint8)
            while len(unread):  # By position, since several threads read at once.
                unread = unread[
                    os.preadv(file.fileno(), [unread.data], start + content.nbytes - len(unread)) :
                ]
            return content

        return read
