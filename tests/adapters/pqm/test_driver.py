import itertools
import logging
import random

import anyio
import pytest

from adapters.kit.testing import AdapterContract, LineContract
from adapters.pqm import PqmAdapter
from adapters.pqm.driver import meter_clock
from adapters.pqm.simulator.meter import DIALECTS
from bridge.model import Duration, Faults
from tests.adapters.pqm.benches import bus_of, events, run, sent


class TestContract(LineContract):
    adapter = PqmAdapter
    checksummed = False
    patience = 30.0
    bus = bus_of(
        ("result.0.float32", "result.18.int16", "selftest.9", "selftest.10.text", "version"),
        slow_poll=Duration(10),
        debug_log=True,
    )

    def is_true(self, bench, reading):
        match reading.source:
            case "result.0.float32":
                return 0 <= reading.value < 300 and (reading.value == 0 or reading.value > 1)
            case "selftest.9":
                return 36 <= reading.value <= 40
            case "selftest.10.text":
                return reading.value == "Ok"
            case "version":
                return reading.value == "SW 2.3 HW 1.1"
        return True


class TestContractInAnotherDialectWithEcho(AdapterContract):
    adapter = PqmAdapter
    bus = bus_of(
        TestContract.bus.devices[0].sources,
        {"measurement_request": "start_count", "text_length": "wide", "echo": True},
        slow_poll=Duration(10),
    )


def measurement_requests(bench):
    return [command for command in sent(bench) if command.startswith("0005")]


@pytest.mark.parametrize("version", ["SW 2.3 HW 1.1", "SW 2.3 HW 1.10"])
@pytest.mark.parametrize(
    "dialect", list(itertools.product(DIALECTS["measurement"], DIALECTS["text"], DIALECTS["empty"]))
)
def test_every_dialect_works_without_being_told(dialect, version, caplog):
    expected = {
        "result.40.int32": -70_000,
        "selftest.8": 5012,
        "selftest.10.text": "Ok",
        "version": version,
    }

    async def scenario(bench):
        bench.meter.version = version
        for name, value in zip(("measurement", "text", "empty"), dialect, strict=True):
            bench.order(f"dialect {name} {value}")
        for order in ("result 40 int32 -70000", "debug odd", "debug even", "burst 2"):
            bench.order(order)
        await anyio.sleep(3)

    with caplog.at_level(logging.INFO):
        bench = run(scenario, *expected, debug_log=True)
    assert {name: bench.core.value("meter", name) for name in expected} == expected
    assert [event.fields["event_id"] for event in bench.core.events] == [1, 2]
    assert caplog.messages == [f"meter is {version}", "meter says: odd", "meter says: even"]
    assert not bench.core.link_errors
    assert sent(bench)[0] == "0000 0002"


def test_the_longer_request_is_used_only_after_the_shorter_was_refused():
    async def scenario(bench):
        bench.order("dialect measurement start_count")
        await anyio.sleep(2.5)

    bench = run(scenario, "result.4.uint16", "result.20.float32")
    assert measurement_requests(bench) == ["0005 0003 0004"] * 2 + ["0005 0004 0004 0012"] * 3
    assert all(reading.value is not None for reading in bench.core.readings)


@pytest.mark.parametrize(("refusals", "longer_requests"), [(1, 0), (2, 1)])
def test_noise_that_makes_a_request_too_short_does_no_lasting_harm(refusals, longer_requests):
    async def scenario(bench):
        hear, left = bench.meter.hear, refusals

        def through_noise(data, *times):
            nonlocal left
            if left and data == bytes.fromhex("0005 0003 0000"):
                left -= 1
                data = bytes.fromhex("0005 0002")
            return hear(data, *times)

        bench.meter.hear = through_noise
        await anyio.sleep(10)
        assert not left
        assert bench.now() - bench.core.latest["meter", "result.0.float32"].sampled < 1.5

    requests = measurement_requests(run(scenario))
    assert requests.count("0005 0004 0000 0002") == longer_requests


