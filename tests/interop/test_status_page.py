"""The status page in Chromium, on a running bridge."""

import json
import re
import signal
import urllib.error

import pytest
from playwright.sync_api import expect

from tests.support.bridge_fixture import Plant
from tests.support.browser import DESKTOP, cell, chromium, status_page
from tests.support.manual_clock_core import furnace, numbered
from tests.support.modbus import code_of
from tests.support.waiting import until

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"
BUSES = f"""
furnace:
  protocol: pbus
  devices:
    das:
      name: "{MARKUP}"
      address: 5
      unit_id: 1
      poll: 100ms
      stale_after: 1m
      points:
        level: {{source: adc.0, scale: 0.5, unit: bar, register: 4}}
        ranged: {{source: adc.1, valid: [0, 4000]}}
        marked: {{name: "{MARKUP}", source: adc.2, unit: "<i>"}}
        a_long_key_that_has_no_place_at_which_a_line_could_be_broken: {{source: adc.3}}
        power: {{source: dac, writable: true, max: 4095}}
    spare: {{address: 6, poll: 100ms, points: {{level: {{source: adc.0}}}}}}
incomer:
  protocol: pqm
  devices:
    meter: {{unit_id: 40, profile: pqm/invented-example, queue_poll: 100ms}}
radio:
  protocol: tokenbus
  mode: master
  poll: 1s
  simulate: {{loss: 0.15}}
  devices:
    shop: {{address: 1, rated_voltage: 230, max_current: 80, profile: tokenbus/station}}
"""
LEVEL = "furnace/das/level"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def plant(browser, tmp_path_factory):
    with Plant(tmp_path_factory.mktemp("page"), BUSES) as plant:
        plant.order("incomer", "calm meter")
        plant.order("incomer", "sag meter")
        yield plant


@pytest.fixture(scope="module")
def tab(browser, plant):
    with status_page(browser, plant) as page:
        yield page


@pytest.fixture
def page(tab):
    tab.set_viewport_size(DESKTOP)
    tab.get_by_label("Filter").fill("")
    tab.get_by_label("Not usable").uncheck()
    expect(cell(tab, LEVEL, "quality")).to_have_text("good")
    return tab


def expect_nothing_to_look_good(page, cause):
    expect(page.get_by_role("alert")).to_contain_text(f"Lost the bridge. {cause}")
    expect(page).to_have_title(re.compile("^No contact"))
    states = page.locator("#rows .badge, #buses .badge").all_inner_texts()
    assert set(states) == {"no data"}
    expect(cell(page, LEVEL, "value .reading")).to_have_css("text-decoration-line", "line-through")


def test_a_value_changes_and_is_shown_with_its_register_and_topic(plant, page):
    for raw, text in ((100, "50"), (301, "150.5")):
        plant.order("furnace", f"adc das 0 {raw}")
        expect(cell(page, LEVEL, "value")).to_have_text(text)
    expect(cell(page, LEVEL, "unit")).to_have_text("bar")
    expect(cell(page, LEVEL, "age")).to_have_text(re.compile(r"^\d\.\d s$"))
    expect(cell(page, LEVEL, "register")).to_have_text("1:40005 (4)")
    expect(page.locator("#summary")).not_to_contain_text("Simulated")
    cell(page, LEVEL, "topic .whole").click()
    with page.expect_response("**/page/state*"):
        pass
    assert page.evaluate("getSelection().toString()") == f"fieldbridge/test/{LEVEL}"


def test_a_dead_device_shows_and_its_points_have_no_value(plant, page):
    expect(cell(page, "furnace/spare/level", "quality")).to_have_text("good")
    plant.order("furnace", "silence spare")
    expect(page.locator('[data-device="furnace/spare"] .badge')).to_have_text("offline")
    expect(cell(page, "furnace/spare/level", "quality")).to_have_text("offline")
    expect(cell(page, "furnace/spare/level", "value")).to_have_text("\N{EN DASH}")
    expect(page.locator('[data-device="furnace/das"] .badge')).to_have_text("online")
    expect(page.locator('[data-bus="furnace"] .fault')).to_contain_text("spare: ")
    page.get_by_label("Not usable").check()
    expect(cell(page, LEVEL, "value")).to_have_count(0)
    expect(cell(page, "furnace/spare/level", "value")).to_be_visible()


