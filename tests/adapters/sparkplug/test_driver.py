"""The hub's rules, on virtual time."""

import functools
import json

import anyio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.kit import run_virtual
from adapters.sparkplug.protocol.edge_clock import EdgeClock
from bridge.model import Cause, Outcome, Write
from tests.support.hub_rig import BridgeNode, HubRig, hub_plan
from tests.support.sparkplug import FLOAT, INT16, INT64, TEMPLATE, metric


def with_hub(test):
    """Run a test that takes a rig as its first argument."""

    async def run(*arguments):
        async with HubRig(hub_plan()).running() as rig:
            await test(rig, *arguments)

    def plain():
        run_virtual(run)

    def with_case(case):
        run_virtual(functools.partial(run, case))

    return plain if test.__code__.co_argcount == 1 else with_case


async def live_bridge(rig, *metrics):
    bridge = BridgeNode(rig)
    bridge.give_birth(*metrics)
    await bridge.beat(3)
    assert rig.shows() == 1.5
    return bridge


# Other makers' nodes


@with_hub
async def test_it_asks_for_a_birth_and_serves_nothing_before_it(rig):
    assert (rig.rebirth_requests(), rig.published[0].seq) == (1, None)
    rig.send("DDATA", metric("level", 9.0))
    rig.send("NBIRTH", retained=True)
    rig.send("DBIRTH", metric("level", 9.0), retained=True)
    assert rig.shows() == "unknown"
    await anyio.sleep(5)
    assert (rig.shows(), "has sent no birth" in rig.fault) == ("offline", True)
    rig.give_birth()
    assert (rig.shows(), rig.shows("speed")) == (1.5, "invalid")


@with_hub
async def test_aliases_templates_and_other_types_are_read_by_their_birth(rig):
    motor = metric("Motor", [metric("Speed", 0.1, FLOAT)], TEMPLATE)
    rig.give_birth(metric("level", -5, INT16, alias=7), motor)
    assert (rig.shows(), rig.shows("speed")) == (-5, 0.1)
    rig.send("DDATA", metric(None, 6, INT16, alias=7), metric("Motor", None, TEMPLATE))
    assert (rig.shows(), rig.shows("speed")) == (6, "invalid")
    rig.send("DDATA", metric("level", 99, INT16, historical=True))
    assert rig.shows() == 6
    rig.send("DDATA", metric("level", "six"))
    assert rig.shows() == "invalid"


@pytest.mark.parametrize("case", [(0, "invalid"), (500, "stale"), (192, 2.0), (77, "invalid")])
@with_hub
async def test_a_value_with_a_bad_quality_is_not_served(rig, case):
    rig.give_birth()
    rig.send("DDATA", metric("level", 2.0, properties={"Quality": case[0]}))
    assert rig.shows() == case[1]


@with_hub
async def test_an_old_value_keeps_its_age_though_the_clocks_differ_and_when_it_goes_stale(rig):
    rig.give_birth()
    rig.send("DDATA", metric("level", 2.0, time=1_000), time=61_000)
    await anyio.sleep(2)
    rig.send("DDATA", metric("level", None, properties={"Quality": 500}, time=63_000), time=63_000)
    assert (rig.shows(), rig.now() - rig.point().sampled) == ("stale", pytest.approx(62))


@pytest.mark.parametrize("case", ["gap", "repeat", "bad payload"])
@with_hub
async def test_a_message_out_of_turn_makes_the_values_stale_until_a_rebirth(rig, case):
    rig.give_birth()
    await anyio.sleep(2)
    if case == "bad payload":
        rig.on_message("spBv1.0/plant/DDATA/n/d", b"\xff", False)
    else:
        rig.seq += 1 if case == "gap" else -1
    rig.send("DDATA", metric("level", 2.0))
    assert (rig.shows(), rig.rebirth_requests()) == ("stale", 2)
    rig.give_birth(metric("level", 3.0))
    assert rig.shows() == 3


@with_hub
async def test_deaths_take_the_device_offline_but_a_late_will_does_not(rig):
    rig.give_birth(bd_seq=4)
    rig.send("DDEATH")
    await anyio.sleep(2)
    assert rig.shows() == "offline"
    rig.give_birth(bd_seq=4)
    rig.send("NDEATH", metric("bdSeq", 3, INT64))
    assert rig.shows() == 1.5
    rig.send("NDEATH", metric("bdSeq", 4, INT64))
    assert (rig.shows(), rig.fault) == ("offline", "the edge node plant/n has left the broker")
    requests = rig.rebirth_requests()
    rig.send("DDATA", metric("level", 2.0))
    assert (rig.shows(), rig.rebirth_requests()) == ("offline", requests + 1)