def test_another_meter_on_the_same_line_is_not_sent_the_longer_request():
    async def scenario(bench):
        bench.order("dialect measurement start_count")
        await anyio.sleep(2)
        bench.order("silence")
        await bench.until(lambda: not bench.core.online["meter"], 10)
        bench.order("dialect measurement start")
        bench.meter.version = "SW 1.0"
        bench.order("resume")
        bench.core.traffic.clear()
        await anyio.sleep(8)

    assert set(measurement_requests(run(scenario))) == {"0005 0003 0000"}


@pytest.mark.parametrize(
    ("form", "requests"),
    [
        ("start", ["0005 0003 000a", "0005 0003 1008"]),
        ("start_count", ["0005 0004 000a 0fff", "0005 0004 1008 0381"]),
    ],
)
def test_far_words_take_few_requests_and_no_value_spans_two(form, requests):
    names = ("result.10.int16", "result.4104.uint16", "result.4104.uint32", "result.5000.int16")

    async def scenario(bench):
        bench.order("result 4104 uint32 65538")
        await anyio.sleep(4)

    bench = run(scenario, *names, bus={"measurement_request": form}, poll=Duration(5))
    assert measurement_requests(bench) == requests
    assert [bench.core.value("meter", name) for name in names[1:]] == [1, 65538, 0]


@pytest.mark.parametrize("form", DIALECTS["measurement"])
def test_a_word_that_the_meter_lacks_spoils_only_its_own_point(form, caplog):
    names = ("result.0.float32", "result.63.int16", "result.63.int32", "result.70.int16")

    async def scenario(bench):
        bench.grid.result_words = 64
        bench.order(f"dialect measurement {form}")
        await anyio.sleep(5)

    bench = run(scenario, *names)
    valid = [bench.core.latest["meter", name].value is not None for name in names]
    assert valid == [True, True, False, False]
    assert caplog.messages == [
        "meter: the meter refuses the measurements from word 70: bad address or length (code 92)"
    ]
    assert bench.core.counts["error_replies_total", "meter"] >= 5


def test_a_refused_self_test_is_invalid_and_the_meter_stays_online(caplog):
    async def scenario(bench):
        bench.order("fail 04 91")
        await anyio.sleep(2)

    bench = run(scenario, "selftest.9", "selftest.9.text")
    assert [reading.value for reading in bench.core.readings] == [None, None]
    assert bench.core.online["meter"]
    assert "refuses self-test 9: no such self-test (code 91)" in caplog.text


@pytest.mark.parametrize("how", ["lose", "cut", "stray", "length"])
def test_a_spoilt_reply_is_followed_by_silence_and_version(how):
    async def scenario(bench):
        bench.order("result 0 float32 230.5")
        await anyio.sleep(0.9)
        bench.core.traffic.clear()
        bench.order(f"spoil 05 {how}")
        await anyio.sleep(3)

    bench = run(scenario, queue_poll=Duration.parse("never"))
    assert sent(bench)[:3] == ["0005 0003 0000", "0000 0002", "0005 0003 0000"]
    traffic = bench.core.traffic
    version = next(n for n, (_, *what) in enumerate(traffic) if what == ["tx", b"\0\0\0\2"])
    assert traffic[version][0] - traffic[version - 1][0] >= 0.25
    assert {reading.value for reading in bench.core.readings} == {230.5}
    assert sum(bench.core.link_errors.values()) == 1


