"""Algorithm 2: the rounds of ADMM. Pure: the operators do all the I/O."""

import time
from typing import Literal

import numpy as np
from pydantic import BaseModel

from gridlane_coordinator.acceleration import Exchange
from gridlane_coordinator.steering import (
    LEAST_LOAD_MW,
    LEAST_PRICE,
    OPENING_PRICE,
    Grid,
    Plan,
    first_penalty,
    next_plan,
)
from gridlane_shared.operator import Operator
from gridlane_shared.wire import Floats, Interface, RoundRequest, RunOptions, Series

Outcome = Literal["converged", "stalled", "out_of_rounds"]

LOAD_SHARE = 1e-3  # default tolerance, of the largest station load rounded down to a power of ten
PRICE_SHARE = 3e-4  # how far the price may still move, at the default tolerance
COST_SHARE = 1e-4  # how far the two operators may then differ on the value of the charging load
ACCURACY_SHARE = 0.1  # of the tolerance: how closely the operators solve a final round
RESIDUAL_SHARE = 0.01  # of the residual: and an earlier one


class RoundRecord(BaseModel):
    round: int
    primal_residual_mw: float  # (80)
    dual_residual_mw: float  # (81)
    price_change_per_mwh: float  # of the multiplier, or between the two operators' prices
    tolerance_mw: float
    tso_seconds: float
    dso_seconds: float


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
        anchor, penalty = drawn, penalty if one_round else first_penalty(options, drawn)
    planned, dso_seconds = ask(dso, drawn)  # (78)
    exchange = Exchange(price, penalty, drawn, tso_price, planned, planned - anchor)

    tolerance_mw, error = _judge(options, exchange)
    record = RoundRecord(
        round=number,
        primal_residual_mw=np.abs(exchange.primal_mw).max(initial=0),
        dual_residual_mw=np.abs(exchange.dual_mw).max(initial=0),
        price_change_per_mwh=np.abs(penalty * [exchange.primal_mw, exchange.dual_mw]).max(initial=0),
        tolerance_mw=tolerance_mw,
        tso_seconds=tso_seconds,
        dso_seconds=dso_seconds,
    )
    outcome: Outcome | None = None
    if final and error <= 1:
        outcome = "converged"
    elif plan.exhausted:
        outcome = "stalled"
    elif one_round or number >= options.max_rounds:
        outcome = "out_of_rounds"
    else:
        plan = next_plan(plan, options, number, exchange, error)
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
        prices_per_mwh=face.to_series(exchange.dso_price),  # (79)
        plan=plan,
    )


def _array(face: Interface, grid: Grid) -> Floats:
    return np.array(grid, dtype=float).reshape(len(face.stations), len(face.periods))


def _judge(options: RunOptions, exchange: Exchange) -> tuple[float, float]:
    """Step 5: the load tolerance, and the worst of the stopping tests as a multiple of what it allows."""
    drawn, price = exchange.drawn_mw, np.abs(exchange.dso_price)
    default_mw = LOAD_SHARE * 10.0 ** np.floor(np.log10(drawn.max(initial=LEAST_LOAD_MW)))
    tolerance_mw = options.tolerance_mw or float(default_mw)
    primal, price_scale = exchange.primal_mw, max(price.sum() / max(price.size, 1), LEAST_PRICE)
    residual_mw = np.maximum(np.abs(primal), np.abs(exchange.dual_mw))
    value = max((price * drawn).sum(), price_scale * LEAST_LOAD_MW)
    errors = (
        residual_mw.max(initial=0) / default_mw,  # (80), (81)
        (exchange.penalty * residual_mw / np.maximum(price, price_scale)).max(initial=0) / PRICE_SHARE,
        abs((exchange.dso_price * primal).sum()) / value / COST_SHARE,
    )
    return tolerance_mw, float(max(errors) * default_mw / tolerance_mw)
