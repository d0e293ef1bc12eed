"""Read-only maps of a file that grows, which stay for as long as any array points into them.

Python's `mmap` will not do: it keeps a descriptor for each map, and cannot map past the end of the file. A
map here reaches a quarter further, so that their number grows with the logarithm of the file's size.
"""

import ctypes
import mmap
import os

import numpy as np

_LEAST_HEADROOM = 1 << 24
_FAILED = ctypes.c_void_p(-1).value

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_void_p
_libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64]
_libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]


class FileMaps:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._maps: list[_Map] = []

    def view(self, start: int, stop: int) -> np.ndarray:
        """Bytes that the file has."""
        for known in self._maps:
            if known.start <= start and stop <= known.stop:
                return np.asarray(known)[start - known.start : stop - known.start]
        mapped = max((known.stop for known in self._maps), default=0)
        first = min(start, mapped) // mmap.ALLOCATIONGRANULARITY * mmap.ALLOCATIONGRANULARITY
        size = max(os.fstat(self._descriptor).st_size, stop)
        # What lies across the border of two maps gets a map to itself.
        last = stop if stop <= mapped else size + max(size // 4, _LEAST_HEADROOM)
        self._maps.append(_Map(self._descriptor, first, last))
        return self.view(start, stop)

    def clear(self) -> None:
        self._maps = []


class _Map:
    _address: int | None = None

    def __init__(self, descriptor: int, start: int, stop: int) -> None:
        self.start, self.stop, self._unmap = start, stop, _libc.munmap
        address = _libc.mmap(None, stop - start, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, start)
        if address == _FAILED:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._address = address
        self.__array_interface__ = {
            "version": 3,
            "shape": (stop - start,),
            "typestr": "|u1",
            "data": (address, True),
        }

    def __del__(self) -> None:
        if self._address is not None:
            self._unmap(self._address, self.stop - self.start)
