"""A plain random transport case, and traits that each make it harder in one way."""

ROAD_TRAITS = {}  # name -> function(rng, case), applied in this order


def trait(add):
    ROAD_TRAITS[add.__name__] = add
    return add


def plain_roads(rng):
    """Four to six nodes, one-way roads that all lead onward, a lane and a station on each."""
    nodes, periods = [f"N{index}" for index in range(rng.randint(4, 6))], rng.randint(2, 4)
    case = {
        "format_version": 1,
        "periods": [f"P{index}" for index in range(periods)],
        "period_hours": 1,
        "value_of_time_per_h": rng.uniform(8, 20),
        "nodes": [{"id": node} for node in nodes],
        "roads": [],
        "ev_classes": [_ev_class(rng, "commuter", rng.uniform(0.25, 0.6))],
        "shift_matrix": [
            [rng.uniform(0.6, 0.9) if t == u else rng.choice([0, 0.05, 0.1, 0.2]) for u in range(periods)]
            for t in range(periods)
        ],
    }
    for first, tail in enumerate(nodes):
        for step, head in enumerate(nodes[first + 1 :], start=1):
            if step == 1 or rng.random() < 0.9 / step:
                _add_road(rng, case, tail, head, steps=step)
    pairs = [(tail, head) for first, tail in enumerate(nodes) for head in nodes[first + 2 :]]
    case["demand"] = [_demand(rng, case, *pair) for pair in rng.sample(pairs, rng.randint(2, 3))]
    return case


def _add_road(rng, case, tail, head, steps=1):
    number, minutes = len(case["roads"]), rng.uniform(4, 9) * steps
    case["roads"].append(
        {
            "id": f"R{number}",
            "from": tail,
            "to": head,
            "capacity_veh_per_h": rng.uniform(400, 1100),
            "free_flow_min": minutes,
            "length_km": minutes * rng.uniform(0.9, 1.4),
            "max_charge_kwh": minutes * rng.uniform(0.25, 0.55),
            "station": f"S{number}",
        }
    )


def _demand(rng, case, origin, destination):
    return {"from": origin, "to": destination, "trips": [rng.uniform(200, 1200) for _ in case["periods"]]}


def _ev_class(rng, name, share):
    return {
        "name": name,
        "share": share,
        "battery_kwh": rng.uniform(20, 40),
        "kwh_per_km": rng.uniform(0.15, 0.22),
        "soc_start": rng.uniform(0.3, 0.5),
        "soc_end": rng.uniform(0.2, 0.4),
        "soc_min": 0.1,
        "omega_per_kwh": rng.uniform(0.3, 0.7),
    }


def _some(rng, items, share):
    return rng.sample(items, min(len(items), max(1, round(share * len(items)))))


def _remove_lane(road):
    road.pop("station", None)
    road.pop("max_charge_kwh", None)


@trait
def tangle(rng, case):
    """Roads between any nodes, some of no length or time, and small batteries that meet both limits."""
    nodes = [node["id"] for node in case["nodes"]]
    for _ in range(rng.randint(4, 10)):
        _add_road(rng, case, *rng.sample(nodes, 2), steps=rng.choice([0.2, 1]))
    for road in case["roads"]:
        road["max_charge_kwh"] *= rng.choice([0, 0.3, 1, 3])
        road["length_km"] *= rng.choice([0, 0.5, 1, 1, 1])
        road["free_flow_min"] *= rng.choice([0, 0.2, 1, 1, 1])
    for ev in case["ev_classes"]:
        ev.update(battery_kwh=rng.uniform(2, 8), soc_start=rng.uniform(0.1, 1), soc_end=rng.uniform(0, 0.9))
        ev["omega_per_kwh"] *= rng.choice([0.3, 1, 5])
    case["demand"] = [_demand(rng, case, *rng.sample(nodes, 2)) for _ in range(3)]


@trait
def two_way(rng, case):
    """Roads back, so the graph has cycles, and trips in both directions."""
    for road in _some(rng, case["roads"], 0.8):
        _add_road(rng, case, road["to"], road["from"])
    case["demand"] += [_demand(rng, case, row["to"], row["from"]) for row in case["demand"][:2]]


@trait
def parallel_roads(rng, case):
    """One of them is an exact twin, which ties with it."""
    for road in _some(rng, case["roads"], 0.3):
        _add_road(rng, case, road["from"], road["to"])
    case["roads"].append(rng.choice(case["roads"]) | {"id": "twin"})


@trait
def zones(rng, case):
    for node in _some(rng, case["nodes"], 0.4):
        node["through"] = False


@trait
def several_classes(rng, case):
    count = rng.randint(2, 3)
    shares = [1 / count if rng.random() < 0.5 else rng.uniform(0.05, 0.3) for _ in range(count)]
    case["ev_classes"] = [_ev_class(rng, f"class {index}", share) for index, share in enumerate(shares)]


@trait
def negative_lanes(rng, case):
    """Lanes worth more than the time that they take, with cycles among them."""
    for road in _some(rng, case["roads"], 0.5):
        _add_road(rng, case, road["to"], road["from"])
    case["value_of_time_per_h"] = rng.uniform(2, 5)
    for ev in case["ev_classes"]:
        ev["omega_per_kwh"] = rng.uniform(1.5, 3)


@trait
def near_empty(rng, case):
    for ev in case["ev_classes"]:
        ev.update(soc_start=rng.uniform(0.1, 0.13), soc_end=rng.uniform(0.08, 0.2))
        ev["omega_per_kwh"] *= 0.5


