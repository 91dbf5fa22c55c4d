"""Checks of a case or a pair, and warnings about those that are valid but unlikely to be meant."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gridlane.inputs import load_pair
from gridlane.loading import Source, read_power, read_transport, side_of
from gridlane.progress import Progress
from gridlane_dso.case import PowerCase
from gridlane_shared.errors import Problem, SolverError
from gridlane_shared.importing.draft import counted
from gridlane_shared.results import OperatorResult
from gridlane_shared.schema import by_period
from gridlane_shared.text import refusal
from gridlane_tso.case import TransportCase

DWARFS = 3  # charging at this many times the peak of all other load


@dataclass
class Findings:
    cases: list[str] = field(default_factory=list)  # one line on each
    warnings: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def validate(first: Source, second: Source | None = None) -> list[Problem]:
    """Check one case of either side, or a transport case and a power case. Returns the warnings.

    Raises InputError with every fault.
    """
    return examine(first, second, Progress()).warnings


def examine(first: Source, second: Source | None, progress: Progress) -> Findings:
    findings = Findings()
    roads: object = None
    feeder: object = None
    if second is not None:
        pair = load_pair(first, second)
        if pair.by_id:
            raise refusal("usage", "", "a case at its operator cannot be checked here", "Give its file")
        roads, feeder = pair.transport, pair.power
    else:
        imported = read_power(first) if side_of(first) == "power" else read_transport(first)[0]
        roads = feeder = imported.case
        findings.notes = imported.notes
    if isinstance(roads, TransportCase):
        findings.cases.append(describe_transport(roads))
        findings.warnings += _idle_charging(roads)
    if isinstance(feeder, PowerCase):
        findings.cases.append(describe_power(feeder))
        findings.warnings += _broken_without_evs(feeder)
    if (
        isinstance(roads, TransportCase)
        and isinstance(feeder, PowerCase)
        and feeder.stations
        and roads.ev_classes
    ):
        findings.warnings += _oversized_charging(roads, feeder, progress, findings.notes)
    return findings


def _periods(case: TransportCase | PowerCase) -> str:
    return f"{counted(len(case.periods), 'period')} of {case.period_hours:g} h"


def describe_transport(case: TransportCase) -> str:
    periods = len(case.periods)
    trips = sum(sum(row.trips) if isinstance(row.trips, list) else row.trips * periods for row in case.demand)
    parts = [
        counted(len(case.node_ids()), "node"),
        counted(len(case.roads), "road"),
        f"{trips:,.0f} trips in {_periods(case)}",
        counted(len(case.ev_classes), "EV class", "EV classes"),
        counted(sum(road.station is not None for road in case.roads), "lane"),
        counted(len(case.chargers), "charger"),
        counted(len(case.interface().stations), "station"),
    ]
    return f"transport case {case.name!r}: {', '.join(parts)}"


def describe_power(case: PowerCase) -> str:
    parts = [
        counted(len(case.buses), "bus", "buses"),
        counted(len(case.lines), "line"),
        counted(len(case.substations), "substation"),
        f"a peak load of {_peak_load_mw(case):,.4g} MW in {_periods(case)}",
        counted(len(case.generators), "generator"),
        counted(len(case.renewables), "renewable"),
        counted(len(case.storage), "battery", "batteries"),
        counted(len(case.stations), "station"),
    ]
    return f"power case {case.name!r}: {', '.join(parts)}"


def _peak_load_mw(case: PowerCase) -> float:
    return float(by_period((bus.load_mw for bus in case.buses), len(case.periods)).sum(axis=0).max())


def _idle_charging(case: TransportCase) -> Iterator[Problem]:
    has_stations, has_evs = bool(case.interface().stations), any(ev.share for ev in case.ev_classes)
    if has_stations and not has_evs:
        yield Problem("no_evs", "ev_classes", "there are stations, but no EVs to use them", "Add an EV class")
    if has_evs and not has_stations:
        yield Problem("no_stations", "roads", "there are EVs, but no lane or charger", "Add a station")


def _broken_without_evs(case: PowerCase) -> Iterator[Problem]:
    """Limits that the set points break count only if the best dispatch breaks some too."""
    from gridlane_dso.alone import optimal_power_flow, power_flow

    try:
        result = power_flow(case)
        can_act = case.generators or case.renewables or case.storage or case.demand_response
        if (result.violations and can_act) or case.reserve_share:  # a power flow knows nothing of reserve
            result = optimal_power_flow(case)
    except SolverError as error:
        cause = f"with no EVs at all, the feeder could not be solved ({str(error).rstrip('.')})"
        yield Problem("feeder_over_limits", "", cause, "Check the units of its impedances and loads")
        return
    if result.violations:
        cause = f"with no EVs at all, the feeder already breaks its limits: {_worst(result)}"
        remedy = "Lower its loads (--load-scale) or ease those limits, or results will show these too"
        yield Problem("feeder_over_limits", "", cause, remedy)


def _worst(result: OperatorResult) -> str:
    kinds = Counter(violation.kind for violation in result.violations)
    parts = []
    for kind, count in kinds.items():
        worst = max((v for v in result.violations if v.kind == kind), key=lambda v: abs(v.value - v.limit))
        parts.append(
            f"{kind.replace('_', ' ')} {counted(count, 'time')}, at worst {worst.value:.5g} {worst.unit}"
            f" against {worst.limit:.5g} at {worst.element!r} in period {worst.period!r}"
        )
    return "; ".join(parts)


def _oversized_charging(
    roads: TransportCase, feeder: PowerCase, progress: Progress, notes: list[str]
) -> Iterator[Problem]:
    from gridlane.launch import compile_kernels
    from gridlane_dso.alone import power_flow
    from gridlane_tso.alone import charging_estimate_mw

    compile_kernels(progress)
    loads_mw = charging_estimate_mw(roads)
    peak_mw, other_mw = float(np.sum(list(loads_mw.values()), axis=0).max()), _peak_load_mw(feeder)
    sizes = (
        f"uncoordinated charging would peak near {peak_mw:,.3g} MW, and all other load at {other_mw:,.3g} MW"
    )
    notes.append(sizes[0].upper() + sizes[1:])
    limits = [s.p_max_mw for s in feeder.substations] + [unit.p_max_mw for unit in feeder.generators]
    supply_mw = sum(np.inf if limit is None else np.max(limit) for limit in limits)
    supply_mw += sum(np.max(unit.available_mw) for unit in feeder.renewables)
    supply_mw += sum(unit.power_mw for unit in feeder.storage)
    if peak_mw > supply_mw:
        verdict = f"that is more than its sources can give ({supply_mw:,.3g} MW)"
    elif peak_mw > DWARFS * other_mw > 0:
        verdict = f"that is {peak_mw / other_mw:,.0f} times as much"
    elif not power_flow(feeder, loads_mw).checks["load_served"].passed:
        verdict = "at its set points the feeder's voltage would collapse"
    else:
        return
    remedy = "Check the units, lower the EV share or --demand-scale, or spread the stations over more feeders"
    yield Problem("charging_dwarfs_feeder", "", f"charging dwarfs the feeder: {sizes}; {verdict}", remedy)
