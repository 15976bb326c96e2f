import json
import signal
import sqlite3
import time
from contextlib import closing, nullcontext
from types import SimpleNamespace

import pytest

from bridge.cli import site_client
from bridge.config.load import load_site
from bridge.core.storage.state_file import StateFile
from bridge.model import UserError
from bridge.service import control
from bridge.service.operations.points import find_path
from tests.support.commissioning import invoke, order, simulators, write_site
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.waiting import until


def test_a_point_is_named_by_as_much_of_its_path_as_makes_it_unique(tmp_path):
    plan = load_site(write_site(tmp_path, "tokenbus", "pqm"))
    for name in ("frequency", "meter/frequency", "pqm/meter/frequency"):
        assert find_path(plan, name) == "pqm/meter/frequency"
    with pytest.raises(UserError, match="one of tokenbus/hall/voltage_a, pqm/meter/voltage_a"):
        find_path(plan, "voltage_a")
    with pytest.raises(UserError, match="did you mean meter/frequency"):
        find_path(plan, "meter/frequenzy")
    for name in ("eter/frequency", "", "/", "a/b/c/d"):
        with pytest.raises(UserError, match="there is no point"):
            find_path(plan, name)


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """Devices, and no bridge."""
    site = write_site(tmp_path_factory.mktemp("alone"), "pbus", "spiral")
    with simulators(site, "pbus", "spiral") as started:
        yield site, started


def test_read_scales_the_value_and_gives_its_quality(bench):
    site, started = bench
    order(started["pbus"], "adc das 4 1000")
    done = fieldbridge("read", site, "heater_voltage")
    assert done.stdout.startswith("pbus/das/heater_voltage = 11.8 V (good, ")
    assert done.returncode == 0


def test_a_write_is_audited_and_remembered_and_may_be_negative(bench):
    site, started = bench
    done = fieldbridge("write", site, "trim", "-1.5")
    assert (done.stdout, done.returncode) == ("pbus/das/trim = -1.5: confirmed\n", 0)
    assert "audit: pbus/das/trim = -1.5 by cli (" in done.stderr
    started["pbus"].wait_for("command 20 = FF FD")
    shown = json.loads(fieldbridge("read", site, "trim", "--json").stdout)
    assert (shown["value"], shown["quality"], shown["simulated"]) == (-1.5, "assumed", False)


def test_a_read_only_site_is_not_written(bench):
    site, started = bench
    locked = write_site(site.parent, "pbus", name="locked.yaml", read_only=True)
    done = fieldbridge("write", locked, "power_level", "77")
    assert done.stdout.endswith("rejected: the bus is read-only\n")
    assert done.returncode == 3
    assert "dac = 77" not in started["pbus"].text


def test_a_write_with_feedback_waits_for_its_second_result(bench):
    site, _ = bench
    done = fieldbridge("write", site, "pump_1", "on", "--json")
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(each["outcome"], each["final"]) for each in results] == [
        ("sent", False),
        ("confirmed", True),
    ]
    assert done.returncode == 0


def test_a_write_that_its_feedback_never_shows_has_failed(bench):
    done = fieldbridge("write", bench[0], "valve", "on")
    sent, failed = done.stdout.splitlines()
    assert sent == "spiral/well/valve = true: sent"
    assert failed.startswith("spiral/well/valve = true: failed: pump_fault ")
    assert done.returncode == 4


def test_a_stored_command_is_not_shown_for_a_dead_device(bench):
    site, started = bench
    assert fieldbridge("write", site, "power_level", "5").returncode == 0
    order(started["pbus"], "silence das")
    done = fieldbridge("read", site, "power_level", "--wait", "1m")
    order(started["pbus"], "resume das")
    assert "has no value (offline: it does not answer: nothing is heard" in done.stdout
    assert done.returncode == 3


def test_a_command_waits_its_turn_for_the_state_and_names_a_missing_port(tmp_path, monkeypatch):
    other = StateFile(tmp_path / "state")
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda seconds: other.close())
    monkeypatch.setattr(site_client, "time", clock)
    monkeypatch.setattr(site_client, "logging_to", lambda level: nullcontext())
    done = invoke("read", write_site(tmp_path, "pbus"), "temperature")
    assert done.stdout.endswith("pbus.port does not exist)\n")
    assert done.exit_code == 3


def test_a_write_whose_bridge_dies_before_the_outcome_is_uncertain(tmp_path, monkeypatch):
    monkeypatch.setattr(
        site_client, "find_bridge", lambda plan: site_client.Bridge(tmp_path, False)
    )
    monkeypatch.setattr(control, "ask", lambda *arguments, **more: iter(()))
    done = invoke("write", write_site(tmp_path, "pbus"), "power_level", "1")
    assert "may or may not have taken effect" in done.stderr
    assert done.exit_code == 4


