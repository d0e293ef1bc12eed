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
            "_FEW_NODES": 2,
            "_CELLS_PER_PIECE": 12,
            "_MANY_TARGETS": 1,
            "_ROWS_WORTH_LISTING": 1,
            "_NUMBERS_PER_RUN": 64,
            "_OBJECTS_PER_RUN": 5,
            "_ROWS_PER_CHECK": 2,
            "_BYTES_PER_PIECE": 2000,
        },
    ),
    "streamed edges": ("gstore.query", {"_FEW_NODES": 1, "_PAIRS_PER_SEARCH": 8, "_STEPS_ON_THE_STACK": 3}),
    "dictionaries": ("gstore.query", {"_ROWS_WORTH_CODES": 1, "_READINGS_WORTH_CODES": 0}),
    "matcher": ("gstore.query", {"ROWS_WORTH_THE_MATCHER": 0}),
    "sampled estimates": ("gstore.query", {"_NODES_WORTH_SAMPLING": 1, "_FIRST_ROWS_OF_FEW": 1}),
    "packed columns": (
        "gstore.storage",
        {"_COST_OF_GET": 0, "_COST_OF_TAKE": 0, "_COST_OF_ENTRY": 0, "_COST_OF_SEARCH": 0, "_FEW": 1},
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


def holders(package, constant):
    return [module for module in _modules(package) if hasattr(module, constant)]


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


class Knobs(NamedTuple):
    """`settings` are names in `SETTINGS`. `threads` is for `gstore.open`."""

    settings: tuple = ()
    threads: int = 1

    @contextlib.contextmanager
    def applied(self):
        with contextlib.ExitStack() as stack:
            for name in self.settings:
                stack.enter_context(constants(*SETTINGS[name]))
            yield


def random_knobs(rng):
    share = rng.choice([0, 0.4, 0.4, 0.7])
    return Knobs(tuple(name for name in SETTINGS if rng.random() < share), rng.choice([1, 2]))
