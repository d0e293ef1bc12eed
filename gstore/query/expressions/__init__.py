"""Expressions, evaluated on a whole batch: to a vector, or to one plain value that holds for every row.

Each operator and function is defined once on plain values, and that scalar form is its meaning. Its vector
form gives the same answers, and declines wherever it might not. `dispatch` chooses between them.
"""
