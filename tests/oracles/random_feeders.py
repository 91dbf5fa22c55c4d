"""A plain random power case sized to its stations, and traits that each make it harder in one way."""

import math

FEEDER_TRAITS = {}  # name -> function(rng, case, peak charging load in MW), applied in this order


def trait(add):
    FEEDER_TRAITS[add.__name__] = add
    return add


def plain_feeder(rng, transport, peaks_mw, weak):
    """A tree of three to six load buses with one generator.

    Its impedances are set so that unmanaged charging would bring the voltage near its limit,
    or well below it if the feeder is `weak`.
    """
    size_mw, periods, count = sum(peaks_mw.values()), transport["periods"], rng.randint(3, 6)
    parent = {bus: rng.randrange(max(0, bus - 3), bus) for bus in range(1, count + 1)}
    shape = [rng.uniform(0.5, 1) for _ in periods]
    loads = {bus: size_mw / count * rng.uniform(0.4, 1.2) for bus in parent}
    feeding = {station: rng.randint(1, count) for station in peaks_mw}
    carried = {bus: loads[bus] + sum(peaks_mw[s] for s in feeding if feeding[s] == bus) for bus in parent}
    for bus in reversed(parent):
        if parent[bus]:
            carried[parent[bus]] += carried[bus]
    length, drop = {bus: rng.uniform(0.5, 2) for bus in parent}, {0: 0}
    for bus in parent:
        drop[bus] = drop[parent[bus]] + length[bus] * carried[bus]
    base_mva = 10.0 ** round(math.log10(size_mw) + rng.uniform(0, 1.5))
    r_pu = base_mva * (rng.uniform(0.08, 0.11) if weak else rng.uniform(0.02, 0.05)) / max(drop.values())
    return {
        "format_version": 1,
        "periods": list(periods),
        "period_hours": transport["period_hours"],
        "base_mva": base_mva,
        "substations": [{"bus": "B0", "price_per_mwh": [rng.uniform(100, 200) for _ in periods]}],
        "buses": [{"id": "B0"}, *(_bus(bus, [load * s for s in shape]) for bus, load in loads.items())],
        "lines": [
            {
                "id": f"L{bus}",
                "from": f"B{parent[bus]}",
                "to": f"B{bus}",
                "r_pu": r_pu * length[bus],
                "x_pu": r_pu * length[bus] * rng.uniform(0.8, 1.5),
            }
            for bus in parent
        ],
        "generators": [_generator(rng, f"B{rng.randint(1, count)}", size_mw * (0.25 if weak else 0.6))],
        "stations": [{"id": station, "bus": f"B{bus}"} for station, bus in feeding.items()],
        "demand_response": {"tariff_per_mwh": 180, "self_elasticity": -0.6, "cross_elasticity": 0.15},
        "reserve_share": 0.03,
        "peak_valley_cost_per_mw": rng.choice([0, 50, 200]),
        "voltage_penalty_per_pu": 10_000 * size_mw,
        "overload_penalty_per_mwh": 3000,
        "reserve_penalty_per_mwh": 1000,
    }


def _bus(number, load_mw):
    load = {"load_mw": load_mw, "load_mvar": [0.4 * value for value in load_mw]}
    return {"id": f"B{number}", **load, "v_min_pu": 0.93, "v_max_pu": 1.06}


def _generator(rng, bus, size_mw):
    return {
        "id": "G1",
        "bus": bus,
        "p_max_mw": size_mw,
        "ramp_mw": size_mw * rng.uniform(0.2, 0.6),
        "q_min_mvar": -size_mw / 3,
        "q_max_mvar": size_mw / 3,
        "cost_per_mwh": rng.uniform(110, 170),
        "cost_per_mw2h": rng.uniform(5, 30) / size_mw,
    }


def _load_bus(rng, case):
    return rng.choice([bus["id"] for bus in case["buses"] if "load_mw" in bus])


@trait
def weak_feeder(rng, case, size_mw):
    """`plain_feeder` has set the impedances. A milder penalty lets some limits stay broken."""
    case["voltage_penalty_per_pu"] *= rng.choice([0.1, 1])


@trait
def tight_ratings(rng, case, size_mw):
    rng.choice(case["lines"])["rating_mva"] = size_mw * rng.uniform(0.2, 0.7)
    case["substations"][0]["p_max_mw"] = size_mw * rng.uniform(0.5, 0.9)


@trait
def short_reserve(rng, case, size_mw):
    case["reserve_share"] = rng.uniform(0.1, 0.3)


