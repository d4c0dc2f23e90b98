"""The distribution that importance sampling draws from: a Gaussian mixture fitted to failures.

Several mixtures, from one Gaussian to many, are fitted and blended. The blend is chosen, and its
variance predicted, on failures that the fit has not seen. So a proposal that only remembers its
examples, as where failures lie in many thin slivers, is known to be poor before it costs a run.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

_CLUSTER_COUNTS = (1, 2, 4, 8, 16, 32)
_CANDIDATES = 3 + 2 * len(_CLUSTER_COUNTS)
_FOLDS = 4
_MOST_EXAMPLES = 1500
_ORDINARY_FRACTION = 0.05  # of the draws are ordinary starts, so that no weight is above 20
_LEAST_FRACTION = 0.01  # a mixture that would get less of the draws is dropped


@dataclass(frozen=True)
class Mixture:
    """Component i draws `means[i] + roots[i] @ z` for a standard normal z."""

    fractions: np.ndarray  # (k,)
    means: np.ndarray  # (k, d)
    roots: np.ndarray  # (k, d, d), lower triangular

    @classmethod
    def centred(cls, deviations: np.ndarray) -> Self:
        return cls(np.ones(1), np.zeros((1, len(deviations))), np.diag(deviations)[None])

    @classmethod
    def blend(cls, mixtures: Sequence[Self], fractions: Sequence[float] | np.ndarray) -> Self:
        scaled = np.concatenate([f * m.fractions for f, m in zip(fractions, mixtures, strict=True)])
        means, roots = [m.means for m in mixtures], [m.roots for m in mixtures]
        return cls(scaled / scaled.sum(), np.concatenate(means), np.concatenate(roots))

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.choice(len(self.fractions), size=count, p=self.fractions)
        points = rng.standard_normal((count, self.means.shape[1]))
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[chosen == index] = mean + points[chosen == index] @ root.T
        return points

    def log_ratio(self, points: np.ndarray) -> np.ndarray:
        """The logarithm of this density over the standard normal's: minus that of the weight."""
        total = np.full(len(points), -np.inf)
        inverses = np.linalg.inv(self.roots)
        for fraction, mean, inverse in zip(self.fractions, self.means, inverses, strict=True):
            distances = np.square((points - mean) @ inverse.T).sum(axis=1)
            own = np.log(fraction) + np.log(inverse.diagonal()).sum() - distances / 2
            total = np.logaddexp(total, own)
        return total + np.square(points).sum(axis=1) / 2


@dataclass(frozen=True)
class Examples:
    """Failing starts, weighted so that they stand for all of them."""

    points: np.ndarray
    weights: np.ndarray  # their sum estimates the failure probability
    families: np.ndarray  # examples of one family are correlated, so they are held out together

    @classmethod
    def pooled(cls, parts: Sequence[Self], runs: Sequence[float]) -> Self:
        """Each part counts in proportion to the `runs` that it took."""
        weights = [part.weights * own / sum(runs) for part, own in zip(parts, runs, strict=True)]
        points, families = [part.points for part in parts], [part.families for part in parts]
        return cls(np.vstack(points), np.concatenate(weights), np.concatenate(families))

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(self.points[chosen], self.weights[chosen], self.families[chosen])

    def family_weights(self) -> np.ndarray:
        return np.bincount(np.unique(self.families, return_inverse=True)[1], self.weights)

    def effective_size(self) -> float:
        """How many independent examples of equal weight would tell as much."""
        weights = self.family_weights() / self.weights.sum()
        return float(1 / (weights @ weights))

    def thinned(self, rng: np.random.Generator) -> Self:
        """At most about `_MOST_EXAMPLES` of them. The heavy ones are all kept."""
        if len(self.weights) <= _MOST_EXAMPLES:
            return self
        chances = np.minimum(_MOST_EXAMPLES * self.weights / self.weights.sum(), 1)
        kept = rng.random(len(chances)) < chances
        return replace(self[kept], weights=self.weights[kept] / chances[kept])


@dataclass(frozen=True)
class Proposal:
    mixture: Mixture
    relative_variance: float  # of one run's weighted outcome, as held-out failures predict it


def fit_proposal(
    examples: Examples, rng: np.random.Generator, guesses: Sequence[Mixture] = ()
) -> Proposal:
    """`guesses` were made without the examples, and are blended in where they help."""
    examples = examples.thinned(rng)
    folds = _folds(examples)
    held_out = np.empty((len(folds), _CANDIDATES + len(guesses)))
    for fold in np.unique(folds):
        points, others = examples.points[folds == fold], examples[folds != fold]
        # A single family leaves nothing to fit, so only the guesses can do better than no fit.
        unfitted = [Mixture.centred(np.ones(points.shape[1]))] * _CANDIDATES
        fitted = [*(_candidates(others, rng) if len(others.points) else unfitted), *guesses]
        held_out[folds == fold] = np.column_stack([each.log_ratio(points) for each in fitted])
    fractions = _least_variance_blend(held_out, examples.weights)
    weights = np.exp(-logsumexp(held_out, b=fractions, axis=1))
    fitted = [*_candidates(examples, rng), *guesses]
    used = [(m, f) for m, f in zip(fitted, fractions, strict=True) if f]
    variance = examples.weights @ weights / examples.weights.sum() ** 2 - 1
    return Proposal(Mixture.blend(*zip(*used, strict=True)), max(variance, 0.1))


