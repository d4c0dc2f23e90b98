"""Drawing starts by warming up. A run makes its own warm-up again, from the same seed."""

from collections import Counter
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from harness.domain.starts import warm_ups
from harness.domain.starts.warm_ups import WarmUps
from harness.simulation.actions import NaNAction
from harness.simulation.environments.episode import Episode
from harness.simulation.failure.status import ENDED, GOING
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.system import System
from harness.utils.errors import InputError, summarise
from harness.utils.seeding import global_generators_restored, run_seeds, seed_global_generators

_ENDINGS = {GOING: warm_ups.PASSED, ENDED: warm_ups.ENDED}


def warm_ups_of(system: System) -> WarmUps:
    """`system` need only judge them: its own starts are never drawn."""
    assert system.warm_up is not None
    draw = _Draw(system)
    return WarmUps(draw, system.warm_up, draw.endings)


class _Draw:
    """It is called between runs and during them, so it leaves the subject as it finds it."""

    def __init__(self, system: System) -> None:
        self._system, self.endings = system, Counter[str]()
        self._hidden_state = HiddenState({"subject": system.subject})  # as it was handed over

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The starts that `count` new seeds give, and the seeds of those that gave one."""
        system = self._system
        seeds, values = run_seeds(rng, count), system.access.parameters.sample(rng, count)
        starts = np.hstack([np.zeros((count, system.domain.state_size)), values])
        passed, episode = np.zeros(count, dtype=bool), None
        with ExitStack() as held:
            held.enter_context(global_generators_restored())
            held.callback(HiddenState({"subject": system.subject}).restore_original, Restore.LOGS)
            for row, seed in enumerate(seeds.tolist()):
                episode = episode or Episode(system, held.enter_context(closing(system.make_env())))
                ending = self._ending(episode, starts[row], seed)
                self.endings[ending] += 1
                if ending in (warm_ups.PASSED, warm_ups.NOT_JUDGED):
                    starts[row], passed[row] = episode.read_start(), True
                elif ending == warm_ups.BROKE:
                    episode = None
        return system.domain.wrap(starts[passed]), seeds[passed]

    def _ending(self, episode: Episode, start: np.ndarray, seed: int) -> str:
        self._hidden_state.restore(Restore.LOGS)
        seed_global_generators(seed)
        try:
            episode.reset(start, seed, reads_back=False)
        except (ArithmeticError, NaNAction):
            return warm_ups.BROKE
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"a warm-up broke: {summarise(error)}") from error
        if episode.warm_up_status == GOING and self._system.judges_whole_runs:
            return warm_ups.NOT_JUDGED
        return _ENDINGS.get(episode.warm_up_status, warm_ups.FAILED)

    def __getstate__(self) -> dict[str, Any]:
        return {"_system": self._system, "endings": self.endings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _hidden_state=HiddenState({"subject": state["_system"].subject}))
