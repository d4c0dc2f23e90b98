"""What a log's column of failures or of successes says, by its values and by its name."""

import re
from typing import Literal

import numpy as np

from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption, caveat

Role = Literal["failed", "succeeded"]

# True and false mean what the column's role says. A verdict means the same in either role.
_TRUE = {"1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui"}
_FALSE = {"0", "false", "no", "n", "falsch", "faux", "falso", "nein", "non"}
_FAIL = {"fail", "failed", "failure"}
_PASS = {"pass", "passed", "ok", "success", "succeeded"}

_NAME_WORDS = {
    "failed": re.compile(
        r"fail(s|ed|ures?)?|crash(ed|es)?|collisions?|collided|unsafe|unsuccessful|violat(ed|ions?)"
    ),
    "succeeded": re.compile(
        r"success(es|ful)?|succeed(ed|s)?|pass(ed)?|ok|safe|survived|alive|healthy|solved|won|"
        r"reached|achieved|completed"
    ),
}
_NEGATIONS = {"no", "not", "non", "free", "without", "avoided"}
_FILLERS = re.compile(r"is|was|has|had|did|any|run|episode|ep|task|goal|infos?|flag|n|num|count")
_RESULTS_AND_IDENTIFIERS = re.compile(
    r"(return|reward|rew|score|length|len|duration|cost|loss|penalty|outcome|result|seed|id)s?|"
    r"steps|timesteps|elapsed|final|last|total|cumulative|min|max|mean|avg|"
    r"done|terminated|truncated|index|idx|timestamp"
)


def _words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def may_not_be_state(name: str) -> bool:
    """Whether a name such as "ep_return" or "seed" suggests a run's outcome or its identifier."""
    words = (word.rstrip("0123456789") for word in _words_of(name))
    return bool(meaning_of_name(name)[0]) or any(map(_RESULTS_AND_IDENTIFIERS.fullmatch, words))


def meaning_of_name(name: str) -> tuple[Role | None, bool]:
    """What a name such as "is_success" or "collisionFree" suggests, and whether it says no more."""
    words = [word for word in _words_of(name) if not _FILLERS.fullmatch(word)]
    failures, successes = (
        sum(map(bool, map(each.fullmatch, words))) for each in _NAME_WORDS.values()
    )
    if bool(failures) == bool(successes):
        return None, False
    negations = sum(word in _NEGATIONS for word in words)
    role: Role = "failed" if bool(failures) != bool(negations % 2) else "succeeded"
    return role, failures + successes + negations == len(words)


def check_name(name: object, role: Role) -> list[Note]:
    """Doubt a column whose name says the opposite of its role, such as "success" for failures.

    Read the wrong way round, it would certify exactly the runs that went wrong.
    """
    suggested, is_plain = meaning_of_name(name) if isinstance(name, str) else (None, False)
    if suggested in (None, role):
        return []
    said = (
        f"{name!r} was given as {role}, so true in it means that a run {role}, but its name "
        f"suggests the opposite. If true means that the run {suggested}, give it as "
        f"{suggested}={name!r} (--{suggested})"
    )
    if is_plain:
        raise InputError(f"{said}; otherwise rename it")
    return [
        caveat("outcome-name", f"{said}.", name=name).with_warning(
            "the name of the column of outcomes suggests that it was read the wrong way round."
        )
    ]


def is_outcome(cell: str) -> bool:
    return _word(cell) in _TRUE | _FALSE | _FAIL | _PASS | {"f"}


def may_say_failed(cell: str, role: Role) -> bool:
    """Whether this cell could mean failure, judged without the rest of its column."""
    return _word(cell) in _FAIL | {"f"} | (_TRUE if role == "failed" else _FALSE)


def says_failed(cells: list[str]) -> bool:
    """Whether any of these cells, of a column named like one of failures, reports a failure."""
    words = set(map(_word, cells))
    has_f_for_fail = "f" in words and bool(words & _PASS)
    return bool(words & (_TRUE | _FAIL) or has_f_for_fail or any(map(_is_a_count, words)))


def failures_in(
    cells: np.ndarray, lines: np.ndarray, name: str, role: Role
) -> tuple[np.ndarray, list[Note]]:
    """Which cells of the column `name` say that the run went wrong."""
    spellings, which = np.unique(cells, return_inverse=True)
    words = [_word(each) for each in spellings.tolist()]
    used, notes = set(words), list[Note]()
    fail, passes, false = _FAIL, _PASS | ({"p"} if "f" in used else set()), _FALSE
    if "f" in used and _f_stands_for_fail(used, passes, name, role):
        fail = _FAIL | {"f"}
        notes.append(assumption("f-is-fail", f"F in the column {name!r} is taken to mean fail."))
    else:
        false = _FALSE | {"f"}
    is_known = np.array([word in _TRUE | false | fail | passes for word in words])[which]
    if not is_known.all():
        row = is_known.argmin()
        raise InputError(f"line {lines[row]}: {name} is {str(cells[row])!r}, not true or false")
    wrong, right = (_TRUE, false) if role == "failed" else (false, _TRUE)
    if not (used & wrong and used & right):
        for verdicts, truths in ((fail, wrong), (passes, right)):
            if used & verdicts and used & truths:  # as OK and N, where N stands for "not OK"
                raise InputError(_ambiguous(name, min(used & verdicts), min(used & truths)))
    if used & (_TRUE | false):
        notes += check_name(name, role)
    return np.array([word in wrong | fail for word in words])[which], notes


def _f_stands_for_fail(used: set[str], passes: set[str], name: str, role: Role) -> bool:
    """Whether "F" means "fail", as it does beside "OK", and not "false", as it does beside "T"."""
    if role == "succeeded" or used & {"t", "true", "false"}:
        return False
    if used <= {"f"} | passes | _FAIL and used & passes:
        return True
    if used == {"f"} and meaning_of_name(name)[0] == "failed":
        return False
    raise InputError(
        f"F in the column {name!r} could stand for false or for fail; write its values as true "
        "and false, or as pass and fail"
    )


def _ambiguous(name: str, verdict: str, truth: str) -> str:
    return (
        f"the column {name!r} has both {verdict!r} and {truth!r}, which would be read as the same "
        "outcome but may be meant as opposites; write its values as true and false, or as pass "
        "and fail"
    )


def _word(cell: str) -> str:
    """In lower case, and with 1.0 as 1."""
    whole, _, decimals = cell.lstrip("'# ").casefold().replace(",", ".").partition(".")
    return cell if decimals.strip("0e+") else whole


def _is_a_count(word: str) -> bool:
    return word.isdecimal() and bool(word.strip("0"))


def missed_goal(
    succeeded: np.ndarray, elapsed: np.ndarray, begins: np.ndarray, horizon: int | None
) -> np.ndarray:
    """For each run, from its steps in order. A run's steps start at its entry of `begins`.

    A flag may turn true on reaching a goal, or turn false on going wrong. Both are read rightly
    if a run must become successful in time and stay so. `elapsed` is each step's time in its run.
    """
    is_lost = np.r_[False, succeeded[:-1] & ~succeeded[1:]]
    is_lost[begins] = False
    in_time = succeeded & (elapsed <= (horizon or np.inf))
    return np.logical_or.reduceat(is_lost, begins) | ~np.logical_or.reduceat(in_time, begins)


def goal_in_steps(name: str, horizon: int | None) -> Note:
    in_time = f" within {horizon:,} steps" if horizon else ""
    return assumption(
        "success-in-steps",
        f"A run is taken to have succeeded if {name!r} became true{in_time} and stayed true to "
        "the run's last step.",
    )
