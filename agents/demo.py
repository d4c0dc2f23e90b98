"""The first run: the paper's comparison, then one that is asked so that its answer can differ."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.bundled import DEMO
from harness import Study, load
from harness.execution.progress import ProgressBar
from harness.jobs.study.plan import Plan
from harness.jobs.study.study import run_plan
from harness.storage.folder import RESULT_FILE, refuse_to_save_over
from harness.utils.display import Block, Heading, listed

TITLE = "Where is a robot with a control barrier function safe, and does the tester matter?"
_IN_WORDS = {
    "consensus": "the testers agree",
    "no-consensus": "the answer depends on the tester",
    "inconclusive": "there is no answer either way",
}


def run_demo(out: Path, quantify: dict[str, Any], **options: Any) -> Study:
    """Each part is a study in a folder of its own, so that it resumes."""
    is_ours = (out / RESULT_FILE).exists() and getattr(load(out), "title", "") == TITLE
    refuse_to_save_over(out, is_ours or options["overwrite"])
    comparisons = []
    with closing(ProgressBar(options["progress"])):
        for file in DEMO:
            part = run_plan(Plan(file, quantify=quantify), out=out / file.stem, **options)
            comparisons += [
                replace(each, subject=each.subject or part.title) for each in part.comparisons
            ]
    study = Study(TITLE, comparisons)
    study.save(out, overwrite=True)
    return study


def in_plain_words(study: Study) -> list[Block]:
    labels: dict[str, list[str]] = {}
    for each in study.comparisons:
        labels.setdefault(_IN_WORDS[each.verdict], []).append(f"({each.subject})")
    answer = " ".join(f"With {listed(which)}, {words}." for words, which in labels.items())
    scene = (
        "One robot steers round another, which a tester drives. The larger γ is, the later it "
        "gives way. Against each tester, a set of safe starts was certified, with 90% confidence "
        "that collisions are within the bound. Then each tester was run on the others' sets."
    )
    _, _, *details = study.brief()  # its own heading and tally give way to the above
    return [Heading(TITLE), scene, answer, *details]
