"""The report's words must hold whichever way a run went."""

import pytest

from gridlane.report import words
from gridlane.report.findings import finding
from gridlane.report.pages import labelled
from gridlane_shared.errors import InputError
from tests.report.samples import coupled, failing, uncoordinated

WEAK, SOUND = (0.94, 0.92), (0.97, 0.96)


def found(result, baseline=None):
    return finding(*labelled(result, baseline))


def test_the_cards_hold_the_figures_worked_out_by_hand():
    cards = {
        m.key: (c.before.value, m.value, c.text, c.verdict)
        for m, c in found(coupled(), uncoordinated()).cards
    }
    assert cards == {
        "social": (1500, 1200, "−20.0%", "better"),
        "lowest_voltage_pu": (0.93, 0.96, "+0.0300 p.u.", "better"),
        "peak_load_mw": (8, 6, "−25.0%", "better"),
        "trip_time_min": (24, 18, "−25.0%", "better"),  # 400 and 300 hours over 1,000 trips
        "violations": (1, 0, "−1", "better"),
        "charging_mwh": (3, 1.5, "−50.0%", ""),  # 6 and 3 MW for half an hour; less is not better
    }


@pytest.mark.parametrize(
    ("before", "after", "delay", "headline"),
    [
        (WEAK, SOUND, 1000, "the feeder is back within its limits and social cost is 20.0% lower"),
        (WEAK, WEAK, 1300, "the feeder still breaks its limits and social cost is unchanged"),
        (SOUND, SOUND, 1450, "the feeder stays within its limits and social cost is 10.0% higher"),
        (
            SOUND,
            WEAK,
            1303,
            "the feeder breaks limits that it otherwise keeps and social cost is 0.20% higher",
        ),
        (SOUND, SOUND, -300, "the feeder stays within its limits and social cost is 1,600 EUR lower"),
    ],
)
def test_the_headline_follows_the_figures(before, after, delay, headline):
    said = found(coupled(far_end=after, delay=delay), uncoordinated(far_end=before))
    assert said.headline == f"With coordination, {headline}"


def test_what_gets_worse_is_said_to_get_worse():
    said = found(coupled(delay=1600, far_end=WEAK, charging=(5, 4), hours=(200, 300)), uncoordinated())
    assert said.sentences == [
        "This run breaks limits 2 times (low voltage), at 17:00 and 17:30. "
        "The uncoordinated run breaks a limit once (low voltage), at 17:30.",
        "Social cost rises from 1,500 to 1,800 EUR. "
        "The largest changes: travel delay +500.0; power supply −200.0.",
        "Lowest voltage falls from 0.9300 to 0.9200 p.u. (bus 3 at 17:30).",
        "Peak load rises from 8.000 to 9.000 MW (at 17:00).",
        "Mean trip time rises from 24.00 to 30.00 min.",
    ]
    assert [change.verdict for _, change in said.cards] == ["worse"] * 5 + [""]
    assert "EVs draw 50.0% more energy" in said.caveats[0]


@pytest.mark.parametrize("status", ["stalled", "out_of_rounds", "cancelled", "failed"])
def test_an_unfinished_run_has_no_finding(status):
    said = found(coupled().model_copy(update={"status": status}), uncoordinated())
    assert said.headline.startswith("No finding") and said.sentences == []
    assert (said.banners[0].level, said.banners[0].detail) == ("bad", "The figures below are not a solution.")
    assert "Converged" not in said.banners[0].title


def test_a_failed_check_outranks_a_status_of_converged():
    said = found(failing(coupled(), "ac_mismatch"), uncoordinated())
    assert (said.banners[0].level, said.banners[0].title) == (
        "bad",
        "Inexact. 1 of 2 checks failed: AC mismatch.",
    )
    assert said.headline.startswith("No reliable finding")


