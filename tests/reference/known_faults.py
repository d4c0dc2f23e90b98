"""Combinations that the harness gets wrong. None is generated, and each is a strict xfail.

Once one is fixed, delete its entry, and it joins the generated systems.
"""

from typing import NamedTuple


class KnownFault(NamedTuple):
    name: str
    kinds: dict[str, list[str]]  # by aspect; the first of each make the example
    seed: int = 0

    def is_in(self, recipe):
        return all(recipe.get(aspect) in names for aspect, names in self.kinds.items())


KNOWN_FAULTS = [
    # It runs out during the check, and is then taken for a controller without memory.
    KnownFault("subjects_iterator_is_not_put_back", {"subject": ["iterator_without_a_reset"]}),
    KnownFault("testers_iterator_is_not_put_back", {"tester": ["iterator_without_a_reset"]}),
    # Either is taken for a batched tester, by the names of its methods.
    KnownFault("subject_with_act_and_reset_breaks", {"subject": ["callable_with_act_and_reset"]}),
    KnownFault("tester_with_act_and_reset_breaks", {"tester": ["callable_with_act_and_reset"]}),
    KnownFault("none_is_taken_for_safe", {"failure_set": ["predicate_that_forgets_to_return"]}),
]
