"""A hub and its edge, through Mosquitto and a network that holds, drops and repeats messages."""

import itertools
import json
import re
import signal
import threading

import pytest

from tests.support.bridge_fixture import Plant
from tests.support.deployment import dashboard, prometheus_rules
from tests.support.hub_plant import AHEAD_S, HUB, edge_and_hub, settings_of_dac
from tests.support.modbus import code_of, mbpoll
from tests.support.mqtt import Mosquitto
from tests.support.mqtt_tap import Tap
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.sparkplug import Client
from tests.support.waiting import until

LEVEL, POWER = "halls/furnace/level", "halls/furnace/power"
_raw_levels = itertools.count(2, 2)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    directory = tmp_path_factory.mktemp("hub")
    with (
        Mosquitto(directory) as broker,
        Client(broker.port) as host,
        Tap(broker.port) as edge_tap,
        Tap(broker.port) as hub_tap,
        edge_and_hub(directory, [edge_tap.url], [hub_tap.url], hub_mqtt=()) as site,
    ):
        site.broker, site.host, site.edge_tap, site.hub_tap = broker, host, edge_tap, hub_tap
        yield site


@pytest.fixture
def site(started):
    change_level(started)
    yield started
    for tap in (started.edge_tap, started.hub_tap):
        tap.copies, tap.refuses = lambda packet: 1, False
        tap.to_broker.set()
        tap.from_broker.set()


def change_level(site, wait=True):
    raw = next(_raw_levels)
    site.edge.order("furnace", f"adc das 0 {raw}")
    if wait:
        site.hub.wait_for(LEVEL, value=raw / 2, quality="good")
    return raw / 2


def is_refused(site):
    return code_of(site.hub.modbus.read, 1, 0, "f") in (0x0A, 0x0B)


def test_values_reach_a_real_master_though_the_clocks_differ_by_hours(site):
    site.edge.order("furnace", "adc das 0 301")
    site.hub.wait_for("halls/furnace/high", value=True)
    assert mbpoll(site.hub.modbus_port, 1, 0, "4:float") == [150.5]
    assert mbpoll(site.hub.modbus_port, 1, 0, "0") == [1]
    offset = until(lambda: site.hub.metric("sparkplug_clock_offset_seconds", device="furnace"))
    assert offset == pytest.approx(AHEAD_S, abs=60)
    points = json.loads(site.hub.get("/api/v1/points"))["points"]
    assert 0 <= next(each["age"] for each in points if each["point"] == "level") < 60


def test_the_series_that_alerts_and_dashboard_ask_for_exist(site):
    asked = re.findall(
        r"fieldbridge_(sparkplug_\w+)", json.dumps([prometheus_rules(), dashboard()])
    )
    assert asked
    for name in set(asked):
        until(lambda n=name: {site.edge.metric(n), site.hub.metric(n)} != {None}, name)


def test_all_six_qualities_arrive(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        edge_and_hub(tmp_path, *[[f"mqtt://127.0.0.1:{broker.port}"]] * 2, hub_mqtt=()) as site,
    ):
        hub, edge = site.hub, site.edge
        hub.wait_for(LEVEL, quality="good")
        assert hub.wait_for(POWER, quality="unknown")["time"] is None
        # As on a local bus, an output that was never commanded leaves its block readable.
        assert hub.modbus.read(1, 0, "fH")[1] == 0xFFFF
        hub.wait_for("halls/slow/level", quality="stale")
        edge.order("furnace", "adc das 1 4095")
        hub.wait_for("halls/furnace/ranged", quality="invalid")
        assert hub.command(POWER, 7)["outcome"] == "confirmed"
        hub.wait_for(POWER, value=7, quality="assumed")
        edge.order("furnace", "silence das")
        hub.wait_for(LEVEL, quality="offline")
        assert "furnace is offline: at the edge node plant/hall1: " in hub.bridge.text
        assert hub.command(POWER, 8)["outcome"] == "failed"
        edge.order("furnace", "resume das")
        hub.wait_for(LEVEL, quality="good")
        assert settings_of_dac(edge) == [7]


