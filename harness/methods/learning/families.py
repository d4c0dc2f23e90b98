"""Chooses the nested sets to test. A poor choice gives a smaller set, never a wrong one."""

import math
from functools import cache, partial

import numpy as np
from scipy.special import gammainccinv

from harness.domain.domain import Domain
from harness.methods.learning.budget import EDGE_SLACK
from harness.methods.learning.level_sets import LevelSets
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.safe_sets.family import Family
from harness.safe_sets.learned_set import LearnedSet
from harness.safe_sets.risk_network import RiskNetwork
from harness.stats.beta_division import FIRST_ATTEMPT_FRACTION

_MEMBERS = 32
_LEAST_FRACTION = 0.02
_BOLD, _CAUTIOUS = 2.0, 1 / 30  # of ε: the rates expected of the largest and the smallest set
_MOST_STEPS_BACK = 4
_SIMULATED_TESTS = 400
_WORTH_NARROWING = 1.05  # a narrower range of sets must be predicted to certify this much more
_UNSEEN_RATE = 0.15  # of ε: about what may fail anywhere, though no run has shown it
_DOUBT = 0.4  # the spread of the log of the true rate over the expected one
_RETRY_FRACTION = 0.8
_ONE_FAILURE_TIMES_NEEDED = 1.7  # times the runs that pass with no failure
_SAFEST_FRACTION = 0.1
_NEARLY_SAFEST = 1.3, 2.0  # limits on the factor for noise in the safest starts' rate


def whole_space(domain: Domain, runs: int) -> Family:
    """Where no run has failed, no start is known to be riskier than another."""
    return Family([LearnedSet(domain, None, 0.0)], np.ones(1), {domain.starts_in("the set"): runs})


