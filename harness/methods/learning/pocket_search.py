"""Spends further runs on safe pockets, where the networks have found little that is safe."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logit

from harness.domain.domain import Domain
from harness.execution.request import MAX_REQUEST, Job, Outcomes
from harness.methods.learning.calibration import calibrated_loss
from harness.methods.learning.distilled import distilled
from harness.methods.learning.examples import Examples
from harness.methods.learning.pockets import LIKELY_TO_FAIL, Pockets
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.safe_sets.risk_network import RiskNetwork

_POOR = 0.5  # of the starts that mostly pass: a set that keeps less is worth improving on
_ROUNDS, _SMALLEST_ROUND = 5, 50
_ANYWHERE = 0.2  # the least fraction of a round's runs
_CANDIDATES, _MOST_CANDIDATES = 20, 200_000  # starts to choose from: for each run, and in all


def search_pockets(
    domain: Domain,
    examples: Examples,
    learned: tuple[RiskNetwork, RiskEstimate],
    run: Callable[[np.ndarray], Job[Outcomes]],
    runs: int,
    epsilon: float,
    rng: np.random.Generator,
) -> Job[tuple[RiskNetwork, RiskEstimate] | None]:
    """What is learned of pockets in up to `runs` more runs. None: what was `learned` stands.

    `run` must add its runs to the `examples`.
    """
    network, estimate = learned
    safe_share = estimate.fraction_at_rate(epsilon - estimate.curve.floor)
    if safe_share >= _POOR * np.mean(estimate.risks < LIKELY_TO_FAIL):
        return None
    (rng,) = rng.spawn(1)  # so that looking in vain changes nothing else
    pockets = Pockets.fit(domain, network, examples.starts, rng)
    if not (estimate.is_hopeless(epsilon) or _predicts_better(pockets, estimate, examples)):
        return None
    rounds = min(_ROUNDS, runs // _SMALLEST_ROUND)
    for _ in range(rounds):
        yield from run(_next_starts(pockets, min(runs // rounds, MAX_REQUEST), rng))
        pockets = Pockets.fit(domain, network, examples.starts, rng)
    if not pockets.are_found:
        return None
    population = domain.population(rng, len(estimate.scores), epsilon)
    network = distilled(pockets, population, rng)
    estimate = RiskEstimate.from_curve(network.curve, network.score(domain, population), epsilon)
    return network, replace(estimate, is_rough=True)


def _predicts_better(pockets: Pockets, estimate: RiskEstimate, examples: Examples) -> bool:
    """By cross-validation, which only the sparse learner's estimate rests on."""
    scores, failed = estimate.runs
    if not pockets.are_found or len(failed) != len(examples):
        return False
    risks = pockets.held_out_risks(examples.starts.states, scores)
    return calibrated_loss(logit(risks), failed) < calibrated_loss(scores, failed)


def _next_starts(pockets: Pockets, count: int, rng: np.random.Generator) -> np.ndarray:
    """At the edges of the pockets, inside the lead, and anywhere, since there may be others."""
    domain = pockets.domain
    size = min((5 if domain.starts_are_seeds else _CANDIDATES) * count, _MOST_CANDIDATES)
    starts = domain.sample(rng, size)
    interest = (1 - _ANYWHERE) * pockets.interest(starts)
    chances = interest + 1 - interest.mean()
    return starts[rng.choice(size, count, replace=False, p=chances / chances.sum())]
