"""What to ask the operators next. Plain ADMM goes on from the DSO's point; acceleration moves it."""

import numpy as np
from pydantic import BaseModel

from gridlane_coordinator.acceleration import Exchange, extrapolate, rebalance, residual_norm, steps_ahead
from gridlane_shared.wire import Floats, RunOptions

Grid = list[list[float]]  # [station, period]

OPENING_PRICE = 150.0  # per MWh. Only a start: in another currency it costs some rounds
LEAST_LOAD_MW, LEAST_PRICE = 1e-3, 1.0  # scales are taken no smaller
PENALTY_SHARE = 0.3  # of price / load: between the drivers' steep demand curve and the feeder's flat supply
PENALTY_RANGE = (5e-4, 1e4)  # times that
SETBACK = 1.5  # an extrapolation that raises the residual by this factor is undone
TUNING_ROUNDS = 15  # after these the penalty's changes begin to fade: in a slow run they mostly swing
EAGER_ROUNDS = 50  # after these they fade as 1 / round², and no setback is allowed, as convergence needs
LEAST_MEMORY, MOST_MEMORY = 4, 12  # rounds to extrapolate from. Few suit the kinks; a slow run gets more
BACKWARD, MOST_STRIDE = -0.5, 30.0  # in plain steps
# `published` is no convex program and may circle. After this many rounds without a tenth off the least error,
# a rescue runs plain rounds at these times the usual penalty.
STALL_ROUNDS, RESCUES = 45, (8.0, 64.0, 2.0)


class Plan(BaseModel):
    """The next round's request, and what the acceleration remembers."""

    multiplier: Grid
    planned_mw: Grid
    penalty: Grid
    accuracy_mw: float = 1.0
    final: bool = False
    past: list[list[Grid]] = []  # of Exchange
    norm_before: float | None = None  # set when the request is an extrapolation that may be undone
    stride: float = 0.0  # plain steps to add when an extrapolation leads backward
    least_error: float | None = None  # in tolerances
    least_error_round: int = 0
    rescues: int = 0  # begun so far
    stalled_at: float | None = None  # the error that a rescue must halve before extrapolation resumes

    @property
    def exhausted(self) -> bool:
        return self.rescues > len(RESCUES)


def first_penalty(options: RunOptions, drawn_mw: Floats) -> Floats:
    if options.penalty is not None:
        return np.full_like(drawn_mw, options.penalty)
    own_mw = drawn_mw if options.method == "accelerated" else np.full_like(drawn_mw, drawn_mw.mean())
    return PENALTY_SHARE * OPENING_PRICE / (0.5 * (np.abs(own_mw) + _load_scale(drawn_mw)))


def next_plan(last: Plan, options: RunOptions, number: int, exchange: Exchange, error: float) -> Plan:
    """After round `number`, whose worst stopping test stood at `error` times its limit."""
    plan = last.model_copy(update={"norm_before": None})
    _aim(plan, exchange.planned_mw, exchange.dso_price, exchange.penalty)
    if options.method == "plain":
        return plan
    if plan.least_error is None or error < 0.9 * plan.least_error:
        plan.least_error, plan.least_error_round = error, number
    if plan.stalled_at and error < 0.5 * plan.stalled_at:
        plan.stalled_at = None
    norm = residual_norm(exchange.penalty, exchange.primal_mw, exchange.dual_mw)
    if options.formulation == "published" and number - plan.least_error_round >= STALL_ROUNDS:
        _rescue(plan, options, exchange)
    elif last.norm_before and norm > last.norm_before * (SETBACK if number < EAGER_ROUNDS else 1.0):
        plan.past = plan.past[-1:]
        before = Exchange(*np.array(plan.past[0]))
        _aim(plan, before.planned_mw, before.dso_price, exchange.penalty)
    elif not plan.stalled_at:
        _accelerate(plan, options, number, exchange)
    return plan


def _aim(plan: Plan, planned_mw: Floats, multiplier: Floats, penalty: Floats) -> None:
    plan.planned_mw, plan.multiplier, plan.penalty = (
        planned_mw.tolist(),
        multiplier.tolist(),
        penalty.tolist(),
    )


def _load_scale(drawn_mw: Floats) -> float:
    return max(float(drawn_mw.mean()), LEAST_LOAD_MW)


def _usual_penalty(exchange: Exchange) -> float:
    price = max(float(np.abs(exchange.dso_price).mean()), LEAST_PRICE)
    return PENALTY_SHARE * price / _load_scale(exchange.drawn_mw)


def _rescue(plan: Plan, options: RunOptions, exchange: Exchange) -> None:
    if options.penalty is None and plan.rescues < len(RESCUES):
        plan.penalty = np.full_like(
            exchange.penalty, RESCUES[plan.rescues] * _usual_penalty(exchange)
        ).tolist()
    plan.past, plan.stalled_at, plan.least_error, plan.rescues = [], plan.least_error, None, plan.rescues + 1


def _accelerate(plan: Plan, options: RunOptions, number: int, exchange: Exchange) -> None:
    memory = min(max(number // 8, LEAST_MEMORY), MOST_MEMORY)
    plan.past = [*plan.past, np.array(exchange).tolist()][-memory:]
    if len(plan.past) < 2:
        return
    penalty = exchange.penalty
    if options.penalty is None and not plan.rescues:
        least, most = (_usual_penalty(exchange) * factor for factor in PENALTY_RANGE)
        tuned = np.clip(rebalance(exchange), least, most)
        fading = min(TUNING_ROUNDS / number, 1.0) * min(EAGER_ROUNDS / number, 1.0)
        penalty = penalty * (tuned / penalty) ** fading
    planned, price = extrapolate([Exchange(*np.array(entry)) for entry in plan.past], penalty)
    # The solution of a convex problem lies beyond the plain step. An extrapolation that leads back has found
    # a kink, or a fixed point of `published` that repels: leave it behind in ever longer strides.
    backward = steps_ahead(exchange, planned, price) < BACKWARD
    if backward:
        planned = exchange.planned_mw + plan.stride * exchange.dual_mw
        price = exchange.dso_price + plan.stride * exchange.penalty * exchange.primal_mw
    plan.stride = min(1.5 * plan.stride + 0.5, MOST_STRIDE) if backward else 0.0
    if not backward or (options.formulation == "welfare" and number >= EAGER_ROUNDS):
        longer = np.maximum(exchange.penalty / penalty, 1.0)  # a lower penalty lengthens the steps of z
        plan.norm_before = residual_norm(penalty, exchange.primal_mw, exchange.dual_mw * longer)
    _aim(plan, planned, price, penalty)