@with_hub
async def test_values_are_unusable_within_5_s_of_a_stall_of_the_broker(rig):
    rig.give_birth()
    await anyio.sleep(10)
    assert rig.shows() == 1.5
    rig.broker_answers = False
    await anyio.sleep(5)
    assert (rig.shows(), rig.fault) == ("offline", "the broker does not answer in time")


@with_hub
async def test_a_silent_node_must_give_a_rebirth_after_max_silence(rig):
    rig.give_birth()
    await anyio.sleep(29)
    assert (rig.shows(), rig.rebirth_requests()) == (1.5, 1)
    await anyio.sleep(2)
    rig.give_birth()
    await anyio.sleep(29)
    assert (rig.shows(), rig.rebirth_requests()) == (1.5, 2)
    await anyio.sleep(6)
    assert (rig.shows(), "max_silence" in rig.fault) == ("offline", True)


@with_hub
async def test_a_write_to_another_makers_node_is_sent_and_its_last_value_returns(rig):
    rig.give_birth(metric("out", 0, INT16))
    for value in (40_000, -3):
        rig.write(value)
        await anyio.sleep(0.1)
    assert [each.outcome for each in rig.outcomes] == [Outcome.REJECTED, Outcome.SENT]
    assert rig.outcomes[0].cause is Cause.BAD_VALUE
    assert [(each.datatype, each.value) for each in rig.commands("out")] == [(INT16, 2**32 - 3)]
    sampled = rig.point("out").sampled
    await anyio.sleep(4)
    assert (rig.shows("out"), rig.point("out").sampled > sampled) == (0, True)


@with_hub
async def test_a_write_that_the_broker_does_not_take_ends_the_connection(rig):
    rig.give_birth()
    rig.broker_answers = False
    rig.write(1.0)
    await anyio.sleep(11)
    (outcome,) = rig.outcomes
    assert (outcome.outcome, outcome.unsent, bool(rig.aborted)) == (Outcome.FAILED, False, True)
    assert "may still pass it on" in outcome.reason


@with_hub
async def test_writes_wait_in_order_for_a_birth_that_is_on_its_way_but_not_for_ever(rig):
    for number, (value, within) in enumerate([(1.0, 0.5), (2.0, 5.0), (3.0, 5.0)]):
        rig.host.deliver(Write(number, "tank", {"out": value}, rig.now() + within))
    await anyio.sleep(1)
    rig.give_birth()
    await anyio.sleep(0.1)
    assert [each.value for each in rig.commands("out")] == [2, 3]
    assert [(each.id, each.unsent) for each in rig.outcomes] == [(0, True), (1, False), (2, False)]


# Bridges


@with_hub
async def test_a_heartbeat_vouches_for_less_than_5_s(rig):
    bridge = await live_bridge(rig)
    await bridge.beat(600)
    await anyio.sleep(3)
    assert (rig.shows(), rig.rebirth_requests()) == (1.5, 1)
    await anyio.sleep(1.9)
    assert (rig.shows(), "no heartbeat" in rig.fault) == ("offline", True)
    await bridge.beat(1)
    assert rig.shows() == 1.5


@with_hub
async def test_heartbeats_that_have_lain_in_the_broker_vouch_for_nothing(rig):
    bridge, waiting = await live_bridge(rig), []
    for second in range(30):
        await anyio.sleep(1)
        waiting.append(bridge.make_heartbeat())
        if second >= 6:
            waiting.pop(0)()
            assert rig.shows() == "offline"
    assert "heard too late" in rig.fault
    for deliver in waiting:
        deliver()
    assert rig.shows() == 1.5


@with_hub
async def test_a_birth_is_not_served_before_a_ping_has_dated_it(rig):
    bridge = BridgeNode(rig)
    bridge.give_birth()
    bridge.make_heartbeat()()
    assert rig.shows() == "unknown"
    bridge.make_heartbeat()()
    assert rig.shows() == 1.5


@with_hub
async def test_the_loss_of_256_messages_shows_at_the_next_heartbeat(rig):
    bridge = await live_bridge(rig)
    rig.seq += 256
    await bridge.beat(1)
    assert (rig.shows(), rig.rebirth_requests()) == ("stale", 2)


