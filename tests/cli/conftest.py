import io
import itertools

import pytest

import gstore
from tests.cli.support import FOLLOWS, PEOPLE


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A small database, in the working folder."""
    monkeypatch.chdir(tmp_path)
    with gstore.open(tmp_path / "a.gstore") as db:
        db.load_nodes(io.StringIO(PEOPLE), label="Person")
        db.load(io.StringIO(FOLLOWS), layer="FOLLOWS")
    return tmp_path / "a.gstore"


@pytest.fixture
def dense_path(path):
    """The same, with a complete graph on 60 more nodes in the layer K."""
    with gstore.open(path) as db:
        db.load(list(itertools.combinations(range(100, 160), 2)), layer="K", directed=False)
    return path