@trait
def near_full(rng, case):
    for ev in case["ev_classes"]:
        ev["soc_max"] = rng.choice([0.9, 1])
        ev.update(soc_start=ev["soc_max"] - rng.uniform(0, 0.03), soc_end=rng.uniform(0.7, 0.88))
        ev["omega_per_kwh"] *= 1.5


@trait
def shared_stations(rng, case):
    for road in case["roads"]:
        road["station"] = f"S{rng.randrange(3)}"


@trait
def missing_lanes(rng, case):
    for road in _some(rng, case["roads"], 0.5):
        _remove_lane(road)


@trait
def side_lanes(rng, case):
    """Light traffic, and most lanes on slower twins of the roads, which EVs take only at a good price."""
    for road in list(case["roads"]):
        road["capacity_veh_per_h"] *= 10
        if rng.random() < 0.8:
            slower = road["free_flow_min"] + rng.uniform(0.3, 3)
            case["roads"].append(road | {"id": f"beside {road['id']}", "free_flow_min": slower})
            _remove_lane(road)
    for ev in case["ev_classes"]:
        ev["soc_end"] = 0.1


@trait
def lossy_lanes(rng, case):
    for road in case["roads"]:
        if "station" in road:
            road["efficiency"] = rng.uniform(0.7, 1)


@trait
def tolls(rng, case):
    case["distance_cost_per_km"] = rng.choice([0, 0.05])
    for road in _some(rng, case["roads"], 0.5):
        road["toll"] = rng.choice([rng.uniform(0, 1), [rng.uniform(0, 1.5) for _ in case["periods"]]])


@trait
def own_bpr(rng, case):
    """Each road's own curve, constant times and a zero time among them, and a capacity that varies."""
    for road in case["roads"]:
        road.update(bpr_alpha=rng.choice([0, 0.15, 0.5, 1]), bpr_beta=rng.choice([0, 0.5, 1, 2, 2.5, 4, 6]))
    rng.choice(case["roads"])["free_flow_min"] = 0
    rng.choice(case["roads"])["capacity_veh_per_h"] = [rng.uniform(400, 1100) for _ in case["periods"]]


@trait
def odd_demand(rng, case):
    """A repeated pair, a trip to the same node, an empty period and one figure for all periods."""
    first = case["demand"][0]
    case["demand"] += [first | {"trips": 100}, _demand(rng, case, first["from"], first["from"])]
    case["demand"][1]["trips"][rng.randrange(len(case["periods"]))] = 0


@trait
def chargers(rng, case):
    """Plug-in sites among the lanes, and batteries low enough to need them."""
    sites = _some(rng, [node["id"] for node in case["nodes"] if node.get("through", True)], 0.4)
    for index, node in enumerate([*sites, sites[0]]):
        case.setdefault("chargers", []).append(
            {
                "id": f"C{index}",
                "node": node,
                "power_kw": rng.choice([50, 150, 350]),
                "max_charge_kwh": rng.uniform(8, 25),
                "capacity_veh_per_h": rng.uniform(150, 500),
                "wait_min": rng.uniform(1, 5),
                "wait_alpha": rng.uniform(0.5, 2),
                "wait_beta": rng.choice([1, 2, 3]),
                "efficiency": rng.uniform(0.85, 1),
            }
        )
    case["chargers"][-1]["station"] = "C0"
    for road in _some(rng, case["roads"], 0.5):
        _remove_lane(road)
    for ev in case["ev_classes"]:
        ev["max_stops"] = rng.randint(1, 2)
        ev["soc_end"] = min(ev["soc_start"] + rng.uniform(-0.1, 0.2), ev.get("soc_max", 1) - 0.1)


@trait
def charger_detour(rng, case):
    """No lanes: the only chargers are at the ends of side roads."""
    junctions = _some(rng, [node["id"] for node in case["nodes"] if node.get("through", True)], 0.4)
    for junction in junctions:
        site = f"by {junction}"
        case["nodes"].append({"id": site})
        _add_road(rng, case, junction, site, steps=0.3)
        _add_road(rng, case, site, junction, steps=0.3)
        plug = {"power_kw": 150, "max_charge_kwh": rng.uniform(10, 25), "capacity_veh_per_h": 400}
        case.setdefault("chargers", []).append({"id": f"plug {site}", "node": site, **plug})
    for road in case["roads"]:
        _remove_lane(road)
    for ev in case["ev_classes"]:
        ev["soc_end"] = min(ev["soc_start"], ev.get("soc_max", 1) - 0.1)


@trait
def flexibility(rng, case):
    del case["shift_matrix"]
    hours = [0, 0.5, 1, 2]
    case["flexibility"] = {"share": rng.choice([0.2, 0.5, 1]), "earlier_h": rng.choice(hours), "later_h": 1}


@trait
def shift_costs(rng, case):
    case.update(early_cost_per_h=rng.uniform(0, 0.6), late_cost_per_h=rng.uniform(0, 1.2))
    case["ev_classes"][0][rng.choice(["early_cost_per_h", "late_cost_per_h"])] = rng.choice([0, 0.3, 2])


@trait
def half_hours(rng, case):
    case["period_hours"] = 0.5
    _scale(case["demand"], "trips", 0.5)


@trait
def kilowatts(rng, case):
    _scale_traffic(case, 1e-3)


@trait
def hundred_megawatts(rng, case):
    _scale_traffic(case, 30)


def _scale_traffic(case, factor):
    _scale(case["demand"], "trips", factor)
    _scale(case["roads"] + case.get("chargers", []), "capacity_veh_per_h", factor)


def _scale(rows, key, factor):
    for row in rows:
        row[key] = [factor * value for value in row[key]] if isinstance(row[key], list) else factor * row[key]
