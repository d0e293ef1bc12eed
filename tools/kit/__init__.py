"""The parts of tools/tck.py."""