def test_a_recovered_dispatch_is_flagged_with_its_cost_and_keeps_its_finding():
    recovered = failing(coupled(), "relaxation_gap", 12.5, "EUR")
    said = found(recovered, uncoordinated())
    assert said.banners[0].level == "warning" and "at most 12.50 EUR more" in said.banners[0].detail
    assert said.headline.startswith("With coordination")
    assert found(failing(recovered, "storage_exclusive")).banners[0].level == "bad"


def test_an_unsound_baseline_earns_coordination_no_credit():
    said = found(coupled(), failing(uncoordinated(), "equilibrium_gap"))
    assert said.headline == "The feeder stays within its limits and the mean trip takes 18.00 min"
    assert [banner.level for banner in said.banners] == ["good", "warning"]
    assert said.sentences == ["This run breaks no limit."]


def test_case_2_is_not_called_coordination():
    assert found(coupled(case=2), uncoordinated()).headline.startswith("In Case 2, against Case 1, ")


def test_case_6_has_no_comparable_social_cost():
    said = found(coupled(case=6), uncoordinated())
    assert said.headline.endswith("mean trip time is 25.0% lower")
    assert said.cards[0][0].key == "social" and said.cards[0][1] is None


@pytest.mark.parametrize(("case", "mentioned"), [(3, False), (4, True), (5, True)])
def test_gains_from_flexibility_are_not_passed_off_as_prices_alone(case, mentioned):
    caveats = found(coupled(case=case), uncoordinated()).caveats
    assert any("also lets departures shift" in text for text in caveats) == mentioned


def test_the_road_half_says_nothing_of_the_feeders_limits():
    def half(result):
        own = {"costs": {}, "per_period": result.tso.per_period, "checks": result.tso.checks}
        return result.model_copy(update={"dso": None, "violations": [], **own})

    said = found(half(coupled(far_end=WEAK)), half(uncoordinated()))
    assert said.headline == "With coordination, mean trip time is 25.0% lower"
    assert not any("limit" in sentence for sentence in said.sentences)
    assert "grid operator's half, with its checks, is not in this result" in said.banners[0].detail


def test_one_operators_result_does_not_claim_convergence():
    said = found(coupled(far_end=WEAK).dso)
    assert said.headline == "The feeder breaks its limits and its lowest voltage is 0.9200 p.u."
    assert said.banners[0].title == "Its one check passed."


def test_one_operators_half_of_an_unconverged_run_has_no_finding():
    said = found(failing(coupled().tso, "run_converged"))
    assert said.banners[0].title.startswith("Not converged") and said.headline.startswith("No finding")


def test_a_feeder_with_no_voltage_limit_is_not_simply_called_sound():
    half = coupled().dso
    assert found(half).caveats == []
    half.tables["buses"]["v_min_pu"] = [None] * 8
    assert "no lower voltage limit" in found(half).caveats[0]


def test_a_saving_that_is_only_a_penalty_is_named_as_such():
    after, before = coupled(delay=1400), uncoordinated()
    after.costs["voltage_penalty"] = 0
    before.costs |= {"voltage_penalty": 1000, "social": 2500}
    said = found(after, before)
    assert said.headline.endswith("social cost without penalties is 6.7% higher")
    assert any(text.endswith("without penalties rises from 1,500 to 1,600 EUR.") for text in said.caveats)


def test_a_baseline_over_other_periods_is_refused():
    with pytest.raises(InputError) as refusal:
        found(coupled(), uncoordinated().model_copy(update={"period_hours": 1}))
    assert refusal.value.problems[0].code == "period_mismatch"


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1234567.8, "", "1,234,568"),
        (9.99996, "", "10.00"),
        (-0.012345, "", "−0.01235"),
        (-0.0, "", "0"),
        (3e-9, "", "3.0e−09"),
        (1.02, "p.u.", "1.0200"),
        (None, "", "–"),
    ],
)
def test_numbers(value, unit, text):
    assert words.number(value, unit) == text
