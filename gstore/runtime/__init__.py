"""Compiled kernels, the tasks that run them, and their budgets of time and memory."""

from gstore.runtime import forks  # noqa: F401 (see there)
