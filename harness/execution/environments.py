"""The environments that a simulator keeps open, so that it need not make one for each run."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from harness.execution.isolation import Isolation
from harness.simulation.environments.episode import Episode
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.system import System
from harness.utils.errors import InputError
from harness.utils.seeding import seed_global_generators

_ENVIRONMENT_STREAM = 3  # mixed into a run's seed; the subject and the tester have 1 and 2


class Environments:
    """Makes environments when they are first needed, each wrapped in an `Episode`."""

    def __init__(self, system: System, env_kwargs: Mapping[str, Any]) -> None:
        self._system, self._env_kwargs = system, env_kwargs
        self._episodes: list[Episode] = []
        self._hidden_state: HiddenState | None = None  # used only to find its random generators

    def prepare(self, count: int, isolation: Isolation, seed: int) -> list[Episode]:
        """At least `count` environments, made anew or reseeded if the `isolation` asks for it."""
        if isolation.new_environments:
            self.discard()
        if len(self._episodes) < count:
            seed_global_generators(seed ^ 0x5EED)  # a constructor may draw random numbers
            self._make(count)
        if isolation.reseeds_environment:
            if self._hidden_state is None:
                self._hidden_state = HiddenState({"env": self._episodes[0].users_env})
            self._hidden_state.reseed(seed, _ENVIRONMENT_STREAM)
        return self._episodes

    def discard(self) -> None:
        """Close them all, so that the next run gets a new one."""
        self._hidden_state = None
        while self._episodes:
            with suppress(Exception):  # a simulator that has crashed may fail to close too
                self._episodes.pop().env.close()

    def _make(self, count: int) -> None:
        while len(self._episodes) < count:
            try:
                env = self._system.make_env(**self._env_kwargs)
            except InputError as error:
                # The same arguments worked when the system was built, so this is not bad input.
                raise RuntimeError(str(error)) from error
            self._episodes.append(Episode(self._system, env))
