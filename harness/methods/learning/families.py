"""Chooses the nested sets to test. A poor choice costs safe states or an attempt, and no more."""

import math
from functools import cache, partial

import numpy as np
from scipy.special import gammainccinv

from harness.domain.domain import Domain
from harness.methods.learning.budget import EDGE_SLACK
from harness.methods.learning.level_sets import LevelSets
from harness.methods.learning.outlook import Outlook
from harness.safe_sets.family import Family
from harness.safe_sets.learned_set import LearnedSet
from harness.safe_sets.risk_network import RiskNetwork
from harness.stats.beta_division import FIRST_ATTEMPT_FRACTION

_MEMBERS = 32
_LEAST_SHARE = 0.02
_BOLD, _CAUTIOUS = 2.0, 1 / 30  # of ε: the rates expected of the largest and the smallest set
_MOST_STEPS_BACK = 4
_IMAGINED, _WORTH_NARROWING = 400, 1.05
_UNSEEN_RATE = 0.15  # of ε: about what may fail anywhere, though no run has shown it
_DOUBT = 0.4  # the spread of the log of the true rate over the expected one
_RETRY_SHARE = 0.8
_ONE_FAILURE_WORTH = 1.7  # times the runs that pass with no failure
_SAFEST_SHARE = 0.1
_NEARLY_SAFEST = 1.3, 2.0  # the least and the most, as multiples of the safest starts' rate


def whole_space(domain: Domain, runs: int) -> Family:
    """Where no run has failed, no start is known to be riskier than another."""
    return Family([LearnedSet(domain, None, 0.0)], np.ones(1), {domain.starts_in("the set"): runs})


