"""The product against the oracles, on seeded random small systems. `trials.py` runs more seeds."""

import copy

import pytest

from gridlane import examples
from tests.coupled import trials
from tests.coupled.runs import coordinate, drive
from tests.oracles.network import Network
from tests.oracles.systems import FAMILIES, random_prices, random_system
from tests.oracles.verify_roads import verify_roads

WITH_CYCLES = [
    "tangle",
    "two_way+near_empty",
    "two_way+near_full",
    "negative_lanes+zones",
    "two_way+chargers",
    "charger_detour",
]


@pytest.mark.parametrize("family", FAMILIES)
def test_welfare_over_admm_equals_the_centralised_solve(family):
    trials.welfare(*random_system(family, 0))


@pytest.mark.parametrize(("case", "options"), [(3, {}), (4, {"ev_share": 0.7}), (6, {})])
def test_welfare_equals_the_centralised_solve_in_the_other_cases(case, options):
    trials.welfare(*random_system("several_classes+chargers+storage", case), case=case, **options)


@pytest.mark.parametrize(
    ("family", "case"),
    [
        ("weak_feeder+shuffled", 5),
        ("near_empty+two_way", 5),
        ("near_full+half_hours", 4),
        ("chargers+solar+storage", 5),
        ("several_classes+shift_costs+flexibility", 5),
        ("short_reserve+tolls", 3),
        ("kilowatts+shared_stations", 5),
        ("hundred_megawatts+parallel_roads", 6),
    ],
)
def test_published_reaches_its_fixed_point(family, case):
    assert trials.published(*random_system(family, 0), case=case).outcome == "converged"


def test_an_inexact_relaxation_is_flagged_with_its_distance_from_the_centralised_bound():
    """Curtailing costs money here, so the relaxation would rather lose the surplus in the lines."""
    run = trials.welfare(*random_system("solar+storage+wind", 4))
    assert run.failed_checks.keys() == {"relaxation_gap"} and run.recovery_cost > 1


@pytest.mark.parametrize("name", ["system1", "system2"])
def test_published_is_a_fixed_point_of_the_papers_systems(name):
    assert trials.published(*examples.load(name)).outcome == "converged"


@pytest.mark.parametrize(
    ("trial", "family", "seed", "case"),
    [
        pytest.param(trials.published, "mixed", 35, 5, id="ratings bind at 100 MW"),
        pytest.param(trials.published, "charger_detour+weak_feeder+tight_ratings", 2, 5, id="ratings bind"),
        pytest.param(trials.welfare, "mixed", 94, 3, id="nearly a linear program"),
        pytest.param(trials.welfare, "mixed", 26, 5, id="a small mismatch at an overload price"),
        pytest.param(trials.welfare, "own_bpr+negative_prices", 0, 5, id="a small mismatch at a dear peak"),
    ],
)
def test_systems_that_are_hard_for_admm_converge(trial, family, seed, case):
    assert trial(*random_system(family, seed), case=case).outcome == "converged"


def test_a_run_that_is_cut_short_does_not_claim_to_have_converged():
    assert coordinate(*random_system("weak_feeder", 0), max_rounds=2).outcome == "out_of_rounds"


def test_welfare_pays_drivers_to_fill_a_dear_valley():
    run = trials.welfare(*random_system("negative_prices", 1), case=3)
    assert min(run.tso["tables"]["station_loads"]["price_per_mwh"]) < -100


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", [*WITH_CYCLES, "mixed"])
def test_route_generation_equals_brute_force(family, seed):
    trials.routes(*random_system(family, seed))


@pytest.mark.parametrize(
    ("family", "case"), [*((family, 5) for family in WITH_CYCLES), ("mixed", 2), ("mixed", 6)]
)
def test_trip_advice_equals_brute_force(family, case):
    trials.advice(*random_system(family, 0), case=case)


@pytest.mark.parametrize(
    "family", ["plain", "two_way+near_full", "chargers+shift_costs", "own_bpr+half_hours"]
)
def test_the_two_engines_agree(family):
    pytest.importorskip("cyipopt")
    trials.engines(*random_system(family, 0))


@pytest.mark.parametrize("case", [1, 2])
@pytest.mark.parametrize("family", ["near_empty+two_way", "near_full+weak_feeder", "chargers+solar", "mixed"])
def test_uncoordinated_drivers_take_the_fastest_routes_and_fill_up(family, case):
    trials.uncoordinated(*random_system(family, 0), case=case)


@pytest.mark.parametrize("case", [1, 2])
@pytest.mark.parametrize(
    "family", ["two_way+several_classes", "parallel_roads+flexibility", "own_bpr+missing_lanes"]
)
def test_uncoordinated_evs_that_can_go_anywhere_are_the_same_share_of_every_road(family, case):
    trials.proportion(*random_system(family, 0), case=case)


@pytest.mark.parametrize("family", ["tangle", "tangle+zones", "charger_detour+near_empty"])
def test_exactly_the_impossible_trips_are_refused(family):
    trials.refusals(*random_system(family, 0))


@pytest.fixture(scope="module")
def solved():
    transport, _ = random_system("two_way+near_full", 0)
    prices = random_prices(transport, 0)
    result = drive(transport, prices, formulation="welfare").model_dump()
    verify_roads(Network(transport), result, "welfare", **trials.FIXED_PRICES)
    return transport, prices, result


@pytest.mark.parametrize(
    ("table", "column", "complaint"),
    [
        ("routes", "trips", "Not equal"),
        ("routes", "cost", "cost of"),
        ("roads", "time_min", "time_min of"),
        ("roads", "ev_flow_veh_per_h", "EV flow"),
        ("station_loads", "load_mw", "load of"),
        ("station_loads", "price_per_mwh", "beats"),
        ("shifts", "trips", "no allowed shifts"),
    ],
)
def test_the_verifier_notices_a_table_that_is_off_by_a_thousandth(solved, table, column, complaint):
    transport, _, result = copy.deepcopy(solved)
    result["tables"][table][column] = [1.001 * value for value in result["tables"][table][column]]
    with pytest.raises(AssertionError, match=complaint):
        verify_roads(Network(transport), result, "welfare", **trials.FIXED_PRICES)


def test_the_verifier_notices_an_equilibrium_of_another_model(solved):
    transport, prices, result = solved
    with pytest.raises(AssertionError, match="could save"):
        verify_roads(Network(transport), result, "published", **trials.COUPLED)
    unshifted = drive(transport, prices, formulation="welfare", case=3).model_dump()
    with pytest.raises(AssertionError, match="could save"):
        verify_roads(Network(transport, case=4), unshifted, "welfare", **trials.COUPLED)
