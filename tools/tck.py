"""Runs the openCypher Technology Compatibility Kit through gstore's public API.

    python tools/tck.py [FOLDER]      every feature file under a folder; the default is the data sets' tck
    python tools/tck.py -k Match4     the scenarios whose names hold a word
    python tools/tck.py --update      rewrites the list of known failures

A scenario passes if its rows, their order, its side effects and its kind of error are all right. One that
cannot be run counts as a failure. The exit status is 1 if a scenario fails that is no known failure.
"""

import argparse
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[0] = str(ROOT)

from tools.kit.features import read_scenarios  # noqa: E402
from tools.kit.running import failure_of  # noqa: E402

KNOWN_FAILURES = ROOT / "tools/kit/known_failures.txt"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    default = Path(os.environ.get("GSTORE_DATA", ROOT.parent / "shared/data")) / "tck"
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    parser.add_argument("-k", default="", metavar="WORD", help="only scenarios whose names hold this")
    parser.add_argument("--update", action="store_true", help="record the failures as known")
    arguments = parser.parse_args()
    if arguments.folder is None and not default.is_dir():
        print(f"skipped: there is no kit at {default}; set GSTORE_DATA or name its folder")
        return 0
    files = sorted((arguments.folder or default).rglob("*.feature"))
    scenarios = [
        scenario for file in files for scenario in read_scenarios(file) if arguments.k in scenario.name
    ]
    if not scenarios:
        parser.error(f"no scenario found under {arguments.folder or default}")
    known, failed = set(KNOWN_FAILURES.read_text().splitlines()), []
    for scenario in scenarios:
        if failure := failure_of(scenario, default / "graphs"):
            failed.append(scenario.name)
            print(
                f"{'known' if scenario.name in known else 'FAILED'}: {scenario.name}\n    {failure}",
                flush=True,
            )
        elif scenario.name in known:
            print(f"passes now, so run --update: {scenario.name}")
    if arguments.update:
        known = known - {scenario.name for scenario in scenarios} | set(failed)
        KNOWN_FAILURES.write_text("".join(f"{name}\n" for name in sorted(known)))
    print(f"{len(scenarios) - len(failed)} passed, {len(failed)} failed")
    return not known.issuperset(failed)


if __name__ == "__main__":
    sys.exit(main())
