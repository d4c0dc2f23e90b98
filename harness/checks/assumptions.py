"""What is assumed of a system and its testers, for want of being told."""

from collections.abc import Iterator
from typing import Any

from harness.base.notes import Note, assumption
from harness.runs.simulator import Simulator
from harness.testers.adapters import does_nothing, withholds_noise


def assumptions_of(simulator: Simulator) -> Iterator[Note]:
    system = simulator.system
    yield from system.notes
    yield from system.domain.distribution.notes
    agents: dict[str, Any] = {f"tester '{name}'": each for name, each in simulator.testers.items()}
    for who, agent in {"the subject": system.subject, **agents}.items():
        if withholds_noise(agent):
            yield assumption(
                f"deterministic {who}",
                f"The policy of {who} was run with deterministic=True, though left to itself it "
                "samples. To test its noise too, give it deterministic=False, in agents.make or "
                "beside `use` in a study file.",
            )
    if system.has_disturbance and all(map(does_nothing, simulator.testers.values())):
        yield assumption(
            "no-tester",
            "No tester was given, so nothing pushed or disturbed the system: the tester's action "
            "was always the one nearest zero.",
        )
