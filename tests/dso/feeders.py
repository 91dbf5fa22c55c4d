"""Power cases for the DSO's tests, and ways to solve and read them."""

import json
from importlib.resources import files

import numpy as np

from gridlane_dso.solver import FeederSolver
from gridlane_dso.validation import parse_case
from gridlane_shared.wire import RoundRequest, RunOptions


def paper_feeder(name="system1"):
    return json.loads((files("gridlane") / "examples" / name / "power.json").read_text(encoding="utf-8"))


def two_buses(periods=1, r=0.0, x=0.0, price=100, bus=None, line=None, substation=None, **fields):
    """Substation A feeds bus B, on a base of 1 MVA."""
    return {
        "periods": [f"t{k}" for k in range(periods)],
        "base_mva": 1,
        "substations": [{"bus": "A", "price_per_mwh": price, **(substation or {})}],
        "buses": [{"id": "A"}, {"id": "B", **(bus or {})}],
        "lines": [{"id": "AB", "from": "A", "to": "B", "r_pu": r, "x_pu": x, **(line or {})}],
        **fields,
    }


def random_feeder(seed, buses=12, periods=4, stations=4, load_mw=5.0, base_mva=10.0, drop=0.06, extras=True):
    """A tree whose far end drops by about `drop` p.u. at full load. `extras` adds every kind of equipment."""
    rng = np.random.default_rng(seed)
    parent = [0] + [int(rng.integers(max(0, k - 4), k)) for k in range(1, buses)]
    peak = rng.uniform(0.1, 1, buses) * (rng.random(buses) < 0.8)
    peak[0], peak[-1] = 0, 1
    peak *= load_mw / peak.sum()
    carried, r, fall = peak.copy(), rng.uniform(0.1, 1, buses), np.zeros(buses)
    for k in range(buses - 1, 0, -1):
        carried[parent[k]] += carried[k]
    for k in range(1, buses):
        fall[k] = fall[parent[k]] + 1.3 * r[k] * carried[k] / base_mva
    r *= drop / fall.max()
    shape = rng.uniform(0.5, 1, periods)

    def somewhere():
        return f"b{rng.integers(1, buses)}"

    case = {
        "periods": [f"t{k}" for k in range(periods)],
        "period_hours": float(rng.choice([0.25, 1, 2])),
        "base_mva": base_mva,
        "substations": [{"bus": "b0", "price_per_mwh": rng.uniform(60, 200, periods).tolist()}],
        "buses": [
            {
                "id": f"b{k}",
                "load_mw": (peak[k] * shape * rng.uniform(0.9, 1.1, periods)).tolist(),
                "load_mvar": (0.4 * peak[k] * shape).tolist(),
                "v_min_pu": 0.93,
                "v_max_pu": 1.06,
            }
            for k in range(buses)
        ],
        "lines": [
            {
                "id": f"l{k}",
                "from": f"b{parent[k]}",
                "to": f"b{k}",
                "r_pu": r[k],
                "x_pu": r[k] * rng.uniform(0.4, 1.4),
                "rating_mva": (carried[k] + 0.3 * load_mw) * rng.uniform(1.1, 3),
            }
            for k in range(1, buses)
        ],
        "generators": [
            {
                "id": f"g{k}",
                "bus": somewhere(),
                "p_max_mw": 0.3 * load_mw,
                "ramp_mw": 0.12 * load_mw,
                "q_min_mvar": -0.1 * load_mw,
                "q_max_mvar": 0.1 * load_mw,
                "cost_per_mwh": rng.uniform(80, 180),
                "cost_per_mw2h": rng.uniform(0, 60) / load_mw,
            }
            for k in range(2)
        ],
        "stations": [{"id": f"s{k}", "bus": somewhere()} for k in range(stations)],
        "demand_response": {
            "tariff_per_mwh": 180,
            "self_elasticity": -0.6,
            "cross_elasticity": 0.5 / periods,
        },
        "reserve_share": 0.05,
        "peak_valley_cost_per_mw": 200,
        "voltage_penalty_per_pu": 1e4 * load_mw,
        "overload_penalty_per_mwh": 5e3,
        "reserve_penalty_per_mwh": 2e3,
    }
    if extras:
        sun = (0.3 * load_mw * rng.random(periods)).tolist()
        case["renewables"] = [{"id": "sun", "bus": somewhere(), "available_mw": sun}]
        size = {"energy_mwh": 0.2 * load_mw, "power_mw": 0.1 * load_mw}
        case["storage"] = [{"id": "battery", "bus": somewhere(), **size}]
        case["buses"][buses // 2] |= {"shunt_mvar": 0.05 * load_mw, "shunt_mw": 0.002 * load_mw}
        case["lines"][0] |= {"tap_from": 0.99, "g_pu": 0.002 * load_mw / base_mva}
        for line in case["lines"][1::3]:
            line |= {"from": line["to"], "to": line["from"], "b_pu": 0.005 * load_mw / base_mva}
    return case


def solver_for(data, **options):
    return FeederSolver(parse_case(data), RunOptions(**options))


def play(solver, drawn_mw, price=0.0, penalty=0.0):
    """One round. Each input is a number or a [station, period] array; so is the answer."""
    face = solver.interface
    shape = len(face.stations), len(face.periods)
    x, rho, b = (face.to_series(np.broadcast_to(v, shape).astype(float)) for v in (drawn_mw, price, penalty))
    return face.to_array(
        solver.solve_round(1, RoundRequest(multipliers=rho, other_loads_mw=x, penalty=b)).loads_mw
    )


def column(result, table, name):
    """[element, period]."""
    return np.array(result.tables[table][name]).reshape(-1, len(result.periods))


def failed(result):
    return {name for name, check in result.checks.items() if not check.passed}


def broken(result):
    return {(violation.kind, violation.element) for violation in result.violations}


def with_twins(case):
    """Add an unlike line beside one line, and a reversed one with another tap beside the first."""
    for line, change in ((case["lines"][2], {}), (case["lines"][0], {"tap_to": 0.995, "tap_from": 1.002})):
        ends = {"from": line["to"], "to": line["from"]}
        case["lines"].append(line | ends | {"id": f"{line['id']}'", "x_pu": 2.5 * line["x_pu"]} | change)
    return case
