"""openCypher. A statement passes through these packages, each of which imports only those above it:

    syntax        MATCH (a {id: $me})-->(b) RETURN b.name   becomes a tree, by LALR tables
    expressions   the functions and operators, on plain values and on vectors
    semantics     resolves names and checks types: nodes a and b, one edge, and the condition a.id = $me
    plan          nodes, and the passes that rewrite them: Seek a, Expand to b, Project b.name
    execution     an operator for each node, over batches of vectors
    engine        caches statements and their plans, and runs them to a Stream

`procedures` holds what CALL and `db.call` can run.
"""
