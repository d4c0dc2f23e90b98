"""Which notes limit a claim, and so belong beside it wherever it is printed or quoted.

Every assumption and caveat does, unless its topic is listed here. So a new note is never hidden.
"""

from collections.abc import Iterable

from harness.utils.notes import Note, as_note, warnings_in

_ONLY_EXPLAIN = {
    *("average", "shares", "pool", "centroids"),  # how any such certificate is read
    *("too-coarse", "cautious", "rules-cost", "logged-support"),  # why the set has its size
    *("inherited", "earlier-kept", "no-refutation"),  # how the job went
}


def is_limiting(text: str) -> bool:
    note = as_note(text)
    only_explains = note.topic in _ONLY_EXPLAIN or note.facts.get("explains_a_rate")
    return bool(note.warning) or (note.kind != "advice" and not only_explains)


def printed_warnings(notes: Iterable[str]) -> list[str]:
    """The limiting notes in full, for the top of a printout. Assumptions come last."""
    return list(map(_labelled, _limiting(notes)))


def quoted_warnings(notes: Iterable[str]) -> list[str]:
    """The same for a statement, where a note's short `warning` stands in for it if it has one."""
    notes = list(notes)
    in_full = [_labelled(note) for note in _limiting(notes) if not note.warning]
    return [*filter(None, [warnings_in(notes)]), *in_full]


def one_of_each(notes: Iterable[str]) -> list[Note]:
    """Several testers or seeds repeat a note with other figures, and the first stands for all."""
    first: dict[tuple[str, str], Note] = {}
    for note in map(as_note, notes):
        first.setdefault((note.topic, note.warning), note)
    return list(first.values())


def remarks(notes: Iterable[str]) -> list[Note]:
    """The other notes, for the end of a printout."""
    return [as_note(note) for note in dict.fromkeys(notes) if not is_limiting(note)]


def _limiting(notes: Iterable[str]) -> list[Note]:
    found = map(as_note, filter(is_limiting, dict.fromkeys(notes)))
    return sorted(found, key=_is_only_assumed)


def _is_only_assumed(note: Note) -> bool:
    return note.kind == "assumption" and not note.warning


def _labelled(note: Note) -> str:
    return f"{'Assumption' if _is_only_assumed(note) else 'Warning'}: {note}"
