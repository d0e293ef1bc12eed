"""The database file, and the property graph that it holds. docs/storage.md describes the layout.

A graph is a `State`: a few named tables, each made of immutable segments and a delta of later changes.

    environment, pages, locks    the LMDB file: checksummed records, leases on segments, the writer's lock
    file_maps, writer_queue      the maps that segments are read through; the writers of one process
    segments, packed, columns    how arrays and values lie in segments; `kernels` decode them
    sorted_index, indexing       look-ups by value
    node_table, patch, edges     segments and delta, read as one
    node_view, keys, snapshot    what queries see
    writer, edge_writer          how they change it; `journal` undoes that, or has it logged
    log, store                   states as records; commits, and catching up with those of others
    sorting, rebuilding          making segments: merges, compaction, and with `load`, loads
    small_layers                 where layers are many, leaving the small ones uncompressed
    checking                     the integrity check
"""
