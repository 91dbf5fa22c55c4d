"""The report in a real browser. The `visit` fixture fails a test on any page error or outside request."""

import pytest

import gridlane
from gridlane.report import write_report
from gridlane.report.pages import write_comparison
from gridlane.report.run import Run
from gridlane_dso.alone import power_flow
from gridlane_dso.validation import parse_case
from tests.report.samples import coupled, page_data, renamed, uncoordinated

CHARTS = """() => Object.fromEntries([...document.querySelectorAll('.chart')].map((box) => [box.id.slice(6), {
    marks: box.querySelectorAll('.js-line, .scatterlayer .point, .bars .point, .hm image').length,
    x: box.querySelector('.xtitle')?.textContent,
    y: box.querySelector('.ytitle')?.textContent,
    scale: box.querySelector('.cbtitle')?.textContent,
}]))"""
COLLISIONS = """() => [...document.querySelectorAll('.chart, .view')].flatMap((box) => {
    const texts = [...box.querySelectorAll('.xtick text, .ytick text, .legendtext, .view text')];
    const boxes = texts.map((text) => text.getBoundingClientRect());
    const cross = (a, b) =>
        a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 3 && b.top < a.bottom - 3;
    return texts.filter((_, k) => boxes.slice(0, k).some((other) => cross(boxes[k], other)))
        .map((text) => `${box.id}: ${text.textContent}`);
})"""
MIDDLE = """(path) => {
    const { x, y } = path.getPointAtLength(path.getTotalLength() / 2).matrixTransform(path.getScreenCTM());
    return { x, y };
}"""


@pytest.fixture
def show(visit, tmp_path):
    def show(result, baseline=None, **window):
        page = visit(write_report(result, tmp_path / "report.html", baseline).as_uri(), **window)
        page.wait_for_selector("body[data-drawn]")
        return page

    return show


def drawn_charts(page):
    """The names of the charts, once each is seen to have marks, titled axes and a unit."""
    charts = page.evaluate(CHARTS)
    for name, chart in charts.items():
        assert chart["marks"] and chart["x"] and chart["y"], name
        assert chart["y"].endswith(")") or chart.get("scale"), name
    return set(charts)


def assert_tidy(page):
    assert page.evaluate(COLLISIONS) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def solved(name, case, **options):
    return gridlane.solve(*gridlane.example(name), in_process=True, progress=False, case=case, **options)


def test_system_2_has_every_kind_of_figure_in_the_paper(show):
    page = show(solved("system2", 5), solved("system2", 1))
    assert page.inner_text("h1").startswith("With coordination, the feeder is back within its limits")
    assert drawn_charts(page) >= {
        *("trips", "roads_0", "roads_1", "charging", "voltages", "battery", "total_load"),
        *("tariffs", "demand_response", "prices", "station_prices", "residuals", "round_times"),
    }
    assert page.locator("#map-roads [data-link]").count() == 2 * 20
    assert page.locator("#map-feeder [data-node]").count() == 2 * 21
    assert_tidy(page)


def test_a_day_of_chargers_solar_and_storage_fits_a_phone(show):
    result = solved("solar-day", 1)
    page = show(result, width=390)
    assert drawn_charts(page) >= {"charger_use_0", "waits", "renewables", "storage", "supply", "battery"}
    assert "plugs in at" in page.inner_text("#route-rows")
    assert page.get_attribute("#period", "max") == "23"
    assert_tidy(page)
    supplied = page.evaluate("byId('chart-supply').data.map((trace) => trace.y)")
    used = zip(result.per_period["total_load_mw"], result.per_period["losses_mw"], strict=True)
    assert [sum(parts) for parts in zip(*supplied, strict=True)] == pytest.approx(
        list(map(sum, used)), abs=2e-3
    )


