"""A database on disk, which is checked after each test."""

import pytest

import gstore


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.gstore"


@pytest.fixture
def db(path):
    with gstore.open(path) as database:
        yield database
    with gstore.open(path, readonly=True) as database:
        database.check()