def choose_family(
    domain: Domain,
    network: RiskNetwork,
    outlook: Outlook,
    epsilon: float,
    needed: int,
    runs: int,
    ceiling: float,
) -> LevelSets:
    """From a set that will get enough of `runs` to pass, up to one that should fail.

    `needed` runs without a failure pass, and no set holds more than the share `ceiling`.
    """
    smallest, largest = choose_shares(outlook, epsilon, needed, runs, ceiling)
    low, high = outlook.threshold(smallest), outlook.threshold(largest)
    # Even steps in share, and in score, which resolves the rare starts beside failure.
    by_share = map(outlook.threshold, np.linspace(smallest, largest, _MEMBERS // 2))
    by_score = np.linspace(max(low, min(high, 0) - 20), high, _MEMBERS)
    thresholds = np.unique([*by_share, *by_score])
    members = [LearnedSet(domain, network, float(threshold)) for threshold in thresholds]
    shares = np.array(list(map(outlook.share, thresholds)))
    return LevelSets(members, shares, {domain.starts_in("the set"): runs}, outlook)


def choose_family_with_edges(
    domain: Domain,
    network: RiskNetwork,
    outlook: Outlook,
    epsilon: float,
    needed: int,
    runs: tuple[int, int],
    ceiling: float,
    edge_share: float,
) -> LevelSets:
    """Each edge takes `needed` runs, so only a few can be afforded.

    Overlapping ones share their runs, and end where the edge should fail. Behind them are a few
    far apart, in case that comes sooner.
    """
    affordable = runs[1] / (EDGE_SLACK * needed)
    steps_back = int(np.clip(affordable - 2, 0, _MOST_STEPS_BACK))
    span = min(affordable - steps_back - 1, 3) * edge_share
    risk = epsilon * (_BOLD if steps_back else _CAUTIOUS)
    largest = max(min(outlook.share_at_risk(risk), ceiling), _LEAST_SHARE * ceiling)
    furthest = max(min(1 - _least_part(needed, runs[0]), 0.6), 0)
    near = np.linspace(0, 1, _MEMBERS // 2) ** 3 * min(span, furthest)
    while True:
        far = np.geomspace(min(span + edge_share, 0.5), 0.6, steps_back + 1)[1:].clip(max=furthest)
        thresholds = np.unique([outlook.threshold(largest * (1 - back)) for back in (*near, *far)])
        shares = np.array(list(map(outlook.share, thresholds)))
        # The edges of smaller sets are smaller, and the smallest must still get its runs.
        covered = np.minimum(np.diff(shares, prepend=0), shares * edge_share).sum()
        if furthest < edge_share or runs[1] * shares[0] * edge_share >= 1.08 * needed * covered:
            break
        furthest *= 0.8
    members = [
        LearnedSet(
            domain, network, float(top), outlook.threshold(share * (1 - edge_share)), edge_share
        )
        for top, share in zip(thresholds, shares, strict=True)
    ]
    counts = dict(zip(members[0].start_distributions(), runs, strict=True))
    return LevelSets(members, shares, counts, outlook)


def choose_shares(
    outlook: Outlook, epsilon: float, needed: int, runs: int, ceiling: float
) -> tuple[float, float]:
    """Of the smallest set and the largest: the range that certifies most in imagined attempts.

    Where risk rises slowly, one stray failure in too small a set would end the whole attempt. Where
    nothing should pass, the smallest set is chosen to be a useful fallback.
    """
    room, least_part = runs / needed, _least_part(needed, runs)
    boldest = max(min(outlook.share_at_rate(_BOLD * epsilon), ceiling), _LEAST_SHARE * ceiling)
    cautious = max(outlook.share_at_rate(_CAUTIOUS * epsilon * room**1.5), boldest / 4)
    smallest = min(boldest / math.sqrt(room), cautious)
    usual = smallest, min(boldest, smallest / least_part)

    pay = partial(_expected_share, outlook, epsilon, needed, runs)
    ranges = [
        (max(part, least_part) * cut * boldest, cut * boldest)
        for cut in (1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35, 0.2)
        for part in (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 0.95)
    ]
    pays = {each: pay(each) for each in [usual, *ranges]}
    fallback = _fallback_share(outlook, epsilon / room)  # need not pass, so it has no ceiling
    # A slim chance of certifying a tiny set is not worth the loss of a large fallback.
    if (most := max(pays.values())) < _LEAST_SHARE * max(boldest, fallback):
        return fallback, fallback
    # A wide range gains where the outlook is too gloomy, which no imagined attempt shows.
    nearly_best = [each for each in pays if _WORTH_NARROWING * pays[each] >= most]
    smallest, largest = max(nearly_best, key=lambda each: (each[1], each == usual, pays[each]))
    if outlook.is_rough:  # start from a set that is just large enough to survive one failure
        smallest = min(smallest, _least_part(int(_ONE_FAILURE_WORTH * needed), runs) * largest)
    return smallest, largest


def _fallback_share(outlook: Outlook, resolution: float) -> float:
    """The largest set whose failure rate the runs cannot tell from that of the safest starts.

    Where risk is flat, the network ranks starts by noise, and those that it puts first seem safer
    than they are. So their rate is raised by two standard errors of their count of failures, and
    by `resolution`, the least rate that the attempt could show.
    """
    scores, failed = outlook.runs
    failures = failed[scores < outlook.threshold(_SAFEST_SHARE)].sum()
    times = np.clip(1 + 2 / math.sqrt(max(failures, 1)) if len(scores) else 1, *_NEARLY_SAFEST)
    rate = float(times) * outlook.rate(_SAFEST_SHARE) + resolution - outlook.curve.floor
    # Starts that are only a little riskier than that rate enlarge the set at little cost.
    return max(outlook.share_at_rate(rate), outlook.share_at_risk(2 * rate), _LEAST_SHARE)


def _expected_share(
    outlook: Outlook, epsilon: float, needed: int, runs: int, shares: tuple[float, float]
) -> float:
    """What is certified on average, with 0 for nothing, of sets from one share to the other."""

    def passes(failures: np.ndarray, runs: np.ndarray, beta: float) -> np.ndarray:
        return failures < np.searchsorted(
            _least_expected(beta), -math.log1p(-epsilon) * runs + 1e-9, side="right"
        )

    members, beta = np.linspace(*shares, _MEMBERS), (1 - epsilon) ** needed
    counts = (runs * members / shares[1]).astype(int)
    by_share = np.cumsum(outlook.risks) / len(outlook.risks)  # failures for each start
    means = by_share[(members * (len(by_share) - 1)).astype(int)] * runs / shares[1]
    rng = np.random.default_rng(0)
    doubt = rng.lognormal(0, _DOUBT, (_IMAGINED, 1))  # about the outlook itself
    anywhere = rng.exponential(outlook.curve.floor + _UNSEEN_RATE * epsilon, (_IMAGINED, 1))
    expected = doubt * means + anywhere * counts
    failures = rng.poisson(np.diff(expected, prepend=0)).cumsum(axis=1)
    passed = np.logical_and.accumulate(passes(failures, counts, beta), axis=1).sum(axis=1)
    # If the smallest fails, the other runs are saved for a retry on a set that is no larger.
    left = runs - counts[0]
    again = rng.poisson(expected[:, 0] * left / max(counts[0], 1))
    retried = _RETRY_SHARE * members[0] * passes(again, left, (1 - FIRST_ATTEMPT_FRACTION) * beta)
    return float(np.where(passed, members[passed - 1], retried).mean())


@cache
def _least_expected(beta: float) -> np.ndarray:
    """For 0, 1, 2... failures to pass, about so many must be expected at a rate of ε."""
    return np.asarray(gammainccinv(np.arange(1, 2000), beta))


def _least_part(needed: int, runs: int) -> float:
    """The part of the largest set that all but surely gets `needed` of the `runs`."""
    part = min(needed / runs, 1)
    return min(part + 3 * math.sqrt(part * (1 - part) / runs), 1)
