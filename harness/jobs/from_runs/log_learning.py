"""Fits a risk score to recorded runs. No further run can be asked for."""

from dataclasses import replace

import numpy as np

from harness.domain.domain import Domain
from harness.methods.learning.calibration import calibrated_loss
from harness.methods.learning.detailed import DetailedTrainer
from harness.methods.learning.examples import Examples, Table
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.learning.sparse import SparseTrainer
from harness.safe_sets.risk_network import RiskNetwork

_VALIDATION_FRACTION = 0.12
_EFFORTS = 1.0, 2.0, 4.0
_UNSURE = 8.0  # log-odds: a run that is classified with less confidence is kept for the next fit
_EASY_FRACTION = 0.15  # of the other runs are kept too


def fit_to_logs(
    domain: Domain, runs: Table, epsilon: float, rng: np.random.Generator
) -> tuple[RiskNetwork, RiskEstimate]:
    """Fit two kinds of network, and keep the one that does better on a validation set.

    `runs` must be in random order, since the first of them are the validation set.
    """
    is_spare = np.arange(len(runs.failed)) < int(_VALIDATION_FRACTION * len(runs.failed))
    is_spare[runs.failed.argmax()] = is_spare[runs.failed.argmin()] = False
    spare, rest = runs.where(is_spare), runs.where(~is_spare)

    def loss(network: RiskNetwork) -> float:
        return calibrated_loss(network.score(domain, spare.states), spare.failed)

    network = _detailed(domain, rest, rng)
    judged = network.score(domain, spare.states), spare.failed
    if loss(SparseTrainer(domain, Examples.of_starts(domain, rest), rng).fit()) < loss(network):
        trainer = SparseTrainer(domain, Examples.of_starts(domain, runs), rng)
        judged = trainer.judged(network := trainer.fit(trainer.final_effort))
    estimate = RiskEstimate.from_runs(*judged, network.score(domain, runs.states), epsilon)
    return replace(network, curve=estimate.curve), estimate


def _detailed(domain: Domain, runs: Table, rng: np.random.Generator) -> RiskNetwork:
    """Fit several times, each mostly to the runs that the fit before was unsure of."""
    examples = Examples.of_starts(domain, runs)
    trainer = DetailedTrainer(domain, examples, rng)
    for effort in _EFFORTS:
        network = trainer.fit(effort, runs=len(runs.failed))
        scores = network.score(domain, runs.states)
        is_unsure = np.where(runs.failed, scores, -scores) < _UNSURE
        examples.starts = runs.where(is_unsure | (rng.random(len(scores)) < _EASY_FRACTION))
    return network
