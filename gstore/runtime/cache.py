"""The user's cache of things that are slow to build and safe to lose: compiled kernels, parser tables.

An entry's name says everything that its content depends on, so entries never go stale and processes
never disagree about one. A damaged entry is a miss, and a folder that cannot be written is no error.
"""

import contextlib
import os
import threading
import zlib
from pathlib import Path


def _folder() -> Path:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "gstore"


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def load(name: str) -> bytes | None:
    """The content saved under `name`, if it is there and whole."""
    try:
        entry = (_folder() / name).read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        return None
    return entry[4:] if entry[4:] and entry[:4] == _checksum(entry[4:]) else None


def save(name: str, content: bytes) -> None:
    """Keeps `content` for later processes, where that is possible."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = folder / f"{name}.{os.getpid()}.{threading.get_ident()}"
        try:
            draft.write_bytes(_checksum(content) + content)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
