"""The stated limits of the query language. Passing one is a LimitError."""

MOST_CHARACTERS = 1_000_000
# The next two keep the recursion over syntax trees, values and operators within Python's stack.
MOST_NESTING = 128
MOST_OPERATORS_IN_A_ROW = 300
