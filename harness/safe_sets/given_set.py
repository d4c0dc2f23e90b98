"""Turns whatever a user gives as a set into a `SafeSet`."""

from typing import Any

from harness.domain.domain import Domain
from harness.safe_sets.rule_set import RuleSet
from harness.safe_sets.safe_set import ClaimedSet, SafeSet
from harness.utils.errors import InputError


def as_safe_set(given: Any, domain: Domain) -> SafeSet:
    """A safe set, rules as text, `Boxes` or a predicate, as a set of `domain`."""
    if isinstance(given, str | list | tuple):
        return RuleSet.from_text(domain, given)
    if not isinstance(given, SafeSet):
        return ClaimedSet.from_claim(domain, given)
    bounds = [(box.low.tolist(), box.high.tolist(), box.periodic) for box in (given.domain, domain)]
    if bounds[0] != bounds[1]:
        raise InputError("the safe set belongs to another state box than the system's")
    return given.on(domain)
