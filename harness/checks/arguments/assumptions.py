"""Collects the notes on everything that was assumed about a system and its testers.

Wherever the harness had to guess because it was not told, the result says so.
"""

from collections.abc import Iterator
from typing import Any

from harness.checks.arguments.policy_inputs import SUBJECT, notes_on_copies, notes_on_policy
from harness.checks.arguments.wrapper_notes import notes_on_normalising_twice
from harness.execution.simulator import Simulator
from harness.simulation.testers.adapters import does_nothing, withholds_noise
from harness.utils.notes import Note, assumption

_BEFORE_DELAYED_ACTIONS = assumption(
    "before the first delayed action",
    "Until the first delayed action arrived, the environment was given the action nearest zero, or "
    "the controls of the keyframe if it is a MuJoCo model file. Zero is not always neutral: it "
    "sends a position servo to zero. If your actuators do something else in those steps, put the "
    "delay in your environment, or in your own loop with GymSystem.from_function.",
)


def assumptions_of(simulator: Simulator) -> Iterator[Note]:
    system = simulator.system
    yield from system.notes
    yield from system.domain.distribution.notes
    yield from notes_on_copies(system)
    if "action_delay" in system.stress.names and system.stress.span("action_delay")[1]:
        yield _BEFORE_DELAYED_ACTIONS
    agents: dict[str, Any] = {f"tester '{name}'": each for name, each in simulator.testers.items()}
    for who, agent in {SUBJECT: system.subject, **agents}.items():
        yield from notes_on_policy(system, who, agent)
        yield from notes_on_normalising_twice(who, agent, system.normaliser)
        if withholds_noise(agent):
            yield assumption(
                f"deterministic {who}",
                f"The policy of {who} was run with deterministic=True, although by default it "
                "samples its actions. To test that noise too, give it deterministic=False, in "
                "agents.make or beside `use` in a study file.",
            )
    if system.has_disturbance and all(map(does_nothing, simulator.testers.values())):
        yield assumption(
            "no-tester",
            "No tester was given, so nothing pushed or disturbed the system: the tester's action "
            "was always the one nearest zero.",
        )
