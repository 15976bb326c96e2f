"""The history over HTTP, and its trends in Chromium."""

import json
import time
import urllib.error

import pytest
from playwright.sync_api import expect

from tests.support.bridge_fixture import Plant
from tests.support.browser import chromium, status_page
from tests.support.history_files import OFFLINE, T0, Recording, live
from tests.support.processes import fieldbridge

BUSES = """
furnace:
  protocol: pbus
  timeout: 2s
  devices:
    das:
      address: 5
      points:
        level: {name: "<b>Level", source: adc.0, unit: bar}
        heat: {source: adc.1}
        hidden: {source: adc.2, history: false}
"""
LEVEL, HEAT = "furnace/das/level", "furnace/das/heat"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Half an hour ago it recorded a rise, an outage of the device, and then nothing."""
    directory = tmp_path_factory.mktemp("trends")
    began = int(time.time()) - T0 // 1000 - 1800
    with Recording(directory / "state", start=began) as recording:
        rise = [live(began + 60 * minute, minute) for minute in range(10)]
        samples = {LEVEL: [*rise, live(began + 600, None, OFFLINE)], HEAT: [live(began, 900)]}
        recording.commit(began + 900, samples)
    with Plant(directory, BUSES, mqtt=None, top={"history": {"keep": "1d"}}) as running:
        yield running


@pytest.mark.parametrize("every", [[], ["--every", "5m"]])
def test_the_api_gives_what_the_command_gives(plant, every):
    end = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 600))
    done = fieldbridge("history", plant.site, "level", "--to", end, "--format", "json", *every)
    answer = plant.get(f"/api/v1/history?point=level&to={end}&every={''.join(every[1:])}")
    assert json.loads(answer) == json.loads(done.stdout)
    assert len(json.loads(answer)) >= 4


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("point=nothing", "no point fits"),
        ("from=soon", "from: expected a time"),
        ("form=csv", "unknown field `form`"),
        ("point=" + "x" * 201, "at most 200 characters"),
        ("every=1s&from=2d", "over 100,000 rows"),
    ],
)
def test_a_bad_or_boundless_question_is_refused(plant, query, message):
    with pytest.raises(urllib.error.HTTPError) as refusal:
        plant.get(f"/api/v1/history?{query}")
    assert refusal.value.code == 400
    assert message in refusal.value.read().decode()


@pytest.mark.parametrize("width", [1440, 375])
def test_a_point_opens_its_trend_with_gaps_a_second_point_and_a_download(plant, width):
    with chromium() as browser, status_page(browser, plant) as page:
        page.set_viewport_size({"width": width, "height": 800})
        page.get_by_role("button", name="<b>Level").click()
        dialog = page.locator("#trend")
        expect(dialog.locator("path.trace")).to_have_count(1)
        expect(dialog.locator("h2")).to_contain_text("<b>Level")
        expect(dialog.locator("rect.offline")).to_have_count(1)
        assert dialog.locator("rect.unknown").count() >= 2

        page.locator("#compare").fill(HEAT)
        expect(dialog.locator("path.trace")).to_have_count(2)
        dialog.get_by_role("button", name="5 weeks").click()
        expect(dialog.locator("path.trace")).to_have_count(2)
        assert dialog.evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")

        with page.expect_download() as download:
            dialog.get_by_role("link", name="every sample").first.click()
        lines = download.value.path().read_text().splitlines()
        assert lines[0] == "time,point,value,quality"
        assert lines[11].endswith(f"{LEVEL},,offline")
