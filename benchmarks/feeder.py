"""The grid operator alone: re-solving an OPF against pandapower, and one round of a long day.

Each function takes the folder of public data, measures in this process and returns its figures. It raises
if an answer is wrong, so that no time is reported for one.
"""

import json
import statistics
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.jobs import require, require_checks, timed
from gridlane.loading import load_power
from gridlane_dso.alone import OptimalPowerFlow
from gridlane_dso.case import PowerCase
from gridlane_dso.solver import FeederSolver
from gridlane_dso.validation import parse_case
from gridlane_shared.wire import RoundRequest, RunOptions

GENERATORS = {"18": (48, 9), "25": (38, 7), "33": (55, 6)}  # bus of case33bw -> cost a MWh, and a MW²h
V_MIN_PU = 0.95
STATION_BUS = "14"


def feeder_with_generators(data: Path) -> tuple[PowerCase, Any]:
    """case33bw with three dear generators, which run only to hold the voltage. Ours, and pandapower's."""
    import pandapower
    import pandapower.networks

    case = load_power(data / "matpower" / "case33bw.m").model_dump(mode="json", exclude_unset=True)
    net = pandapower.networks.case33bw()
    for bus in case["buses"][1:]:
        bus["v_min_pu"] = V_MIN_PU
    net.bus.loc[1:, "min_vm_pu"] = V_MIN_PU
    case["generators"], case["stations"] = [], [{"id": "S", "bus": STATION_BUS}]
    pandapower.create_load(net, int(STATION_BUS) - 1, p_mw=0, name="S", controllable=False)
    for bus, (linear, square) in GENERATORS.items():
        limits = {"p_max_mw": 1, "q_min_mvar": -0.1, "q_max_mvar": 0.1}
        case["generators"].append(
            {"id": bus, "bus": bus, "cost_per_mwh": linear, "cost_per_mw2h": square, **limits}
        )
        limits = {"min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": -0.1, "max_q_mvar": 0.1}
        unit = pandapower.create_sgen(net, int(bus) - 1, p_mw=0, controllable=True, **limits)
        pandapower.create_poly_cost(net, unit, "sgen", cp1_eur_per_mw=linear, cp2_eur_per_mw2=square)
    return parse_case(case), net


def resolve_opf(data: Path, repeats: int = 10) -> dict[str, float]:
    """Median seconds from a new station load to a checked result, and for `runopp` on the same load."""
    import pandapower

    case, net = feeder_with_generators(data)
    first_seconds, _ = timed(lambda: OptimalPowerFlow(case).solve())
    model = OptimalPowerFlow(case)
    model.solve()
    pandapower.runopp(net)
    ours, peer = [], []
    for load_mw in np.random.default_rng(0).uniform(0, 0.3, repeats).tolist():
        net.load.loc[net.load.name == "S", "p_mw"] = load_mw
        seconds, result = timed(model.solve, {"S": [load_mw]})
        ours.append(seconds)
        peer.append(timed(pandapower.runopp, net)[0])
        require_checks(result.checks)
        cost = result.costs["supply"]
        require(abs(cost / net.res_cost - 1) <= 1e-3, f"our cost is {cost}, pandapower's {net.res_cost}")
    return {
        "seconds": statistics.median(ours),
        "peer_seconds": statistics.median(peer),
        "build_and_solve_seconds": first_seconds,
    }


def feeder_over_a_day(path: Path, periods: int, stations: int, period_hours: float) -> PowerCase:
    """A MATPOWER feeder with a load profile, stations, generators, demand response and a 0.93 p.u. floor."""
    case = json.loads(load_power(path).model_dump_json(exclude_unset=True))
    rng = np.random.default_rng(0)
    shape = 0.75 - 0.25 * np.cos(np.linspace(0, 1.6 * np.pi, periods))
    loaded = [bus["id"] for bus in case["buses"] if bus.get("load_mw", 0) > 0]
    peak_mw = sum(bus.get("load_mw", 0) for bus in case["buses"])
    for bus in case["buses"][1:]:
        bus |= {field: (bus.get(field, 0) * shape).tolist() for field in ("load_mw", "load_mvar")}
        bus["v_min_pu"] = 0.93
    case["substations"] = [
        {"bus": s["bus"], "price_per_mwh": (160 * shape).tolist()} for s in case["substations"]
    ]
    unit = {"p_max_mw": 0.1 * peak_mw, "ramp_mw": 0.04 * peak_mw, "cost_per_mwh": 130, "cost_per_mw2h": 20}
    case |= {
        "periods": [str(period) for period in range(periods)],
        "period_hours": period_hours,
        "generators": [
            {"id": f"G{k}", "bus": str(bus), **unit} for k, bus in enumerate(rng.choice(loaded, 3))
        ],
        "stations": [{"id": f"S{k}", "bus": str(bus)} for k, bus in enumerate(rng.choice(loaded, stations))],
        "demand_response": {
            "tariff_per_mwh": 180,
            "self_elasticity": -0.6,
            "cross_elasticity": 0.5 / periods,
        },
        "reserve_share": 0.03,
        "peak_valley_cost_per_mw": 200,
    }
    return parse_case(case)


def long_day_round(data: Path) -> dict[str, float]:
    """case141 over 96 quarter-hours, Case 5: seconds for the build and first round, and for each part."""
    case = feeder_over_a_day(data / "matpower" / "case141.m", periods=96, stations=20, period_hours=0.25)
    face = case.interface()
    drawn_mw = np.random.default_rng(1).uniform(0.1, 0.3, (20, 96))

    def request(scale: float) -> RoundRequest:
        multipliers, penalty = (face.to_series(np.full_like(drawn_mw, value)) for value in (150, 1000))
        return RoundRequest(
            multipliers=multipliers, other_loads_mw=face.to_series(scale * drawn_mw), penalty=penalty
        )

    build_seconds, solver = timed(FeederSolver, case, RunOptions())
    first_seconds, _ = timed(solver.solve_round, 1, request(1.0))
    later_seconds, _ = timed(solver.solve_round, 2, request(1.05))
    result_seconds, result = timed(solver.result)
    require_checks(result.checks)
    return {
        "seconds": build_seconds + first_seconds,
        "build_seconds": build_seconds,
        "later_round_seconds": later_seconds,
        "result_seconds": result_seconds,
    }
