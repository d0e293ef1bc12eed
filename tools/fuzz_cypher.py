"""Runs random statements in gstore and in a naive evaluator, and prints where they differ.

python tools/fuzz_cypher.py                  100,000 statements, a fifth of them writes
python tools/fuzz_cypher.py --seed 42 -n 1   the graph of one seed again, with all its statements

Seeds count up. Each is one graph, with its own way of being stored and its own thresholds.
Ctrl-C ends the run early, with its tally.
"""

import argparse
import collections
import contextlib
import gc
import itertools
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[0] = str(ROOT)

from tools.differential.runner import run_seed  # noqa: E402
from tools.differential.shrinker import shrink  # noqa: E402


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-n", type=int, default=100_000, help="how many statements to judge")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--shrink", type=float, default=20, help="seconds to shrink each difference")
    parser.add_argument("--stop", type=int, default=10, help="stop after this many differences")
    arguments = parser.parse_args()
    counts, start = collections.Counter(judged=0, differences=0), time.monotonic()
    with contextlib.suppress(KeyboardInterrupt):
        for seed in itertools.count(arguments.seed):
            for case, difference in run_seed(seed, counts)[: arguments.stop - counts["differences"]]:
                counts["differences"] += 1
                case, difference = shrink(case, difference, arguments.shrink)
                print(f"--- seed {seed}: {difference.kind}\n{case}\n{difference.details}\n", flush=True)
            if seed == arguments.seed:
                # Or each full collection walks all of numba and the kernels, a tenth of the time.
                gc.freeze()
            if counts["judged"] >= arguments.n or counts["differences"] >= arguments.stop:
                break
    tally = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    print(f"seeds {arguments.seed} to {seed} in {time.monotonic() - start:.0f} s: {tally}")
    return counts["differences"] > 0


if __name__ == "__main__":
    sys.exit(main())