@with_hub
async def test_a_write_carries_its_deadline_in_the_edges_clock_and_gets_the_far_outcome(rig):
    bridge = await live_bridge(rig)
    rig.write(7.0)
    await anyio.sleep(0.01)
    assert 4.9 < bridge.terms()["deadline"] - bridge.clock() <= 4.99
    bridge.answer("refused", sender="another hub")
    assert rig.outcomes == []
    bridge.answer("refused", reason="the node says\nno")
    assert [(o.outcome, o.reason) for o in rig.outcomes] == [(Outcome.REFUSED, "the node says no")]


@with_hub
async def test_a_write_without_an_outcome_is_never_repeated_and_fails_after_its_deadline(rig):
    bridge = await live_bridge(rig)
    rig.write(7.0)
    await bridge.beat(2)
    bridge.give_birth()
    await bridge.beat(7)
    assert rig.outcomes == []
    await bridge.beat(2)
    assert [(each.outcome, each.unsent) for each in rig.outcomes] == [(Outcome.FAILED, False)]
    assert len(rig.commands("out")) == 1


@pytest.mark.parametrize(
    "case",
    [
        (metric("out", 0.0, properties={"readOnly": True}), "read-only"),
        (metric("out", 0.0, properties={"fieldbridge.pulse": True}), "list it in"),
        (metric("other", 0.0), "has no metric out"),
    ],
)
@with_hub
async def test_a_write_that_the_birth_rules_out_is_not_published(rig, case):
    await live_bridge(rig, metric("level", 1.5), case[0])
    rig.write(7.0)
    await anyio.sleep(0.01)
    assert (rig.outcomes[0].outcome, rig.commands("out")) == (Outcome.REJECTED, [])
    assert case[1] in rig.outcomes[0].reason


@with_hub
async def test_a_slow_far_bus_must_begin_early_enough_to_be_done_when_the_hub_gives_up(rig):
    about = metric("Fieldbridge/Answered", True, properties={"fieldbridge.answer_time": 6.5})
    bridge = await live_bridge(rig, metric("level", 1.5), metric("out", 0.0), about)
    rig.write(7.0)
    await anyio.sleep(0.01)
    assert bridge.terms()["deadline"] - bridge.clock() + 6.5 < 10
    rig.write(7.0, within=1.0)
    await anyio.sleep(0.01)
    assert "give this bus a timeout of 7s" in rig.outcomes[0].reason


@with_hub
async def test_an_event_is_stored_once_and_a_bad_one_costs_nothing(rig):
    await live_bridge(rig)
    event = {"event_type": "sag", "time": "2026-01-01T00:00:00Z", "id": "a", "depth": 3}
    good = json.dumps({"device": "d", "event": event})
    for text in (good, good, "[" * 10_000, good.replace("Z", ""), good.replace('"a"', '"b"')):
        rig.send("NDATA", metric("Event", text))
    await anyio.sleep(0.01)
    assert [(e.event_type, e.utc, e.fields["edge_id"]) for e in rig.events] == [
        ("sag", 1767225600, "a"),
        ("sag", 1767225600, "b"),
    ]
    assert rig.shows() == 1.5


def test_a_simulated_node_is_served_only_if_its_id_has_never_been_real():
    async def hear(notes, simulated):
        async with HubRig(hub_plan(), notes).running() as rig:
            bridge = BridgeNode(rig)
            bridge.give_birth(simulated=simulated)
            await bridge.beat(6)
            return rig.shows(), rig.fault, rig.notes

    assert run_virtual(lambda: hear({}, True)) == (1.5, None, {})
    *_, notes = run_virtual(lambda: hear({}, False))
    assert notes == {"real_nodes": {"version": 1, "ids": ["plant/n"]}}
    shown, fault, _ = run_virtual(lambda: hear(notes, True))
    assert (shown, "is simulated, and has been real before" in fault) == ("offline", True)


_DELAYS = st.floats(0, 30)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.floats(-1e6, 1e6), st.floats(-9e-4, 9e-4), st.lists(st.tuples(_DELAYS, _DELAYS, _DELAYS)))
def test_no_delay_makes_a_heartbeat_look_younger_or_a_deadline_later(offset, drift, exchanges):
    clock, now = EdgeClock(), 0.0

    def edge_time(hub_time):
        return offset + hub_time * (1 + drift)

    for pause, way_there, way_back in exchanges:
        pinged = now + pause
        made = pinged + way_there
        now = made + way_back
        clock.heard(edge_time(made), now, pinged)
        assert clock.earliest_hub_time(edge_time(made)) <= made + 1e-6
        assert clock.edge_deadline(now + 5) <= edge_time(now + 5) + 1e-6
