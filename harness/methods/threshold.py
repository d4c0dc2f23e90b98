"""Where to sample by a network's risk, and where to cut it."""

import numpy as np
from scipy.special import expit

from harness.space.domain import Domain
from harness.space.learned_set import Network

_BANDS = 12
_BLOCK = 2**15
_PROPOSALS_PER_START = 600


def starts_by_risk(
    domain: Domain,
    network: Network,
    span: tuple[float, float],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Up to `count` starts, spread evenly over the risks in `span` and uniform at each risk."""
    edges = np.linspace(*span, _BANDS + 1)
    wanted = np.full(_BANDS, -(-count // _BANDS))
    found, proposals = [], _PROPOSALS_PER_START * count
    while wanted.any() and proposals > 0:
        states = domain.sample_box(rng, min(_BLOCK, 20 * count))
        proposals -= len(states)
        bands = np.searchsorted(edges, network.risk(domain, states)) - 1
        for band in np.flatnonzero(wanted):
            fitting = states[bands == band][: 4 * wanted[band] + 64]
            found.append(fitting[domain.admits(fitting)][: wanted[band]])
            wanted[band] -= len(found[-1])
    return np.concatenate(found)


def cautious_threshold(
    risks: np.ndarray, failed: np.ndarray, population: np.ndarray, target: float
) -> float:
    """The risk below which failures are expected to make up `target` of the `population`.

    `risks` and `failed` are of runs that the network has not seen. P(fail) is fitted as a logistic
    curve above a floor, so that a stray failure far from the rest does not exclude everything.
    """
    from scipy.optimize import minimize

    def cost(parameters: np.ndarray) -> float:
        slope, offset, floor = parameters[0], parameters[1], expit(parameters[2])
        survival = ((1 - floor) * expit(-slope * risks - offset)).clip(1e-12, 1 - 1e-12)
        # The penalty keeps the curve from turning into a step when few runs separate cleanly.
        return -np.log(np.where(failed, 1 - survival, survival)).sum() + slope**2 / 2

    bounds = [(0.02, None), (None, None), (-14.0, -3.0)]
    slope, offset, _ = minimize(cost, [0.7, 0.0, -7.0], method="L-BFGS-B", bounds=bounds).x
    ordered = np.sort(population)
    expected = np.cumsum(expit(slope * ordered + offset)) / len(ordered)
    # Where the population is too thin to show the tail, even odds bound the threshold.
    return float(min(np.interp(target, expected, ordered), -offset / slope))


def missed_share(
    risks: np.ndarray, failed: np.ndarray, population: np.ndarray, threshold: float
) -> float:
    """A rough share of the population that is below `threshold` and fails, band by band."""
    if not (failed & (risks < threshold)).any():
        return 0.0
    edges = np.quantile(risks[risks < threshold], np.linspace(0, 1, _BANDS + 1))
    edges[0], edges[-1] = -np.inf, threshold
    runs, failures, members = (
        np.histogram(each, edges)[0] for each in (risks, risks[failed], population)
    )
    return float((failures / np.maximum(runs, 1) * members).sum() / len(population))
