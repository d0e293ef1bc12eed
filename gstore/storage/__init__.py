"""The database file, and the property graph that it holds. docs/storage.md describes the layout.

A graph is a `State`: a few named tables, each made of immutable segments and a dict of pending changes.

    environment, pages, locks    the LMDB file: checksummed records, leases on segments, the writer's lock
    segments, packed, columns    how arrays and values lie in segments; `order` sorts a column for look-ups
    node_table, edge_table       segments and pending changes, read as one
    snapshot, keys, writer       what queries see and change
    log, store                   states as records; commits, and catching up with those of others
    sorting, edges, rebuilding   making segments: folds, compaction, and with `load`, loads
    checking                     the integrity check
"""
