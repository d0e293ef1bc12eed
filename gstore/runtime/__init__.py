"""Compiled kernels, the tasks that run them, and their budgets of time and memory."""
