"""Trials of what a database must survive. `tools/stress.py` runs them at length, and the tests briefly.

Most of their processes are forked from one that has loaded the kernels already, so that no trial waits for
that.
"""

import multiprocessing

PROCESSES = multiprocessing.get_context("fork")
