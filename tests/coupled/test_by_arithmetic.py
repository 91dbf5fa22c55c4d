"""Road-side cases small enough to work out on paper. Time is worth 12 an hour, or 0.2 a minute."""

import pytest
from pytest import approx

from tests.coupled.runs import coordinate
from tests.oracles.verify_roads import by_element, rows

BOTH_FORMULATIONS = pytest.mark.parametrize("formulation", ["published", "welfare"])
CAR = {
    "name": "car",
    "share": 1,
    "battery_kwh": 50,
    "kwh_per_km": 0.2,
    "soc_start": 0.2,
    "soc_end": 0.3,
    "soc_min": 0.1,
    "omega_per_kwh": 0.6,
}
PLUG = {"id": "plug", "node": "A", "power_kw": 60, "max_charge_kwh": 40, "capacity_veh_per_h": 100}
LINEAR = {"bpr_alpha": 1, "bpr_beta": 1}  # 10 minutes, and one more for every 100 veh/h


def road(name, **fields):
    """The road "AB" leads from A to B: 10 km in 10 minutes, whatever the traffic."""
    usual = {"capacity_veh_per_h": 1000, "free_flow_min": 10, "length_km": 10, "bpr_alpha": 0}
    return {"id": name, "from": name[0], "to": name[1], **usual, **fields}


def solve(trips, options, period_hours=1, price=200, others=(), **transport):
    """Trips from A to B, beside a grid of one bus where energy always costs `price` a MWh."""
    common = {"periods": [str(period) for period in range(len(trips))], "period_hours": period_hours}
    stations = {site["id"] for site in transport.get("chargers", [])}
    stations |= {each["station"] for each in transport["roads"] if "station" in each}
    power = {
        "base_mva": 1,
        "substations": [{"bus": "grid", "price_per_mwh": price}],
        "buses": [{"id": "grid", "load_mw": 1}],
        "stations": [{"id": station, "bus": "grid"} for station in sorted(stations)],
    }
    demand = [{"from": "A", "to": "B", "trips": trips}, *others]
    run = coordinate(
        common | transport | {"value_of_time_per_h": 12, "demand": demand},
        common | power,
        **{"gap": 1e-10, "tolerance_mw": 1e-6} | options,
    )
    assert (run.outcome, run.failed_checks) == ("converged", {})
    return run.tso


@BOTH_FORMULATIONS
def test_plug_time_and_losses_make_energy_dearer(formulation):
    """A kWh costs 0.2/0.8 in money and 0.2 in time: each takes 40·(1 - 0.45/0.6) = 10 kWh in 10 minutes."""
    chargers = [PLUG | {"efficiency": 0.8}]
    result = solve(
        [100], {"formulation": formulation}, roads=[road("AB")], chargers=chargers, ev_classes=[CAR]
    )
    (route,) = rows(result, "routes")
    assert route["roads"] == ["plug", "AB"]
    assert route["energy_kwh"] == approx([10, 0], abs=1e-3)
    assert route["soc"] == approx([0.2, 0.4, 0.36], abs=1e-4)
    assert route["time_min"] == approx(3 * (1 + 1**3) + 10 + 10, abs=1e-3)
    assert result["per_period"]["charging_mw"] == approx([100 * 10 / 0.8 / 1000], rel=1e-4)
    expected = {
        "delay": 0.2 * 100 * (3 * (1 + 1 / 4) + 10 + 10),
        "utility": 100 * 0.6 * (10 - 10**2 / 80),
        "charging": 100 * 10 * 0.25,
    }
    assert result["costs"] == approx(expected, rel=1e-4)


@pytest.mark.parametrize("other_trips", [0, 1e6], ids=["alone", "in a city"])
@pytest.mark.parametrize(("formulation", "detour_min"), [("published", -1.5), ("welfare", 1.5)])
def test_a_lane_that_is_idle_at_the_opening_price_is_found_at_a_lower_one(
    formulation, detour_min, other_trips
):
    """At 40 a MWh each of 30 EVs takes 5·(1 - 0.04/0.3) kWh: it pays 0.17, and gains 0.56 net of that.

    At 150 it would pay 0.38 and gain 0.19. In between lies the 0.3 of time that the lane saves, or costs.
    """
    lane = road("AB", id="lane", free_flow_min=10 + detour_min, max_charge_kwh=5, station="S")
    result = solve(
        [100],
        {"formulation": formulation, "gap": 1e-6, "tolerance_mw": None},
        price=40,
        roads=[road("AB"), lane, road("XY", length_km=0)],
        others=[{"from": "X", "to": "Y", "trips": other_trips}],
        ev_classes=[CAR | {"share": 0.3, "soc_start": 0.8, "omega_per_kwh": 0.3}],
    )
    assert result["per_period"]["charging_mw"] == approx([30 * 5 * (1 - 0.04 / 0.3) / 1000], rel=1e-3)


def test_an_uncoordinated_driver_fills_up_and_waits_for_it():
    """The battery has room for 35 of the 40 kWh on offer."""
    car = CAR | {"soc_max": 0.9}
    result = solve([50], {"case": 1}, period_hours=0.5, roads=[road("AB")], chargers=[PLUG], ev_classes=[car])
    (route,) = rows(result, "routes")
    assert route["energy_kwh"] == approx([35, 0])
    assert route["time_min"] == approx(6 + 35 + 10)
    assert result["per_period"]["charging_mw"] == approx([50 * 35 / 1000 / 0.5])


