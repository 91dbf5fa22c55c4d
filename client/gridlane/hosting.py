"""Hosting capacity: the largest EV share that the feeder carries, by bisection on the DSO's verdicts."""

from collections.abc import Callable, Iterator
from typing import Literal

from pydantic import Field

from gridlane.backend import Backend
from gridlane.failures import RunFailedError
from gridlane.inputs import Pair
from gridlane.progress import Progress
from gridlane_dso.case import PowerCase
from gridlane_shared.errors import InputError, Problem, SolverError, SolverUnavailableError
from gridlane_shared.results import Record, Violation
from gridlane_shared.wire import RunOptions

FINEST_PRECISION = 1e-6
# Some EVs can mend a feeder that fails with none, by soaking up its solar power. These shares look for that.
RESCUE_SHARES = (0.75, 0.5, 0.25, 0.1)
PROBE_LIMIT = "probe_limit"  # an owner allows no more: the search ends with what it knows
COST_CHECKS = ("relaxation_gap",)  # when these fail, the dispatch may be dear, but it is physical


class Probe(Record):
    """One ordinary solve."""

    ev_share: float
    status: str
    limits_held: bool | None = Field(description="None where the run settles nothing, as when it stalls.")
    worst_violation: Violation | None = Field(None, description="Only for the owner of the DSO side.")
    cause: str | None = None


class Limit(Record):
    """The capacity under one of the paper's cases."""

    case: int
    status: Literal["bracketed", "holds_at_all_shares", "never_holds", "uncertain"]
    ev_share: float | None = Field(description="The largest share at which the limits held.")
    broken_at: float | None = Field(description="The least share above that at which they broke.")
    holds_without_evs: bool | None
    binding: Violation | None = Field(description="The worst violation at `broken_at`.")
    probes: list[Probe]


class Capacity(Record):
    format_version: Literal[1] = 1
    status: Literal["converged", "uncertain"]
    precision: float
    uncoordinated: Limit
    coordinated: Limit
    notes: list[str]


def check_request(pair: Pair, options: RunOptions, precision: float) -> None:
    problems = []
    if not FINEST_PRECISION <= precision <= 0.5:
        remedy = f"Give a value from {FINEST_PRECISION:g} to 0.5"
        problems.append(Problem("out_of_range", "precision", f"{precision} is out of range", remedy))
    if not options.coordinated:
        cause = f"Case {options.case} is uncoordinated, and Case 1 is searched anyway"
        problems.append(Problem("out_of_range", "case", cause, "Name a coordinated case, 3 to 6"))
    if options.ev_share is not None:
        problems.append(Problem("bad_value", "ev_share", "the search sets it", "Leave it out"))
    if not isinstance(pair.transport, str) and not any(ev.share for ev in pair.transport.ev_classes):
        cause = "the transport case has no EVs to scale"
        problems.append(Problem("no_ev_classes", "ev_classes", cause, "Add a class with a share above 0"))
    if problems:
        raise InputError(problems)


def find_capacity(
    backend: Backend, pair: Pair, options: RunOptions, precision: float, progress: Progress
) -> Capacity:
    refusals: list[Probe] = []

    def limit(case: int) -> Limit:
        def probe(share: float) -> Probe:
            if refusals:
                return refusals[0].model_copy(update={"ev_share": share})
            changes = {"case": case, "ev_share": share, "max_table_rows": 1}
            with progress.step(f"Case {case} with {share:.2%} EVs"):
                outcome = _probe(backend, pair, options.model_copy(update=changes), share, progress)
            if outcome.status == PROBE_LIMIT:
                refusals.append(outcome)
            return outcome

        return search(case, probe, precision)

    alone, together = limit(1), limit(options.case)
    status = "uncertain" if "uncertain" in (alone.status, together.status) else "converged"
    notes = [*pair.notes, *_missing_limits(pair.power)]
    return Capacity(
        status=status, precision=precision, uncoordinated=alone, coordinated=together, notes=notes
    )


def _missing_limits(power: PowerCase | str) -> Iterator[str]:
    """A limit that the case does not state never binds, which flatters the answer."""
    if isinstance(power, str) or not power.lines:
        return
    if not any(bus.v_min_pu for bus in power.buses):
        yield "No bus has a v_min_pu, so low voltage did not limit the share."
    if not any(line.rating_mva for line in power.lines if line.in_service):
        yield "No line has a rating_mva, so line loading did not limit the share."


def search(case: int, probe: Callable[[float], Probe], precision: float) -> Limit:
    """Bisect between a share that holds and one that does not. An unsettled run never counts as holding."""
    probes: dict[float, Probe] = {}

    def holds(share: float) -> bool:
        if _cut_short(probes):
            return False
        probes[share] = probe(share)
        return probes[share].limits_held is True

    ends = [share for share in (0.0, 1.0) if holds(share)]
    low = max(ends) if ends else next(filter(holds, RESCUE_SHARES), None)
    if low is not None and low < 1:
        high = min(share for share in probes if share > low)
        while high - low > precision:
            middle = (low + high) / 2
            low, high = (middle, high) if holds(middle) else (low, middle)
    return _conclude(case, low, probes)


def _cut_short(probes: dict[float, Probe]) -> bool:
    return any(probe.status == PROBE_LIMIT for probe in probes.values())


def _conclude(case: int, held_at: float | None, probes: dict[float, Probe]) -> Limit:
    above = [probes[share] for share in sorted(probes) if held_at is None or share > held_at]
    broken = next((probe for probe in above if probe.limits_held is False), None)
    if _cut_short(probes):
        status = "uncertain"
    elif held_at is None:
        status = "never_holds" if above[0] is broken else "uncertain"
    elif not above:
        status = "holds_at_all_shares"
    else:
        status = "bracketed" if above[0] is broken else "uncertain"
    return Limit(
        case=case,
        status=status,
        ev_share=held_at,
        broken_at=broken.ev_share if broken else None,
        holds_without_evs=probes[0.0].limits_held,
        binding=broken.worst_violation if broken else None,
        probes=list(probes.values()),
    )


def _probe(backend: Backend, pair: Pair, options: RunOptions, share: float, progress: Progress) -> Probe:
    job = backend.submit(pair, options, verdict=True)
    try:
        result = job.result(progress.round)
    except (RunFailedError, SolverError) as error:
        if isinstance(error, RunFailedError) and error.code == PROBE_LIMIT:
            return Probe(ev_share=share, status=PROBE_LIMIT, limits_held=None, cause=str(error))
        if share == 0 or isinstance(error, SolverUnavailableError):
            raise  # no share is to blame
        return Probe(ev_share=share, status="failed", limits_held=None, cause=str(error))
    held = job.limits_held() if result.status in ("converged", "inexact") else None
    if held and not all(check.passed or name in COST_CHECKS for name, check in result.checks.items()):
        held = None
    worst = max(result.violations, key=_severity, default=None)
    return Probe(ev_share=share, status=result.status, limits_held=held, worst_violation=worst)


def _severity(violation: Violation) -> float:
    return abs(violation.value - violation.limit) / (abs(violation.limit) or 1)
