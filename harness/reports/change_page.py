"""What a report shows of a comparison of two versions."""

from pathlib import Path
from typing import Any

from harness.jobs.certification.limiting_notes import (
    remarks,
)
from harness.jobs.compare.change import Change
from harness.jobs.compare.pairs import NEW
from harness.jobs.compare.side_by_side import parting_dimensions
from harness.reports import change_figures
from harness.utils.shell import command_line


def shown_change(change: Change, folder: Path, file: str | None = None) -> dict[str, Any]:
    """For `change-parts.html`. `folder` is where it is saved, and `file` its study file."""
    pairs, domain = {}, change.systems[NEW].domain
    study = Path(file or "STUDY.toml")
    for number, stored in enumerate(change.stored_pairs()):
        pair, (old, new) = stored.pair, (run.states for run in stored.runs)
        dims = parting_dimensions(old, new, domain, stored.dims)
        words: list[str | Path] = ["safegym", "replay", folder, str(number), "--study", study]
        has_steps = change.systems[NEW].has_steps
        pairs[pair] = {
            "figure": change_figures.pair_figure(old, new, domain, dims) if has_steps else None,
            "start": domain.run_in_words(pair.start.tolist(), pair.seed),
            "command": command_line([*words, *["--out", f"pair-{number}.gif"] * has_steps]),
            "code": f"harness.load({str(folder)!r}).replay(old, new, {number})",
        }
    notes = remarks(change.notes)  # the others are beside the verdict
    return {
        "change": change,
        "plots": change_figures,
        "pairs": pairs,
        "has_starts": domain.dimensions > 0,
        "notes": {
            heading: [note for note in notes if note.kind == kind]
            for kind, heading in _HEADINGS.items()
        },
        "scale": _scale(change),
    }


_HEADINGS = {"caveat": "Caveats", "advice": "What to try next"}


def _scale(change: Change) -> dict[str, float]:
    """Where the interval, zero and the tolerance lie across a bar, in percent of its width."""
    marks = vars(change.difference) | {"zero": 0.0, "tolerance": change.settings["tolerance"]}
    least, most = min(marks.values()), max(marks.values())
    return {name: 10 + 80 * (value - least) / (most - least) for name, value in marks.items()}