def test_a_one_off_run_leaves_events_in_the_device_and_the_outbox_as_it_was(tmp_path):
    def outbox():
        with closing(sqlite3.connect(tmp_path / "state/fieldbridge.sqlite")) as db:
            return [payload for (payload,) in db.execute("SELECT payload FROM outbox")]

    site = write_site(tmp_path, "pqm")
    settings = json.loads(site.read_text())
    # The read then lasts for many polls of the queue.
    settings["buses"]["pqm"]["devices"]["meter"] |= {
        "queue_poll": "20ms",
        "points": {"firmware": {"agree": 2}},
        "slow_poll": "1s",
    }
    site.write_text(json.dumps(settings))
    with closing(StateFile(tmp_path / "state")) as state:
        state.store("pqm", {}, ("pqm/meter", '{"time": "2026-01-01T00:00:00.000Z"}'))
    before = outbox()
    with simulators(site, "pqm") as started:
        order(started["pqm"], "calm meter")
        order(started["pqm"], "burst meter 3")
        assert fieldbridge("read", site, "firmware").returncode == 0
        assert outbox() == before
        with Process(*FIELDBRIDGE, "run", site) as bridge:
            until(lambda: bridge.text.count('"event_type":"sag"') >= 3, "the meter's three events")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    site = write_site(tmp_path_factory.mktemp("running"), "pbus")
    with (
        simulators(site, "pbus") as started,
        Process(*FIELDBRIDGE, "run", site) as bridge,
        Process(*FIELDBRIDGE, "run", site, "--simulate") as simulated,
    ):
        bridge.wait_for("das is online")
        simulated.wait_for("das is online")
        yield site, started["pbus"], bridge


def test_the_real_bridge_is_asked_before_a_simulated_one_and_logs_the_write(running):
    site, device, bridge = running
    done = invoke("write", site, "power_level", "1234")
    assert (done.stdout, done.stderr) == ("pbus/das/power_level = 1234: confirmed\n", "")
    device.wait_for("dac = 1234")
    bridge.wait_for("audit: pbus/das/power_level = 1234 by cli (")
    assert "= 1234 (assumed, commanded 20" in invoke("read", site, "power_level").stdout


@pytest.mark.parametrize(
    ("point", "value", "reason"),
    [
        ("locked", "1", "the point is not writable"),
        ("power_level", "4096", "4096 is above the maximum, 4095"),
        ("power_level", "nan", "expected a finite number"),
        ("power_level", "on", "expected a number"),
        ("power_level", "\udcff", "expected a finite number"),
    ],
)
def test_a_write_is_checked_as_any_other(running, point, value, reason):
    done = invoke("write", running[0], point, value)
    assert done.stdout.endswith(f": rejected: {reason}\n")
    assert done.exit_code == 3


def test_a_mistyped_option_is_not_taken_for_a_value(running):
    assert invoke("write", running[0], "power_level", "--jsn").exit_code == 2


def test_a_bridge_that_runs_another_site_file_is_not_written_through(running):
    other = write_site(running[0].parent, "pbus", name="other.yaml")
    with pytest.raises(UserError, match=r"runs .*site\.yaml, not .*other\.yaml"):
        invoke("write", other, "power_level", "1")


def test_a_frozen_bridge_is_given_up_on_and_gets_no_write(running, monkeypatch):
    site, device, bridge = running
    monkeypatch.setattr(control, "SILENCE_S", 0.2)
    bridge.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(UserError, match=r"has not answered .* nothing was asked"):
            invoke("write", site, "power_level", "999")
    finally:
        bridge.send_signal(signal.SIGCONT)
    monkeypatch.undo()
    until(lambda: invoke("write", site, "power_level", "998").exit_code == 0)
    device.wait_for("dac = 998")
    assert "dac = 999" not in device.text


def test_an_answer_from_a_simulated_bridge_says_so(tmp_path):
    site = write_site(tmp_path, "pbus")
    with Process(*FIELDBRIDGE, "run", site, "--simulate") as bridge:
        bridge.wait_for("das is online")
        done = invoke("read", site, "temperature", "--json")
    assert "simulated bridge" in done.stderr
    assert json.loads(done.stdout).items() >= {"simulated": True, "quality": "good"}.items()


def test_read_gives_every_point_of_a_device(bench):
    site, _ = bench
    (device,) = load_site(site).buses[0].devices
    for name in ("das", "pbus/das"):
        done = fieldbridge("read", site, name, "--json")
        replies = {each["point"]: each for each in map(json.loads, done.stdout.splitlines())}
        assert list(replies) == [f"pbus/das/{point.key}" for point in device.points]
        assert (done.returncode, replies["pbus/das/heater_voltage"]["quality"]) == (0, "good")
