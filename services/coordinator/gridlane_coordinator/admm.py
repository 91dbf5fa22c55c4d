"""Algorithm 2: the rounds of ADMM. Pure: the operators do all the I/O."""

import time
from typing import Literal

import numpy as np
from pydantic import BaseModel

from gridlane_coordinator.acceleration import Exchange, extrapolate, rebalance, residual_norm
from gridlane_shared.operator import Operator
from gridlane_shared.wire import Floats, Interface, RoundRequest, RunOptions, Series

Outcome = Literal["converged", "stalled", "out_of_rounds"]
Grid = list[list[float]]  # [station, period]

OPENING_PRICE = 150.0  # per MWh. Only a start: in another currency it costs a few rounds
LEAST_LOAD_MW, LEAST_PRICE = 1e-3, 1.0  # scales are taken no smaller
LOAD_SHARE = 1e-3  # default tolerance, of the largest station load rounded down to a power of ten
PRICE_SHARE = 3e-4  # how far the price may still move, at the default tolerance
COST_SHARE = 1e-4  # of the value of the charging load: how far the two operators may differ on it
PENALTY_SHARE = 0.3  # of price / load: between the drivers' steep demand curve and the feeder's flat supply
PENALTY_RANGE = (3e-3, 1e4)  # times that
ACCURACY_SHARE, RESIDUAL_SHARE = (
    0.1,
    0.01,
)  # operators solve to these shares of the tolerance, or of the residual
SETBACK = 1.5  # an extrapolation that raises the residual by this factor is undone
EAGER_ROUNDS = 50  # after these the penalty's changes fade and no setback is allowed, as convergence needs
LEAST_MEMORY, MOST_MEMORY = 4, 12  # rounds to extrapolate from. Few suit the kinks; a slow run gets more
# `published` is no convex program, and extrapolation can circle a point that is no solution. After this many
# rounds without a tenth off the least error, a rescue runs plain rounds at these times the usual penalty.
STALL_ROUNDS, RESCUES = 45, (8.0, 64.0, 2.0)


class RoundRecord(BaseModel):
    round: int
    primal_residual_mw: float  # (80)
    dual_residual_mw: float  # (81)
    price_change_per_mwh: float  # of the multiplier, or between the two operators' prices
    tolerance_mw: float
    tso_seconds: float
    dso_seconds: float


class Plan(BaseModel):
    """The next round's request, and what the acceleration remembers."""

    multiplier: Grid
    planned_mw: Grid
    penalty: Grid
    accuracy_mw: float = 1.0
    final: bool = False
    past: list[list[Grid]] = []  # of Exchange
    norm_before: float | None = None  # set when the request is an extrapolation
    least_error: float | None = None  # in tolerances
    least_error_round: int = 0
    rescues: int = 0  # begun so far
    stalled_at: float | None = None  # the error that a rescue must halve before extrapolation resumes


class State(BaseModel):
    """The checkpoint: all that the next round needs, as JSON."""

    format_version: Literal[1] = 1
    interface: Interface
    options: RunOptions
    outcome: Outcome | None = None
    history: list[RoundRecord] = []
    tso_loads_mw: Series
    dso_loads_mw: Series
    prices_per_mwh: Series
    plan: Plan


def start(interface: Interface, options: RunOptions) -> State:
    """Step 1. The first round has no penalty, so it shows what drivers draw at the opening price."""
    zeros = np.zeros((len(interface.stations), len(interface.periods)))
    price = zeros + OPENING_PRICE * options.coordinated
    none = interface.to_series(zeros)
    plan = Plan(multiplier=price.tolist(), planned_mw=zeros.tolist(), penalty=zeros.tolist())
    return State(
        interface=interface,
        options=options,
        tso_loads_mw=none,
        dso_loads_mw=none,
        prices_per_mwh=none,
        plan=plan,
    )


def advance(state: State, tso: Operator, dso: Operator) -> State:
    """Steps 2 to 5, once. `state` is left as it was, so a failed round can be tried again."""
    face, options, plan, number = state.interface, state.options, state.plan, len(state.history) + 1
    price, anchor, penalty = (_array(face, grid) for grid in (plan.multiplier, plan.planned_mw, plan.penalty))
    one_round = not (options.coordinated and face.stations)
    final = plan.final or one_round or number >= options.max_rounds

    def ask(operator: Operator, other_mw: Floats) -> tuple[Floats, float]:
        request = RoundRequest(
            multipliers=face.to_series(price),
            other_loads_mw=face.to_series(other_mw),
            penalty=face.to_series(penalty),
            accuracy_mw=plan.accuracy_mw,
            final=final,
        )
        began = time.perf_counter()
        return face.to_array(operator.solve_round(number, request).loads_mw), time.perf_counter() - began

    drawn, tso_seconds = ask(tso, anchor)  # (77)
    tso_price = price + penalty * (drawn - anchor)
    if number == 1:
        anchor, penalty = drawn, penalty if one_round else _first_penalty(options, drawn)
    planned, dso_seconds = ask(dso, drawn)  # (78)
    exchange = Exchange(price, drawn, tso_price, planned, price + penalty * (drawn - planned))  # (79)

    primal, dual = drawn - planned, planned - anchor
    tolerance_mw, error = _judge(options, exchange, penalty, dual)
    record = RoundRecord(
        round=number,
        primal_residual_mw=np.abs(primal).max(initial=0),
        dual_residual_mw=np.abs(dual).max(initial=0),
        price_change_per_mwh=np.abs(penalty * [primal, dual]).max(initial=0),
        tolerance_mw=tolerance_mw,
        tso_seconds=tso_seconds,
        dso_seconds=dso_seconds,
    )
    outcome: Outcome | None = None
    if final and error <= 1:
        outcome = "converged"
    elif plan.rescues > len(RESCUES):
        outcome = "stalled"
    elif one_round or number >= options.max_rounds:
        outcome = "out_of_rounds"
    else:
        plan = _next_plan(state, exchange, penalty, dual, error)
        plan.final |= RESIDUAL_SHARE * error <= ACCURACY_SHARE or plan.rescues > 0
        residual_mw = max(record.primal_residual_mw, record.dual_residual_mw)
        plan.accuracy_mw = max(ACCURACY_SHARE * tolerance_mw, RESIDUAL_SHARE * residual_mw)
    return State(
        interface=face,
        options=options,
        outcome=outcome,
        history=[*state.history, record],
        tso_loads_mw=face.to_series(drawn),
        dso_loads_mw=face.to_series(planned),
        prices_per_mwh=face.to_series(exchange.dso_price),
        plan=plan,
    )


