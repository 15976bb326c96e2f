"""What the page is told."""

import asyncio
import time

import pytest

from bridge.core.writes.writer import Request
from bridge.model import messages
from bridge.outputs.http.status_page import health
from bridge.outputs.http.status_page.formatting import shown
from bridge.outputs.http.status_page.point_table import PageQuery
from bridge.outputs.http.status_page.state import PageState
from tests.support.manual_clock_core import furnace, host_of, plan, report, still_core

pytestmark = pytest.mark.anyio


@pytest.fixture
async def core(tmp_path):
    named = furnace(1, 3)
    named["devices"]["d0"] |= {"name": "Old kiln"}
    named["devices"]["d0"]["points"]["p1"] |= {"name": "Straße", "unit": "bar"}
    with still_core(plan(tmp_path, {"east": named, "west": furnace(2, 120)})) as core:
        yield core


async def listed(state, **query):
    rows = (await state.snapshot(PageQuery(**query)))["points"]["rows"]
    return [row["place"].path for row in rows]


@pytest.mark.parametrize(
    ("text", "paths"),
    [
        ("STRASSE", ["east/d0/p1"]),
        ("bar", ["east/d0/p1"]),
        ("kiln  p2", ["east/d0/p2"]),
        ("40239", ["west/d0/p119", "west/d1/p119"]),
        ("west/d1/ 40239", ["west/d1/p119"]),
        (".*", []),
    ],
)
async def test_a_point_matches_if_it_has_every_word_of_the_filter(core, text, paths):
    assert await listed(PageState(host_of(core)), filter=text) == paths


async def test_the_pages_hold_every_point_once_and_one_past_the_end_is_the_last(core):
    state = PageState(host_of(core))
    pages = [await listed(state, page=number) for number in range(4)]
    assert pages[0] + pages[1] + pages[2] == [point.path for point in core.table.points()]
    assert pages[3] == pages[2]


async def test_unusable_points_can_be_listed_alone(core):
    report(core, "west/d0", 1)
    report(core, "west/d1", 1)
    assert await listed(PageState(host_of(core)), unusable=True) == [
        "east/d0/p0",
        "east/d0/p1",
        "east/d0/p2",
    ]


async def test_a_value_is_stale_on_time_even_if_the_timer_is_late(core):
    report(core, "east/d0", 7)
    core.table.now.time += 60
    row = (await PageState(host_of(core)).snapshot(PageQuery()))["points"]["rows"][0]
    assert (row["value"], row["quality"], row["age"]) == (None, "stale", 60)


async def test_a_point_on_the_last_event_is_as_old_as_that_event(tmp_path):
    bus = furnace(1, 0)
    bus["devices"]["d0"]["points"] = {"last": {"source": "events.last.event_type"}}
    with still_core(plan(tmp_path, {"bus": bus})) as core:
        event = messages.Event("d0", "sag", time.time() - 86400, {})
        await core.events.store(core.table.buses["bus"], messages.Store(0, {}, event))
        (row,) = (await PageState(host_of(core)).snapshot(PageQuery()))["points"]["rows"]
        assert (row["value"], row["age"]) == ("sag", pytest.approx(86400, abs=300))


async def test_an_offline_device_is_listed_even_among_too_many_to_list(tmp_path, monkeypatch):
    monkeypatch.setattr(health, "LISTED_DEVICES", 3)
    with still_core(plan(tmp_path, {"bus": furnace(6, 1)})) as core:
        for device in core.table.devices():
            core.table.set_online(device, device.plan.key != "d4")

        async def keys(**query):
            (bus,) = (await PageState(host_of(core)).snapshot(PageQuery(**query)))["buses"]
            return [device["key"] for device in bus["devices"]]

        assert await keys() == ["d0", "d1", "d4"]
        assert await keys(expand="bus") == [f"d{n}" for n in range(6)]


async def test_other_work_gets_its_turn_while_many_points_are_searched(tmp_path):
    with still_core(plan(tmp_path, {"bus": furnace(1, 2000)})) as core:
        answer, turns = (
            asyncio.create_task(PageState(host_of(core)).snapshot(PageQuery(filter="p1999"))),
            0,
        )
        while not answer.done():
            turns += 1
            await asyncio.sleep(0)
        assert answer.result()["points"]["matching"] == 1
        assert turns >= 2000 / 100


async def test_long_writes_and_events_are_cut_and_the_newest_comes_first(core):
    bus = core.table.buses["east"]
    for number in range(25):
        fields = {"n": number, "text": "x" * 5000, "list": [1, 2], "file": "/var/lib/a.cfg"}
        event = messages.Event("d0", "note", 0, fields)
        assert await core.events.store(bus, messages.Store(number, {}, event))
    point = core.table.find("east/d0/p0")
    for value in ("y" * 5000, 1234.56789012):
        await core.writer.submit(Request([(point, value)], "test", 0))
    state = await PageState(host_of(core)).snapshot(PageQuery())
    assert [write["value"] for write in state["writes"]] == ["1234.56789012", "y" * 200 + "…"]
    assert len(state["events"]) == 20
    assert dict(state["events"][0]["fields"]) == {
        "n": "24",
        "text": "x" * 200 + "…",
        "list": "(2 items)",
        "file": "a.cfg",
    }


@pytest.mark.parametrize(
    ("value", "precision", "text"),
    [
        (2**64 - 1, None, "18446744073709551615"),
        (123456789.4, None, "123456789"),
        (1 / 3, None, "0.3333333"),
        (50.0, 3, "50.000"),
        (1e300, 2, "1e+300"),
        (False, None, "false"),
    ],
)
def test_values_are_written_for_reading(value, precision, text):
    assert shown(value, precision) == text
