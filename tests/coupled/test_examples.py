"""The bundled examples of our own making do what docs/examples.md says."""

import numpy as np
import pytest

from gridlane import examples
from gridlane_dso.validation import parse_case as parse_power
from gridlane_shared.errors import InputError
from gridlane_tso.validation import parse_case as parse_transport
from tests.coupled.runs import coordinate
from tests.oracles.verify_roads import rows

SOLAR_HOURS = slice(10, 16)
TEN_TIMES = {"pairs": 3000, "periods": 40, "stations": 120, "buses": 300}


def sizes(transport, power):
    roads, feeder = parse_transport(transport), parse_power(power)
    assert roads.interface().mismatches(feeder.interface()) == []
    pairs = {(row.origin, row.destination) for row in roads.demand}
    return {
        "pairs": len(pairs),
        "periods": len(roads.periods),
        "stations": len(feeder.stations),
        "buses": len(feeder.buses),
    }


def solar_share(run):
    charging_mw = np.array(run.tso["per_period"]["charging_mw"])
    return charging_mw[SOLAR_HOURS].sum() / charging_mw.sum()


def test_coordination_moves_charging_toward_the_solar_hours():
    transport, power = examples.load("solar-day")
    alone, together = coordinate(transport, power, case=1), coordinate(transport, power)
    assert (together.outcome, together.failed_checks, together.dso["violations"]) == ("converged", {}, [])
    assert solar_share(alone) < 1 / 3 and solar_share(together) > 1 / 2
    assert sum(together.dso["per_period"]["curtailed_mw"]) < 0.6 * sum(
        alone.dso["per_period"]["curtailed_mw"]
    )
    assert max(together.dso["per_period"]["storage_mw"]) > 0.9
    sunless = coordinate(transport, power | {"renewables": []})
    assert solar_share(sunless) < 0.4, "it is the sun that draws the charging, not the tariff"


@pytest.mark.parametrize("settings", [{"seed": 0}, {"seed": 1, "stations": 120, "buses": 300}])
def test_the_city_breaks_its_voltage_limit_and_coordination_mends_it(settings):
    city = examples.load("city", periods=2, **settings)
    alone, together = coordinate(*city, case=1, gap=1e-4), coordinate(*city, gap=1e-4)
    assert {violation["kind"] for violation in alone.dso["violations"]} == {"voltage_low"}
    assert (together.outcome, together.failed_checks, together.dso["violations"]) == ("converged", {}, [])
    topped_up = [route for route in rows(together.tso, "routes") if route["class"] == "topped up"]
    assert any(max(route["soc"]) == pytest.approx(0.8) for route in topped_up)


@pytest.mark.parametrize("change", [{}, *({key: size} for key, size in TEN_TIMES.items())], ids=str)
def test_each_size_of_the_city_changes_alone(change):
    transport, power = examples.load("city", **change)
    assert sizes(transport, power) == {"pairs": 300, "periods": 4, "stations": 12, "buses": 30} | change
    assert len(transport["roads"]) == 528
    assert sum(row["trips"][1] for row in transport["demand"]) == pytest.approx(140 * 144, rel=1e-3)
    assert all({"x", "y"} <= place.keys() for place in transport["nodes"] + power["buses"])


@pytest.mark.parametrize(("pairs", "periods", "stations", "buses"), [(1, 1, 1, 2), (50, 2, 200, 3)])
def test_the_smallest_city_and_one_that_needs_more_streets_are_valid(pairs, periods, stations, buses):
    settings = {"pairs": pairs, "periods": periods, "stations": stations, "buses": buses}
    assert sizes(*examples.load("city", **settings)) == settings


def test_the_seed_decides_the_city():
    first, again, other = (examples.load("city", seed=seed) for seed in (7, 7, 8))
    assert first == again
    assert first[0]["demand"] != other[0]["demand"] and first[1]["lines"] != other[1]["lines"]


@pytest.mark.parametrize(
    ("name", "settings", "problems"),
    [
        ("town", {}, [("unknown_example", "example")]),
        ("system1", {"seed": 1}, [("unknown_setting", "seed")]),
        ("city", {"bus": 3, "pairs": 0}, [("unknown_setting", "bus"), ("bad_setting", "pairs")]),
        ("city", {"periods": 2.5, "buses": 10**6}, [("bad_setting", "periods"), ("bad_setting", "buses")]),
    ],
)
def test_bad_names_and_settings_are_refused_all_at_once(name, settings, problems):
    with pytest.raises(InputError) as caught:
        examples.load(name, **settings)
    assert [(problem.code, problem.place) for problem in caught.value.problems] == problems
