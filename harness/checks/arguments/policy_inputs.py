"""Notes where a policy is called differently than its owner may expect.

There are two cases: it is run without action masks, or it is not given batches of observations.
"""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

from harness.checks.batches.vector_copies import copies_have_masks
from harness.simulation.batches.vector import VectorStepper
from harness.simulation.environments.disturbed import Disturbed
from harness.simulation.system import System
from harness.simulation.testers.action_masks import has_masks
from harness.simulation.testers.adapters import adapt, mask_parameter_of
from harness.simulation.testers.protocol import has_shield
from harness.utils.errors import InputError
from harness.utils.notes import Note, advice, assumption
from harness.utils.provenance import is_ours
from harness.utils.seeding import global_generators_restored

SUBJECT = "the subject"


def notes_on_policy(system: System, who: str, agent: Any) -> Iterator[Note]:
    """Notes on how this policy is called. `who` names it, such as "the subject".

    Raises if it takes action masks and the environment has them, but they cannot be passed to it.
    """
    if agent is None:
        return
    tester = adapt(agent)
    while has_shield(tester):
        tester = tester.tester
    if is_ours(type(tester)):
        yield from getattr(tester, "notes", ())
    takes_masks = mask_parameter_of(tester) is not None
    if not takes_masks and not hasattr(tester, "predict"):
        return  # in a plain function, the user calls the policy in their own way
    exist, can_be_given = _masks_for(system, who == SUBJECT)
    if takes_masks and exist and not can_be_given:
        raise InputError(
            f"{who} takes action masks and the environment has them, but they can be given only "
            "to the subject of a single environment. Without them the policy would act "
            "differently. Use GymSystem(make_env, subject=policy), or run the episode in your own "
            "loop with GymSystem.from_function."
        )
    if takes_masks != exist:
        why = (
            "it has no action_masks parameter for those of the environment"
            if exist
            else "the environment has no action_masks() method for its actions"
        )
        yield assumption(
            f"no action masks for {who}",
            f"The policy of {who} was run without action masks, because {why}. If you run it with "
            "masks, it may act differently: test your own loop with GymSystem.from_function.",
        ).with_warning("a policy that takes action masks was run without them.")


def notes_on_copies(system: System) -> Iterator[Note]:
    """Advice for a user who gave `copies`, in case they expect the subject to get batches."""
    if system.copies == 1 or system.native_batch is not None:
        return
    if system.domain.starts_are_seeds:
        why = "has no effect with starts='reset'. The subject and the tester were"
    elif system.subject is not None:
        why = "gives batches only to the tester. The subject was"
    else:
        return
    yield advice(
        "subject is not batched",
        f"copies={system.copies} {why} called with one observation at a time. For a subject that "
        "predicts in batches, use GymSystem.from_vector.",
    )


def _masks_for(system: System, is_subject: bool) -> tuple[bool, bool]:
    """Whether the environment has masks for this policy's actions, and whether it can get them."""
    with global_generators_restored(), closing(system.make_env()) as env:
        if isinstance(env, Disturbed) != is_subject:
            return False, False  # the masks are for the other controller's actions
        stepper = getattr(env.unwrapped, "stepper", None)
        if isinstance(stepper, VectorStepper):
            return copies_have_masks(stepper), False
        return has_masks(env), is_subject
