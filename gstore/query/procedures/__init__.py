"""The procedures behind `CALL` and `db.call`. Each module here registers its own, and imports no kernel
until one is called."""
