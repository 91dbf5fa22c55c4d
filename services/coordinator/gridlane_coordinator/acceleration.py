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
    penalty: Floats  # b, as sent to the DSO
    drawn_mw: Floats  # x
    tso_price: Floats  # at which drivers draw x
    planned_mw: Floats  # z
    dual_mw: Floats  # (81): how far z is from the one sent to the TSO

    @property
    def primal_mw(self) -> Floats:
        """(80)."""
        return self.drawn_mw - self.planned_mw

    @property
    def dso_price(self) -> Floats:
        """At which the feeder plans z: the new multiplier of (79)."""
        return self.multiplier + self.penalty * self.primal_mw


def extrapolate(past: list[Exchange], penalty: Floats) -> tuple[Floats, Floats]:
    """The next z and ρ: where the two responses come closest, if each is linear through its past points.

    This is Anderson acceleration with one set of weights for each operator. The points do not depend on the
    penalty that they were found with, so they stay valid when it changes.
    """
    points = np.array([(e.multiplier, e.drawn_mw, e.tso_price, e.planned_mw, e.dso_price) for e in past])
    multiplier, x, tso_price, z, dso_price = points.reshape(len(past), 5, -1).transpose(1, 0, 2)
    root, none = np.sqrt(penalty).ravel(), np.zeros_like(x)
    tso = np.hstack([x * root, tso_price / root, FROZEN_WEIGHT * (tso_price - multiplier) / root, none])
    dso = np.hstack([z * root, dso_price / root, none, FROZEN_WEIGHT * (x - z) * root])
    steps, mismatch = np.vstack([tso[:-1] - tso[-1], dso[-1] - dso[:-1]]), tso[-1] - dso[-1]
    gram = steps @ steps.T
    gram += np.diag(1e-8 * gram.diagonal() + RIDGE * (mismatch @ mismatch) + np.finfo(float).tiny)
    weights = np.linalg.solve(gram, -steps @ mismatch)[len(past) - 1 :]
    planned, price = ((v[-1] + weights @ (v[:-1] - v[-1])).reshape(penalty.shape) for v in (z, dso_price))
    return planned, price


def steps_ahead(exchange: Exchange, planned_mw: Floats, multiplier: Floats) -> float:
    """How far a point lies beyond the round's own result, along the round's step and in such steps."""
    along = exchange.penalty * exchange.dual_mw * (planned_mw - exchange.planned_mw)
    along += exchange.primal_mw * (multiplier - exchange.dso_price)
    length = residual_norm(exchange.penalty, exchange.primal_mw, exchange.dual_mw)
    return float(along.sum()) / length**2 if length else 0.0


def rebalance(exchange: Exchange) -> Floats:
    """Raise the penalty where the loads disagree, and lower it where they agree but keep moving."""
    penalty = exchange.penalty
    primal, dual = (
        np.sqrt(penalty) * np.abs(residual) for residual in (exchange.primal_mw, exchange.dual_mw)
    )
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