def _array(face: Interface, grid: Grid) -> Floats:
    return np.array(grid, dtype=float).reshape(len(face.stations), len(face.periods))


def _load_scale(drawn_mw: Floats) -> float:
    return max(float(drawn_mw.mean()), LEAST_LOAD_MW)


def _first_penalty(options: RunOptions, drawn_mw: Floats) -> Floats:
    if options.penalty is not None:
        return np.full_like(drawn_mw, options.penalty)
    own_mw = drawn_mw if options.method == "accelerated" else np.full_like(drawn_mw, drawn_mw.mean())
    return PENALTY_SHARE * OPENING_PRICE / (0.5 * (np.abs(own_mw) + _load_scale(drawn_mw)))


def _judge(options: RunOptions, exchange: Exchange, penalty: Floats, dual: Floats) -> tuple[float, float]:
    """Step 5: the load tolerance, and the worst of the stopping tests as a multiple of what it allows."""
    drawn, price = exchange.drawn_mw, np.abs(exchange.dso_price)
    default_mw = LOAD_SHARE * 10.0 ** np.floor(np.log10(drawn.max(initial=LEAST_LOAD_MW)))
    tolerance_mw = options.tolerance_mw or float(default_mw)
    primal, price_scale = drawn - exchange.planned_mw, max(price.sum() / max(price.size, 1), LEAST_PRICE)
    residual_mw = np.maximum(np.abs(primal), np.abs(dual))
    value = max((price * drawn).sum(), price_scale * LEAST_LOAD_MW)
    errors = (
        residual_mw.max(initial=0) / default_mw,  # (80), (81)
        (penalty * residual_mw / np.maximum(price, price_scale)).max(initial=0) / PRICE_SHARE,
        abs((exchange.dso_price * primal).sum()) / value / COST_SHARE,
    )
    return tolerance_mw, float(max(errors) * default_mw / tolerance_mw)


def _next_plan(state: State, exchange: Exchange, penalty: Floats, dual: Floats, error: float) -> Plan:
    """Plain ADMM goes on from the DSO's point. The accelerated method moves that point, and the penalty."""
    options, plan, number = state.options, state.plan.model_copy(), len(state.history) + 1
    planned, price, past = (
        exchange.planned_mw,
        exchange.dso_price,
        [Exchange(*np.array(e)) for e in plan.past],
    )
    primal, norm_before, plan.norm_before = exchange.drawn_mw - planned, plan.norm_before, None
    usual = PENALTY_SHARE * max(np.abs(price).mean(), LEAST_PRICE) / _load_scale(exchange.drawn_mw)
    tunes = options.penalty is None
    if plan.least_error is None or error < 0.9 * plan.least_error:
        plan.least_error, plan.least_error_round = error, number
    if plan.stalled_at and error < 0.5 * plan.stalled_at:
        plan.stalled_at = None
    stalls = options.formulation == "published" and number - plan.least_error_round >= STALL_ROUNDS
    setback = SETBACK if number < EAGER_ROUNDS else 1.0
    if options.method == "accelerated" and stalls:
        if tunes and plan.rescues < len(RESCUES):
            penalty = np.full_like(penalty, RESCUES[plan.rescues] * usual)
        past, plan.stalled_at, plan.least_error, plan.rescues = [], plan.least_error, None, plan.rescues + 1
    elif norm_before and residual_norm(penalty, primal, dual) > setback * norm_before:
        past = past[-1:]
        planned, price = past[0].planned_mw, past[0].dso_price
    elif options.method == "accelerated" and not plan.stalled_at:
        past, old = [*past, exchange][-min(max(number // 8, LEAST_MEMORY), MOST_MEMORY) :], penalty
        if tunes and number > 1 and not plan.rescues:
            tuned = np.clip(rebalance(penalty, primal, dual), *(usual * factor for factor in PENALTY_RANGE))
            penalty = penalty * (tuned / penalty) ** (min(EAGER_ROUNDS / number, 1.0) ** 2)
        if len(past) > 1:
            planned, price = extrapolate(past, penalty)
            plan.norm_before = residual_norm(penalty, primal, dual * np.maximum(old / penalty, 1.0))
    plan.multiplier, plan.planned_mw, plan.penalty = price.tolist(), planned.tolist(), penalty.tolist()
    plan.past = np.array(past).tolist()
    return plan