@trait
def negative_prices(rng, case, size_mw):
    """A valley so deep and dear that in `welfare` the feeder pays drivers to fill it."""
    case["peak_valley_cost_per_mw"] = rng.uniform(600, 1500)
    valley = rng.randrange(len(case["periods"]))
    for bus in case["buses"][1:]:
        bus["load_mw"][valley] *= 0.1


@trait
def other_prices(rng, case, size_mw):
    """Far from the price that the first round opens with."""
    level = rng.choice([0.05, 0.3, 2.5])
    for substation in case["substations"]:
        substation["price_per_mwh"] = [level * rng.uniform(100, 200) for _ in case["periods"]]


@trait
def unhappy_customers(rng, case, size_mw):
    """Satisfaction, (74), binds before the tariff bounds do."""
    case["demand_response"]["min_satisfaction"] = rng.uniform(0.96, 0.995)
    rng.shuffle(case["buses"][1]["load_mw"])


@trait
def one_way_flow(rng, case, size_mw):
    case["reverse_flow"] = False
    case["generators"][0]["bus"] = "B1"


@trait
def equipment(rng, case, size_mw):
    """A second substation, a tap, line charging, shunts, fixed generation, an open tie and a cost curve."""
    leaf = case["lines"].pop()
    case["buses"].append({"id": "other grid"})
    case["substations"].append({"bus": "other grid", "voltage_pu": 1.02, "price_per_mwh": 140})
    case["lines"] += [leaf | {"in_service": False}, leaf | {"id": "infeed", "from": "other grid"}]
    admittance_pu = size_mw / case["base_mva"]
    case["lines"][0].update(
        tap_from=rng.uniform(0.98, 1.01), b_pu=0.05 * admittance_pu, g_pu=0.005 * admittance_pu
    )
    case["buses"][1].update(shunt_mw=0.01 * size_mw, shunt_mvar=0.05 * size_mw)
    case["buses"][2]["load_mw"][0] *= -1
    curve = [(0, 0), (0.2, 1), (0.6, 15)]
    case["generators"][0]["cost_curve"] = [{"p_mw": p * size_mw, "cost_per_h": c * size_mw} for p, c in curve]


@trait
def solar(rng, case, size_mw):
    """Enough to be curtailed at noon, where exports are limited."""
    sun = [rng.choice([0, 0.3, 0.7]) for _ in case["periods"]]
    sun[rng.randrange(len(sun))] = 2
    plant = {"available_mw": [size_mw * value for value in sun], "cost_per_mwh": rng.choice([0, 10])}
    case.setdefault("renewables", []).append({"id": "roofs", "bus": _load_bus(rng, case), **plant})
    case["substations"][0]["p_min_mw"] = rng.choice([0, -0.2 * size_mw])


@trait
def wind(rng, case, size_mw):
    case.setdefault("renewables", []).append(
        {
            "id": "turbine",
            "bus": _load_bus(rng, case),
            "kind": "wind",
            "available_mw": [size_mw * rng.uniform(0, 0.8) for _ in case["periods"]],
            "curtailable": rng.random() < 0.7,
            "cost_per_mwh": rng.choice([20, 160]),
            "curtailment_cost_per_mwh": rng.choice([0, 15]),
            "q_max_mvar": 0.1 * size_mw,
        }
    )


@trait
def storage(rng, case, size_mw):
    case["storage"] = [
        {
            "id": f"battery {index}",
            "bus": _load_bus(rng, case),
            "energy_mwh": size_mw * rng.uniform(0.2, 1),
            "power_mw": size_mw * rng.uniform(0.2, 0.4),
            "charge_efficiency": rng.uniform(0.88, 0.98),
            "discharge_efficiency": rng.uniform(0.88, 0.98),
            "soc_start": rng.uniform(0.3, 0.7),
            "soc_min": 0.1,
            "soc_max": 0.9,
            "cost_per_mwh": rng.choice([0, 5]),
        }
        for index in range(rng.randint(1, 2))
    ]
    case["storage"][0]["soc_end"] = case["storage"][0]["soc_start"] + rng.uniform(-0.2, 0.1)


@trait
def shuffled(rng, case, size_mw):
    """Stations, buses and lines in another order, and some lines pointing at the substation."""
    for table in ("stations", "buses", "lines"):
        rng.shuffle(case[table])
    for line in case["lines"][::2]:
        if "tap_from" not in line:
            line["from"], line["to"] = line["to"], line["from"]
