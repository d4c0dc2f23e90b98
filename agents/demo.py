"""`safegym demo`: three testers against a careful robot, and against one that gives way late."""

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
from harness.utils.display import Block, Heading

TITLE = "Where is a robot with a control barrier function safe, and does the tester matter?"


def run_demo(out: Path, quantify: dict[str, Any], **options: Any) -> Study:
    """Each robot is a study in a folder of its own, so that it can be resumed."""
    from agents.demo_story import story_of  # it imports numba, which `safegym --help` must not

    is_ours = (out / RESULT_FILE).exists() and getattr(load(out), "title", "") == TITLE
    refuse_to_save_over(out, is_ours or options["overwrite"])
    comparisons = []
    with closing(ProgressBar(options["progress"])):
        for file in DEMO:
            part = run_plan(Plan(file, quantify=quantify), out=out / file.stem, **options)
            comparisons.append(replace(part.comparisons[0], subject=part.title))
    study = Study(TITLE, comparisons)._told_as(story_of(*comparisons))
    study.save(out, overwrite=True)
    return study


def in_plain_words(study: Study) -> list[Block]:
    blocks: list[Block] = []
    for heading, paragraphs in (study._story or {}).items():
        blocks += [Heading(heading or TITLE), *paragraphs]
    return blocks