def test_a_write_gets_the_far_buss_own_outcome(site):
    mbpoll(site.hub.modbus_port, 1, 2, "4", 1234)
    assert site.hub.modbus.read(1, 2) == 1234
    until(lambda: settings_of_dac(site.edge)[-1:] == [1234])
    assert code_of(site.hub.modbus.write, 1, 2, "H", 4001) == 0x03
    assert "above the maximum" in site.hub.command(POWER, 4002)["reason"]
    assert site.hub.modbus.read(1, 2) == 1234
    assert not {4001, 4002} & set(settings_of_dac(site.edge))


def test_a_command_that_is_delivered_twice_is_carried_out_once(site):
    site.edge_tap.copies = lambda packet: 2 if "/DCMD/" in packet.topic else 1
    for value in (101, 102):
        assert site.hub.command(POWER, value)["outcome"] == "confirmed"
    until(lambda: settings_of_dac(site.edge)[-1:] == [102])
    assert site.edge.bridge.text.count("sending furnace/das/power = 101") == 1
    assert settings_of_dac(site.edge).count(101) == 1


def test_a_command_that_is_held_on_its_way_is_never_carried_out(site):
    site.edge_tap.from_broker.clear()
    assert site.hub.command(POWER, 201)["outcome"] == "failed"
    site.edge_tap.from_broker.set()
    site.edge.bridge.wait_for("after the hub's deadline")
    change_level(site)
    assert site.hub.command(POWER, 202)["outcome"] == "confirmed"
    until(lambda: settings_of_dac(site.edge)[-1:] == [202])
    assert 201 not in settings_of_dac(site.edge)


def test_a_lost_change_is_noticed_and_made_good_by_a_rebirth(site):
    lost = threading.Event()

    def lose_one(packet):
        if "/DDATA/" not in packet.topic or lost.is_set():
            return 1
        lost.set()
        return 0

    gaps = site.hub.metric("sparkplug_sequence_gaps_total") or 0
    site.hub_tap.copies = lose_one
    change_level(site)
    until(lambda: (site.hub.metric("sparkplug_sequence_gaps_total") or 0) > gaps)


@pytest.mark.parametrize("frozen", ["broker", "edge"])
def test_nothing_is_served_while_the_broker_or_the_edge_is_frozen(site, frozen):
    process = site.broker.process if frozen == "broker" else site.edge.bridge
    process.send_signal(signal.SIGSTOP)
    try:
        until(lambda: is_refused(site), patience=14)  # A keep-alive would end it only later.
    finally:
        process.send_signal(signal.SIGCONT)
    site.host.heartbeats(3)
    change_level(site)


def test_both_return_after_a_restart_of_the_broker(site):
    site.broker.cut_power()
    until(lambda: is_refused(site))
    assert code_of(site.hub.modbus.write, 1, 2, "H", 301) is not None
    site.broker.start()
    change_level(site)
    assert 301 not in settings_of_dac(site.edge)


def test_a_reload_of_the_edge_gives_a_rebirth_in_which_aliases_keep_their_points(site):
    site.host.ask_for_rebirth("hall1")
    start = len(site.host.messages)
    points = site.edge.buses["furnace"]["devices"]["das"]["points"]
    before = until(lambda: site.host.of("DBIRTH", device="furnace.das"))[-1].named
    site.edge.buses["furnace"]["devices"]["das"]["points"] = {"new": {"source": "adc.2"}, **points}
    site.edge.reload()
    births = until(lambda: [b for b in site.host.of("DBIRTH", start) if "new" in b.named])
    assert all(births[0].named[name].alias == each.alias for name, each in before.items())
    change_level(site)


