"""Fits a risk score to recorded runs. No further run can be asked for."""

from dataclasses import replace

import numpy as np

from harness.domain.domain import Domain
from harness.methods.learning.calibration import calibrated_loss
from harness.methods.learning.detailed import DetailedTrainer
from harness.methods.learning.examples import Examples, Table
from harness.methods.learning.outlook import Outlook
from harness.methods.learning.sparse import SparseTrainer
from harness.safe_sets.risk_network import RiskNetwork

_SPARE_SHARE = 0.12
_EFFORTS = 1.0, 2.0, 4.0
_UNSURE, _EASY_SHARE = 8.0, 0.15  # scores within the first are kept, and a share of the rest


def fit_to_logs(
    domain: Domain, runs: Table, epsilon: float, rng: np.random.Generator
) -> tuple[RiskNetwork, Outlook]:
    """`runs` are in random order. The first of them are kept back, to choose the learner by."""
    is_spare = np.arange(len(runs.failed)) < int(_SPARE_SHARE * len(runs.failed))
    is_spare[runs.failed.argmax()] = is_spare[runs.failed.argmin()] = False
    spare, rest = runs.where(is_spare), runs.where(~is_spare)

    def loss(network: RiskNetwork) -> float:
        return calibrated_loss(network.score(domain, spare.states), spare.failed)

    network = _detailed(domain, rest, rng)
    judged = network.score(domain, spare.states), spare.failed
    if loss(SparseTrainer(domain, Examples.of_starts(domain, rest), rng).fit()) < loss(network):
        trainer = SparseTrainer(domain, Examples.of_starts(domain, runs), rng)
        judged = trainer.judged(network := trainer.fit(trainer.final_effort))
    outlook = Outlook.from_runs(*judged, network.score(domain, runs.states), epsilon)
    return replace(network, curve=outlook.curve), outlook


def _detailed(domain: Domain, runs: Table, rng: np.random.Generator) -> RiskNetwork:
    """Each fit dwells on the runs that the last was unsure of."""
    examples = Examples.of_starts(domain, runs)
    trainer = DetailedTrainer(domain, examples, rng)
    for effort in _EFFORTS:
        network = trainer.fit(effort, runs=len(runs.failed))
        scores = network.score(domain, runs.states)
        is_unsure = np.where(runs.failed, scores, -scores) < _UNSURE
        examples.starts = runs.where(is_unsure | (rng.random(len(scores)) < _EASY_SHARE))
    return network
