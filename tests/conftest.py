import gc
import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded, and patient with a first example that has to compile its kernels.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A process that a shell starts in the background ignores Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def no_collection_under_ctrl_c(request):
    """Python drops a Ctrl-C that arrives in a finalizer, and earlier tests leave garbage that has some."""
    if "ctrl_c" in request.node.name:
        gc.disable()
    yield
    gc.enable()


@pytest.fixture(scope="session")
def data():
    """The folder of real data sets."""
    folder = Path(os.environ.get("GSTORE_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip("the real data sets are absent; set GSTORE_DATA to their folder")
    return folder
