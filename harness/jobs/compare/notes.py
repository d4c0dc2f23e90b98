"""The advice and caveats that a comparison adds to its result once its runs are made."""

from collections.abc import Iterator, Mapping

from harness.jobs.compare.change import Change
from harness.jobs.compare.pairs import VERSIONS
from harness.jobs.compare.survey import Survey
from harness.methods.method import MORE_RUNS
from harness.utils.notes import Note, advice, as_note, caveat


def notes_on_pairs(
    survey: Survey, tolerance: float, needed: int | None, *, have_same_code: bool
) -> Iterator[Note]:
    """`needed` is about the `max_runs` that would decide the verdict, if any would."""
    pairs = survey.pairs
    if not survey.is_decided:
        text = "No number of runs is likely to decide it at this tolerance."
        if needed:
            text = (
                f"About {needed:,} runs would decide it, if further pairs are like those so far. "
                f"Give max_runs = {needed}. If the job has a folder, the pairs in it are reused."
            )
        yield advice(MORE_RUNS, text, max_runs=needed)
    if broken := int(pairs.broke[:, 0].sum()):
        text = (
            f"The old version broke in {broken:,} pairs. So that this cannot make the new one "
            "look better, the upper end of the difference counts those runs as passes."
        )
        yield caveat("old-version-broke", text, runs=broken)
    if have_same_code and not pairs.changes.any():
        text = (
            "The two versions have the same code and data, and no pair differed. If a model "
            "was trained in place, the old version is gone: load it again from its file."
        )
        yield caveat("same-version", text).with_warning("the two versions may be one and the same.")
    if survey.counts.verdict() == "no-worse" and (old := pairs.old).high < tolerance:
        text = (
            f"The tolerance of {tolerance:g} is more than the old failure rate, {old}, so it "
            "allows a large rise. A smaller tolerance would be stricter, and needs more runs."
        )
        yield advice("wide-tolerance", text)
    elif pairs.failed.all():
        yield caveat(
            "always-failed", "Both versions failed in every run, so neither is worse."
        ).with_warning("both versions failed in every run.")


def labelled_by_version(notes: Mapping[str, list[Note]]) -> Iterator[Note]:
    """The notes of both versions. One that only one version has is labelled with that version."""
    for version, other in (VERSIONS, VERSIONS[::-1]):
        for note in map(as_note, notes[version]):
            text, topic = f"{version.title()} version: {note}", f"{note.topic} ({version})"
            own = Note(text, note.kind, topic, **note.facts).with_warning(note.warning)
            yield note if note in notes[other] else own.about(f"the {version} version")


def notes_of_earlier_job(earlier: Change) -> list[Note]:
    """Its notes on how runs were counted, which still apply because its pairs are kept."""
    return [
        note.prefixed("In the earlier job: ")
        for note in map(as_note, earlier.notes)
        if note.topic.startswith(("broken-runs", "ended-early", "success-counted-as-failure"))
    ]
