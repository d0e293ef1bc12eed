import importlib
import pkgutil

import pytest

import gstore
from gstore.query import engine


@pytest.fixture
def db():
    with gstore.open(timeout=20) as database:
        yield database


@pytest.fixture
def tune(monkeypatch):
    """Sets a constant wherever the query package has it, and forgets the plans made with another value."""

    def set_everywhere(**constants):
        names = [module.name for module in pkgutil.walk_packages(gstore.query.__path__, "gstore.query.")]
        modules = list(map(importlib.import_module, names))
        for name, value in constants.items():
            holders = [module for module in modules if hasattr(module, name)]
            assert holders, name
            for module in holders:
                monkeypatch.setattr(module, name, value)
        engine.forget_statements()

    yield set_everywhere
    engine.forget_statements()


@pytest.fixture(params=["whole batches", "tiny batches"])
def any_batch_size(request, tune):
    """Tiny batches take small inputs down the paths that large ones use."""
    if request.param == "tiny batches":
        tune(BATCH_ROWS=3, _FEW_NODES=2, _CELLS_PER_PIECE=12, _MANY_TARGETS=1, _ROWS_WORTH_LISTING=1)
        tune(_ROWS_WORTH_CODES=1)
        tune(_NUMBERS_PER_RUN=64, _OBJECTS_PER_RUN=5, _ROWS_PER_CHECK=2, _BYTES_PER_PIECE=2000)
