"""Runs tests against the oldest version of each dependency that pyproject.toml allows.

python tools/oldest.py [PYTEST ARGUMENTS]

They are installed in a temporary folder, which goes ahead of the present environment.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BESIDE = ["pandas==2.2.2"]  # The first that was built for NumPy 2. The newest needs a later NumPy.


def main():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = ["==".join(re.match(r"([\w-]+)>=([\d.]+)", line).groups()) for line in required]
    with tempfile.TemporaryDirectory(prefix="gstore-oldest-") as folder:
        subprocess.check_call(
            [sys.executable, "-m", "pip", "install", "-q", "--target", folder, *pins, *BESIDE]
        )
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), folder])}
        return subprocess.call([sys.executable, "-m", "pytest", *sys.argv[1:]], cwd=ROOT, env=environment)


if __name__ == "__main__":
    sys.exit(main())
