"""A seeded synthetic city: a street grid with charging lanes on its avenues, and a feeder too weak for them.

The feeder is sized for its regular load and under half of what drivers take when nobody prices it,
while the charging that their batteries need is far less. So uncoordinated charging breaks the
voltage limit, and prices can mend it.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import count, pairwise, product
from random import Random
from typing import Any

Point = tuple[float, float]  # km
Junction = tuple[int, int]  # column, row
Pair = tuple[Junction, Junction]

FIRST_HOUR = 16
# Per cent of the daily peak, from midnight.
TRAFFIC = (10, 6, 5, 5, 8, 20, 50, 85, 95, 70, 55, 55, 60, 60, 62, 70, 85, 100, 90, 65, 45, 35, 25, 15)
REGULAR = (55, 50, 48, 48, 50, 55, 65, 75, 80, 80, 78, 78, 78, 76, 76, 78, 85, 94, 100, 98, 92, 84, 72, 62)
PEAK_TRIPS_PER_JUNCTION = 140
TRIP_BLOCKS = range(4, 15)  # a block is 1 km
LANE_KWH_PER_KM = 0.5
LOW_BATTERY_SHARE = 0.15
DESIGN_SHARE = 0.45  # of what the low batteries would take, unpriced, that the feeder is built for
BASE_MVA = 10
V_MIN_PU = 0.95
X_OVER_R = 1.2
MVAR_PER_MW = 0.3


@dataclass(frozen=True)
class Site:
    """A charging station, and its part of the charging load that the feeder is built for."""

    id: str
    at: Point
    design_mw: float


def build(seed: int, pairs: int, periods: int, stations: int, buses: int) -> tuple[dict, dict]:
    """The transport case and the power case. Each size can change alone: the total demand hardly does."""
    side = next(n for n in count(12, 3) if 4 * (n // 3) * (n - 1) >= stations and len(_trips(n)) >= pairs)
    hours = [FIRST_HOUR + step for step in range(periods)]
    streets = Random(f"streets {seed}")
    places = {j: (_near(streets, j[0]), _near(streets, j[1])) for j in product(range(side), range(side))}
    roads, lanes = _roads(streets, places, side)
    peak_trips = _peak_trips(Random(f"demand {seed}"), side, pairs)
    mw_per_passage = max(_profile(DESIGN_SHARE * LOW_BATTERY_SHARE * LANE_KWH_PER_KM / 1000, TRAFFIC, hours))
    sites = _stations(lanes, stations, peak_trips, mw_per_passage)
    transport = {
        "value_of_time_per_h": 12,
        "nodes": [{"id": _name(junction), "x": x, "y": y} for junction, (x, y) in places.items()],
        "roads": roads,
        "demand": [
            {"from": _name(start), "to": _name(end), "trips": _profile(trips, TRAFFIC, hours)}
            for (start, end), trips in peak_trips.items()
        ],
        "ev_classes": _ev_classes(),
        "flexibility": {"share": 0.2, "earlier_h": 1, "later_h": 1},
        "early_cost_per_h": 0.1,
        "late_cost_per_h": 0.2,
    }
    power = _feeder(Random(f"feeder {seed}"), side, buses, sites, hours)
    return _heading(seed, hours) | transport, _heading(seed, hours) | power


def _heading(seed: int, hours: list[int]) -> dict[str, Any]:
    days = [f"day {hour // 24 + 1} " if len(hours) > 24 else "" for hour in hours]
    labels = [f"{day}{hour % 24:02}:00" for day, hour in zip(days, hours, strict=True)]
    return {"format_version": 1, "name": f"city-{seed}", "periods": labels}


def _near(rng: Random, km: float) -> float:
    return round(km + rng.uniform(-0.15, 0.15), 3)


def _name(junction: Junction) -> str:
    return f"J{junction[0]}.{junction[1]}"


def _road_id(tail: Junction, head: Junction) -> str:
    return f"{_name(tail)}-{_name(head)}"


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _profile(peak: float, shares: tuple[int, ...], hours: list[int]) -> list[float]:
    return [_rounded(peak * shares[hour % 24] / 100) for hour in hours]


def _roads(
    rng: Random, places: dict[Junction, Point], side: int
) -> tuple[list[dict], list[tuple[dict, Point]]]:
    """All roads; and those of the avenues, every third street, in order along each and with their places."""
    roads, lanes = [], []
    for northward, street, block in product((False, True), range(side), range(side - 1)):
        ends = [(street, step) if northward else (step, street) for step in (block, block + 1)]
        avenue, length_km = street % 3 == 1, round(math.dist(places[ends[0]], places[ends[1]]), 3)
        km_per_h = (55 if avenue else 30) * rng.uniform(0.9, 1.1)
        for tail, head in (ends, ends[::-1]):
            road = {
                "id": _road_id(tail, head),
                "from": _name(tail),
                "to": _name(head),
                "capacity_veh_per_h": 900 if avenue else 400,
                "free_flow_min": _rounded(60 * length_km / km_per_h),
                "length_km": length_km,
            }
            roads.append(road)
            if avenue:
                road["max_charge_kwh"] = _rounded(LANE_KWH_PER_KM * length_km)
                lanes.append((road, places[tail]))
    return roads, lanes


def _stations(
    lanes: list[tuple[dict, Point]], number: int, peak_trips: dict[Pair, float], mw_per_passage: float
) -> list[Site]:
    """Give each station a stretch of lanes, and name it on their roads."""
    sites, passages = [], _likely_passages(peak_trips)
    mean, one_pair = sum(passages.values()) / len(lanes), max(peak_trips.values())
    for index in range(number):
        stretch = lanes[index * len(lanes) // number : (index + 1) * len(lanes) // number]
        # Congestion spreads traffic more evenly than the estimate does, and a pair may take any lane.
        expected = sum(max(0.7 * passages[road["id"]] + 0.3 * mean, one_pair / 2) for road, _ in stretch)
        sites.append(Site(f"S{index + 1}", stretch[len(stretch) // 2][1], mw_per_passage * expected))
        for road, _ in stretch:
            road["station"] = sites[-1].id
    return sites


def _likely_passages(peak_trips: dict[Pair, float]) -> dict[str, float]:
    """Road id -> vehicles, if each drove two avenues between the crossings nearest to its ends."""
    passages: dict[str, float] = defaultdict(float)
    for pair, trips in peak_trips.items():
        (x0, y0), (x1, y1) = ((column // 3 * 3 + 1, row // 3 * 3 + 1) for column, row in pair)
        across, along = (range(a, b + 1) if a <= b else range(a, b - 1, -1) for a, b in ((x0, x1), (y0, y1)))
        legs = [[(x, y) for x in across] for y in (y0, y1)] + [[(x, y) for y in along] for x in (x0, x1)]
        for leg in legs:  # the four sides of a rectangle: half go each way round
            for tail, head in pairwise(leg):
                passages[_road_id(tail, head)] += trips / 2
    return passages


def _blocks(start: Junction, end: Junction) -> int:
    return abs(start[0] - end[0]) + abs(start[1] - end[1])


def _trips(side: int) -> list[Pair]:
    junctions = list(product(range(side), range(side)))
    return [(start, end) for start in junctions for end in junctions if _blocks(start, end) in TRIP_BLOCKS]


def _peak_trips(rng: Random, side: int, pairs: int) -> dict[Pair, float]:
    weights = {pair: rng.uniform(0.3, 1.7) for pair in sorted(rng.sample(_trips(side), pairs))}
    # A handful of pairs does not carry a whole city's traffic.
    per_weight = PEAK_TRIPS_PER_JUNCTION * side**2 / max(sum(weights.values()), 100)
    return {pair: per_weight * weight for pair, weight in weights.items()}


def _ev_classes() -> list[dict]:
    """One class that meets the floor of its battery on long trips, and one that meets the ceiling."""
    car = {"battery_kwh": 40, "kwh_per_km": 0.18, "soc_min": 0.1, "soc_end": 0.1, "omega_per_kwh": 0.5}
    return [
        {"name": "low battery", "share": LOW_BATTERY_SHARE, "soc_start": 0.13, **car},
        {"name": "topped up", "share": 0.05, "soc_start": 0.795, "soc_max": 0.8, **car},
    ]


def _feeder(rng: Random, side: int, buses: int, sites: list[Site], hours: list[int]) -> dict[str, Any]:
    """Buses scattered over the city, each joined to the nearest one that is closer to the substation."""
    centre = ((side - 1) / 2, (side - 1) / 2)
    scattered = [
        (_near(rng, rng.uniform(0, side - 1)), _near(rng, rng.uniform(0, side - 1))) for _ in range(buses - 1)
    ]
    places = [centre, *sorted(scattered, key=lambda place: math.dist(place, centre))]

    def nearest(place: Point, among: range) -> int:
        return min(among, key=lambda bus: math.dist(places[bus], place))

    parent = {bus: nearest(places[bus], range(bus)) for bus in range(1, buses)}
    regular_mw = sum(site.design_mw for site in sites)
    loads_mw = {bus: regular_mw / len(parent) * rng.uniform(0.5, 1.5) for bus in parent}
    fed_from = {site: nearest(site.at, range(1, buses)) for site in sites}
    # Reactive load lowers the voltage too; the margin covers the losses that the sizing leaves out.
    design_mw = {bus: 1.2 * (1 + X_OVER_R * MVAR_PER_MW) * load for bus, load in loads_mw.items()}
    for site, bus in fed_from.items():
        design_mw[bus] += site.design_mw
    limits = {"v_min_pu": V_MIN_PU, "v_max_pu": 1.05}
    return {
        "base_mva": BASE_MVA,
        "substations": [{"bus": "B0", "price_per_mwh": _profile(150, REGULAR, hours)}],
        "buses": [{"id": "B0", "x": centre[0], "y": centre[1]}]
        + [
            {
                "id": f"B{bus}",
                "x": places[bus][0],
                "y": places[bus][1],
                "load_mw": _profile(load, REGULAR, hours),
                "load_mvar": _profile(MVAR_PER_MW * load, REGULAR, hours),
                **limits,
            }
            for bus, load in loads_mw.items()
        ],
        "lines": _lines(places, parent, design_mw),
        "generators": [_generator(site, bus) for site, bus in list(fed_from.items())[::4]],
        "stations": [{"id": site.id, "bus": f"B{bus}"} for site, bus in fed_from.items()],
        "demand_response": {
            "tariff_per_mwh": 180,
            "self_elasticity": -0.3,
            "cross_elasticity": _rounded(0.3 / max(len(hours) - 1, 1)),
        },
        "peak_valley_cost_per_mw": 50,
        "voltage_penalty_per_pu": _rounded(50_000 * regular_mw),
    }


def _lines(places: list[Point], parent: dict[int, int], design_mw: dict[int, float]) -> list[dict]:
    """Impedances at which the design load brings the end of every branch to the voltage limit, by (59)."""
    length_km = {bus: 0.1 + math.dist(places[bus], places[parent[bus]]) for bus in parent}
    carried_mw, beyond_km = {0: 0.0, **design_mw}, [0.0] * len(places)
    for bus in reversed(parent):
        carried_mw[parent[bus]] += carried_mw[bus]
        beyond_km[parent[bus]] = max(beyond_km[parent[bus]], length_km[bus] + beyond_km[bus])
    lines, allowed_drop = [], {0: 1 - V_MIN_PU**2}
    for bus, above in parent.items():
        drop = allowed_drop[above] * length_km[bus] / (length_km[bus] + beyond_km[bus])
        allowed_drop[bus] = allowed_drop[above] - drop
        r_pu = drop / (2 * carried_mw[bus] / BASE_MVA)
        ends = {"id": f"B{above}-B{bus}", "from": f"B{above}", "to": f"B{bus}"}
        lines.append({**ends, "r_pu": _rounded(r_pu), "x_pu": _rounded(X_OVER_R * r_pu)})
    return lines


def _generator(site: Site, bus: int) -> dict:
    """A peaking unit beside a station, too small to carry it."""
    size_mw = site.design_mw / 4
    costs = {"cost_per_mwh": 170, "cost_per_mw2h": _rounded(20 / size_mw)}
    return {"id": f"G-{site.id}", "bus": f"B{bus}", "p_max_mw": _rounded(size_mw), **costs}
