"""Vectors: one typed column of values, as readers, storage, procedures, operators and results pass it on.

    base         `Vector`, which says what every kind can do
    primitive    booleans, numbers, dates and times, as one array of numbers
    strings      text and bytes, and the same as codes into a dictionary
    nested       lists and maps, over vectors of their items
    graph        nodes, edges and paths
    objects      values of mixed types, and `vector_of`, which picks the kind for a list of values
    combining    concatenating and scattering vectors of any kinds
    arrow        from Arrow arrays, and the buffers that both directions share
    hashing      numbering equivalent rows, for grouping and joins

A vector is never changed in place. Its buffers are NumPy arrays in Arrow's layout, apart from the nulls,
which are a mask of booleans. So both pyarrow.compute and kernels work on them, and pyarrow is imported only
then.
"""
