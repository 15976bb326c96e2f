"""The rules for commands, on each bus that has outputs and over each kind of port.

Every test judges by what a stand-in device received from a real bridge.
"""

import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.interop.commands.rig import (
    ASSUMED,
    BAD_VALUE,
    BUSY,
    GOOD,
    INVALID,
    SAFE_AFTER_S,
    UNIT,
    replies,
    request,
)
from tests.support.waiting import until


def test_writes_arrive_in_the_order_in_which_they_came_from_all_clients(site):
    with site.master() as first, site.master() as second:
        with site.bus_held():
            site.send(first, site.requests("plain", 1, 0))
            site.publish("plain", 1, "in order")
            site.send(second, request("plain", 0, 1, transaction=site.transaction()))
            site.send(first, site.requests("alias", 1))
        assert replies(first, 3) + replies(second, 1) == [None] * 4

    assert site.results_of("plain", "in order")[0]["outcome"] == site.device.success
    assert site.received("plain") == [1, 0, 1, 0, 1]
    assert site.received("second") == [1]


def test_a_retry_from_a_master_that_then_hangs_up_does_not_overtake_the_stop(site):
    on = site.requests("plain", 1)
    with site.master() as reconnected:
        with site.bus_held():
            with site.master() as impatient:
                site.send(impatient, on)
                site.send(impatient, on)
            site.send(reconnected, site.requests("plain", 0))
        assert replies(reconnected, 1) == [None]

    assert site.received("plain") in ([1, 0], [0])


def test_a_retry_shares_the_outcome_but_a_new_request_is_a_second_dose(site):
    dose = site.requests("each", 1)
    with site.master() as master:
        with site.bus_held():
            site.send(master, dose)
            site.send(master, dose + site.requests("each", 1, 0, 0))
        assert replies(master, 5) == [None] * 5

    assert site.received("each") == [1, 1, 0, 0]


def test_a_value_equal_to_the_last_that_waits_shares_its_outcome(site):
    with site.master() as master:
        with site.bus_held():
            site.send(master, site.requests("plain", 1, 1, 1, 0, 0, 1))
        assert replies(master, 6) == [None] * 6

    assert site.received("plain") == [1, 0, 1]


def test_the_newest_of_a_burst_arrives_and_older_ones_give_way(site):
    values = [number % 2 for number in range(9)]
    if site.device.has_numbers:
        values = list(range(1, 10))
    with site.master() as master:
        with site.bus_held():
            site.send(master, site.requests("latest", *values))
        codes = replies(master, len(values))

    assert set(codes) == {None, BUSY}
    assert codes[-1] is None
    arrived = site.received("latest")
    assert len(arrived) <= 2
    assert arrived[-1] == values[-1]
    if site.device.has_numbers:
        assert arrived == [value for value, code in zip(values, codes, strict=True) if not code]
    refusals = until(lambda: [each for each in site.results("b/d/latest") if each["reason"]])
    assert {(each["outcome"], each["reason"]) for each in refusals} == {("rejected", "superseded")}


def test_a_value_that_the_output_shows_is_not_sent_under_write_mode_changes(site):
    assert [site.write("changes", value) for value in (1, 1, 1, 0, 0)] == [None] * 5
    assert site.command("b/d/changes", 0)["outcome"] == "unchanged"
    assert site.received("changes") == [1, 0]

    # The output shows 0, but a 1 is on its way, so this 0 is a change.
    with site.master() as master:
        with site.bus_held():
            site.send(master, site.requests("changes", 1, 0))
        assert replies(master, 2)[1] is None
    assert site.received("changes")[-1] == 0
    assert site.read("changes") == 0


def test_a_write_into_a_cut_line_fails_and_never_arrives(site):
    assert site.write("plain", 1) is None
    assert site.received("plain") == [1]

    site.line.cut()
    assert site.write("plain", 0) in (0x0A, 0x0B)
    assert (site.read("plain"), site.quality("plain")) not in ((0, GOOD), (0, ASSUMED))
    site.line.mend()

    until(lambda: site.write("second", 0) is None, "a write to succeed again")
    until(lambda: site.line.connections == 1, "the old connection to end")
    assert site.received("plain") == [1]


