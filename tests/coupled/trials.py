"""Each trial sets the product against the oracles on one system, and raises AssertionError if they differ.

The tests run a few seeds of each. To run more, or to repeat one:

    python -m tests.coupled.trials welfare chargers,mixed 0:50 --case 4
"""

import argparse
import sys
import time
from dataclasses import replace
from itertools import permutations
from random import Random

import numpy as np
from numpy.testing import assert_allclose

from gridlane_shared.errors import InputError
from gridlane_shared.wire import RunOptions
from gridlane_tso.advice import advise
from gridlane_tso.solver import TransportSolver
from gridlane_tso.trip import TripQuery
from gridlane_tso.validation import parse_case as parse_transport
from tests.coupled.runs import coordinate, drive
from tests.oracles.central import distance_from_marginal_cost, serve, solve_welfare
from tests.oracles.network import Network
from tests.oracles.systems import FAMILIES, impossible_pairs, random_prices, random_system
from tests.oracles.verify_roads import by_element, conditions_of, link_values, verify_roads

# What a run with default options must reach.
COST_SHARE = 2e-4  # of delay + utility + feeder cost
LOAD_SHARE = 5e-3  # of the largest station load: between the operators, and from the marginal cost curve
PERIOD_LOAD_SHARE = 1.5e-2  # of the peak charging load, against the centralised solve
TIME_SHARE = 5e-3  # of a road's time, against the centralised solve
PRICE_PER_MWH = 0.5
COUPLED = {"gap": 1e-4, "plan_share": 5e-3}
FIXED_PRICES = {"gap": 1e-8, "plan_share": 1e-5}


def welfare(transport, power, case=5, **options):
    """ADMM reaches the centralised optimum."""
    run = coordinate(transport, power, case=case, formulation="welfare", **options)
    assert run.outcome == "converged", f"{run.outcome} after {run.rounds} rounds"
    best = solve_welfare(transport, power, case, options.get("ev_share"))
    gross = sum(abs(cost) for name, cost in best.costs.items() if name != "social")
    relaxed = run.social - run.recovery_cost
    assert_allclose(relaxed, best.costs["social"], rtol=0, atol=COST_SHARE * gross, err_msg="social cost")
    total_mw = sum(best.loads_mw.values())
    assert_allclose(
        run.tso["per_period"]["charging_mw"],
        total_mw,
        atol=PERIOD_LOAD_SHARE * _load_scale_mw(run, [total_mw]),
        err_msg="charging load",
    )
    network, minutes = Network(transport, case), link_values(run.tso, "time_min", "wait_min")
    for name, flow in best.flows_veh_per_h.items():
        expected = network.links[name].minutes(np.maximum(flow, 0))
        assert_allclose(minutes[name], expected, rtol=TIME_SHARE, err_msg=f"time on {name}")
    verify(run, transport, power)
    return run


def published(transport, power, case=5, **options):
    """A run that says it converged is the fixed point. One that is not must say so."""
    run = coordinate(transport, power, case=case, formulation="published", **options)
    if run.outcome == "converged":
        verify(run, transport, power)
    return run


def uncoordinated(transport, power, case=2, **options):
    """Drivers take the fastest routes and fill up, and the feeder serves that load at least cost."""
    run = coordinate(transport, power, case=case, **options)
    assert (run.outcome, run.rounds) == ("converged", 1)
    verify(run, transport, power)
    return run


