from tests.storage.fixtures import db, path

__all__ = ["db", "path"]
