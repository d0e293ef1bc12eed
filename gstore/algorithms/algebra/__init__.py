"""Layers as sparse matrices, and arithmetic on them that leaves their blocks unexpanded.

factored      the form that every matrix takes: rows that refer to shared blocks
disjoint      that form from a layer's stored blocks, with each arc exactly once (kernels: block_splitting)
vectors       a factored matrix times vectors
sliced        rows laid out for many such products
products      products and sums of factored matrices, and their expansion (kernel: spgemm)
dense_rows    sparse rows times a factored matrix, where they fill their results
few_rows      a few sparse rows times a layer as it is stored
expressions   lazy matrices, which choose among the above when something is asked of them
adjacency     the expression that is a layer
streaming     an expression's entries in batches of rows
"""
