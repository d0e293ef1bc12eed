"""openCypher. A statement passes through these packages, each of which imports only those above it:

    syntax        MATCH (a {id: $me})-->(b) RETURN b.name   becomes a tree, by LALR tables
    expressions   the values and vectors, and the functions and operators over them
    semantics     resolves names and checks types: nodes a and b, one edge, and the condition a.id = $me
    execution     operators over batches of NumPy columns
    planning      chooses and orders them by cost: SeekNodes a, Expand to b, Project b.name
    engine        caches statements and their plans, and runs them to a Stream

`procedures` holds what CALL and `db.call` can run.
"""
