"""What a result says beside its answer. Code picks notes by kind and topic, never by wording."""

from collections.abc import Iterable
from typing import Any, Literal, Self

Kind = Literal["assumption", "advice", "caveat"]

# Older releases stored notes without their warnings. These are restored on loading, by topic.
_WARNINGS_OF_OLD_NOTES = {
    "failure-never-seen": "no run failed, and the failure rule has never been seen to fire.",
    "no-check": "it was not checked that the runs are independent.",
    "runs do not repeat": "the same start and seed gave different runs.",
    "new environments": "only the first episode of each new environment was tested.",
}


class Note(str):
    """A sentence, with what it is about. It is a `str`, so it prints and joins as one.

    Attributes:
        kind: An "assumption" was made for want of being told, "advice" says what to try next, and
            a "caveat" limits how the result may be read.
        topic: Shared by the notes that say one thing about other figures or testers.
        facts: The figures and names in the sentence, as plain data.
        warning: If the note gives a reason to think that the claim may be false, a short form of
            it, which `statement()` always includes. Otherwise "".
    """

    kind: Kind
    topic: str
    facts: dict[str, Any]
    warning: str = ""

    def __new__(cls, text: str, kind: Kind = "caveat", topic: str = "", /, **facts: Any) -> Self:
        note = super().__new__(cls, text)
        note.kind, note.topic, note.facts = kind, topic or str(text), facts
        return note

    def prefixed(self, words: str) -> "Note":
        return Note(words + self, self.kind, self.topic, **self.facts).with_warning(self.warning)

    def with_warning(self, warning: str) -> "Note":
        """This note, marked as one that belongs in the statement, after the word "Warning:"."""
        note = Note(str(self), self.kind, self.topic, **self.facts)
        note.warning = warning
        return note

    def about(self, whom: str) -> "Note":
        """This note, with a warning that names the subject or version that it concerns."""
        return self.with_warning(self.warning and f"for {whom}, {self.warning}")

    def summary(self) -> dict[str, Any]:
        plain = {"kind": self.kind, "topic": self.topic, "text": str(self), "facts": self.facts}
        return plain | ({"warning": self.warning} if self.warning else {})

    @staticmethod
    def from_summary(plain: dict[str, Any]) -> "Note":
        note = Note(plain["text"], plain["kind"], plain["topic"], **plain["facts"])
        return note.with_warning(plain.get("warning", _WARNINGS_OF_OLD_NOTES.get(note.topic, "")))


def assumption(topic: str, text: str, /, **facts: Any) -> Note:
    return Note(text, "assumption", topic, **facts)


def advice(topic: str, text: str, /, **facts: Any) -> Note:
    return Note(text, "advice", topic, **facts)


def caveat(topic: str, text: str, /, **facts: Any) -> Note:
    return Note(text, "caveat", topic, **facts)


def as_note(text: str) -> Note:
    """Formats 1 and 2 stored bare sentences. Each is a caveat, and a topic of its own."""
    return text if isinstance(text, Note) else Note(text)


def warnings_in(notes: Iterable[str]) -> str:
    """The sentences that a statement with these notes must end with, or "" if there are none."""
    warnings = dict.fromkeys(as_note(note).warning for note in notes)
    return " ".join(f"Warning: {warning}" for warning in warnings if warning)


def one_per_topic(notes: Iterable[str]) -> list[Note]:
    """The first note on each topic."""
    first: dict[str, Note] = {}
    for note in map(as_note, notes):
        first.setdefault(note.topic, note)
    return list(first.values())


def assumptions_in(notes: Iterable[str]) -> list[dict[str, Any]]:
    """Each assumption once, as plain data."""
    distinct = map(as_note, dict.fromkeys(notes))
    return [note.summary() for note in distinct if note.kind == "assumption"]
