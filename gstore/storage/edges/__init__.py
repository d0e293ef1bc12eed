"""The edges of a layer: how they are stored, read and changed. docs/storage.md describes the layout.

incidence                   the edges at some nodes, as every level passes them on
base, shared_weights        the compressed topology and its columns
runs, patches               later edges and values, in immutable batches
stored                      a base, runs and patches, read as one
table, arc_delta            those and the delta, read as one
flushing, bulk              making runs and patches: from the delta, and from arrays
merging, building           what a commit rewrites; making a base from sorted edges
weights, checking, kernels  a number for each arc; the integrity check; the compiled loops
"""
