"""Messages that become events."""

import anyio

from adapters.serialpower.driver import event_sender
from bridge.model import messages
from tests.adapters.serialpower.networks import (
    DOOR,
    ROOM,
    bench_of,
    order,
    slots_during,
    started,
)


def test_each_message_is_an_event_also_when_it_repeats_the_last():
    async def scenario(bench):
        await started(bench)
        order(bench, "press 12")
        order(bench, "press 12")
        await anyio.sleep(2)

    bench = bench_of(DOOR, ROOM)
    bench.run(scenario)
    fields = {"from": 12, "to": 249, "word": 0x4F4B, "high": 0x4F, "low": 0x4B}
    assert [(e.device, e.event_type, e.fields) for e in bench.core.events] == [
        ("door", "message", fields)
    ] * 2


def test_a_stuck_disk_costs_the_newest_events_and_no_slots(monkeypatch):
    monkeypatch.setattr(event_sender, "MAX_WAITING_EVENTS", 5)

    async def scenario(bench):
        await started(bench)
        held = []
        bench.core.reply = held.append
        for word in range(10):
            order(bench, f"press 12 {word}")
        assert (await slots_during(bench, 5))[12] > 15
        bench.core.reply = bench.host.deliver
        bench.host.deliver(messages.Stored(held[0].id, True))
        await anyio.sleep(0.1)

    bench = bench_of(DOOR)
    bench.run(scenario)
    assert [event.fields["word"] for event in bench.core.events] == [0, 1, 2, 3, 4, 5]
    assert bench.core.counts["dropped_events_total", ""] == 4
