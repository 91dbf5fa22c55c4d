"""Algorithm 2: the rounds of ADMM. Pure: the operators do all the I/O."""

import time
from typing import Literal

import numpy as np
from pydantic import BaseModel

from gridlane_shared.operator import Operator
from gridlane_shared.wire import Interface, RoundRequest, RunOptions, Series

Outcome = Literal["converged", "stalled", "out_of_rounds"]


class RoundRecord(BaseModel):
    round: int
    primal_residual_mw: float
    dual_residual_mw: float
    price_change_per_mwh: float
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


def start(interface: Interface, options: RunOptions) -> State:
    zeros = interface.to_series(np.zeros((len(interface.stations), len(interface.periods))))
    return State(
        interface=interface, options=options, tso_loads_mw=zeros, dso_loads_mw=zeros, prices_per_mwh=zeros
    )


def advance(state: State, tso: Operator, dso: Operator) -> State:
    """Run one round. `state` is left as it was, so a failed round can be tried again."""
    face, number = state.interface, len(state.history) + 1
    price, old = face.to_array(state.prices_per_mwh), face.to_array(state.dso_loads_mw)
    penalty = np.full_like(price, state.options.penalty or 50.0)
    common = {"multipliers": state.prices_per_mwh, "penalty": face.to_series(penalty)}
    began = time.perf_counter()
    drawn = tso.solve_round(number, RoundRequest(other_loads_mw=state.dso_loads_mw, **common)).loads_mw
    middle = time.perf_counter()
    planned = dso.solve_round(number, RoundRequest(other_loads_mw=drawn, **common)).loads_mw
    mismatch = face.to_array(drawn) - face.to_array(planned)
    record = RoundRecord(
        round=number,
        primal_residual_mw=np.abs(mismatch).max(initial=0),
        dual_residual_mw=np.abs(face.to_array(planned) - old).max(initial=0),
        price_change_per_mwh=np.abs(penalty * mismatch).max(initial=0),
        tolerance_mw=state.options.tolerance_mw or 1e-3,
        tso_seconds=middle - began,
        dso_seconds=time.perf_counter() - middle,
    )
    outcome = "out_of_rounds" if number >= state.options.max_rounds else None
    worst = max(record.primal_residual_mw, record.dual_residual_mw)
    if not state.options.coordinated or worst <= record.tolerance_mw:
        outcome = "converged"
    update = {"tso_loads_mw": drawn, "dso_loads_mw": planned, "history": [*state.history, record]}
    prices = face.to_series(price + penalty * mismatch)
    return state.model_copy(update={**update, "prices_per_mwh": prices, "outcome": outcome})