def choose_family(
    domain: Domain,
    network: RiskNetwork,
    estimate: RiskEstimate,
    epsilon: float,
    needed: int,
    runs: int,
    ceiling: float,
) -> LevelSets:
    """From a set that will get enough of `runs` to pass, up to one that should fail.

    `needed` runs without a failure pass, and no set holds more than the fraction `ceiling`.
    """
    smallest, largest = choose_sizes(estimate, epsilon, needed, runs, ceiling)
    low, high = estimate.threshold(smallest), estimate.threshold(largest)
    # Even steps in size, and also in score, which separates the few starts nearest to failure.
    by_share = map(estimate.threshold, np.linspace(smallest, largest, _MEMBERS // 2))
    by_score = np.linspace(max(low, min(high, 0) - 20), high, _MEMBERS)
    thresholds = np.unique([*by_share, *by_score])
    members = [LearnedSet(domain, network, float(threshold)) for threshold in thresholds]
    shares = np.array(list(map(estimate.share, thresholds)))
    return LevelSets(members, shares, {domain.starts_in("the set"): runs}, estimate)


def choose_family_with_edges(
    domain: Domain,
    network: RiskNetwork,
    estimate: RiskEstimate,
    epsilon: float,
    needed: int,
    runs: tuple[int, int],
    ceiling: float,
    edge_share: float,
) -> LevelSets:
    """Nested sets whose edges, their riskiest `edge_share`, must pass the test too.

    Each edge needs `needed` runs, so only a few sets can be tested. The largest are close together,
    near where the edge is predicted to fail, so that their edges overlap and use the same runs. A
    few much smaller ones follow, in case the prediction is too hopeful.
    """
    affordable = runs[1] / (EDGE_SLACK * needed)
    steps_back = int(np.clip(affordable - 2, 0, _MOST_STEPS_BACK))
    span = min(affordable - steps_back - 1, 3) * edge_share
    risk = epsilon * (_BOLD if steps_back else _CAUTIOUS)
    largest = max(min(estimate.fraction_at_risk(risk), ceiling), _LEAST_FRACTION * ceiling)
    furthest = max(min(1 - _least_part(needed, runs[0]), 0.6), 0)
    near = np.linspace(0, 1, _MEMBERS // 2) ** 3 * min(span, furthest)
    while True:
        far = np.geomspace(min(span + edge_share, 0.5), 0.6, steps_back + 1)[1:].clip(max=furthest)
        thresholds = np.unique([estimate.threshold(largest * (1 - back)) for back in (*near, *far)])
        shares = np.array(list(map(estimate.share, thresholds)))
        # The edges of smaller sets are smaller, and the smallest must still get its runs.
        covered = np.minimum(np.diff(shares, prepend=0), shares * edge_share).sum()
        if furthest < edge_share or runs[1] * shares[0] * edge_share >= 1.08 * needed * covered:
            break
        furthest *= 0.8
    members = [
        LearnedSet(
            domain, network, float(top), estimate.threshold(share * (1 - edge_share)), edge_share
        )
        for top, share in zip(thresholds, shares, strict=True)
    ]
    counts = dict(zip(members[0].start_distributions(), runs, strict=True))
    return LevelSets(members, shares, counts, estimate)


def choose_sizes(
    estimate: RiskEstimate, epsilon: float, needed: int, runs: int, ceiling: float
) -> tuple[float, float]:
    """The sizes of the smallest set and the largest, chosen by simulating the test.

    The range that certifies most on average wins. If the smallest set is too small, one stray
    failure in it ends the whole attempt. If nothing is predicted to pass, the smallest set is
    chosen to be a useful fallback.
    """
    room, least_part = runs / needed, _least_part(needed, runs)
    boldest = max(
        min(estimate.fraction_at_rate(_BOLD * epsilon), ceiling), _LEAST_FRACTION * ceiling
    )
    cautious = max(estimate.fraction_at_rate(_CAUTIOUS * epsilon * room**1.5), boldest / 4)
    smallest = min(boldest / math.sqrt(room), cautious)
    usual = smallest, min(boldest, smallest / least_part)

    pay = partial(_expected_size, estimate, epsilon, needed, runs)
    ranges = [
        (max(part, least_part) * cut * boldest, cut * boldest)
        for cut in (1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35, 0.2)
        for part in (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 0.95)
    ]
    pays = {each: pay(each) for each in [usual, *ranges]}
    fallback = _fallback_size(estimate, epsilon / room)  # need not pass, so it has no ceiling
    # A slim chance of certifying a tiny set is not worth the loss of a large fallback.
    if (most := max(pays.values())) < _LEAST_FRACTION * max(boldest, fallback):
        return fallback, fallback
    # Prefer a wide range, which gains if the risk was overestimated. Simulation cannot show that.
    nearly_best = [each for each in pays if _WORTH_NARROWING * pays[each] >= most]
    smallest, largest = max(nearly_best, key=lambda each: (each[1], each == usual, pays[each]))
    if estimate.is_rough:  # start from a set that is just large enough to survive one failure
        smallest = min(
            smallest, _least_part(int(_ONE_FAILURE_TIMES_NEEDED * needed), runs) * largest
        )
    return smallest, largest


def _fallback_size(estimate: RiskEstimate, resolution: float) -> float:
    """The largest set whose failure rate the runs cannot tell from that of the safest starts.

    Where risk is flat, the network ranks starts by noise, and those that it puts first seem safer
    than they are. So their rate is raised by two standard errors of their count of failures, and
    by `resolution`, the least rate that the attempt could show.
    """
    scores, failed = estimate.runs
    failures = failed[scores < estimate.threshold(_SAFEST_FRACTION)].sum()
    times = np.clip(1 + 2 / math.sqrt(max(failures, 1)) if len(scores) else 1, *_NEARLY_SAFEST)
    rate = float(times) * estimate.rate(_SAFEST_FRACTION) + resolution - estimate.curve.floor
    # Starts that are only a little riskier than that rate enlarge the set at little cost.
    return max(
        estimate.fraction_at_rate(rate), estimate.fraction_at_risk(2 * rate), _LEAST_FRACTION
    )


def _expected_size(
    estimate: RiskEstimate, epsilon: float, needed: int, runs: int, shares: tuple[float, float]
) -> float:
    """The mean size that is certified in simulated tests of sets in this range of sizes."""

    def passes(failures: np.ndarray, runs: np.ndarray, beta: float) -> np.ndarray:
        return failures < np.searchsorted(
            _least_expected(beta), -math.log1p(-epsilon) * runs + 1e-9, side="right"
        )

    members, beta = np.linspace(*shares, _MEMBERS), (1 - epsilon) ** needed
    counts = (runs * members / shares[1]).astype(int)
    by_share = np.cumsum(estimate.risks) / len(estimate.risks)  # failures for each start
    means = by_share[(members * (len(by_share) - 1)).astype(int)] * runs / shares[1]
    rng = np.random.default_rng(0)
    doubt = rng.lognormal(0, _DOUBT, (_SIMULATED_TESTS, 1))  # the predicted risks may be wrong
    anywhere = rng.exponential(estimate.curve.floor + _UNSEEN_RATE * epsilon, (_SIMULATED_TESTS, 1))
    expected = doubt * means + anywhere * counts
    failures = rng.poisson(np.diff(expected, prepend=0)).cumsum(axis=1)
    passed = np.logical_and.accumulate(passes(failures, counts, beta), axis=1).sum(axis=1)
    # If the smallest fails, the other runs are saved for a retry on a set that is no larger.
    left = runs - counts[0]
    again = rng.poisson(expected[:, 0] * left / max(counts[0], 1))
    retried = (
        _RETRY_FRACTION * members[0] * passes(again, left, (1 - FIRST_ATTEMPT_FRACTION) * beta)
    )
    return float(np.where(passed, members[passed - 1], retried).mean())


@cache
def _least_expected(beta: float) -> np.ndarray:
    """For 0, 1, 2... failures to pass, ε times the runs must be about this much (Poisson)."""
    return np.asarray(gammainccinv(np.arange(1, 2000), beta))


def _least_part(needed: int, runs: int) -> float:
    """The part of the largest set that all but surely gets `needed` of the `runs`."""
    part = min(needed / runs, 1)
    return min(part + 3 * math.sqrt(part * (1 - part) / runs), 1)
