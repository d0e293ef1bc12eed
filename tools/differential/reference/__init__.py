"""The naive evaluator: Cypher as docs/cypher.md defines it, a row at a time and with no plan.

Cypher leaves some things open, such as the order of rows. The evaluator keeps track of those, so that its
answer stands for all right ones. Where it cannot, it raises `UnspecifiedError`, and nothing is judged.
"""
