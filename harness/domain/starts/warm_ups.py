"""Starts in mid-operation: the states that the subject reaches after the environment's reset."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.domain.regions import Boxes
from harness.domain.starts.parameters import Parameters
from harness.domain.starts.resets import Resets, ResetStarts
from harness.domain.starts.support import support_of
from harness.storage.codec import stored
from harness.utils.errors import InputError
from harness.utils.notes import Note
from harness.utils.percentages import percent

PASSED, FAILED, ENDED, BROKE = "passed", "failed", "ended early", "broke"
NOT_JUDGED = "not judged"  # it gave a start, but a requirement or failed_run was not asked
_PROBES, _LEAST_PASSING = 1000, 30
_WARM_UPS_PER_EPSILON, _WARM_UPS = 10, (1000, 20_000)


@dataclass(frozen=True)
class WarmUps(Resets):
    """What `warm_up` becomes once the environment exists. Only warm-ups that pass give a start."""

    steps: tuple[int, int]
    endings: Counter[str]  # of all that `draw` has made


@stored("starts", "warm-up")
@dataclass(frozen=True, eq=False, kw_only=True)
class WarmUpStarts(ResetStarts):
    kind: str = "warm-up"

    @classmethod
    def read(cls, resets: Resets, box: Boxes | None, parameters: Parameters) -> tuple[Self, Boxes]:
        assert isinstance(resets, WarmUps)
        probes, _ = resets.draw(np.random.default_rng(0), _PROBES)
        if len(probes) < _LEAST_PASSING:
            endings = ", ".join(f"{count:,} {how}" for how, count in resets.endings.most_common())
            raise InputError(f"hardly any warm-up gives a start: {endings}; shorten warm_up")
        least, most = resets.steps
        steps = f"{least} to {most} steps" if least < most else f"{most} step{'s' * (most != 1)}"
        lost = 1 - len(probes) / _PROBES
        words = parameters.appended(
            f"the state after a warm-up of {steps} from the environment's own reset, in which the "
            "tester is idle and the subject does not fail"
            + f" (about {percent(lost)} of warm-ups give no start)"
            * bool(lost)
        )
        support, box = support_of(probes, box, parameters)
        return cls(words=words, support=support, _resets=resets), box

    def warm_ups(self) -> Counter[str]:
        return self._resets.endings.copy() if isinstance(self._resets, WarmUps) else Counter()

    def notes_on(self, tally: Counter[str], runs: int) -> list[Note]:
        return []  # a result counts its warm-ups, and no set_state could stand in for them

    def affordable(self, count: int, epsilon: float) -> int:
        return min(count, int(np.clip(_WARM_UPS_PER_EPSILON / epsilon, *_WARM_UPS)))