def test_a_name_with_html_stays_text(page):
    expect(cell(page, "furnace/das/marked", "name")).to_have_text(MARKUP)
    expect(cell(page, "furnace/das/marked", "unit")).to_have_text("<i>")
    expect(page.locator("tr.device").first).to_contain_text(MARKUP)
    page.get_by_label("Filter").fill("<img &amp; marked")
    expect(page.locator("tr.point")).to_have_count(1)
    page.reload()
    expect(page.locator("tr.point")).to_have_count(1)
    assert page.locator("img, i, #rows b").count() == 0


def test_writes_and_events_are_listed(plant, page):
    assert plant.command("furnace/das/power", 2000)["outcome"] == "confirmed"
    assert plant.command("furnace/das/power", 5000)["outcome"] == "rejected"
    expect(page.locator("#writes li")).to_contain_text(
        [re.compile("Power = 5000rejected.*above the maximum"), "Power = 2000confirmed"]
    )
    expect(page.locator("#events")).to_contain_text("sag")


def test_modbus_clients_are_listed_with_what_they_asked_and_got(plant, page):
    assert code_of(plant.modbus.read, 9, 4) == 0x0A
    clients = page.locator("#clients")
    expect(clients).to_contain_text(re.compile(r"127\.0\.0\.1.*unit 9, function 3.*0A"))
    expect(clients).to_contain_text("it asks for unit 9, which is not here")


def test_a_plot_breaks_where_the_value_was_not_usable(plant, page):
    plot = cell(page, "furnace/das/ranged", "trend path")
    expect(plot).to_have_attribute("d", re.compile(r"L60 \d+$"))
    strokes = plot.get_attribute("d").count("M")
    for raw, quality in ((4095, "invalid"), (2000, "good")):
        plant.order("furnace", f"adc das 1 {raw}")
        expect(cell(page, "furnace/das/ranged", "quality")).to_have_text(quality)
    assert plot.get_attribute("d").count("M") > strokes


def test_the_nack_rate_of_a_station_is_that_of_its_counters(plant, page):
    expect(page.locator('[data-bus="radio"]')).to_contain_text("NACK rate")
    expect(page.locator('[data-bus="furnace"]')).not_to_contain_text("NACK rate")
    rate = page.locator('[data-device="radio/shop"] .ratio')

    def agrees():
        nacks, messages = (plant.metric(f"tokenbus_{name}_total") for name in ("nacks", "messages"))
        shown = re.fullmatch(r"([\d.]+)%", rate.inner_text())
        return nacks and messages and shown and abs(float(shown[1]) - 100 * nacks / messages) < 0.06

    until(agrees)


@pytest.mark.parametrize("width", [320, 390])
def test_nothing_sticks_out_or_is_cut_off_on_a_phone(plant, page, width):
    # A write and a Modbus client bring up the last two panels, each with its link at the top.
    assert plant.command("furnace/das/power", 1000)["outcome"] == "confirmed"
    assert code_of(plant.modbus.read, 9, 4) == 0x0A
    page.set_viewport_size({"width": width, "height": 800})
    expect(page.locator("nav a:visible")).to_have_count(5)
    expect(page.locator("figure")).to_be_visible()
    unreadable = page.evaluate(
        """[...document.querySelectorAll(".panel, td, li, dd, input, figure")].filter((each) =>
             each.getBoundingClientRect().right > innerWidth
             || each.scrollWidth > each.clientWidth + 1
             || parseFloat(getComputedStyle(each).fontSize) < 11
           ).map((each) => each.outerHTML.slice(0, 200))"""
    )
    assert unreadable == []
    assert page.evaluate("document.documentElement.scrollWidth") == width
    for column in ("name", "value", "quality", "age", "trend", "register", "topic"):
        expect(cell(page, LEVEL, column)).to_be_visible()


def test_a_hidden_page_asks_nothing_and_shows_nothing_as_good(browser, plant):
    hide = """(hidden) => {
      Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }"""
    with status_page(browser, plant, own_clock=True) as page:
        expect(page.locator("figure")).to_be_visible()
        page.evaluate(hide, True)
        page.evaluate("() => { window.asked = 0; window.fetch = () => { window.asked++; }; }")
        page.clock.run_for(5000)
        assert page.evaluate("window.asked") == 0
        assert cell(page, LEVEL, "quality").inner_text() == "no data"
        page.evaluate(hide, False)
        assert page.evaluate("window.asked") == 1


