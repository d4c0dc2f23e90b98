"""Turns a box in which few runs failed into the smooth shape of a safe pocket.

The risk is taken to be none inside the pocket and one rate outside it. A shape's score is the
log-odds that a point is outside: a soft maximum of faces, each of them linear or quadratic.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import expit

from harness.methods.learning.calibration import loss
from harness.methods.learning.optimisers import Adam
from harness.methods.learning.pocket_scan import Box

FOLDS = 5  # of the runs. For each kind of shape, each fold is hidden from one member

_STEPS, _LEARNING_RATE = 150, 0.25
_FAILING_PER_STEP, _PASSING_PER_STEP = 64, 192
_FIRST_SLOPE = 10.0  # of a face, in log-odds for each standard deviation
_SLOPE_PRICE = 0.001  # in log-likelihood, for each squared weight
_ABSENT = -50.0  # the score of a face that a kind of shape does not have
_MOST_CUT_CORNERS = 3  # variables among which a polytope starts with diagonal faces too
_TEMPERATURE = 2.0  # in log-likelihood: kinds that are this near the best still count


@dataclass(frozen=True, eq=False)
class PocketShape:
    """A box, a polytope and an ellipsoid, weighted by how well each predicts unseen runs."""

    variables: np.ndarray  # those that bound it
    centre: np.ndarray
    weights: np.ndarray  # (kinds, FOLDS, faces, features)
    trust: np.ndarray  # (kinds,), with a sum of one

    @classmethod
    def fit(
        cls,
        box: Box,
        points: np.ndarray,
        failed: np.ndarray,
        rates: np.ndarray,
        rng: np.random.Generator,
    ) -> "PocketShape":
        """`rates` (n,) is the risk that each run would have if it were outside this pocket."""
        variables = np.flatnonzero(box.directions.any(axis=0))
        inside = points[box.contains(points)][:, variables]
        centre = inside.mean(axis=0)
        first, free = _first_weights(box, variables, inside)
        features = _features(points[:, variables] - centre)
        weights = _trained(np.repeat(first[:, None], FOLDS, 1), free, features, failed, rates, rng)
        losses = np.array([loss(rates * expit(s), failed) for s in _held_out(weights, features)])
        trust = np.exp((losses.min() - losses) / _TEMPERATURE)
        return cls(variables, centre, weights, trust / trust.sum())

    def score(self, points: np.ndarray) -> np.ndarray:
        features = _features(points[:, self.variables] - self.centre)
        return np.asarray(self.trust @ _forward(self.weights, features)[0].mean(axis=1))

    def held_out_score(self, points: np.ndarray) -> np.ndarray:
        """Of the runs that it was fitted to, each by the members that never saw it."""
        features = _features(points[:, self.variables] - self.centre)
        return np.asarray(self.trust @ _held_out(self.weights, features))


def _features(offsets: np.ndarray) -> np.ndarray:
    """One, the offsets from the centre, and their products."""
    rows, columns = np.triu_indices(offsets.shape[1])
    products = offsets[:, rows] * offsets[:, columns]
    return np.column_stack([np.ones(len(offsets)), offsets, products]).astype(np.float32)


def _forward(weights: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scores (..., n), and each face's part in them (..., faces, n)."""
    faces = weights @ features.T
    top = faces.max(axis=-2, keepdims=True)
    parts = np.exp(np.maximum(faces - top, -30))
    total = parts.sum(axis=-2, keepdims=True)
    return (top + np.log(total))[..., 0, :], parts / total


def _held_out(weights: np.ndarray, features: np.ndarray) -> np.ndarray:
    scores = np.empty((len(weights), len(features)))
    for fold in range(FOLDS):
        scores[:, fold::FOLDS] = _forward(weights[:, fold], features[fold::FOLDS])[0]
    return scores


def _first_weights(
    box: Box, variables: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each kind's weights where it about fills the box, and which of them training may change."""
    count, centre = len(variables), inside.mean(axis=0)
    normals = np.vstack([box.directions, -box.directions])[:, variables]
    normals = normals[np.isfinite(np.r_[box.high, box.low])]
    sides = len(normals)
    if count <= _MOST_CUT_CORNERS:
        sums = [a + b for a, b in combinations(normals, 2) if abs(a @ b) < 0.1]
        normals = np.vstack([normals, *(each / np.linalg.norm(each) for each in sums)])
    reach = ((inside - centre) @ normals.T).max(axis=0)
    rows, columns = np.triu_indices(count)
    weights = np.zeros((3, len(normals), 1 + count + len(rows)), dtype=np.float32)
    weights[..., 0], linear = _ABSENT, slice(1 + count)
    of_box, of_polytope, of_ellipsoid = weights
    of_polytope[:, linear] = _FIRST_SLOPE * np.column_stack([-reach, normals])
    of_box[:sides] = of_polytope[:sides]
    # A uniform ellipsoid ends where the squared Mahalanobis distance is its dimensions plus two.
    precision = np.linalg.inv(np.cov(inside.T, bias=True) + 1e-3 * np.eye(count)) / (count + 2)
    of_ellipsoid[0, 0] = -_FIRST_SLOPE / 2
    of_ellipsoid[0, 1 + count :] = (
        _FIRST_SLOPE / 2 * (precision * (2 - np.eye(count)))[rows, columns]
    )

    free = np.zeros(weights.shape, dtype=bool)
    free[0, :sides] = of_box[:sides] != 0
    free[1, :, linear] = free[2, 0] = True
    return weights, free[:, None]


def _trained(
    weights: np.ndarray,
    free: np.ndarray,
    features: np.ndarray,
    failed: np.ndarray,
    rates: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Maximise the likelihood. Failures are few and tell most, so batches hold extra ones."""
    optimiser, folds = Adam(weights), np.arange(FOLDS)[:, None]
    groups = np.flatnonzero(failed), np.flatnonzero(~failed)
    sizes = _FAILING_PER_STEP, _PASSING_PER_STEP
    stands_for = np.repeat([len(g) / size for g, size in zip(groups, sizes, strict=True)], sizes)
    for done in (np.arange(_STEPS) + 0.5) / _STEPS:
        batch = np.concatenate([rng.choice(g, size) for g, size in zip(groups, sizes, strict=True)])
        scores, parts = _forward(weights, features[batch])
        outside = expit(scores)
        risks = rates[batch] * outside
        by_score = (1 - outside) * np.where(failed[batch], -1, risks / (1 - risks))
        by_score *= stands_for * (batch % FOLDS != folds)
        gradient = (parts * by_score[..., None, :].astype(np.float32)) @ features[batch]
        gradient[..., 1:] += 2 * _SLOPE_PRICE * weights[..., 1:]
        weights -= np.float32(_LEARNING_RATE * (1 - done)) * optimiser.direction(gradient * free)
    return weights
