"""One bad value gives one problem, and hides no other that can still be found."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from gridlane_dso.validation import parse_case as parse_power
from gridlane_shared.errors import InputError
from gridlane_tso.validation import parse_case as parse_transport

ROAD = {"capacity_veh_per_h": [500, 400], "free_flow_min": 5, "length_km": 4}
TRANSPORT = {
    "format_version": 1,
    "periods": ["am", "pm"],
    "nodes": [{"id": "1", "through": False}, {"id": "2", "through": True}, {"id": "3", "x": 0}],
    "roads": [
        {"id": "1", "from": "1", "to": "2", **ROAD, "max_charge_kwh": 2, "station": "lane"},
        {"id": "2", "from": "2", "to": "3", **ROAD},
    ],
    "chargers": [{"id": "plug", "node": "2", "power_kw": 50, "max_charge_kwh": 9, "capacity_veh_per_h": 9}],
    "demand": [{"from": "1", "to": "3", "trips": [10, 20]}],
    "ev_classes": [
        {"name": name, "share": 0.4, "battery_kwh": 40, "kwh_per_km": 0.2, "omega_per_kwh": 0.5}
        | {"soc_start": 0.5, "soc_end": 0.3, "soc_min": 0.1, "soc_max": 0.9}
        for name in ("1", "2")
    ],
    "shift_matrix": [[0.9, 0.1], [0.1, 0.9]],
}
POWER = {
    "periods": ["am", "pm"],
    "period_hours": 2,
    "base_mva": 1,
    "substations": [{"bus": "1", "voltage_pu": 1.02, "price_per_mwh": [90, 120]}],
    "buses": [{"id": "1"}, {"id": "2", "load_mw": [1, 2], "v_min_pu": 0.9, "v_max_pu": 0.99}, {"id": "3"}],
    "lines": [
        {"id": "1", "from": "1", "to": "2", "r_pu": 0.01, "x_pu": 0.01, "rated_by": "current"},
        {"id": "2", "from": "2", "to": "3", "r_pu": 0.01, "x_pu": 0.01},
        {"id": "3", "from": "3", "to": "1", "r_pu": 0.01, "x_pu": 0.01, "in_service": False},
    ],
    "generators": [
        {"id": "g", "bus": "3", "p_min_mw": [2, 5], "p_max_mw": 6, "ramp_mw": 0}
        | {"cost_curve": [{"p_mw": 2, "cost_per_h": 0}, {"p_mw": 6, "cost_per_h": 400}]}
    ],
    "renewables": [{"id": "sun", "bus": "2", "kind": "solar", "available_mw": [1, 0]}],
    "storage": [{"id": "b", "bus": "2", "energy_mwh": 9, "power_mw": 2, "soc_start": 0.1, "soc_end": 0.9}],
    "stations": [{"id": "lane", "bus": "2"}],
    "demand_response": {"tariff_per_mwh": [150, 160], "self_elasticity": -0.2},
}
SIDES = {"transport": (parse_transport, TRANSPORT), "power": (parse_power, POWER)}
GONE = object()


def paths(data, path=()):
    if isinstance(data, list | dict):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield (*path, key)
            yield from paths(data[key], (*path, key))


def changed(data, path, value):
    data = holder = json.loads(json.dumps(data))
    for step in path[:-1]:
        holder = holder[step]
    if value is GONE:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return data


def codes(parse, data):
    with pytest.raises(InputError) as caught:
        parse(data)
    return sorted(problem.code for problem in caught.value.problems)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("bad", ["", math.nan, b"\xff"])
def test_a_bad_value_anywhere_is_one_problem_beside_those_between_fields(side, bad):
    parse, case = SIDES[side]
    parse(case)
    twice = changed(case, ("periods",), ["am", "am"])
    for path in paths(case):
        assert len(codes(parse, changed(case, path, bad))) == 1, path
        if path[0] not in ("periods", "format_version"):
            assert "duplicate_id" in codes(parse, changed(twice, path, bad)), path


@pytest.mark.parametrize(
    ("path", "value", "code"),
    [
        (("roads", 0, "id"), None, "bad_value"),
        (("nodes", 1, "through"), "perhaps", "bad_value"),
        (("ev_classes", 0), "car", "bad_value"),
        (("demand", 0, "from"), GONE, "missing_field"),
        (("periods",), GONE, "missing_field"),
        (("roads", 0, 7), 1, "unknown_field"),
    ],
)
def test_a_bad_value_hides_no_unknown_node_and_no_unreachable_trip(path, value, code):
    more = [{"from": "3", "to": "1", "trips": 5}, {"from": "1", "to": "nowhere", "trips": 5}]
    case = TRANSPORT | {"demand": TRANSPORT["demand"] + more}
    assert codes(parse_transport, changed(case, path, value)) == sorted([code, "unknown_node", "unreachable"])


@pytest.mark.parametrize(
    ("path", "value"),
    [(("lines", 0, "id"), []), (("stations", 0), "lane"), (("substations",), GONE), (("generators",), {})],
)
def test_a_bad_value_hides_no_loop(path, value):
    found = codes(parse_power, changed(changed(POWER, ("lines", 2, "in_service"), True), path, value))
    assert len(found) == 2 and "loop" in found


def test_a_missing_list_is_one_problem():
    for side, name in (("transport", "roads"), ("transport", "demand"), ("power", "buses")):
        parse, case = SIDES[side]
        assert codes(parse, changed(case, (name,), GONE)) == ["missing_field"]


def test_a_row_that_is_listed_twice_may_have_an_unknown_field():
    row = {"from": "1", "to": "3", "trips": 1, "purpose": "work"}
    assert codes(parse_transport, TRANSPORT | {"demand": [row, row]}) == ["unknown_field"] * 2


def test_the_format_version_may_be_text_and_a_newer_one_is_the_only_problem():
    assert parse_power(POWER | {"format_version": "1"}).format_version == 1
    for newer in (2, "2"):
        assert codes(parse_power, POWER | {"format_version": newer, "heat_pumps": []}) == ["format_version"]


def test_numpy_and_pandas_values_are_taken_as_plain_ones():
    bus = {"id": np.int64(2), "load_mw": np.array([1, 2]), "load_mvar": pd.Series([0.5, 0.25])}
    parsed = parse_power(changed(POWER, ("buses", 1), bus)).buses[1]
    assert (parsed.id, parsed.load_mw, parsed.load_mvar) == ("2", [1, 2], [0.5, 0.25])
    assert codes(parse_power, POWER | {"base_mva": np.ones(2)}) == ["bad_value"]
