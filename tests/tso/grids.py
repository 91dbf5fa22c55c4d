"""Street grids with few lanes: the best EV route is often a detour, and the best walk often no route."""

from itertools import product
from random import Random


def grid(seed, columns=4, rows=3, lanes=4, **battery):
    rng, roads = Random(seed), []
    for x, y in product(range(columns), range(rows)):
        for a, b in ((x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)):
            if 0 <= a < columns and 0 <= b < rows:
                ends = {"id": f"{x}{y}-{a}{b}", "from": f"{x}{y}", "to": f"{a}{b}"}
                size = {"free_flow_min": rng.uniform(2, 6), "length_km": rng.uniform(1, 5)}
                roads.append({**ends, **size, "capacity_veh_per_h": rng.uniform(100, 300)})
    for road in rng.sample(roads, lanes):
        road |= {"station": f"S{road['id']}", "max_charge_kwh": rng.uniform(3, 6)}
    nodes = sorted({road["from"] for road in roads})
    pairs = sorted({tuple(rng.sample(nodes, 2)) for _ in range(5)})
    car = {"battery_kwh": 20, "kwh_per_km": 0.2, "soc_start": 0.5, "soc_end": 0.2, "soc_min": 0.1}
    return {
        "name": f"grid-{seed}",
        "periods": ["1", "2"],
        "roads": roads,
        "demand": [{"from": a, "to": b, "trips": [rng.uniform(50, 300), 100]} for a, b in pairs],
        "ev_classes": [{"name": "ev", "share": 0.3, "omega_per_kwh": 0.5, **car, **battery}],
        "flexibility": {"share": 0.2},
    }


def with_plugs(transport, seed, plugs=3, lane_share=0.2):
    """Adds chargers, and shrinks the lanes, so that a stop competes with a tour of them."""
    rng, nodes = Random(f"plugs {seed}"), sorted({road["from"] for road in transport["roads"]})
    for road in (road for road in transport["roads"] if "station" in road):
        road["max_charge_kwh"] *= lane_share
    site = {"capacity_veh_per_h": 200, "wait_min": 1}
    chargers = [
        {
            "id": f"C{node}",
            "node": node,
            "power_kw": rng.choice([50, 350]),
            "max_charge_kwh": rng.uniform(3, 14),
            **site,
        }
        for node in rng.sample(nodes, plugs)
    ]
    return transport | {"chargers": chargers}