@pytest.mark.parametrize("text", DIALECTS["text"])
def test_slipped_dropped_and_late_bytes_never_shift_a_value(text):
    truth = {f"result.{word}.uint16": 257 * word + 1 for word in (0, 7, 63)} | {"selftest.8": 5012}

    async def scenario(bench):
        bench.order(f"dialect text {text}")
        for word in range(64):
            bench.order(f"result {word} uint16 {257 * word + 1}")
        chance, send = random.Random(1), bench.wire.send

        def unsteady(data, at):
            place, size = chance.randrange(len(data) + 1), chance.randint(1, 4)
            match chance.randrange(12):
                case 0:
                    data = (
                        data[:place] + bytes([chance.choice([0, 0x10, 0x55])]) * size + data[place:]
                    )
                case 1:
                    data = data[:place] + data[place + size :]
                case 2:
                    at += chance.uniform(0.4, 1.2)
            send(data, at)

        bench.wire.send = unsteady
        bench.wire.batch = 0.002
        await anyio.sleep(400)

    bench = run(
        scenario,
        *truth,
        bus={"simulate": Faults(loss=0.02)},
        poll=Duration(0),
        slow_poll=Duration(1),
        queue_poll=Duration(5),
    )
    assert len(bench.core.readings) > 1000
    assert {(r.source, r.value) for r in bench.core.readings} == set(truth.items())
    assert {kind for _, kind in bench.core.link_errors} >= {"timeout", "framing"}
    assert not events(bench, "raw")


def test_a_late_version_is_not_taken_for_measurements():
    async def scenario(bench):
        bench.order("dialect text words")
        bench.order("result 0 float32 230.5")
        await anyio.sleep(0.9)
        bench.order("spoil 05 lose")
        await bench.until(lambda: sent(bench).count("0005 0003 0000") == 2, 1)
        bench.wire.send(bytes.fromhex("0000 0009") + b"SW 2.3 HW 1.1\0")
        await anyio.sleep(2)

    bench = run(scenario, queue_poll=Duration.parse("never"))
    assert {reading.value for reading in bench.core.readings} == {230.5}
    assert bench.core.link_errors == {("meter", "unexpected"): 1}


@pytest.mark.parametrize(("sync", "left"), [(False, -7.5), (True, 0)])
def test_drift_is_always_measured_and_corrected_only_on_request(sync, left):
    async def scenario(bench):
        bench.order("drift -7.5")
        await anyio.sleep(130)

    bench = run(scenario, "clock_drift", clock_sync=sync)
    assert bench.core.readings[0].value == pytest.approx(-7.5, abs=0.002)
    assert bench.core.value("meter", "clock_drift") == pytest.approx(left, abs=0.002)
    assert bench.core.gauges["clock_drift_seconds", "meter"] == pytest.approx(left, abs=0.002)
    assert bench.meter.commands[0x01] == sync


@pytest.mark.parametrize(("drift", "sets"), [(1.5, 1), (3 * 86400, 0), (-3 * 86400, 0)])
def test_a_far_step_waits_for_a_synchronised_computer(drift, sets, monkeypatch, caplog):
    async def scenario(bench):
        monkeypatch.setattr(meter_clock, "clock_is_synchronised", lambda: False)
        bench.order(f"drift {drift}")
        await anyio.sleep(130)
        assert bench.meter.commands[0x01] == sets
        assert caplog.text.count("until this computer's clock is synchronised") == 1 - sets
        monkeypatch.setattr(meter_clock, "clock_is_synchronised", lambda: True)
        await anyio.sleep(60)

    bench = run(scenario, "clock_drift", clock_sync=True, queue_poll=Duration(30))
    assert bench.core.value("meter", "clock_drift") == pytest.approx(0, abs=0.002)


def test_a_computer_that_believes_in_1970_does_not_set_the_clock(caplog):
    async def scenario(bench):
        bench.host.utc = bench.now
        await anyio.sleep(2)

    assert not run(scenario, clock_sync=True).meter.commands[0x01]
    assert "own date cannot be right" in caplog.text


def test_a_scan_asks_for_the_version_alone():
    async def scenario(bench):
        survey = await bench.adapter.scan(bench.bus.settings, lambda share: None)
        assert survey.remarks[0] == "It is SW 2.3 HW 1.1."
        assert survey.devices["meter"]["points"]["version"] == {"source": "version"}
        assert bench.meter.commands == {0x00: 1}
        bench.order("hang")
        survey = await bench.adapter.scan(bench.bus.settings, lambda share: None)
        assert not survey.devices

    run(scenario, driver=False)