@BOTH_FORMULATIONS
def test_drivers_spread_over_chargers_until_the_waits_are_equal(formulation):
    """2·(1 + n/50) = 4·(1 + (100 - n)/100) at n = 75, a wait of 5 minutes."""
    chargers = [
        PLUG | {"id": "small", "wait_min": 2, "wait_beta": 1, "capacity_veh_per_h": 50},
        PLUG | {"id": "large", "wait_min": 4, "wait_beta": 1},
    ]
    result = solve(
        [100], {"formulation": formulation}, roads=[road("AB")], chargers=chargers, ev_classes=[CAR]
    )
    sites = {row["charger"]: (row["stops_veh_per_h"], row["wait_min"]) for row in rows(result, "chargers")}
    assert sites == {"small": approx((75, 5), rel=1e-3), "large": approx((25, 5), rel=1e-3)}


@BOTH_FORMULATIONS
def test_a_detour_returns_to_its_junction_and_its_energy_is_bought_too(formulation):
    """30 km use 6 kWh, so ending 10 kWh higher takes 16: more than the 13.3 that the driver would like."""
    roads = [road("AJ"), road("JB"), *(road(name, length_km=5, free_flow_min=4) for name in ("JS", "SJ"))]
    car = CAR | {"share": 0.5, "soc_end": 0.4}
    chargers = [PLUG | {"node": "S"}]
    result = solve([200], {"formulation": formulation}, roads=roads, chargers=chargers, ev_classes=[car])
    routes = {row["class"]: row for row in rows(result, "routes")}
    assert routes["GV"]["nodes"] == ["A", "J", "B"]
    assert routes["car"]["nodes"] == ["A", "J", "S", "S", "J", "B"]
    assert routes["car"]["soc"] == approx([0.2, 0.16, 0.14, 0.46, 0.44, 0.4])
    assert routes["car"]["time_min"] == approx(10 + 4 + 6 + 16 + 4 + 10)
    assert result["per_period"]["charging_mw"] == approx([1.6])


@pytest.mark.parametrize(
    ("period_hours", "trips", "schedule"),
    [(1, [400, 600, 200], 400 * 0.4 + 200 * 0.8), (0.5, [400, 450, 350], 400 * 0.2 + 350 * 0.4)],
)
def test_trips_shift_until_the_time_saved_equals_the_cost_of_shifting(period_hours, trips, schedule):
    """An hour early costs 2 minutes and an hour late 4: flows lower by 200 and 400 veh/h, or half that."""
    result = solve(
        [0, 1200, 0],
        {},
        period_hours,
        roads=[road("AB", **LINEAR)],
        flexibility={"share": 1},
        early_cost_per_h=0.4,
        late_cost_per_h=0.8,
    )
    assert result["per_period"]["trips"] == approx(trips, rel=1e-5)
    assert result["costs"]["schedule"] == approx(schedule, rel=1e-5)


def test_the_class_that_minds_least_is_the_one_that_shifts():
    """Cars leave late until that saves only their 0.6, or 3 minutes: too little for the others."""
    car = CAR | {"share": 0.5, "soc_start": 0.9, "late_cost_per_h": 0.6}
    transport = {"flexibility": {"share": 1}, "late_cost_per_h": 1, "ev_classes": [car]}
    result = solve([1000, 0], {}, roads=[road("AB", **LINEAR)], **transport)
    assert by_element(result, "roads", "road", "flow_veh_per_h")["AB"] == approx([650, 350], rel=1e-5)
    assert by_element(result, "roads", "road", "ev_flow_veh_per_h")["AB"] == approx([150, 350], rel=1e-5)
    assert result["costs"]["schedule"] == approx(350 * 0.6, rel=1e-5)


@pytest.mark.parametrize(
    ("window", "case", "trips"),
    [
        ({"earlier_h": 0, "later_h": 1}, 5, [0, 700, 300, 0]),
        ({"earlier_h": 0.5, "later_h": 2}, 5, [0, 700, 150, 150]),
        ({"earlier_h": 1, "later_h": 2}, 5, [100, 700, 100, 100]),
        ({"earlier_h": 1, "later_h": 2}, 3, [0, 1000, 0, 0]),
    ],
)
def test_the_flexible_share_spreads_evenly_over_its_window(window, case, trips):
    flexibility = {"share": 0.3, **window}
    result = solve([0, 1000, 0, 0], {"case": case}, roads=[road("AB", **LINEAR)], flexibility=flexibility)
    assert result["per_period"]["trips"] == approx(trips, abs=0.01)


def test_uncoordinated_evs_split_in_proportion_over_the_roads_that_they_can_finish():
    """Equal times put 200, 400 and 600 vehicles on the roads. The 360 EVs cannot finish the last one."""
    lane = {"max_charge_kwh": 8, "station": "lanes", **LINEAR}
    roads = [
        road("AB1", capacity_veh_per_h=100, **lane),
        road("AB2", capacity_veh_per_h=200, **lane),
        road("AB3", capacity_veh_per_h=300, **LINEAR),
    ]
    result = solve([1200], {"case": 1}, roads=roads, ev_classes=[CAR | {"share": 0.3}])
    assert result["tables"]["roads"]["flow_veh_per_h"] == approx([200, 400, 600], rel=1e-4)
    assert result["tables"]["roads"]["ev_flow_veh_per_h"] == approx([120, 240, 0], rel=1e-3)
