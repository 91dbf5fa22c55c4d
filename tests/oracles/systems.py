"""Seeded random small systems. `random_system(family, seed)` gives a transport case and a power case.

A family is one trait added to a plain system, or several joined by "+"; `mixed` draws its own.
"""

from random import Random

import numpy as np

from tests.oracles.driver import Conditions, fill_up
from tests.oracles.network import Network
from tests.oracles.random_feeders import FEEDER_TRAITS, plain_feeder
from tests.oracles.random_roads import ROAD_TRAITS, plain_roads

FAMILIES = ("plain", *ROAD_TRAITS, *FEEDER_TRAITS, "mixed")
MOST_ROUTES = 250  # keeps brute force quick
UNMIXED = ("tangle", "side_lanes", "other_prices")  # each would undo what other traits set up
CLASHES = (
    {"kilowatts", "hundred_megawatts"},
    {"near_empty", "near_full"},
    {"one_way_flow", "solar"},
    {"one_way_flow", "wind"},
    {"one_way_flow", "storage"},
    {"one_way_flow", "equipment"},
)


def random_system(family, seed):
    rng = Random(f"{family} {seed}")
    traits = _mixed_traits(rng) if family == "mixed" else set(family.split("+"))
    assert traits <= set(FAMILIES), f"no such family: {family}"
    while True:
        transport = plain_roads(rng)
        for name, add in ROAD_TRAITS.items():
            if name in traits:
                add(rng, transport)
        if _keep_possible_trips(transport) and (peak_mw := _unmanaged_peaks_mw(transport)):
            break
    power = plain_feeder(rng, transport, peak_mw, weak="weak_feeder" in traits)
    for name, add in FEEDER_TRAITS.items():
        if name in traits:
            add(rng, power, sum(peak_mw.values()))
    transport["name"] = power["name"] = f"{family[:150]}-{seed}"
    return transport, power


def random_prices(transport, seed, lowest=-300, highest=700):
    """Station -> currency/MWh by period, from paying drivers to charge to more than it is worth to them."""
    rng, network = Random(seed), Network(transport)
    return {name: [rng.uniform(lowest, highest) for _ in network.labels] for name in network.stations}


def _mixed_traits(rng):
    """Eight that go together."""
    while True:
        traits = set(rng.sample([name for name in (*ROAD_TRAITS, *FEEDER_TRAITS) if name not in UNMIXED], 8))
        if not any(clash <= traits for clash in CLASHES):
            return traits


def impossible_pairs(network):
    """The pairs with trips that some class has no route for."""
    return {
        pair
        for fleet, pair, _ in network.groups()
        if not any(
            fleet.battery is None or fill_up(fleet.battery, route) is not None
            for route in network.routes(fleet, pair)
        )
    }


def _keep_possible_trips(transport):
    """Drop the impossible pairs. Returns whether a small case with some trips is left."""
    network = Network(transport)
    if sum(len(network.routes(fleet, pair)) for fleet, pair, _ in network.groups()) > MOST_ROUTES:
        return False
    impossible = impossible_pairs(network)
    transport["demand"] = [row for row in transport["demand"] if (row["from"], row["to"]) not in impossible]
    return len(impossible) < len(network.demand)


def _unmanaged_peaks_mw(transport):
    """Each station's peak load if all EVs filled up on their fastest empty routes. None if all are zero."""
    network = Network(transport, case=1)
    empty = {name: link.minutes(np.zeros(network.periods)) for name, link in network.links.items()}
    conditions = Conditions(network, empty, dict.fromkeys(network.stations, np.zeros(network.periods)))
    peaks = dict.fromkeys(network.stations, 0.0)
    for fleet, pair, planned in network.groups():
        trip = conditions.cheapest(fleet, network.routes(fleet, pair), 0, "published")
        for link, kwh in zip(trip.route, trip.energy_kwh, strict=True):
            if kwh:
                peaks[link.station] += float(planned.max() * kwh / 1000 / network.hours)
    return peaks if any(peaks.values()) else None
