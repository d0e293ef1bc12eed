import contextlib

import pytest

import gstore
from tools.differential import knobs


@pytest.fixture
def db():
    with gstore.open(timeout=20) as database:
        yield database


@pytest.fixture
def tune():
    """Sets constants wherever the query package has them."""
    with contextlib.ExitStack() as stack:

        def set_everywhere(**constants):
            assert all(knobs.holders("gstore.query", name) for name in constants), constants
            stack.enter_context(knobs.constants("gstore.query", constants))

        yield set_everywhere


@pytest.fixture(params=["whole batches", "tiny batches"])
def any_batch_size(request):
    """Tiny batches take small inputs down the paths that large ones use."""
    with knobs.Knobs(
        ("tiny batches", "pipelines", "hashing", "string kernels", "radix sort")
        if request.param == "tiny batches"
        else ()
    ).applied():
        yield
