"""The console and /docs in a real browser, before real services."""

import signal
import subprocess
import sys
from functools import partial

import pytest

from tests.services import toy
from tests.services.conftest import launcher
from tests.services.proxy import Gate
from tests.services.stack import PATIENCE_SECONDS, environment, ok

TOKEN = "the+users/own-token="
STATIONS = ["<script>", "<b>=1+1"]


@pytest.fixture(scope="module")
def toys(tmp_path_factory):
    with launcher(tmp_path_factory.mktemp("console")) as launch:
        operators = [launch(f"tests.services.toy {party}") for party in ("tso", "dso")]
        coordinator = partial(launch, "gridlane_coordinator.api", user_token=TOKEN, poll_seconds=0.25)
        yield launch.stack(*operators, coordinator)


def offer(stack, name, **transport):
    """Drivers wish for 3 MW and the grid for 1 MW, so they agree on 2 MW at a price of 40."""
    cases = toy.case(3, stations=STATIONS, name=toy.SECRET, **transport), toy.case(1, stations=STATIONS)
    ok(
        stack.coordinator.http.put(
            f"/v1/presets/{name}", json={"description": "<i>x", **stack.upload(*cases)}
        )
    )


def start(page, preset, label):
    page.select_option("#preset", preset)
    page.click("summary")
    page.fill("#label", label)
    page.click("#submit")
    page.wait_for_selector(f"#run-title:text-is('{label}')")


def reaches(page, status):
    page.wait_for_selector(f"#run[data-status={status}]")


def test_a_bundled_example_runs_to_its_end_from_the_address_that_up_prints(visit):
    command = [sys.executable, "-m", "gridlane", "up", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as up:
        try:
            address = next(line.split()[-1] for line in up.stdout if "#token=" in line)
            page = visit(address)
            start(page, "system1", "first")
            reaches(page, "converged")
            assert "token" not in page.url
            for chart in ("residuals", "total", "loads", "prices"):
                assert page.locator(f"#chart-{chart} .js-line").count() >= 2
            drawn, planned = page.evaluate("byId('chart-total').data.map((trace) => trace.y)")
            assert drawn[0] == pytest.approx(2.74, rel=0.015)  # Table 5, Case 5, 16:00
            assert drawn == pytest.approx(planned, abs=0.01)
            page.close()
        finally:
            up.send_signal(signal.SIGINT)
            up.wait(PATIENCE_SECONDS)


def test_a_run_is_watched_cancelled_and_resumed_and_shows_nothing_private(visit, toys):
    offer(toys, "held")
    gate = toys.proxies["tso"].rule = Gate(3)
    page = visit(f"{toys.coordinator.url}/#token={TOKEN}", width=390)
    start(page, "held", "<img src=x>")
    page.wait_for_selector("#run[data-status=running] #run-status:has-text('Round 2:')")
    history = toys.coordinator.get(f"/v1/runs/{page.get_attribute('#runs .chosen button', 'data-run')}")[
        "history"
    ]
    assert page.evaluate("byId('chart-residuals').data[0].y") == [r["primal_residual_mw"] for r in history]
    page.click("#cancel")
    reaches(page, "cancelled")
    assert toys.coordinator.get("/v1/runs")["items"][0]["status"] == "cancelled"

    gate.open()
    page.click("#resume")
    reaches(page, "converged")
    assert sorted(page.locator("#chart-prices .legendtext").all_text_contents()) == sorted(STATIONS)
    for chart, value in (("loads", 2), ("prices", 40)):
        assert page.evaluate(f"byId('chart-{chart}').data[0].y") == pytest.approx([value] * 2, rel=0.01)
    page.select_option("#station", STATIONS[1])
    assert page.locator("#chart-loads .legendtext").all_text_contents() == STATIONS[1:]
    assert page.locator("main :is(script, img, b, i)").count() == 0
    assert toy.SECRET not in page.content()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_refusals_and_failures_are_explained(visit, toys):
    offer(toys, "broken", habit="fail")
    page = visit(toys.coordinator.url, expected_errors=("status of 401", "status of 422"))
    page.fill("#token", "a-wrong-token")
    page.press("#token", "Enter")
    page.wait_for_selector("#token-hint:has-text('refused')")
    assert page.is_hidden("#desk")
    page.fill("#token", TOKEN)
    page.press("#token", "Enter")

    page.select_option("#preset", "")
    page.fill("#tso-case", "id:no-such-case")
    page.fill("#dso-case", "nor-this")
    page.click("#submit")
    page.wait_for_selector("#refusal:has-text('tso_case')")
    assert "pattern" not in page.inner_text("#refusal")

    start(page, "broken", "doomed")
    reaches(page, "failed")
    assert "solver_failed" in page.inner_text("#run-status") and toy.SECRET not in page.content()


def test_the_api_page_renders_from_its_own_server(visit, toys):
    assert toys.tso.http.get("/docs").text == toys.coordinator.http.get("/docs").text
    page = visit(f"{toys.coordinator.url}/docs")
    page.locator(".opblock-post [data-path='/v1/runs']").click()
    page.wait_for_selector(".opblock.is-open .responses-table")
    assert page.locator(".errors-wrapper").count() == 0
