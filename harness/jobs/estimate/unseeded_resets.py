"""An estimate needs only independent starts, so it can take a reset that ignores its seed."""

import numpy as np

from harness.simulation.system import System
from harness.utils.notes import assumption

_PROBES = 4
_ANY_RESET = assumption(
    "reset-ignores-seed",
    "The environment's reset ignores its seed, so each run began wherever its reset put it. Those "
    "starts are assumed to be independent, which is wrong if a reset depends on the runs before.",
).with_warning("the environment's reset ignores its seed, so the starts may not be independent.")


def taking_any_reset(system: System) -> System:
    """The system with that allowance, if two new environments draw other starts from one seed.

    One whose starts are the same sequence in every new environment is still refused, since each
    worker would repeat them. So is one whose failure can depend on the start, which is not kept.
    """
    judge, domain = system.judge, system.domain
    if not domain.starts_are_seeds or system.warm_up or judge.requirements or judge.run_causes:
        return system
    first, again = (domain.sample(np.random.default_rng(0), _PROBES) for _ in range(2))
    if np.allclose(first, again, rtol=0, atol=1e-5 * domain.scale.min()):
        return system
    other = system.with_subject(system.subject)  # a copy
    other.takes_any_reset, other.notes = True, [*system.notes, _ANY_RESET]
    return other
