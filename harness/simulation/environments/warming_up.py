"""Draws starts for `warm_up`, by letting the subject run undisturbed after a reset.

The state that it reaches is the start. It is kept with its seed, and a run gets there by repeating
the warm-up, so that the simulator and the subject also have the right hidden state.
"""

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
    """The distribution of starts after a warm-up. The starts of `system` itself are not used."""
    assert system.warm_up is not None
    draw = _Draw(system)
    return WarmUps(draw, system.warm_up, draw.endings)


class _Draw:
    """Makes warm-ups, and counts how they ended.

    It may be called in the middle of a run, so it restores the subject's state afterwards.
    """

    def __init__(self, system: System) -> None:
        self._system, self.endings = system, Counter[str]()
        self._hidden_state = HiddenState({"subject": system.subject})  # its state before any run

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Warm up with `count` new seeds. Returns the starts and seeds of those that survived."""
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
