"""What a finished job learned, for another job to build on without learning it again."""

import os
from dataclasses import dataclass
from typing import Any, Self

from harness.domain.domain import Domain
from harness.safe_sets.learned_set import ScoredSet
from harness.safe_sets.risk_network import RiskNetwork
from harness.simulation.record import SystemRecord
from harness.storage.codec import encode
from harness.storage.folder import load_stored
from harness.utils.arguments import shown
from harness.utils.display import listed
from harness.utils.errors import InputError
from harness.utils.fingerprint import fingerprint


@dataclass(frozen=True, eq=False)
class EarlierLearning:
    result: Any  # a `Result`

    @classmethod
    def read(cls, given: Any) -> Self:
        """From a result, or from its folder."""
        if isinstance(given, cls):
            return given
        result = load_stored(given) if isinstance(given, str | os.PathLike) else given
        if not hasattr(result, "counterexamples") or not hasattr(result, "candidate"):
            raise InputError(
                f"expected one result of quantify, or its folder, not {shown(given)}; "
                "of a consensus, give one of its .results"
            )
        scored = result.candidate
        if not isinstance(scored, ScoredSet) or not isinstance(scored.network, RiskNetwork):
            raise InputError(
                "that result has no risk model to fit rules to: it is a cover, a claim or from the "
                "first release, or else no run failed or every run did. Leave it out"
            )
        return cls(result)

    @property
    def network(self) -> RiskNetwork:
        return self.result.candidate.network

    @property
    def digest(self) -> str:
        """Differs between any two jobs, of which one builds on the other."""
        return fingerprint(encode([self.network, self.result.runs, self.result.settings], {}))

    def require_same(self, system: SystemRecord) -> None:
        """As far as records tell. A job also plays the earlier failures back."""
        theirs, ours = _facts(self.result.system), _facts(system)
        if differing := [key for key in ours if ours[key] != theirs[key]]:
            raise InputError(
                f"learned is a result of another system, which differs in its {listed(differing)}"
            )


def _facts(system: SystemRecord) -> dict[str, Any]:
    domain: Domain = system.domain
    facts = {
        "name": system.name,
        "state box": [domain.low, domain.high, domain.periodic, domain.names, domain.outside],
        "starts": domain.starts_in("the set"),
        "horizon": system.horizon,
        "parameters": system.parameters,
        "failure": [system.failure, domain.failure],
    }
    return {key: encode(value, {}) for key, value in facts.items()}
