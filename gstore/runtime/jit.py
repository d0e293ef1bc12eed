"""The one decorator that turns a function into a compiled kernel.

Kernels release the GIL, compile on first use, and are cached on disk. numba's own cache looks only at
the file that defines a function, and so serves stale code after a change to a callee or a constant
elsewhere. This one names each entry after the sources of the kernel's module and of all that it imports.

Importing this module imports numba, so whatever `import gstore` reaches imports kernels lazily.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from llvmlite.binding import ffi
from numba.core import caching, compiler, compiler_lock, serialize
from numba.core.runtime import rtsys

from gstore.runtime import cache, clock, forks

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
# Only imports at the left margin can reach a kernel, because kernels see nothing but module globals.
_IMPORT = re.compile(r"^from (gstore[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, inner: bool = False, inline: bool = False, allocates: bool = True, pointer: bool = False
) -> Callable[[Function], Function]: ...
def kernel(
    function: Any = None,
    /,
    *,
    inner: bool = False,
    inline: bool = False,
    allocates: bool = True,
    pointer: bool = False,
) -> Any:
    """Compiles `function` on first use.

    A kernel that neither `allocates` nor returns an array compiles faster, and counts no references.
    An `inner` kernel is such a one that only other kernels call, which makes small helpers free.
    An `inline` kernel is an inner one that is copied into its callers even where it is large.
    A `pointer` kernel is an inner one that is called through its `address_of`.
    """
    if function is None:
        return functools.partial(kernel, inner=inner, inline=inline, allocates=allocates, pointer=pointer)
    inner = inner or inline
    dispatcher = numba.njit(
        nogil=True,
        error_model="numpy",
        forceinline=inline,
        no_cpython_wrapper=inner,
        no_cfunc_wrapper=not pointer,
        _nrt=allocates and not (inner or pointer),
    )(function)
    if not inner:
        dispatcher._cache = _KernelCache(function)
        dispatcher.compile = _putting_off_ctrl_c()(_stopping_clock()(dispatcher.compile))
    return dispatcher


@contextlib.contextmanager
def _stopping_clock() -> Iterator[None]:
    with clock.current().stopped():
        yield


@contextlib.contextmanager
def _putting_off_ctrl_c() -> Iterator[None]:
    """Until the block ends, or it is pressed again. LLVM crashes on code whose loading was interrupted."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pressed: list[Any] = []
    signal.signal(signal.SIGINT, lambda *press: handler(*press) if pressed else pressed.extend(press))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            handler(*pressed)


def address_of(function: Any) -> int:
    """The C entry point of a `pointer` kernel, all of whose arguments are int64."""
    signature = (numba.int64,) * function.py_func.__code__.co_argcount
    function.compile(signature)
    compiled = function.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)


@functools.cache
def _read_source(file: Path) -> tuple[bytes, list[Path]]:
    """A source file's digest, and the files of gstore that it imports."""
    source = file.read_bytes()
    imported: list[Path] = []
    for module, names in _IMPORT.findall(source.decode()):
        path = _ROOT.joinpath(*module.split("."))
        submodules = [path / f"{name}.py" for name in re.findall(r"\w+", names)] if path.is_dir() else []
        imported += filter(Path.is_file, [path.with_suffix(".py"), *submodules])
    return hashlib.sha256(source).digest(), imported


def _sources_digest(file: Path) -> bytes:
    reached = [file]
    for source in reached:
        reached += [imported for imported in _read_source(source)[1] if imported not in reached]
    return b"".join(_read_source(source)[0] for source in reached)


class _KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Read now: by the first call, an upgrade may have replaced the files that this process runs.
        self._sources = _sources_digest(Path(function.__code__.co_filename))

    def _entry(self, signature: Any, codegen: Any) -> str:
        toolchain = (numba.__version__, sys.version, codegen.magic_tuple(), numba.config.BOUNDSCHECK)
        digest = hashlib.sha256(self._sources + repr((signature, toolchain)).encode())
        return f"{self._name}-{digest.hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = cache.load(self._entry(signature, context.codegen()))
        if content is None:
            _announce_compiling()
            return None
        # Running compiled code needs numba's allocator alone, and not the slow import of its whole compiler.
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:
            cache.save(self._entry(signature, compiled.codegen), serialize.dumps(compiled._reduce()))

    def enable(self) -> None:
        """Always enabled."""


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("gstore").warning("gstore: compiling kernels; they are kept, so this wait comes once")


forks.hold_during_forks(compiler_lock.global_compiler_lock._lock, ffi.lib._lock._lock)
