"""Values, and the expressions over them.

An expression is evaluated on a whole batch, to a vector with one value per row or to one plain value that
holds for every row. Each operator is defined once, on plain values. Its fast paths on arrays give the same
answers, and step aside wherever they might not.
"""
