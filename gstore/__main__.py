"""`python -m gstore` is the `gstore` command."""

from gstore.cli import main

main(prog_name="gstore")
