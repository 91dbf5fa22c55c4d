"""What makes ADMM quick, from loads and multipliers alone: extrapolation, and a penalty that tunes itself."""

from typing import NamedTuple

import numpy as np

from gridlane_shared.wire import Floats

FROZEN_WEIGHT = 0.5  # of the mismatch between the frozen and the live terms of `published`
RIDGE = 1e-3  # an extrapolation goes at most about 1 / (2 √RIDGE) past steps
OWN_RATE, COMMON_RATE = 0.5, 0.15  # powers of the residuals' ratio: for each station and period, and for all
MINOR_SHARE = 0.1  # residuals below this share of the largest leave their own penalty alone
LARGEST_FACTOR = 7.0  # on a penalty in one round


class Exchange(NamedTuple):
    """One round, each [station, period]. It shows one point of each operator's response to price."""

    multiplier: Floats  # ρ, as sent
    drawn_mw: Floats  # x
    tso_price: Floats  # at which drivers draw x
    planned_mw: Floats  # z
    dso_price: Floats  # at which the feeder plans z: the new multiplier of (79)


def extrapolate(past: list[Exchange], penalty: Floats) -> tuple[Floats, Floats]:
    """The next z and ρ: where the two responses come closest, if each is linear through its past points.

    This is Anderson acceleration with one set of weights for each operator. The points do not depend on the
    penalty that they were found with, so they stay valid when it changes.
    """
    multiplier, x, tso_price, z, dso_price = np.array(past).reshape(len(past), 5, -1).transpose(1, 0, 2)
    root, none = np.sqrt(penalty).ravel(), np.zeros_like(x)
    tso = np.hstack([x * root, tso_price / root, FROZEN_WEIGHT * (tso_price - multiplier) / root, none])
    dso = np.hstack([z * root, dso_price / root, none, FROZEN_WEIGHT * (x - z) * root])
    steps, mismatch = np.vstack([tso[:-1] - tso[-1], dso[-1] - dso[:-1]]), tso[-1] - dso[-1]
    gram = steps @ steps.T
    gram += np.diag(1e-8 * gram.diagonal() + RIDGE * (mismatch @ mismatch) + np.finfo(float).tiny)
    weights = np.linalg.solve(gram, -steps @ mismatch)[len(past) - 1 :]
    planned, price = ((v[-1] + weights @ (v[:-1] - v[-1])).reshape(penalty.shape) for v in (z, dso_price))
    return planned, price


def rebalance(penalty: Floats, primal_mw: Floats, dual_mw: Floats) -> Floats:
    """Raise the penalty where the loads disagree, and lower it where they agree but keep moving."""
    primal, dual = (np.sqrt(penalty) * np.abs(residual) for residual in (primal_mw, dual_mw))
    minor = MINOR_SHARE * max(primal.max(), dual.max())
    if minor == 0:
        return penalty
    own = np.log((primal + minor) / (dual + minor))
    common = np.log((np.linalg.norm(primal) + 1e-6 * minor) / (np.linalg.norm(dual) + 1e-6 * minor))
    most = np.log(LARGEST_FACTOR)
    return penalty * np.exp(np.clip(OWN_RATE * own + COMMON_RATE * common, -most, most))


def residual_norm(penalty: Floats, primal_mw: Floats, dual_mw: Floats) -> float:
    """The measure that no plain round of a convex problem can raise."""
    return float(np.sqrt((penalty * (primal_mw**2 + dual_mw**2)).sum()))
