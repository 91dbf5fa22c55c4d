"""The DSO's side of a run: the step (78), and the checked result."""

from gridlane_dso.case import PowerCase
from gridlane_dso.conic.backends import choose_backend
from gridlane_dso.feeder import Feeder
from gridlane_dso.model import Variant
from gridlane_dso.optimiser import Optimiser, Optimum, Step
from gridlane_dso.penalties import choose_penalties
from gridlane_dso.recovery import MISMATCH_LIMIT, Auditor, Verdict
from gridlane_dso.reporting import build_result, name_periods
from gridlane_shared.errors import SolverError
from gridlane_shared.operator import Pulse, never_cancelled
from gridlane_shared.results import Check, OperatorResult
from gridlane_shared.wire import Floats, RoundReply, RoundRequest, RunOptions

OPTIMALITY_LIMIT = 1e-6  # relative, on the optimality conditions of the cone program


class FeederSolver:
    """Every round is solved to full accuracy, whatever the request allows: a looser solve is no quicker."""

    def __init__(
        self,
        case: PowerCase,
        options: RunOptions,
        pulse: Pulse = never_cancelled,
        *,
        fixed_loads: bool = False,
    ) -> None:
        backend, feeder = choose_backend(options.solver), Feeder(case)
        variant = Variant(
            plans_load=options.coordinated and bool(case.stations) and not fixed_loads,
            load_responds=options.load_responds,
            full_marginal_cost=options.formulation == "welfare",
        )
        self.options, self.interface = options, case.interface()
        self.optimiser = Optimiser(feeder, choose_penalties(feeder), variant, backend, pulse)
        self._auditor = Auditor(self.optimiser)
        self._optimum: Optimum | None = None

    def solve_round(self, number: int, request: RoundRequest) -> RoundReply:
        to_array = self.interface.to_array
        step = Step(to_array(request.other_loads_mw))
        if self.optimiser.variant.plans_load:
            step = Step(step.drawn_mw, to_array(request.multipliers), to_array(request.penalty))
        self._optimum = self.optimiser.solve(step)
        return RoundReply(loads_mw=self.interface.to_series(self._optimum.dispatch.station_mw))

    def serve(self, loads_mw: Floats) -> None:
        """Solve for fixed [station, period] loads, outside any run."""
        self._optimum = self.optimiser.solve(Step(loads_mw))

    def result(self) -> OperatorResult:
        """The AC power flow at the last round's dispatch, with the stations at the DSO's loads z."""
        if self._optimum is None:
            raise SolverError("No round has been solved yet.")
        verdict = self._auditor.judge(self._optimum)
        final = verdict.final
        # Drivers were charged the relaxation's prices, so a coordinated result keeps those.
        priced = self._optimum if self.optimiser.variant.plans_load else final.optimum
        notes = [_repair_note(verdict)] if verdict.gap > verdict.gap_limit or final.needs_repair else []
        return build_result(final.physical, self.options, priced.price_per_mwh, _checks(verdict), notes)


def _checks(verdict: Verdict) -> dict[str, Check]:
    final = verdict.final
    case, power_mw = final.physical.feeder.case, final.physical.penalties.power_mw
    checks = {
        "ac_mismatch": Check.at_most(
            final.mismatch.max(),
            MISMATCH_LIMIT,
            "p.u.",
            "Voltages and flows, the model against an AC power flow.",
        ),
        "relaxation_gap": Check.at_most(
            verdict.gap, verdict.gap_limit, case.currency, "The cost above the cone relaxation's lower bound."
        ),
        "feeder_optimality": Check.at_most(
            max(final.optimum.error, verdict.relaxed.optimum.error),
            OPTIMALITY_LIMIT,
            note="The worst optimality condition of the cone program, relative.",
        ),
    }
    if case.storage:
        checks["storage_exclusive"] = Check.at_most(
            max(final.overlap_mw.max(), 0), MISMATCH_LIMIT * power_mw, "MW", "Charging while discharging."
        )
    return checks


def _repair_note(verdict: Verdict) -> str:
    relaxed, ledger = verdict.relaxed, verdict.final.physical
    case, faults = ledger.feeder.case, []
    if relaxed.inexact.any():
        periods = name_periods(ledger, relaxed.inexact)
        faults.append(f"it lost more power than its flows explain in {periods}")
    for unit, overlapping in zip(case.storage, relaxed.overlapping, strict=True):
        if overlapping.any():
            periods = name_periods(ledger, overlapping)
            faults.append(f"battery {unit.id!r} charged and discharged at once in {periods}")
    outcome = "A physical dispatch was recovered and is shown"
    if verdict.final.needs_repair:
        outcome = "Recovery failed: the figures are those of the AC power flow at its last dispatch"
    return (
        f"The relaxation is inexact: {'; '.join(faults)}. {outcome}. With penalties, it costs"
        f" {verdict.gap:.6g} {case.currency} more than the relaxation's lower bound, and may not be the best."
    )