def verify(run, transport, power):
    """All that must hold of a converged run, in either formulation and any case."""
    options = run.tso["options"]
    case, formulation = options["case"], options["formulation"]
    verify_roads(Network(transport, case, options["ev_share"]), run.tso, formulation, **COUPLED)
    drawn = by_element(run.tso, "station_loads", "station", "load_mw")
    served = by_element(run.dso, "station_supply", "station", "load_mw")
    regular_mw = max(run.dso["per_period"]["initial_regular_mw"])
    close_mw = LOAD_SHARE * _load_scale_mw(run, drawn.values())
    for station, load in drawn.items():
        assert_allclose(served[station], load, atol=close_mw, err_msg=f"load served at {station}")
    feeder = serve(power, served, case)
    gross = sum(abs(cost.value) for cost in feeder.costs.values()) + regular_mw
    cost = sum(run.dso["costs"].values()) - run.recovery_cost
    assert_allclose(cost, feeder.total.value, rtol=0, atol=10 * COST_SHARE * gross, err_msg="feeder cost")
    if case >= 3:
        prices = by_element(run.tso, "station_loads", "station", "price_per_mwh")
        slope = PRICE_PER_MWH / close_mw
        distance = distance_from_marginal_cost(power, served, prices, case, formulation, slope)
        assert distance <= close_mw, (
            f"prices are {slope * distance:.3g} a MWh from the feeder's marginal cost"
        )
    inexact = feeder.false_losses_mw() > 1e-5 * regular_mw
    assert run.failed_checks.keys() <= ({"relaxation_gap"} if inexact else set()), run.failed_checks


def _load_scale_mw(run, loads_mw):
    """The largest of the loads, or a hundredth of the regular load where next to nobody charges."""
    return max(*(load.max() for load in loads_mw), max(run.dso["per_period"]["initial_regular_mw"]) / 100)


def routes(transport, power, case=5, **options):
    """At arbitrary fixed prices, generated routes leave no cheaper one among all, in both formulations."""
    prices = random_prices(transport, transport["name"])
    for formulation in ("published", "welfare"):
        result = drive(transport, prices, case=case, formulation=formulation, **options).model_dump()
        for station, price in by_element(result, "station_loads", "station", "price_per_mwh").items():
            assert_allclose(price, prices[station])
        verify_roads(Network(transport, case), result, formulation, **FIXED_PRICES)
        assert all(check["passed"] for check in result["checks"].values()), result["checks"]


def engines(transport, power, case=5):
    """Ipopt and the tuned engine find the same equilibrium. Times are unique; route flows are not."""
    prices = random_prices(transport, transport["name"])
    for formulation in ("published", "welfare"):
        tuned, ipopt = (
            drive(transport, prices, case=case, formulation=formulation, engine=engine, gap=1e-8).model_dump()
            for engine in ("tuned", "ipopt")
        )
        verify_roads(Network(transport, case), ipopt, formulation, gap=1e-6, plan_share=1e-4)
        ours, theirs = (link_values(result, "time_min", "wait_min") for result in (tuned, ipopt))
        for name in ours:
            assert_allclose(theirs[name], ours[name], rtol=1e-3, err_msg=f"time on {name}")
        assert_allclose(ipopt["costs"]["delay"], tuned["costs"]["delay"], rtol=1e-4)


def proportion(transport, power, case=2, **options):
    """Uncoordinated EVs that nothing sets apart from GVs are the same share of every road and period."""
    free = {"soc_start": 0.8, "soc_end": 0, "soc_min": 0, "battery_kwh": 200, "max_stops": 0, "soc_max": 1}
    free |= {"early_cost_per_h": None, "late_cost_per_h": None}
    transport = transport | {"ev_classes": [ev | free for ev in transport["ev_classes"]]}
    result = uncoordinated(transport, power, case, **options).tso
    flows, evs = (
        np.array(result["tables"]["roads"][name]) for name in ("flow_veh_per_h", "ev_flow_veh_per_h")
    )
    assert_allclose(evs, sum(ev["share"] for ev in transport["ev_classes"]) * flows, atol=1e-3 * flows.max())


