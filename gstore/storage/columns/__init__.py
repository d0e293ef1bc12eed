"""Columns of property values in segments, read in place a row or a batch at a time.

A column is a tree of encodings, which its header describes. docs/storage.md lists them.

    layout                        the tree, as it is built and as it is opened
    integers, floats              arrays of numbers
    strings, tokens, prefixes     arrays of byte strings
    caching                       decodes an array for good once it is read often
    primitive, text, lists, mixed vectors of each type, over such arrays
    nulls, row_sets               which rows have a value
    column, first_format          a whole column, and one that format 1 wrote
    permutations, sorting         what a column shares with its index
"""

from gstore.storage.columns.column import StoredColumn, column_segment

__all__ = ["StoredColumn", "column_segment"]
