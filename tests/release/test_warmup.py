import os
import subprocess
import sys

# A process of its own, in which no other test has used a kernel.
PROGRAM = """
import importlib, pkgutil, gstore, gstore.cli, numba
gstore.cli.main(["warmup"], standalone_mode=False)
for module in pkgutil.walk_packages(gstore.__path__, "gstore."):
    members = vars(importlib.import_module(module.name)) if "__main__" not in module.name else {}
    for name, value in members.items():
        if isinstance(value, numba.core.dispatcher.Dispatcher) and value.__module__ == module.name:
            if not value.targetoptions["no_cpython_wrapper"]:
                print(f"{module.name}.{name}", len(value.signatures))
"""


def test_warmup_compiles_every_kernel():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    # With bounds checks, a kernel that is called through a pointer can only print its error.
    assert done.returncode == 0 and "Exception ignored" not in done.stderr, done.stderr
    signatures = dict(map(str.split, done.stdout.splitlines()))
    assert "gstore.layer.decoder.decode_row" in signatures
    assert [name for name, count in signatures.items() if count == "0"] == []


def test_warmup_refuses_a_cache_that_would_keep_nothing():
    environment = os.environ | {"NUMBA_CACHE_DIR": os.devnull}
    done = subprocess.run(
        [sys.executable, "-m", "gstore", "warmup"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 1 and "NUMBA_CACHE_DIR" in done.stderr
