"""Tests an optimum of the relaxed model against physics, and repairs it where it fails.

The relaxation can burn power in two ways that no feeder can: current above what (60) implies, and a battery
that charges while it discharges. The repair is the penalty convex-concave procedure: charge for both, solve
again, and move the tangent that measures excess current, until the AC power flow agrees and the cost rests.
"""

from typing import NamedTuple

import numpy as np

from gridlane_dso.feeder import Bools
from gridlane_dso.ledger import Ledger
from gridlane_dso.optimiser import Optimiser, Optimum, Step, Surcharge
from gridlane_dso.powerflow import PowerFlow
from gridlane_shared.errors import SolverError
from gridlane_shared.wire import Floats

MISMATCH_LIMIT = 1e-6  # p.u. of voltage, and the share of the feeder's power scale
SLACK_CONE = 1e-8  # burnt power, as a share of the same scale, that can explain a mismatch
GAP_SHARE = 1e-6  # of the cost scale: a repair that costs less has found the true optimum
SETTLED_SHARE = 1e-9  # of the cost scale: a repair ends when a solve gains less
FIRST_SURCHARGE = 0.01  # times the price scale
GROWTH = 4.0
MAX_SOLVES = 60


class Audit(NamedTuple):
    """An optimum of the model beside the AC power flow at its dispatch."""

    optimum: Optimum
    physical: Ledger
    mismatch: Floats  # [period]
    inexact: Bools  # [period]: the two disagree, and a cone of (60) is slack
    overlap_mw: Floats  # [battery, period], of charging and discharging

    @property
    def overlapping(self) -> Bools:
        return self.overlap_mw > MISMATCH_LIMIT * self.physical.penalties.power_mw

    @property
    def needs_repair(self) -> bool:
        return bool(self.inexact.any() or self.overlapping.any())


class Verdict(NamedTuple):
    relaxed: Audit
    final: Audit  # the same where no repair was needed
    gap: float  # what the final dispatch costs above the relaxation's lower bound
    gap_limit: float


class Auditor:
    def __init__(self, optimiser: Optimiser) -> None:
        self.optimiser, self.feeder, self.penalties = optimiser, optimiser.feeder, optimiser.penalties
        self.power_flow = PowerFlow(self.feeder)

    def judge(self, optimum: Optimum) -> Verdict:
        """A repair keeps the stations' loads: they are agreed with the other operator."""
        relaxed = self._audit(optimum)
        hours = self.feeder.case.period_hours * self.feeder.periods
        scale = self.penalties.price_per_mwh * self.penalties.power_mw * hours
        if not relaxed.needs_repair:
            return Verdict(relaxed, relaxed, 0.0, GAP_SHARE * scale)
        optimiser, step = self.optimiser.with_fixed_loads(), Step(optimum.dispatch.station_mw)
        lowest = optimiser.solve(step)
        bound = _total(
            Ledger(self.feeder, self.penalties, lowest.dispatch, lowest.flow, lowest.reserved_for_mw)
        )
        scale = max(scale, abs(bound))
        final = self._repair(optimiser, step, self._audit(lowest), bound, scale)
        return Verdict(relaxed, final, max(_total(final.physical) - bound, 0.0), GAP_SHARE * scale)

    def _audit(self, optimum: Optimum) -> Audit:
        feeder, model = self.feeder, optimum.flow
        dispatch, flow = self.power_flow.solve(optimum.dispatch)
        physical = Ledger(feeder, self.penalties, dispatch, flow, optimum.reserved_for_mw)
        power_mw = np.maximum(np.abs(flow.sent_mva).max(axis=0), self.penalties.power_mw)
        voltage = np.abs(physical.voltage_pu - np.sqrt(np.maximum(model.voltage_squared, 0))).max(axis=0)
        mismatch = np.maximum(voltage, np.abs(flow.sent_mva - model.sent_mva).max(axis=0) / power_mw)
        losses = feeder.impedance[:, None] * feeder.current_squared(model, np.arange(feeder.size))
        burnt = np.abs(model.sent_mva - model.received_mva - losses).sum(axis=0) / power_mw
        inexact = (mismatch > MISMATCH_LIMIT) & (burnt > SLACK_CONE)
        return Audit(
            optimum, physical, mismatch, inexact, np.minimum(dispatch.charge_mw, dispatch.discharge_mw)
        )

    def _repair(self, optimiser: Optimiser, step: Step, audit: Audit, bound: float, scale: float) -> Audit:
        """The cheapest physical optimum met on the way, or the last one if none was physical."""
        first = FIRST_SURCHARGE * self.penalties.price_per_mwh
        on_loss, on_charge, on_discharge = (
            np.zeros(self.feeder.periods),
            *np.zeros((2, *audit.overlap_mw.shape)),
        )
        best: Audit | None = None
        for _ in range(MAX_SOLVES):
            dispatch = audit.optimum.dispatch
            undecided = (on_charge == 0) & (on_discharge == 0)
            charging = np.where(undecided, dispatch.charge_mw > dispatch.discharge_mw, on_discharge > 0)
            for rate, raised in (
                (on_loss, audit.inexact),
                (on_discharge, audit.overlapping & charging),
                (on_charge, audit.overlapping & ~charging),
            ):
                rate[raised] = np.maximum(GROWTH * rate[raised], first)
            try:
                surcharge = Surcharge(audit.physical.flow, on_loss, on_charge, on_discharge)
                audit = self._audit(optimiser.solve(step, surcharge))
            except SolverError:  # the result's checks show how far the repair came
                break
            if not audit.needs_repair:
                gain = _total(best.physical) - _total(audit.physical) if best else np.inf
                best = audit if best is None or gain > -SETTLED_SHARE * scale else best
                if min(gain, _total(audit.physical) - bound) <= SETTLED_SHARE * scale:
                    break
        return best or audit


def _total(ledger: Ledger) -> float:
    return sum(ledger.costs.values())
