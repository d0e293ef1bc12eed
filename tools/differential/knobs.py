"""The private settings of gstore that the tester changes. No other module of it imports anything private.

Lowered thresholds make small graphs take the paths of large ones. A constant is set in every module of its
package that has it, and one that a version lacks is passed over. List none that a kernel reads: numba would
compile the value in, and keep it in the cache.
"""

import contextlib
import functools
import importlib
import pkgutil
from typing import NamedTuple
from unittest import mock

from gstore.query import engine

# For each name, a package and the values of its constants.
SETTINGS = {
    "tiny batches": (
        "gstore.query",
        {
            "BATCH_ROWS": 3,
            "_CELLS_PER_PIECE": 12,
            "_MANY_TARGETS": 1,
            "_ROWS_WORTH_LISTING": 1,
            "_BYTES_PER_PIECE": 2000,
            "_FIRST_ROWS_SOUGHT": 2,
            "_SLACK_ROWS": 0,
        },
    ),
    "streamed edges": (
        "gstore.query",
        {"_PAIRS_PER_SEARCH": 8, "_OPERATORS_ON_THE_STACK": 3, "ENDS_WORTH_A_SEARCH": 1},
    ),
    "pipelines": (
        "gstore.query",
        {"ROWS_WORTH_THREADS": 0, "_FEWEST_ROWS_PER_TASK": 2, "_TASKS_PER_ROUND": 3, "SAMPLED_ROWS": 1},
    ),
    "hashing": (
        "gstore.query",
        {
            "ROWS_WORTH_HASHING": 1,
            "ROWS_WORTH_A_KERNEL": 1,
            "_FEW_NODES": 0,
            "_NODES_WORTH_HASHING": 0,
            "_FEW_MATCHES": 0,
            "REPEATS_WORTH_HASHING": 1,
        },
    ),
    "writing vectors": ("gstore.query", {"ROWS_WORTH_VECTORS": 2, "ROWS_WORTH_MERGING_AT_ONCE": 2}),
    "string kernels": (
        "gstore.vectors",
        {"FEW_STRINGS": 0, "MANY_ITEMS": 1, "_KEYS_PER_RUN": 5, "_BYTES_WORTH_SHARING": 0},
    ),
    "radix sort": ("gstore.structures", {"FEW_ROWS": 1, "ROWS_PER_TASK": 30}),
    "matcher": ("gstore.query", {"ROWS_WORTH_THE_MATCHER": 0}),
    "sampled estimates": ("gstore.query", {"_NODES_WORTH_SAMPLING": 1, "_FIRST_ROWS_OF_FEW": 1}),
    "packed columns": (
        "gstore.storage",
        {"_COST_OF_GET": 0, "_COST_OF_TAKE": 0, "_COST_OF_SEARCH": 0, "_FEW": 1},
    ),
    "early merges": (
        "gstore.storage",
        {"_FEWEST_TO_MERGE": 4, "_SMALL_LAYER": 20, "_SEVERAL": 3},
    ),
}


@functools.cache
def _modules(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    return [importlib.import_module(module.name) for module in found]


@functools.cache
def holders(package, constant):
    """The modules of a package that have the constant, and their classes that do."""
    modules = _modules(package)
    classes = [
        member
        for module in modules
        for member in vars(module).values()
        if isinstance(member, type) and member.__module__ == module.__name__
    ]
    return [holder for holder in (*modules, *classes) if constant in vars(holder)]


@contextlib.contextmanager
def constants(package, values):
    """Plans that were made with other values are forgotten, on the way in and out."""
    with contextlib.ExitStack() as stack:
        stack.callback(engine.forget_statements)
        for name, value in values.items():
            for module in holders(package, name):
                stack.enter_context(mock.patch.object(module, name, value))
        engine.forget_statements()
        yield


def optional_passes():
    names = [rewrite.__name__ for module in holders("gstore.query", "PASSES") for rewrite in module.PASSES]
    return [name for name in names if name != "lower_patterns"]


class Knobs(NamedTuple):
    """`settings` are names in `SETTINGS`.

    `threads` is for `gstore.open`. The planner leaves out `skipped_passes`.
    """

    settings: tuple = ()
    threads: int = 1
    skipped_passes: tuple = ()

    @contextlib.contextmanager
    def applied(self):
        with contextlib.ExitStack() as stack:
            for name in self.settings:
                stack.enter_context(constants(*SETTINGS[name]))
            stack.enter_context(constants("gstore.query", {"SKIPPED_PASSES": frozenset(self.skipped_passes)}))
            yield


def random_knobs(rng):
    share = rng.choice([0, 0.4, 0.4, 0.7])
    settings, skipping = (
        tuple(name for name in SETTINGS if rng.random() < share),
        rng.choice([0, 0, 0, 0.3, 1]),
    )
    return Knobs(
        settings, rng.choice([1, 2]), tuple(name for name in optional_passes() if rng.random() < skipping)
    )
