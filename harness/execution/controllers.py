"""Keeps the subject and the testers in the state that they had when the job began."""

from collections.abc import Mapping
from typing import Any

from harness.execution.isolation import Isolation
from harness.simulation.hidden_state.copying import ControllerCopier
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.testers.adapters import one_run_part
from harness.simulation.testers.protocol import Tester

# These are mixed into a run's seed, so that the subject and the tester draw different numbers.
SUBJECT_STREAM, _TESTER_STREAM = 1, 2


class Controllers:
    """The recorded state of a simulator's subject and testers.

    An `owner` is the name of a tester, or None for the subject. Its state is recorded the first
    time that it is asked for, which must be before its first run.
    """

    def __init__(self, subject: Any, testers: Mapping[str, Tester]) -> None:
        self._subject, self._testers = subject, testers
        self._hidden_states: dict[str | None, HiddenState] = {}
        self._copiers: dict[str | None, ControllerCopier] = {}
        self._has_changed_large_data = False
        self.last_restore = Restore.ATTRIBUTES  # the level that was used before the latest run

    def hidden_state(self, owner: str | None) -> HiddenState:
        if owner not in self._hidden_states:
            role = "subject" if owner is None else "tester"
            self._hidden_states[owner] = HiddenState({role: self._controller(owner)})
        return self._hidden_states[owner]

    def hidden_states(self, tester: str) -> tuple[HiddenState, HiddenState]:
        """The subject's and this tester's, which are the two that take part in a run."""
        return self.hidden_state(None), self.hidden_state(tester)

    def copier(self, owner: str | None) -> ControllerCopier:
        """Makes fresh copies of the controller, for the checks to compare the original with."""
        if owner not in self._copiers:
            self._copiers[owner] = ControllerCopier(self._controller(owner))
        return self._copiers[owner]

    def record_all(self) -> None:
        for owner in (None, *self._testers):
            self.hidden_state(owner)
            self.copier(owner)

    def restore(self, tester: str, level: Restore) -> None:
        """Restore the subject and this tester, without seeding their generators."""
        for hidden_state in self.hidden_states(tester):
            hidden_state.restore(level)

    def prepare(self, tester: str, isolation: Isolation, seed: int) -> None:
        """Restore and seed the subject and this tester, for one run or one batch."""
        self.last_restore = isolation.restore
        compares_large_data = isolation.compares_large_data or self._has_changed_large_data
        for owner, stream in ((None, SUBJECT_STREAM), (tester, _TESTER_STREAM)):
            hidden_state = self.hidden_state(owner)
            hidden_state.compares_large_data = compares_large_data
            hidden_state.restore(isolation.restore)
            isolation.seed_controller(hidden_state, seed, stream)

    def notice_change_in_large_data(self, tester: str) -> bool:
        """Whether runs have written to a large array or container that was assumed constant.

        If they have, it is compared and restored before every run from now on.
        """
        is_changed = any(
            not each.compares_large_data and each.has_changed_large_data()
            for each in self.hidden_states(tester)
        )
        self._has_changed_large_data |= is_changed
        return is_changed

    def unbatchable_state(self, tester: str, level: Restore) -> list[str]:
        """The names of hidden state that the latest runs changed, and that a batch would mix up.

        A tester that was written for batches keeps its runs apart itself, so it is left out.
        """
        owners = [None] if one_run_part(self._testers.get(tester)) is None else [None, tester]
        return [name for owner in owners for name in self.hidden_state(owner).changed(level)]

    def close(self) -> None:
        """Leave the user's objects as they were before the job."""
        while self._hidden_states:
            self._hidden_states.popitem()[1].restore_original(self.last_restore)
        self._copiers = {}

    def _controller(self, owner: str | None) -> Any:
        return self._subject if owner is None else self._testers.get(owner)