def around(points: np.ndarray, rng: np.random.Generator) -> Mixture:
    """A wide mixture around the clusters of `points`, each of which gets the same fraction."""
    examples = Examples(points, np.ones(len(points)), np.arange(len(points)))
    shifted, _ = _clustered(examples, _CLUSTER_COUNTS[-2], rng)
    return replace(shifted, fractions=np.full(len(shifted.means), 1 / len(shifted.means)))


def beside(points: np.ndarray, rng: np.random.Generator) -> list[Mixture]:
    """Mixtures of the shape of `points`, some of which reach well beyond them."""
    if len(points) < _FOLDS * points.shape[1]:
        return []
    examples = Examples(points, np.ones(len(points)), np.arange(len(points))).thinned(rng)
    shaped = [_clustered(examples, count, rng)[1] for count in _CLUSTER_COUNTS[::3]]
    return [replace(each, roots=width * each.roots) for each in shaped for width in (1, 1.5)]


def _folds(examples: Examples) -> np.ndarray:
    """Families are dealt out from the heaviest down, so that the folds weigh about the same."""
    ranks = np.argsort(np.argsort(-examples.family_weights()))
    return ranks[np.unique(examples.families, return_inverse=True)[1]] % _FOLDS


def _candidates(examples: Examples, rng: np.random.Generator) -> list[Mixture]:
    """The first is the standard normal. The next two widen it, for failures on all sides."""
    squares = np.maximum(np.average(examples.points**2, axis=0, weights=examples.weights), 1)
    deviations = np.sqrt([np.ones_like(squares), np.full_like(squares, squares.mean()), squares])
    clustered = [each for count in _CLUSTER_COUNTS for each in _clustered(examples, count, rng)]
    return [*map(Mixture.centred, deviations), *clustered]


def _clustered(examples: Examples, count: int, rng: np.random.Generator) -> list[Mixture]:
    """Two mixtures with a Gaussian on each cluster: of unit variance, and of its own shape."""
    from sklearn.cluster import KMeans

    points, size = examples.points, examples.points.shape[1]
    # The root lets light examples, which may be all that is known of a region, form a cluster.
    means = KMeans(min(count, len(points)), n_init=1, max_iter=20, random_state=rng.integers(2**31))
    with warnings.catch_warnings(action="ignore"):  # of repeated points, which chains have
        labels = means.fit_predict(points, sample_weight=np.sqrt(examples.weights))
    clusters = [examples[labels == label] for label in np.unique(labels)]
    centres = np.array([np.average(c.points, axis=0, weights=c.weights) for c in clusters])
    offsets = points - centres[np.unique(labels, return_inverse=True)[1]]
    typical = np.diag(np.average(offsets**2, axis=0, weights=examples.weights) + 1e-10)
    shapes = [_covariance(c, centre, typical) for c, centre in zip(clusters, centres, strict=True)]
    fractions = np.array([cluster.weights.sum() for cluster in clusters]) ** 0.75
    fractions /= fractions.sum()
    units = np.tile(np.eye(size), (len(clusters), 1, 1))
    return [Mixture(fractions, centres, roots) for roots in (units, np.linalg.cholesky(shapes))]


def _covariance(cluster: Examples, centre: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Shrunk toward `typical` where examples are few, and widened: too narrow is worse."""
    weights, size = cluster.weights / cluster.weights.sum(), len(centre)
    own = (weights * (cluster.points - centre).T) @ (cluster.points - centre)
    effective = 1 / (weights @ weights)
    trust = effective / (effective + 2 * size)
    return (trust * own + (1 - trust) * typical) * (1 + 1.2 / np.sqrt(size))


def _least_variance_blend(log_ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The fractions of the candidates that minimise the estimate's second moment.

    The problem is convex (He and Owen, 2014), and multiplicative updates solve it.
    """
    ratios = np.exp(log_ratios.clip(-100, 100))
    ordinary = _ORDINARY_FRACTION * np.eye(ratios.shape[1])[0]
    free = np.full(len(ordinary), 1 / len(ordinary))
    for _ in range(100):
        blended = ratios @ (ordinary + (1 - _ORDINARY_FRACTION) * free)
        free *= np.sqrt((weights / blended**2) @ ratios)
        free /= free.sum()
    free[free < _LEAST_FRACTION] = 0
    return ordinary + (1 - _ORDINARY_FRACTION) * free / free.sum()
