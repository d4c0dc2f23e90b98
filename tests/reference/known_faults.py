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
    # The trial runs of `vary` leave the list filled, and every later run begins from that.
    KnownFault(
        "varying_a_parameter_fills_the_subjects_list",
        {
            "parameters": ["attribute", "derived", "overwritten_by_reset"],
            "subject": ["list_that_only_grows"],
        },
    ),
    # The trial runs break on a Discrete action, and a run that breaks counts as an effect.
    KnownFault(
        "idle_parameter_passes_with_discrete_actions",
        {"parameters": ["without_effect"], "actions": ["discrete"], "roles": ["tester_alone"]},
    ),
    # The list is not put back between the trial runs, so they are taken never to repeat.
    KnownFault(
        "idle_parameter_passes_when_the_subject_keeps_a_list",
        {"parameters": ["without_effect"], "subject": ["list_that_only_grows"]},
    ),
    # It runs out during the check, and is then taken for a controller without memory.
    KnownFault("subjects_iterator_is_not_put_back", {"subject": ["iterator_without_a_reset"]}),
    KnownFault("testers_iterator_is_not_put_back", {"tester": ["iterator_without_a_reset"]}),
    # Either is taken for a batched tester, by the names of its methods.
    KnownFault("subject_with_act_and_reset_breaks", {"subject": ["callable_with_act_and_reset"]}),
    KnownFault("tester_with_act_and_reset_breaks", {"tester": ["callable_with_act_and_reset"]}),
    KnownFault("none_is_taken_for_safe", {"failure_set": ["predicate_that_forgets_to_return"]}),
]