def test_the_slider_moves_the_maps_the_voltages_and_the_route(show):
    page = show(coupled(), uncoordinated())

    def shown():
        return {
            "worst": page.locator(".view h4 span").all_inner_texts(),
            "rings": page.locator("#map-feeder .broken circle").count(),
            "voltages": page.evaluate("byId('chart-voltages').data[1].y"),
            "energy": page.evaluate("byId('chart-battery').data[1].y"),
        }

    def lightness(view):
        road = page.locator("#map-roads [data-link='0']").nth(view)
        return sum(map(int, road.get_attribute("stroke")[4:-1].split(",")))

    assert page.inner_text("#period-label") == "17:30"  # it starts where the voltage is worst
    assert shown() == {
        "worst": [
            "Highest: 1.5, road north",
            "Highest: 0.9, road north",
            "Lowest: 0.9300 p.u., bus 3",
            "Lowest: 0.9600 p.u., bus 3",
        ],
        "rings": 1,
        "voltages": [1, 0.98, 0.96, 0.975],
        "energy": [6, 0],
    }
    jammed = lightness(0)
    assert jammed < lightness(1)

    page.press("#period", "ArrowLeft")
    page.wait_for_selector("#period-label:text-is('17:00')")
    assert shown() == {
        "worst": ["Highest: 0.6, road on"] * 2 + ["Lowest: 0.9600 p.u., bus 3", "Lowest: 0.9700 p.u., bus 3"],
        "rings": 0,
        "voltages": [1, 0.99, 0.97, 0.985],
        "energy": [4, 0],
    }
    assert jammed < lightness(0) == lightness(1)

    page.select_option("#map-feeder .layer", "Nodal price")
    assert shown()["worst"][-1] == "Highest: 140 EUR/MWh, bus 4"

    for link, name in enumerate(["north", "south", "back"]):  # all between A and B, each in its own place
        page.locator("#map-roads").scroll_into_view_if_needed()
        middle = page.locator(f"#map-roads [data-link='{link}']").first.evaluate(MIDDLE)
        page.mouse.move(middle["x"], middle["y"])
        assert page.inner_text("#map-roads .tip strong") == f"Road {name}"

    page.fill("#map-roads .find", "south")
    page.wait_for_selector("#map-roads .found")
    page.click("#map-roads [data-zoom='2']")
    page.wait_for_selector("#map-roads svg.zoomed")


def test_names_stay_text(show):
    names = {
        "north": "<script>",
        "south": "=1+1",
        "back": "</script><!--",
        "on": "<b>&amp;%{y}",
        "S": "<a href='x'>S</a>",
        "A": "<img src=x onerror=alert(1)>",
        "3": "constructor",
        "4": "__proto__",
        "17:00": "2026-01-01",
        "17:30": "<i>late",
        "EV": "{{ 7 * 7 }}",
        "EUR": "<br>$%{x}$",
        "town": "</title><u>Łódź",
    }
    page = show(renamed(coupled(), names), renamed(uncoordinated(), names))

    def texts(selector):
        return [text.strip("\u200b") for text in page.locator(selector).all_text_contents()]

    assert page.title().startswith(names["town"])
    assert set(texts("#chart-roads_1 .ytick text")) == {names[k] for k in ("north", "south", "back", "on")}
    assert texts("#chart-prices .legendtext") == [names["S"]]
    assert texts("#chart-prices .xtick text") == [names["17:00"], names["17:30"]]
    assert texts("#chart-prices .ytitle") == [f"Price ({names['EUR']}/MWh)"]
    assert texts("#chart-voltages .xtick text") == ["1", "2", "constructor", "__proto__"]
    assert {"<script>", "=1+1"} <= set(texts("#map-roads text"))
    assert names["A"] in page.inner_text("#route-rows") and names["EV"] in page.inner_text("#route-rows")
    page.evaluate("Plotly.Fx.hover('chart-prices', [{curveNumber: 0, pointNumber: 1}])")
    assert f"{names['S']}180 {names['EUR']}/MWh" in page.text_content("#chart-prices .hoverlayer")
    assert page.locator("main :is(script, img, b, u), .chart .main-svg a").count() == 0


def test_an_unconverged_run_cannot_pass_for_a_good_one(show):
    page = show(solved("system1", 5, max_rounds=1), solved("system1", 1))
    assert page.inner_text("#finding .banner.bad").startswith("⚠ Not converged")
    assert page.locator(".tag.better").count() == 0
    page.locator("#checks").scroll_into_view_if_needed()
    assert 0 <= page.locator(".bar .tag.bad").bounding_box()["y"] < 100  # it follows the reader down the page
    assert "failed" in page.inner_text("[data-key=load_mismatch]")


def test_a_comparison_draws_a_line_for_each_run(visit, tmp_path):
    runs = [Run(uncoordinated(), "<b>one"), Run(coupled(case=3), "three"), Run(coupled(), "five")]
    page = visit(write_comparison(runs, tmp_path / "runs.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert drawn_charts(page) == {
        "trips",
        "trip_time",
        "charging",
        "mean_price",
        "total_load",
        "lowest_voltage",
    }
    assert page.locator("#chart-total_load .legendtext").all_text_contents() == ["<b>one", "three", "five"]
    cells = page.locator("[data-key=social] td").all_inner_texts()
    assert [cell.strip() for cell in cells] == ["1,500", "1,200", "−20.0%", "1,200", "−20.0%"]


def test_a_power_flow_offers_no_prices_and_no_roads(tmp_path):
    result = power_flow(parse_case(gridlane.example("system1")[1]))
    data = page_data(write_report(result, tmp_path / "report.html"))
    assert data["maps"]["roads"] is None and data["routes"] is None
    assert "Nodal price" not in [layer["name"] for layer in data["maps"]["feeder"]["layers"]]
    assert "voltages" in data["figures"] and not {"prices", "tariffs", "residuals"} & set(data["figures"])
