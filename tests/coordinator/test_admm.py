"""The loop against operators whose responses are straight lines, so that the meeting point is arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridlane_coordinator import admm
from gridlane_shared.wire import Interface, RoundReply, RunOptions

FACE = Interface(stations=["a", "b", "c"], periods=["1", "2"], period_hours=1)


class Line:
    """price = intercept + slope * load. `side` is +1 for the buyer, and -1 for the seller."""

    def __init__(self, intercept, slope, side):
        self.intercept, self.slope, self.side = intercept, slope, side

    def solve_round(self, number, request):
        price, other, b = map(FACE.to_array, (request.multipliers, request.other_loads_mw, request.penalty))
        load = (price - self.side * b * other - self.intercept) / (self.slope - self.side * b)
        return RoundReply(loads_mw=FACE.to_series(load))


def market(money, mw):
    rng = np.random.default_rng(0)
    buyer = Line(500 * money, -rng.uniform(100, 900, (3, 2)) * money / mw, 1)
    seller = Line(rng.uniform(100, 200, (3, 2)) * money, rng.uniform(1, 50, (3, 2)) * money / mw, -1)
    load = (buyer.intercept - seller.intercept) / (seller.slope - buyer.slope)
    return buyer, seller, load, seller.intercept + seller.slope * load


def run(tso, dso, keep=lambda state: state, **options):
    state = admm.start(FACE, RunOptions(**options))
    while state.outcome is None:
        state = keep(admm.advance(state, tso, dso))
    return state


@pytest.mark.parametrize("money", [0.1, 1, 150, 25_000])
@pytest.mark.parametrize("mw", [0.005, 1, 300])
def test_no_penalty_needs_tuning_whatever_the_currency_and_the_size(money, mw):
    tso, dso, load, price = market(money, mw)
    state = run(tso, dso, max_rounds=40)
    assert state.outcome == "converged"
    assert_allclose(FACE.to_array(state.tso_loads_mw), load, atol=3e-3 * load.max())
    assert_allclose(FACE.to_array(state.prices_per_mwh), price, rtol=1e-3)


def test_plain_admm_reaches_the_same_point_in_more_rounds():
    tso, dso, load, _ = market(1, 1)
    plain = run(tso, dso, method="plain", penalty=50)
    assert plain.outcome == "converged" and len(plain.history) > len(run(tso, dso).history)
    assert_allclose(FACE.to_array(plain.tso_loads_mw), load, atol=5e-3)


def test_a_huge_penalty_does_not_pass_for_agreement():
    """The loads agree and hardly move from the first round on, so (80) and (81) alone would stop there."""
    state = run(*market(1, 1)[:2], method="plain", penalty=1e7, max_rounds=20)
    assert max(state.history[-1].primal_residual_mw, state.history[-1].dual_residual_mw) < 1e-4
    assert state.outcome == "out_of_rounds"


def test_a_run_resumed_from_json_every_round_is_the_same_run():
    tso, dso, *_ = market(1, 1)
    resumed = run(tso, dso, keep=lambda state: admm.State.model_validate_json(state.model_dump_json()))
    assert resumed.prices_per_mwh == run(tso, dso).prices_per_mwh


def test_operators_that_can_never_agree_stall():
    class Contrary:
        """Draws 1 MW if the feeder plans for more than 1.5 MW, and else 2."""

        def solve_round(self, number, request):
            planned = FACE.to_array(request.other_loads_mw)
            return RoundReply(loads_mw=FACE.to_series(np.where(planned > 1.5, 1.0, 2.0)))

    assert run(Contrary(), market(1, 1)[1]).outcome == "stalled"
