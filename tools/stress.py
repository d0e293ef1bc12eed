"""Runs the trials of what a database must survive, at full length.

python tools/stress.py                    all of them
python tools/stress.py kills -n 1000      kills of a writer (200)
python tools/stress.py upgrades           kills of the first writer of a file of format 1 (150)
python tools/stress.py damage             bit flips and truncations (300)
python tools/stress.py concurrency        seconds of four readers beside two writers (60)
python tools/stress.py oversized          inputs that expand past a budget of so many MB (500)
python tools/stress.py threads            threads that write at once (300)
python tools/stress.py forks              forks of a busy process (1000)
python tools/stress.py crowd              reading processes beside a writer (200)
"""

import argparse
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[0] = str(ROOT)

from tools.trials import concurrency, crowd, damage, forks, kills, oversized, threads, upgrades  # noqa: E402

TRIALS = {
    "kills": (kills, 200),
    "upgrades": (upgrades, 150),
    "damage": (damage, 300),
    "concurrency": (concurrency, 60),
    "threads": (threads, 300),
    "forks": (forks, 1000),
    "crowd": (crowd, 200),
    "oversized": (oversized, 500),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", nargs="?", choices=TRIALS)
    parser.add_argument("-n", type=int, help="how many cases, or seconds")
    arguments = parser.parse_args()
    failed = False
    for name in [arguments.trial] if arguments.trial else TRIALS:
        module, length = TRIALS[name]
        with tempfile.TemporaryDirectory(prefix="gstore-stress-") as folder:
            outcome = module.run(Path(folder), arguments.n or length)
        print(f"{name}: {dict(outcome)}", flush=True)
        failed |= module is damage and not set(outcome) <= set(damage.ACCEPTABLE)
        failed |= module is oversized and outcome["failed"] > 0
    return failed


if __name__ == "__main__":
    sys.exit(main())