def refusals(transport, power):
    """A trip between any two nodes is refused as input exactly when brute force finds no way to make it."""
    for pair in permutations([node["id"] for node in transport["nodes"]], 2):
        alone = transport | {"demand": [{"from": pair[0], "to": pair[1], "trips": 1}]}
        try:
            TransportSolver(parse_transport(alone), RunOptions())
        except InputError as error:
            assert impossible_pairs(Network(alone)), f"{pair} is possible: {error}"
        else:
            assert not impossible_pairs(Network(alone)), f"{pair} is impossible"


def advice(transport, power, case=5, **options):
    """Advice for any two nodes and any state of charge is the best of all routes, or a refusal if none."""
    rng, network, roads = Random(transport["name"]), Network(transport, case), parse_transport(transport)
    prices = random_prices(transport, transport["name"])
    for formulation in ("published", "welfare"):
        result = drive(transport, prices, case=case, formulation=formulation, **options)
        conditions = conditions_of(network, result.model_dump())
        for _ in range(8):
            origin, destination = rng.sample([node["id"] for node in transport["nodes"]], 2)
            ev = rng.choice(transport["ev_classes"])
            soc = rng.uniform(ev["soc_min"], ev.get("soc_max", 1))
            query = TripQuery(
                origin=origin,
                destination=destination,
                period=rng.choice(network.labels),
                soc=soc,
                ev_class=ev["name"],
            )
            fleet = replace(network.fleets[ev["name"]], battery=ev | {"soc_start": soc})
            try:
                given = advise(roads, result, query)
            except InputError:
                given = None
            _check_advice(conditions, fleet, query, given, formulation if case >= 3 else "published")


def _check_advice(conditions, fleet, query, given, formulation):
    network = conditions.network
    allowed = network.routes(fleet, (query.origin, query.destination))
    best = [conditions.cheapest(fleet, allowed, period, formulation) for period in range(network.periods)]
    assert (given is None) == (best[0] is None), f"{query}: {given}, but the best is {best[0]}"
    if given is None:
        return
    close = {"atol": 1e-6, "err_msg": str(query)}
    least, planned = [trip.balanced_cost(formulation) for trip in best], network.labels.index(query.period)
    assert given.proven and len(given.alternatives) == network.periods - 1
    for departure in (given, *given.alternatives):
        period = network.labels.index(departure.period)
        route = tuple(network.links[name] for name in departure.roads)
        assert route in allowed, departure
        trip = conditions.best_trip(fleet, route, period)
        assert trip is not None, departure
        assert_allclose(trip.balanced_cost(formulation), least[period], **close)
        assert_allclose(departure.energy_kwh, trip.energy_kwh, **close)
        assert_allclose([departure.time_min, departure.cost], [trip.time_min, trip.cost], **close)
        if departure is not given:
            saving = least[planned] - least[period] - fleet.shift_cost[planned, period]
            assert_allclose(departure.saving, saving, **close)


TRIALS = {
    trial.__name__: trial
    for trial in (welfare, published, uncoordinated, proportion, routes, engines, refusals, advice)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", choices=TRIALS)
    parser.add_argument("families", help=f"`all`, or some of {', '.join(FAMILIES)}")
    parser.add_argument("seeds", help="one seed, or FIRST:END")
    parser.add_argument("--case", type=int, default=argparse.SUPPRESS)
    parser.add_argument("--engine", default=argparse.SUPPRESS)
    options = vars(parser.parse_args())
    trial, families = TRIALS[options.pop("trial")], options.pop("families")
    first, _, end = options.pop("seeds").partition(":")
    failures = 0
    for seed in range(int(first), int(end or int(first) + 1)):
        for family in FAMILIES if families == "all" else families.split(","):
            began = time.perf_counter()
            try:
                run = trial(*random_system(family, seed), **options)
                verdict = f"{run.outcome} in {run.rounds} rounds" if run else "agreed"
            except Exception as error:
                failures += 1
                verdict = f"FAILED {type(error).__name__}: {' '.join(str(error).split())[:400]}"
            print(f"{family} {seed} ({time.perf_counter() - began:.1f} s): {verdict}", flush=True)
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