def test_a_command_that_expires_runs_once_in_time_and_never_late(site):
    in_an_hour = (datetime.now(UTC) + timedelta(hours=1)).isoformat()
    for count in (1, 2):
        site.publish("plain", 1, "once", expires=in_an_hour)
        results = site.results_of("plain", "once", count)
    assert [each["outcome"] for each in results] == [site.device.success, "rejected"]

    with site.bus_held():
        expires = datetime.now(UTC) + timedelta(seconds=0.2)
        site.publish("plain", 0, "expiring", expires=expires.isoformat())
        until(lambda: datetime.now(UTC) > expires + timedelta(seconds=0.05))

    assert site.results_of("plain", "expiring")[0]["outcome"] in ("failed", "rejected")
    assert site.received("plain") == [1]
    assert (site.read("plain"), site.quality("plain")) == (1, ASSUMED)


def test_an_output_never_reads_as_it_was_before_a_write(site):
    for value in (1, 0, 1, 0):
        assert site.write("pump", value) is None
        assert site.read("pump") == value
    until(lambda: site.quality("pump") == GOOD, "the feedback to be read")

    site.publish("pump", 1, "start")
    results = site.results_of("pump", "start", count=2)
    assert [(each["outcome"], each["final"]) for each in results] == [
        (site.device.success, False),
        ("confirmed", True),
    ]


def test_a_sample_from_before_a_write_does_not_confirm_it(site, monkeypatch):
    site.device.sensor = 1
    until(lambda: site.read("sensor") == 1)
    monkeypatch.setattr(site.device, "pump_trips", True)

    first = site.command("b/d/tripping", 1)
    with site.bus_held():
        last = site.results_of("tripping", first["id"], count=2)[-1]

    assert last["outcome"] == "failed"
    until(lambda: (site.read("tripping"), site.quality("tripping")) == (0, GOOD))


def test_a_marker_is_not_a_value(site):
    assert site.read("unused") == 0xFFFF
    assert site.write("unused", 0xFFFF) == BAD_VALUE
    assert site.received("unused") == []
    assert (site.read("huge"), site.quality("huge")) == (0xFFFF, INVALID)


def test_the_audit_log_has_the_intent_before_the_bus_has_the_write(site):
    start = len(site.bridge.lines)
    with site.master() as master:
        with site.bus_held():
            site.send(master, site.requests("second", 1))
            line = site.bridge.wait_for("audit: sending b/d/second", start)
            assert site.device.received["second"] == []
        assert replies(master, 1) == [None]

    assert "modbus 127.0.0.1" in line
    assert site.received("second") == [1]


def test_the_safe_value_is_written_when_the_commanding_host_has_fallen_silent(site):
    start, arrived = len(site.bridge.lines), site.device.received["guarded"]
    with site.master("127.0.0.2") as plc:
        began = last_request = time.monotonic()
        assert site.write("guarded", 1, plc) is None
        # On a busy machine this test itself may pause for too long. That silence counts too.
        longest_silence = 0
        while last_request < began + 1.3 * SAFE_AFTER_S:
            time.sleep(0.05)
            asked = time.monotonic()
            plc.read(UNIT, 0x4000)
            longest_silence = max(longest_silence, time.monotonic() - last_request)
            last_request = asked
        # Another host's requests do not keep the output on.
        until(lambda: site.read("guarded") == 0 and 0 in arrived, "the safe value")

    longest_silence = max(longest_silence, site.device.received_at["guarded"] - last_request)
    assert longest_silence >= SAFE_AFTER_S
    assert site.received("guarded") == [1, 0]
    site.bridge.wait_for("by watchdog", start)


def test_after_an_outage_the_last_command_is_restored_and_the_safe_value_gets_through(site):
    assert [site.write("restored", value) for value in (0, 1)] == [None, None]
    assert site.write("plain", 1) is None
    with site.master("127.0.0.2") as plc:
        assert site.write("guarded", 1, plc) is None
    site.flush()

    site.line.unplug()
    until(lambda: site.quality("sensor") != GOOD, "the outage to be noticed")
    until(lambda: time.monotonic() > site.device.received_at["guarded"] + SAFE_AFTER_S + 0.2)
    site.line.mend()

    received = site.device.received
    until(lambda: received["restored"] == [0, 1, 1], "the command to be restored")
    until(lambda: received["guarded"][-1] == 0, "the safe value")
    assert site.received("restored") == [0, 1, 1]
    assert site.received("plain") == [1]


def test_the_watchdog_runs_on_after_the_bridge_was_killed(site):
    if "://" in site.line.port:
        pytest.skip("a restart takes seconds and does not depend on the kind of port")
    arrived = site.device.received["guarded"]
    while True:
        assert site.write("guarded", 1) is None
        site.flush()
        site.kill()
        left_on = arrived[-1] == 1
        site.start()
        if left_on:
            break
        site.wait_until_served()  # The machine was so busy that the watchdog came first.

    until(lambda: arrived[-1] == 0, "the safe value")
