from dataclasses import replace

import pytest
from pytest import approx

import gridlane
from gridlane.hosting import Probe, search
from tests.client.commands import upload

PRECISION = 1 / 16


def lenient():
    """System 1 with a low voltage penalty, so that prices cannot keep every share within the limits."""
    transport, power = gridlane.example("system1")
    power["voltage_penalty_per_pu"] = 2_000
    return transport, power


def searched(verdict):
    return search(5, lambda share: Probe(ev_share=share, status="any", limits_held=verdict(share)), 1e-3)


@pytest.fixture(scope="module")
def found():
    return gridlane.capacity(*lenient(), precision=PRECISION, in_process=True, progress=False)


@pytest.mark.parametrize("which", ["uncoordinated", "coordinated"])
def test_ordinary_solves_bracket_the_answer(found, which):
    limit = getattr(found, which)
    assert limit.status == "bracketed"
    assert 0 < limit.broken_at - limit.ev_share <= PRECISION
    below, above = (
        gridlane.solve(*lenient(), in_process=True, progress=False, case=limit.case, ev_share=share)
        for share in (limit.ev_share - 1e-3, limit.ev_share + PRECISION)
    )
    assert below.violations == []
    broken = {(violation.kind, violation.element, violation.period) for violation in above.violations}
    assert (limit.binding.kind, limit.binding.element, limit.binding.period) in broken


def test_limits_that_the_feeder_does_not_state_are_pointed_out(found):
    transport, power = lenient()
    for line in power["lines"]:
        del line["rating_mva"]
    unrated = gridlane.capacity(transport, power, precision=0.5, in_process=True, progress=False)
    assert (found.notes, ["rating_mva" in note for note in unrated.notes]) == ([], [True])


def test_coordination_raises_the_capacity(found):
    assert found.coordinated.ev_share > found.uncoordinated.broken_at


def test_the_verdict_alone_gives_the_same_answer(found, services):
    transport, power = lenient()
    mine = replace(services, dso_url=None, dso_token=None)
    theirs = upload(services, "dso", power)
    blind = gridlane.capacity(transport, theirs, precision=PRECISION, services=mine, progress=False)
    for ours, owners in ((blind.uncoordinated, found.uncoordinated), (blind.coordinated, found.coordinated)):
        assert (ours.ev_share, ours.broken_at, ours.binding) == (owners.ev_share, owners.broken_at, None)


def test_runs_that_do_not_converge_make_it_uncertain_and_exit_3(command):
    outcome = command(
        "capacity", "--example", "system1", "--in-process", "--max-rounds", 1, "--precision", 0.3
    )
    assert outcome.status == 3
    assert "First to bind: voltage low" in outcome.out
    assert "UNCERTAIN" in outcome.out
    assert "out_of_rounds" in outcome.out


def test_a_request_that_cannot_be_searched_is_refused():
    transport, power = lenient()
    with pytest.raises(gridlane.InputError) as refusal:
        gridlane.capacity(
            transport | {"ev_classes": []}, power, in_process=True, case=2, precision=0, ev_share=1
        )
    assert [problem.place for problem in refusal.value.problems] == [
        "precision",
        "case",
        "ev_share",
        "ev_classes",
    ]


@pytest.mark.parametrize(
    ("verdict", "status", "share", "without_evs"),
    [
        (lambda share: share <= 0.37, "bracketed", 0.37, True),
        (lambda share: share == 0, "bracketed", 0, True),
        (lambda share: True, "holds_at_all_shares", 1, True),
        (lambda share: False, "never_holds", None, False),
        (lambda share: 0.2 <= share <= 0.4, "bracketed", 0.4, False),
        (lambda share: share >= 0.9, "holds_at_all_shares", 1, False),
        (lambda share: None if share > 0.6 else share <= 0.37, "bracketed", 0.37, True),
        (lambda share: None if 0.3 < share < 0.4 else share <= 0.3, "uncertain", 0.3, True),
        (lambda share: None, "uncertain", None, None),
    ],
)
def test_the_search(verdict, status, share, without_evs):
    limit = searched(verdict)
    assert (limit.status, limit.holds_without_evs) == (status, without_evs)
    assert limit.ev_share == (None if share is None else approx(share, abs=1e-3))
    assert limit.ev_share is None or verdict(limit.ev_share)
    assert limit.broken_at is None or verdict(limit.broken_at) is False
