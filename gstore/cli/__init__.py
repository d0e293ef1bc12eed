"""The `gstore` command: thin over the public API.

Data goes to standard output, and all else to standard error. Each command imports what it needs when it
runs, so that a small query stays quick.
"""

from gstore.cli.commands import main

__all__ = ["main"]
