"""The mistakes in a system's arguments that can be seen before its environment runs."""

from typing import Any

import numpy as np

from harness.base.errors import InputError
from harness.simulators.making import OLD_GYM, is_of_old_gym

MAX_HORIZON = 1_000_000
_FUNCTIONS = "set_state", "get_state", "disturb", "margin", "theory", "set_parameters", "failed_run"
_FAILURES = {"failed", "failed_info", "requirement", "failed_run"}


def check_arguments(given: dict[str, Any]) -> None:
    if is_of_old_gym(given.get("env")):
        raise InputError(OLD_GYM)
    if not isinstance(given.get("env"), str) and not callable(given.get("env")):
        raise InputError("env must be a Gymnasium id or a function that makes an environment")
    for key in ("horizon", "copies"):
        if key in given and (not isinstance(given[key], int | np.integer) or given[key] < 1):
            raise InputError(f"{key} must be a whole number of at least 1, not {given[key]!r}")
    if given.get("horizon", 1) > MAX_HORIZON:
        raise InputError(f"horizon must be at most {MAX_HORIZON:,}, since whole runs are recorded")
    for key in _FUNCTIONS:
        if key in given and not callable(given[key]):
            raise InputError(f"{key} must be a function, not {given[key]!r}")
    if given.get("terminated", "failure") not in ("failure", "success"):
        raise InputError(f"terminated must be 'failure' or 'success', not {given['terminated']!r}")
    needs = {"disturbance": "subject", "disturb": "disturbance", "beneath_wrappers": "set_state"}
    needs |= {"set_parameters": "vary"}
    for key, needed in needs.items():
        if key in given and needed not in given:
            raise InputError(f"{key} needs a {needed} as well")


def check_complete(facts: dict[str, Any]) -> None:
    needed = ["horizon", *["low", "high"] * ("starts" not in facts)]
    if not starts_by_reset(facts):
        needed += ["get_state", *["set_state"] * ("reset_option" not in facts)]
    missing = [key for key in needed if key not in facts]
    if not facts.keys() & _FAILURES and facts.get("terminated") != "failure":
        missing.append("what failure is (failed, failed_info, requirement or terminated='failure')")
    if missing:
        hint = "; starts='reset' needs no box or state" * ("set_state" in missing)
        raise InputError(
            f"this environment does not describe itself, so give {', '.join(missing)}{hint}"
        )


def starts_by_reset(facts: dict[str, Any]) -> bool:
    return isinstance(facts.get("starts"), str) and facts["starts"] == "reset"
