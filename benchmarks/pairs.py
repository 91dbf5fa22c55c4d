"""The coupled benchmarks: public networks joined by stations of our own making."""

from pathlib import Path
from random import Random
from typing import Any

import gridlane

WALKTHROUGH = Path(__file__).parents[1] / "docs" / "walkthrough"
CHICAGO_WEIGHTS = {"toll_weight": 0.02, "distance_weight": 0.04}
STATIONS, BUSIEST_ROADS, LANE_KW = 100, 400, 50
DEMAND_RESPONSE = {"tariff": 180, "self_elasticity": -0.2, "cross_elasticity": 0.05}
CAR = {"kwh_per_km": 0.16, "soc_min": 0.05, "soc_end": 0.1, "omega_per_kwh": 0.4}
CHICAGO_CLASSES = [
    {"name": "nearly full", "share": 0.004, "battery_kwh": 60, "soc_start": 0.95, **CAR},
    {"name": "half full", "share": 0.004, "battery_kwh": 75, "soc_start": 0.6, **CAR},
]


def _plain(imported: Any) -> dict[str, Any]:
    return imported.case.model_dump(mode="json", exclude_unset=True)


def sioux_falls(data: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The pair of docs/walkthrough.md."""
    both = {"stations": WALKTHROUGH / "stations.csv", "profile": WALKTHROUGH / "profile.csv"}
    transport = gridlane.import_transport(
        data / "tntp" / "SiouxFalls_net.tntp",
        length_unit="km",
        ev_classes=WALKTHROUGH / "ev_classes.csv",
        flexibility=0.1,
        **both,
    )
    return _plain(transport), _plain(
        gridlane.import_power(data / "matpower" / "case33bw.m", **both, **DEMAND_RESPONSE)
    )


def chicago(data: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Lanes on 100 of the 400 busiest roads, each fed from a random loaded bus."""
    network, profile = data / "tntp" / "ChicagoSketch_net.tntp", WALKTHROUGH / "profile.csv"
    transport = _plain(
        gridlane.import_transport(
            network,
            length_unit="mi",
            profile=profile,
            flexibility=0.2,
            earlier_h=2,
            later_h=2,
            **CHICAGO_WEIGHTS,
        )
    )
    power = _plain(
        gridlane.import_power(
            data / "matpower" / "case533mt_hi.m", profile=profile, peak_valley_cost=100, **DEMAND_RESPONSE
        )
    )
    best_known = (data / "tntp" / "ChicagoSketch_flow.tntp").read_text().splitlines()[1:]
    flow = {tuple(row[:2]): float(row[2]) for row in map(str.split, best_known) if row}
    roads = [road for road in transport["roads"] if road["free_flow_min"] > 0]
    roads.sort(key=lambda road: -flow[road["from"], road["to"]])
    buses = [bus["id"] for bus in power["buses"] if max(bus.get("load_mw") or [0]) > 0]
    draw = Random(0)
    power["stations"] = []
    for number, road in enumerate(draw.sample(roads[:BUSIEST_ROADS], STATIONS), start=1):
        road |= {"station": f"S{number}", "max_charge_kwh": round(road["free_flow_min"] / 60 * LANE_KW, 3)}
        power["stations"].append({"id": road["station"], "bus": draw.choice(buses)})
    return transport | {"ev_classes": CHICAGO_CLASSES}, power
