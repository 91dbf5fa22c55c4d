import pytest

from gridlane_dso.validation import parse_case
from gridlane_shared.errors import InputError
from tests.dso.feeders import paper_feeder, two_buses


def problems(data):
    with pytest.raises(InputError) as caught:
        parse_case(data, "power.json")
    return caught.value.problems


def tie(tail, head, **fields):
    return {"id": "tie", "from": tail, "to": head, "r_pu": 0.1, "x_pu": 0.1, **fields}


@pytest.mark.parametrize("name", ["system1", "system2"])
def test_the_papers_cases_load_and_dump_as_they_are(name):
    data = paper_feeder(name)
    assert parse_case(data).model_dump(mode="json", exclude_unset=True) == data


def test_a_loop_is_named_by_its_lines_and_opening_it_mends_it():
    data = paper_feeder()
    data["lines"].append(tie("E3", "E5"))
    (problem,) = problems(data)
    named = {line["id"] for line in data["lines"] if repr(line["id"]) in problem.cause}
    assert (problem.code, named) == ("loop", {"E1-E2", "E2-E3", "E1-E4", "E4-E5", "tie"})
    data["lines"][-1]["in_service"] = False
    assert len(parse_case(data).lines) == 6


def test_an_island_is_named_by_its_buses():
    data = paper_feeder()
    data["lines"][3]["in_service"] = False
    (problem,) = problems(data)
    assert problem.code == "island"
    assert "'E4', 'E5'" in problem.cause


def test_two_joined_substations_are_named_with_the_lines_between():
    data = paper_feeder()
    data["substations"].append({"bus": "E2"})
    (problem,) = problems(data)
    assert problem.code == "joined_substations"
    assert "'E0-E1', 'E1-E2'" in problem.cause


def test_every_fault_comes_at_once_with_its_place_and_remedy():
    data = paper_feeder()
    data["buses"][1]["load_mw"] = [1, 2]
    data["buses"][2]["v_min_pu"] = 1.2
    data["lines"][0]["r_pu"] = float("nan")
    data["lines"][1]["rating_mva"] = -1
    data["lines"].append(tie("E3", "E5"))
    data["stations"][0]["bus"] = "E22"
    data["stations"][1]["id"] = "S3"
    data["reserve_shar"] = data.pop("reserve_share")
    found = problems(data)
    assert sorted(problem.code for problem in found) == sorted(
        [
            "wrong_length",
            "crossed_limits",
            "not_finite",
            "out_of_range",
            "loop",
            "unknown_bus",
            "duplicate_id",
            "unknown_field",
        ]
    )
    assert all(problem.place and problem.remedy and problem.file == "power.json" for problem in found)


def generator(**fields):
    return {"generators": [{"id": "G", "bus": "B", "p_max_mw": 5, **fields}]}


def battery(**fields):
    return {"storage": [{"id": "S", "bus": "B", "energy_mwh": 10, "power_mw": 1, **fields}]}


def curve(*points):
    return generator(cost_curve=[{"p_mw": p, "cost_per_h": cost} for p, cost in points])


@pytest.mark.parametrize(
    ("code", "change"),
    [
        ("crossed_limits", generator(p_min_mw=[0, 6])),
        ("crossed_limits", battery(soc_min=0.6)),
        ("unreachable", generator(p_min_mw=[0, 4], p_max_mw=[1, 5], ramp_mw=2)),
        ("unreachable", battery(soc_end=0.8)),
        ("cost_curve", curve((0, 0), (1, 10), (2, 15))),
        ("cost_curve", curve((1, 0), (1, 10))),
        ("voltage_conflict", generator(bus="A", voltage_pu=1.02)),
        ("out_of_range", {"substation": {"voltage_pu": 12.66}}),
        ("wrong_length", {"demand_response": {"tariff_per_mwh": [1, 2, 3], "self_elasticity": -1}}),
        ("loop", {"lines": [tie("A", "B", id="AB"), tie("B", "B")]}),
        ("parallel_lines", {"lines": [tie("A", "B", id="AB", r_pu=0, x_pu=0), tie("A", "B", tap_to=1.1)]}),
        ("parallel_lines", {"lines": [tie("A", "B", id="AB", r_pu=0), tie("A", "B", r_pu=0, x_pu=-0.1)]}),
    ],
)
def test_inconsistent_fields(code, change):
    assert [problem.code for problem in problems(two_buses(periods=2, **change))] == [code]
