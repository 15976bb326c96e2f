"""Two outputs that deliver the same events, each at its own pace."""

import json
import time
from contextlib import closing, contextmanager

import pytest
from msgspec.structs import replace

from bridge.core.core import Core
from bridge.core.events.cursor import EventCursor
from bridge.model import messages
from tests.support.manual_clock_core import furnace, plan

pytestmark = pytest.mark.anyio


@contextmanager
def bridge(directory, limit=100):
    site = replace(plan(directory, {"bus": furnace(1, 1)}), event_limits={"a": limit, "b": limit})
    with closing(Core(site, simulated=False)) as core:
        yield core, EventCursor(core.events, "a"), EventCursor(core.events, "b")


async def store(core, *numbers):
    stored = []
    for number in numbers:
        event = messages.Event("d0", "alarm", time.time(), {"n": number})
        stored.append(
            await core.events.store(core.table.buses["bus"], messages.Store(0, {}, event))
        )
    return stored


async def waiting(cursor):
    numbers = [json.loads(event.payload)["n"] for event in await cursor.outgoing(0, 100)]
    assert cursor.waiting == len(numbers)
    return numbers


async def deliver(cursor, count):
    await cursor.delivered([event.number for event in await cursor.outgoing(0, count)])


async def test_each_output_keeps_its_place_across_a_restart(tmp_path):
    with bridge(tmp_path) as (core, a, b):
        await store(core, 1, 2, 3)
        await deliver(a, 2)
        await deliver(b, 1)
    with bridge(tmp_path) as (core, a, b):
        assert (await waiting(a), await waiting(b), core.events.waiting) == ([3], [2, 3], 2)
        await deliver(a, 9)
        await deliver(b, 9)
        assert core.events.waiting == 0
        assert core.disk.file.notes("@delivered") == {}


async def test_an_output_that_is_down_does_not_hold_back_the_other(tmp_path, caplog):
    with bridge(tmp_path, limit=2) as (core, a, b):
        assert await store(core, 1, 2, 3) == [True, True, False]
        await deliver(a, 2)
        assert await store(core, 4, 5, 6) == [True, True, False]
        assert await waiting(a) == await waiting(b) == [4, 5]
        assert (a.dropped, b.dropped) == (2, 4)
    assert "the b output misses its oldest events" in caplog.text


async def test_events_wait_no_longer_for_an_output_that_is_turned_off(tmp_path):
    with bridge(tmp_path) as (core, a, _):
        await store(core, 1, 2)
        await deliver(a, 1)
        await core.replan(replace(core.plan, event_limits={"a": 100}))
        assert (await waiting(a), core.events.waiting) == ([2], 1)
