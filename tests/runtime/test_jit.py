"""The kernel cache, tried on a copy of the runtime with two small kernels, in processes of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gstore.runtime

CALLEE = """
from gstore.runtime.jit import kernel

@kernel(inner=True)
def number():
    return {}
"""
CALLER = """
from gstore.callee import number
from gstore.runtime.jit import kernel

@kernel
def twice():
    return 2 * number()
"""
PROGRAM = """
import time
from gstore.caller import twice
from gstore.runtime import clock

start, on_clock = time.monotonic(), clock.now()
print(twice(), clock.now() - on_clock < (time.monotonic() - start) / 2)
"""


@pytest.fixture
def project(tmp_path):
    package = tmp_path / "gstore"
    shutil.copytree(Path(gstore.runtime.__file__).parent, package / "runtime")
    (package / "__init__.py").touch()
    (package / "callee.py").write_text(CALLEE.format(1))
    (package / "caller.py").write_text(CALLER)
    return tmp_path


def start(project, program, cache="cache"):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(project / cache), "PYTHONPATH": str(project)}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True, check=True)


def run(project, cache="cache"):
    """The kernel's answer, and whether it had to be compiled."""
    done = start(project, PROGRAM, cache)
    answer, clock_stood = done.stdout.split()
    compiled = "compiling" in done.stderr
    assert clock_stood == "True" or not compiled
    return int(answer), compiled


def test_the_cache_serves_until_a_callee_changes_or_an_entry_is_damaged(project):
    assert run(project) == (2, True)
    assert run(project) == (2, False)
    (project / "gstore/callee.py").write_text(CALLEE.format(21))
    assert run(project) == (42, True)
    for entry in (project / "cache/gstore").iterdir():
        entry.write_bytes(entry.read_bytes()[:-100])
    assert run(project) == (42, True)
    for entry in (project / "cache/gstore").iterdir():
        entry.write_bytes(bytes(4))
    assert run(project) == (42, True)


def test_kernels_run_where_no_cache_can_be_written(project):
    assert run(project, cache="gstore/caller.py") == (2, True)


def test_ctrl_c_waits_for_a_kernel_to_load(project):
    program = """
import signal
from gstore.caller import twice
from gstore.runtime import cache

signal.signal(signal.SIGINT, signal.default_int_handler)
cache.load = lambda name: signal.raise_signal(signal.SIGINT)
try:
    twice()
except KeyboardInterrupt:
    print(len(twice.signatures), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    assert start(project, program).stdout == "1 True\n"


FORKING = """
import os, signal, threading, time
import gstore.runtime

reached = threading.Event()

def linger(*_):
    if threading.current_thread() is not threading.main_thread():
        reached.set()
        time.sleep(0.3)

gstore.linger = linger
{}
threading.Thread(target=work).start()
reached.wait()
if not (child := os.fork()):
    signal.alarm(60)
    work()
    os._exit(0)
print(os.waitpid(child, 0)[1])
"""
LINGERING = {
    "kernel": "from gstore.caller import twice as work; gstore.runtime.cache.load = linger",
    "import": "work = lambda: __import__('gstore.slow')",
    "property": "from gstore.slow import Slow; work = lambda: Slow().value",
}
SLOW = """
import functools, gstore
gstore.linger()

class Slow:
    value = functools.cached_property(gstore.linger)
"""


@pytest.mark.parametrize("inside", LINGERING)
def test_a_child_runs_whatever_another_thread_was_inside_at_the_fork(project, inside):
    (project / "gstore/slow.py").write_text(SLOW)
    assert start(project, FORKING.format(LINGERING[inside])).stdout == "0\n"
