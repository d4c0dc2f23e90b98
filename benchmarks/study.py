"""The bundled study's time and memory, its report, and memory as the grid grows."""

import tempfile
from pathlib import Path

from benchmarks.measuring import ROBOTS, in_new_process, show

COVER = (
    f"import harness; harness.quantify(harness.GymSystem({ROBOTS!r}), 'predictive', "
    "delta=[{0}, {0}, .2, .2, .2, .2], max_runs=100_000)"
)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes, _ = in_new_process(
            "-m", "harness.cli", "study", "--quiet", "--out", folder
        )
        report_seconds, _, _ = in_new_process("-m", "harness.cli", "report", folder)
        size = Path(folder, "report.html").stat().st_size / 10**6
        demo = in_new_process("-m", "harness.cli", "demo", "--quiet", "--out", f"{folder}/demo")
    small, large = (in_new_process("-c", COVER.format(delta))[1] for delta in (0.5, 10 / 64))
    rows = [
        [
            "The demo",
            f"{demo[0]:.0f} s, {demo[1]:.0f} MB, {len(demo[2].splitlines())} lines",
        ],
        ["The study, report included", f"{seconds:.0f} s, {megabytes:.0f} MB"],
        ["The report alone", f"{report_seconds:.1f} s, {size:.1f} MB"],
        ["Peak memory at 10.2 times the cells", f"{large / small:.2f}× ({large:.0f} MB)"],
    ]
    show("The bundled study", ["", "measured"], rows)