def test_a_frozen_bridge_is_lost_and_found_again(plant, page):
    plant.bridge.send_signal(signal.SIGSTOP)
    try:
        expect_nothing_to_look_good(page, "It does not answer.")
        expect(cell(page, LEVEL, "age")).to_have_text(re.compile(r"^([4-9]\.\d|\d\d+) s$"))
    finally:
        plant.bridge.send_signal(signal.SIGCONT)
    expect(cell(page, LEVEL, "quality")).to_have_text("good")
    expect(page.get_by_role("alert")).to_be_empty()


def test_a_killed_bridge_is_lost_and_after_its_restart_the_waveform_is_there(plant, page):
    expect(page.locator("#waveform .trace")).to_have_count(3)
    plant.kill()
    try:
        expect_nothing_to_look_good(page, "The connection failed.")
    finally:
        plant.start()
    expect(cell(page, LEVEL, "quality")).to_have_text("good")
    page.reload()
    expect(page.locator("#waveform .key")).to_have_text(["VA", "VB", "VC"])
    expect(page.locator("#waveform")).to_contain_text("Cause: sag")
    plant.order("incomer", "swell meter")
    expect(page.locator("#waveform")).to_contain_text("Cause: swell")
    plant.order("incomer", "sag meter")
    expect(page.locator("#waveform")).to_contain_text("Cause: sag")


def test_the_page_has_a_strict_policy_and_takes_no_path_from_a_request(plant, page):
    policy = page.reload().headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    expect(page.locator("figure")).to_be_visible()
    assert "protocol" not in plant.get(f"/page/waveform?file={plant.site}")
    for path, status in (
        ("/page/routes.py", 404),
        ("/page/../state.py", 404),
        ("/page/state?page=-1", 400),
        (f"/page/state?filter={'x' * 201}", 400),
    ):
        with pytest.raises(urllib.error.HTTPError, match=str(status)):
            plant.get(path)
    assert page.request.post(f"{page.url}page/state").status == 405


def test_the_api_lists_a_point_as_documented(plant):
    plant.order("furnace", "adc das 0 43")

    def level():
        answer = json.loads(plant.get("/api/v1/points"))
        assert (answer["site"], answer["simulated"]) == ("test", False)
        return answer["points"][0]["value"] == 21.5 and answer["points"][0]

    point = until(level)
    assert re.fullmatch(r"[\d-]{10}T[\d:]{8}\.\d{3}Z", point.pop("time"))
    assert 0 <= point.pop("age") < 60
    assert point == {
        "bus": "furnace",
        "device": "das",
        "point": "level",
        "name": None,
        "value": 21.5,
        "unit": "bar",
        "quality": "good",
    }


def test_ten_thousand_simulated_points_can_be_paged_and_filtered(browser, tmp_path):
    bus = furnace(10, 1000) | {"port": str(tmp_path / "unused")}
    for key, device in bus["devices"].items():
        device |= {"poll": "2s" if key == "d9" else "1m", "stale_after": "5m"}
    plant = Plant(tmp_path, "{}", mqtt=None)
    plant.buses = numbered({"big": bus})
    plant.start = lambda: Plant.start(plant, "--simulate")
    with plant, status_page(browser, plant) as page:
        expect(page.locator("#summary")).to_contain_text("Simulated devices")
        expect(page.locator("#summary")).to_contain_text("10,000 of 10,000")
        page.get_by_label("Next page").click()
        expect(page.locator("#pager")).to_contain_text("101\N{EN DASH}200 of 10,000")
        assert page.locator("*").count() < 3000
        page.get_by_role("button", name="d9").click()
        expect(page.locator("#pager")).to_contain_text("1\N{EN DASH}100 of 1,000")
        page.get_by_label("Filter").fill("d9/ 41999")
        expect(page.locator("tr.point")).to_have_count(1)
        value = cell(page, "big/d9/p999", "value")
        expect(value).not_to_have_text(value.inner_text())
        assert len(json.loads(plant.get("/api/v1/points"))["points"]) == 10_000
