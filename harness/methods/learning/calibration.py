"""From a network's scores to probabilities of failure."""

import numpy as np
from scipy.special import expit

from harness.safe_sets.risk_network import RiskCurve
from harness.utils.threads import one_blas_thread


@one_blas_thread()
def fit_curve(scores: np.ndarray, failed: np.ndarray) -> RiskCurve:
    """Fit a logistic curve with a floor, which keeps one stray failure from flattening it."""
    from scipy.optimize import minimize

    def curve(parameters: np.ndarray) -> RiskCurve:
        floor = expit(parameters[2]) - expit(-16.0)  # so that it can be zero, as a tiny ε needs
        return RiskCurve(
            float(parameters[0]), float(parameters[1]), float(floor), float(parameters[3])
        )

    def cost(parameters: np.ndarray) -> float:
        # The penalty keeps the curve from turning into a step when few runs separate cleanly.
        penalty = (parameters[0] - 0.7) ** 2 + parameters[1] ** 2 / 50 + (parameters[2] + 16) / 5
        penalty += parameters[3] ** 2
        return float(penalty + loss(curve(parameters)(scores), failed))

    bounds = [(0.02, None), (None, None), (-16.0, -1.0), (0, None)]
    fits = [
        minimize(cost, [0.7, 0.0, floor, 0.0], method="L-BFGS-B", bounds=bounds)
        for floor in (-16, -5)
    ]
    return curve(min(fits, key=lambda fit: fit.fun).x)


def calibrated_loss(scores: np.ndarray, failed: np.ndarray) -> float:
    """Minus the log-likelihood under the best curve, so that only the ranking is judged."""
    return loss(fit_curve(scores, failed)(scores), failed)


def loss(risks: np.ndarray, failed: np.ndarray) -> float:
    risks = risks.clip(1e-12, 1 - 1e-12)
    return float(-np.log(np.where(failed, risks, 1 - risks)).sum())
