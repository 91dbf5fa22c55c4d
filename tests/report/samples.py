"""Small results made by arithmetic, so that each figure in a report has a known right value.

Two periods of half an hour. Roads: two parallel ones from A to B, one back, and one from B to C.
The feeder is 1 - 2 - 3, with a lateral from 2 to 4.
"""

import json
import re

from gridlane.result import Result
from gridlane_coordinator.admm import RoundRecord
from gridlane_shared.results import Check, OperatorResult, Violation
from gridlane_shared.wire import RunOptions

PERIODS = ["17:00", "17:30"]


def table(names, rows):
    return {name: [row[k] for row in rows] for k, name in enumerate(names.split())}


def roads_half(options, north=(500, 900), hours=(100, 200), charging=(1, 2), crs=None, places=None):
    flows = {"north": north, "south": (100, 100), "back": (0, 200), "on": (600, 600)}
    ends = {"north": "AB", "south": "AB", "back": "BA", "on": "BC"}
    roads = [
        (road, *ends[road], "S" if road == "north" else None, period, flow[t], 0.1 * flow[t], 1000, 12, 10, 0)
        for road, flow in flows.items()
        for t, period in enumerate(PERIODS)
    ]
    routes = [
        ("A", "C", "EV", period, 50, 24, 4.5, 0.5, 1, ["north", "on"], list("ABC"), [kwh, 0], soc)
        for period, kwh, soc in zip(PERIODS, (4, 6), ([0.3, 0.35, 0.3], [0.3, 0.4, 0.35]), strict=True)
    ]
    prices = (120, 180) if options.coordinated else (None, None)
    return half(
        "tso",
        options,
        crs=crs,
        per_period={
            "trips": [400, 600],
            "planned_trips": [300, 700] if options.traffic_shifts else [400, 600],
            "vehicle_hours": list(hours),
            "charging_mw": list(charging),
        },
        checks={"equilibrium_gap": Check.at_most(1e-8, 1e-6)},
        tables={
            "nodes": table("node x y", [(node, *(places or {}).get(node, (None, None))) for node in "ABC"]),
            "roads": table(
                "road from to station period flow_veh_per_h ev_flow_veh_per_h capacity_veh_per_h time_min "
                "free_flow_min charging_mw",
                roads,
            ),
            "station_loads": table(
                "station period load_mw price_per_mwh",
                list(zip("SS", PERIODS, charging, prices, strict=True)),
            ),
            "routes": table(
                "from to class period trips time_min cost payment utility roads nodes energy_kwh soc", routes
            ),
        },
    )


def feeder_half(options, far_end=(0.97, 0.96), charging=(1, 2)):
    voltages = {"1": (1, 1), "2": (0.99, 0.98), "3": far_end, "4": (0.985, 0.975)}
    buses = [
        (bus, period, voltage[t], 0.95, 1.05, 100 + 10 * int(bus), 1, 0, None, None)
        for bus, voltage in voltages.items()
        for t, period in enumerate(PERIODS)
    ]
    lines = [(f"L{b}", a, b, period, 1, 0, 0.01, None) for a, b in ("12", "23", "24") for period in PERIODS]
    return half(
        "dso",
        options,
        per_period={
            "regular_mw": [4, 4],
            "charging_mw": list(charging),
            "total_load_mw": [4 + mw for mw in charging],
            "losses_mw": [0.03, 0.03],
            "lowest_voltage_pu": list(far_end),
        },
        checks={"ac_mismatch": Check.at_most(1e-9, 1e-6, "p.u.")},
        violations=[
            Violation(kind="voltage_low", element="3", period=period, value=value, limit=0.95, unit="p.u.")
            for period, value in zip(PERIODS, far_end, strict=True)
            if value < 0.95
        ],
        tables={
            "buses": table(
                "bus period voltage_pu v_min_pu v_max_pu price_per_mwh regular_mw charging_mw x y", buses
            ),
            "lines": table("line from to period p_mw q_mvar loss_mw loading_percent", lines),
            "substations": table("bus period p_mw q_mvar", [("1", period, 5, 1) for period in PERIODS]),
        },
    )


def half(side, options, **fields):
    common = {"name": "town", "currency": "EUR", "periods": PERIODS, "period_hours": 0.5, "costs": {}}
    return OperatorResult(side=side, options=options, **common, **fields)


def coupled(case=5, delay=1000, supply=500, far_end=(0.97, 0.96), charging=(1, 2), **roads):
    options = RunOptions(case=case)
    tso, dso = roads_half(options, charging=charging, **roads), feeder_half(options, far_end, charging)
    history = [
        RoundRecord(
            round=k,
            primal_residual_mw=10.0**-k,
            dual_residual_mw=10.0**-k / 2,
            price_change_per_mwh=1,
            tolerance_mw=1e-3,
            tso_seconds=0.2,
            dso_seconds=0.1,
        )
        for k in ((1, 2, 3) if options.coordinated else (1,))
    ]
    return Result(
        status="converged",
        options=options,
        run_id=f"run{case}",
        periods=PERIODS,
        period_hours=0.5,
        rounds=len(history),
        solve_seconds=0.9,
        costs={"delay": delay, "utility": 300, "supply": supply, "social": delay - 300 + supply},
        per_period=dso.per_period | tso.per_period,
        checks=tso.checks | dso.checks,
        violations=dso.violations,
        history=history,
        tso=tso,
        dso=dso,
    )


def uncoordinated(**changes):
    """Social cost 1,500, peak 8 MW, 24 minutes a trip, and bus 3 too low at 17:30."""
    fields = {"delay": 1100, "supply": 700, "far_end": (0.96, 0.93), "charging": (2, 4), "hours": (100, 300)}
    return coupled(**{"case": 1, "north": (500, 1500)} | fields | changes)


def renamed(result, names):
    """The same result with each whole text in `names` replaced."""

    def walk(value):
        if isinstance(value, dict):
            return {key: walk(cell) for key, cell in value.items()}
        if isinstance(value, list):
            return list(map(walk, value))
        return names.get(value, value) if isinstance(value, str) else value

    return type(result).model_validate(walk(result.model_dump()))


def failing(result, check, value=1.0, unit=""):
    return result.model_copy(update={"checks": result.checks | {check: Check.at_most(value, 0, unit)}})


def page_data(path):
    """What a written page draws its maps and charts from."""
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1])