def test_what_the_broker_has_missed_comes_later_as_historical(site):
    until(lambda: site.host.metrics("level"))
    start = len(site.host.messages)
    site.edge_tap.refuses = True
    site.edge_tap.cut()
    site.hub.wait_for(LEVEL, quality="offline")
    missed = []
    for _ in range(3):
        missed.append(change_level(site, wait=False))
        until(lambda: f'"value":{missed[-1]},' in site.edge.get("/api/v1/points").replace(" ", ""))
    site.edge_tap.refuses = False

    def historical():
        return [each for each in site.host.metrics("level", start) if each.historical]

    until(lambda: set(missed) <= {each.value for each in historical()})
    for message in site.host.of("DDATA", start):
        times = [each.time for each in message.metrics]
        assert times == sorted(times)
    site.hub.wait_for(LEVEL, value=missed[-1], quality="good")


def test_scan_writes_a_site_that_runs_and_the_other_tools_know_the_hub(site, tmp_path):
    file, url = tmp_path / "scanned.yaml", f"mqtt://127.0.0.1:{site.broker.port}"
    done = fieldbridge("scan", "sparkplug", url, "--set", "listen_for=3s", "-o", file)
    assert done.returncode == 0, done.stderr
    assert "level: {source: level, name: Level, unit: bar, register: " in file.read_text()
    assert "high: {source: high, bit: 0}" in file.read_text()
    level = change_level(site)
    source = "source: power"
    file.write_text(file.read_text().replace(source, f"{source}, writable: true"))
    done = fieldbridge("write", file, "sparkplug/hall1_furnace_das/power", 401)
    assert done.returncode == 0, done
    until(lambda: settings_of_dac(site.edge)[-1:] == [401])
    done = fieldbridge("doctor", file)
    assert "its edge nodes are heard" in done.stdout, done
    with Process(*FIELDBRIDGE, "trace", file, "sparkplug") as trace:
        trace.wait_for("NDATA plant/hall1 seq ")
    done = fieldbridge("read", file, "sparkplug/hall1_furnace_das/level")
    assert (done.returncode, f"level = {level} bar" in done.stdout) == (0, True), done


def test_a_hub_as_primary_host_gets_the_events_from_while_it_was_down(tmp_path):
    meter = "incomer: {protocol: pqm, devices: {meter: {profile: pqm/invented-example}}}"
    for name in ("edge", "hub"):
        (tmp_path / name).mkdir()
    with Mosquitto(tmp_path) as broker, Client(broker.port) as host:
        url = f"mqtt://127.0.0.1:{broker.port}"
        top = {"sparkplug": {"url": url, "group": "plant", "primary_host": "hub"}}
        device = "{node: test, device: incomer.meter, points: {n: {source: events.count}}}"
        bus = f"{{protocol: sparkplug, port: '{url}', group: plant, host_id: hub, "
        with Plant(tmp_path / "edge", meter, modbus=None, mqtt=None, top=top) as edge:
            edge.order("incomer", "calm meter")
            edge.order("incomer", "interruption meter")
            until(lambda: edge.metric("sparkplug_outbox_messages"))
            assert host.messages == []
            with Plant(tmp_path / "hub", f"halls: {bus}devices: {{meter: {device}}}}}") as hub:
                until(
                    lambda: "interruption" in [e["event_type"] for e in hub.events("halls/meter")]
                )
                ids = [each["edge_id"] for each in hub.events("halls/meter")]
                assert len(set(ids)) == len(ids)
            until(lambda: host.of("NDEATH"))


def test_a_hub_runs_on_its_own_simulator(tmp_path):
    with Plant(tmp_path, HUB.replace("URL", "mqtt://127.0.0.1:1"), mqtt=None) as hub:
        hub.bridge.stop()
        hub.start("--simulate")
        until(lambda: code_of(hub.modbus.read, 1, 0, "f") is None)
        hub.modbus.write(1, 2, "H", 77)
        hub.bridge.wait_for("furnace.das power = 77")
        assert hub.modbus.read(1, 2) == 77
