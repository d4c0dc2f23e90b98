"""What a result says beside its answer. Code picks notes by kind and topic, never by wording."""

from collections.abc import Iterable
from typing import Any, Literal, Self

Kind = Literal["assumption", "advice", "caveat"]


class Note(str):
    """A sentence, with what it is about. It is a `str`, so it prints and joins as one.

    Attributes:
        kind: An "assumption" was made for want of being told, "advice" says what to try next, and
            a "caveat" limits how the result may be read.
        topic: Shared by the notes that say one thing about other figures or testers.
        facts: The figures and names in the sentence, as plain data.
    """

    kind: Kind
    topic: str
    facts: dict[str, Any]

    def __new__(cls, text: str, kind: Kind = "caveat", topic: str = "", /, **facts: Any) -> Self:
        note = super().__new__(cls, text)
        note.kind, note.topic, note.facts = kind, topic or str(text), facts
        return note

    def prefixed(self, words: str) -> "Note":
        return Note(words + self, self.kind, self.topic, **self.facts)

    def summary(self) -> dict[str, Any]:
        return {"kind": self.kind, "topic": self.topic, "text": str(self), "facts": self.facts}


def assumption(topic: str, text: str, /, **facts: Any) -> Note:
    return Note(text, "assumption", topic, **facts)


def advice(topic: str, text: str, /, **facts: Any) -> Note:
    return Note(text, "advice", topic, **facts)


def caveat(topic: str, text: str, /, **facts: Any) -> Note:
    return Note(text, "caveat", topic, **facts)


def as_note(text: str) -> Note:
    """Formats 1 and 2 stored bare sentences. Each is a caveat, and a topic of its own."""
    return text if isinstance(text, Note) else Note(text)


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
