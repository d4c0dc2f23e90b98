"""This checkout beside the release, in one run: rollouts, and the bundled study.

Name parts to run only those: python -m benchmarks.release rollouts study
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measuring import ROBOTS, chosen, show

RELEASE = "7ed03f9"
HERE = Path(__file__).parent.parent

TIMED = "import time; job(); began = time.perf_counter(); job(); print(time.perf_counter() - began)"
WARM_UP = (
    f"import harness; system = harness.GymSystem({ROBOTS!r}); "
    "harness.consensus(system, {'a': 'cbf', 'b': 'predictive'}, epsilon=0.01, "
    "delta=[1, 1, 0.5, 0.5, 0.5, 0.5]); print(0)"
)
PARTS = {
    "rollouts": (
        9,
        f"import harness; system = harness.GymSystem({ROBOTS!r}); "
        f"job = lambda: harness.estimate(system, 'predictive', runs=300_000); {TIMED}",
    ),
    "study": (
        1,
        "import harness, tempfile, time; folder = tempfile.TemporaryDirectory(); "
        "began = time.perf_counter(); harness.study(out=folder.name); "
        "print(time.perf_counter() - began)",
    ),
}


def seconds(code: str, checkout: Path) -> float:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return float(
        subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=environment)
    )


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for checkout in (Path(folder), HERE):  # so that neither pays for compiling
            seconds(WARM_UP, checkout)
        for name in chosen(PARTS):
            turns, code = PARTS[name]
            pairs = [[seconds(code, each) for each in (Path(folder), HERE)] for _ in range(turns)]
            then, now = (median(column) for column in zip(*pairs, strict=True))
            ratio = median(own / before for before, own in pairs)
            rows.append([name, f"{then:.2f} s", f"{now:.2f} s", f"{ratio:.2f}×"])
    show(f"Beside {RELEASE}", ["", "then", "now", "ratio"], rows)


if __name__ == "__main__":
    main()
