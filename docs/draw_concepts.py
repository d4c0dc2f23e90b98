"""Draws the picture of concepts.md, from the program on that page.

python docs/draw_concepts.py [FILE.png]
"""

import re
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parent
BLUE, PALE_BLUE, RED = "#1f5fa8", "#dcebfa", "#c8372d"

page = (DOCS / "concepts.md").read_text(encoding="utf-8")
example: dict = {}
exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], example)
crashed, result = example["crashed"], example["result"]
low, high = result.system.domain.low, result.system.domain.high

figure = Figure(figsize=(7, 4.2), layout="constrained")
axes = figure.subplots()

gaps, speeds = np.meshgrid(*np.linspace(low, high, 400).T)
inside = result.safe_set.contains(np.column_stack([gaps.ravel(), speeds.ravel()]))
inside = inside.reshape(gaps.shape).astype(float)
axes.contourf(gaps, speeds, inside, levels=[0.5, 1.5], colors=[PALE_BLUE])
axes.contour(gaps, speeds, inside, levels=[0.5], colors=[BLUE], linewidths=1.5)

starts = np.random.default_rng(0).uniform(low, high, (300, 2))
failed = np.array([crashed(start, seed) for seed, start in enumerate(starts)])
axes.scatter(*starts[~failed].T, s=9, color=BLUE, label="start of a run that passed")
axes.scatter(*starts[failed].T, s=22, color=RED, marker="x", label="start of a run that failed")

label = {"ha": "center", "va": "center", "bbox": {"facecolor": "white", "edgecolor": "none"}}
axes.text(33, 6, "Safe set\nat most 1% of runs from here fail,\nwith 90% confidence", **label)
axes.text(14, 17, "Excluded starts", **label)
axes.axvspan(-5, 0, color=RED, alpha=0.25, linewidth=0)
axes.text(-2.5, 10, "Failure set: no gap left", rotation=90, ha="center", va="center")
axes.axvline(low[0], color="grey", linewidth=0.8)
axes.text(2.5, 10, "No run starts here", rotation=90, ha="center", va="center", color="grey")

axes.set(xlim=(-5, high[0]), ylim=(low[1], high[1]), xlabel="gap (m)", ylabel="speed (m/s)")
axes.set_yticks(range(0, 21, 5))
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig(sys.argv[1] if sys.argv[1:] else DOCS / "images" / "concepts.png", dpi=110)
