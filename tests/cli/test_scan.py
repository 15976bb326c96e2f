import json
import os
import pty
import select
import subprocess
import threading
import tty
from contextlib import contextmanager, suppress

import pytest

from bridge.cli.scan_config import ScanSite, given_keys
from bridge.config import registry
from bridge.config.load import load_site
from bridge.model import Survey, UserError
from tests.support.commissioning import DIALECT, IDS, invoke, simulators, write_site
from tests.support.processes import FIELDBRIDGE, fieldbridge
from tests.support.waiting import until


def checked(directory, text):
    (directory / "found.yaml").write_text(text)
    return load_site(directory / "found.yaml").buses[0]


@pytest.mark.parametrize(
    ("protocol", "keys", "device"),
    [
        ("pbus", {"retries": 1}, "node5"),
        ("pqm", {}, "meter"),
        ("serialpower", {"ids": IDS, "user_ids": [20, 22]}, "process21"),
        (
            "spiral",
            {"dialect": DIALECT, "baud": 9600, "key_up": 0, "rest": 0, "timeout": "100ms"},
            "station2",
        ),
    ],
)
def test_stdout_is_a_site_file_with_the_device_on_modbus(tmp_path, protocol, keys, device):
    (tmp_path / "keys.yaml").write_text(json.dumps(keys))
    arguments = protocol, tmp_path / f"{protocol}.port", "--settings", tmp_path / "keys.yaml"
    arguments += ("--force",)  # Listening first would only take time here.
    with simulators(write_site(tmp_path, protocol), protocol):
        # On a busy machine a simulator can miss the short time-outs of a whole scan.
        done = until(lambda: device in (scan := invoke("scan", *arguments)).stdout and scan)
    assert done.exit_code == 0
    assert device in done.stderr
    (found,) = [each for each in checked(tmp_path, done.stdout).devices if each.key == device]
    assert found.unit_id
    assert found.points
    assert all(point.registers or point.bit is not None for point in found.points)
    assert not any(point.writable for point in found.points)


STATIONS = Survey({f"s{n}": {"address": n, "profile": "tokenbus/station"} for n in (3, 7)})


def prepared(protocol, *assignments, port="/dev/x"):
    return ScanSite(protocol, registry.adapter_for(protocol), port, given_keys(None, assignments))


def test_what_a_device_cannot_tell_is_never_made_up(tmp_path):
    site = prepared("tokenbus", "mode=listen", "max_current=40")
    text, passes = site.write(STATIONS)
    assert passes
    assert checked(tmp_path, text).devices == ()
    assert "--set rated_voltage=..." in site.remarks[0]
    filled = text.replace("      # ", "      ").replace("...", "230")
    assert [device.unit_id for device in checked(tmp_path, filled).devices] == [3, 7]


def test_a_devices_key_goes_to_every_device_and_a_buss_key_to_the_bus(tmp_path):
    site = prepared("tokenbus", "mode=listen", "poll=9s", "rated_voltage=230", "max_current=40")
    bus = checked(tmp_path, site.write(STATIONS)[0]).bus
    assert bus.settings.poll == 9
    assert [device.settings.rated_voltage for device in bus.devices] == [230, 230]


def test_nested_keys_lists_and_odd_ports_come_back_as_they_were_given(tmp_path):
    ids = [f"ids.{key}={number}" for key, number in IDS.items()]
    port = '/dev/serial/by-path/pci-0:1.0 #"${HOME}" é'
    site = prepared("serialpower", *ids, "user_ids=[1, 9]", port=port)
    text, _ = site.write(Survey({"p": {"points": {"null": {"source": "from.2.word"}}}}))
    assert checked(tmp_path, text).bus.settings == site.settings
    assert (site.settings.port, site.settings.user_ids) == (port, (1, 9))


@pytest.mark.parametrize(
    ("protocol", "assignments", "message"),
    [
        ("pbus", ["baud"], "expected KEY=VALUE"),
        ("pbus", ["bud=1"], "unknown key 'bud'; did you mean baud"),
        ("pbus", ["baud=fast"], "baud: expected a whole number"),
        ("pbus", ["timeout=never"], "timeout: expected a time above 0"),
        ("pbus", ["poll=often"], "poll: expected a time"),
        ("tokenbus", [], "the key mode is missing\ngive the bus's keys with --set"),
        (
            "spiral",
            [f"dialect.{key}={value}" for key, value in (DIALECT | {"central": 99}).items()],
            "central 99 does not fit",
        ),
    ],
)
def test_wrong_settings_are_refused_before_the_port_is_opened(protocol, assignments, message):
    with pytest.raises(UserError, match=message):
        prepared(protocol, *assignments)


@contextmanager
def line_that_answers(answer):
    near, far = os.openpty()
    tty.setraw(far)

    def serve():
        with suppress(OSError), open(near, "r+b", buffering=0) as end:
            while data := end.read(100):
                end.write(answer(data))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield os.ttyname(far)
    finally:
        os.close(far)
        thread.join()


@pytest.mark.parametrize(
    ("answer", "seen"),
    [
        (lambda data: b"", "The line was silent"),
        (lambda data: data, "its own echo"),
        (lambda data: b"\xf8\x80", "the baud rate may not be 19200"),
    ],
)
def test_a_scan_that_finds_nothing_says_what_it_saw(answer, seen):
    def scan():
        done = invoke(
            "scan", "pbus", port, "--set", "retries=0", "--set", "timeout=20ms", "--force"
        )
        return seen in done.stderr and done

    with line_that_answers(answer) as port:
        done = until(scan)
    assert (done.stdout, done.exit_code) == ("", 3)


def test_a_scan_that_hears_another_master_sends_nothing():
    near, far = os.openpty()
    tty.setraw(far)
    command = [*FIELDBRIDGE, "scan", "pbus", os.ttyname(far)]
    with (
        open(near, "r+b", buffering=0) as line,
        open(far, "rb"),
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as scan,
    ):
        until(lambda: line.write(bytes.fromhex("50 10 A0")) and scan.poll() is not None)
        assert not select.select([line], [], [], 0)[0]
        assert (scan.returncode, scan.stdout.read()) == (1, b"")
        assert b"another master" in scan.stderr.read()


def test_the_site_file_answers_only_to_the_names_that_it_lists(tmp_path):
    text, _ = prepared("tokenbus", "mode=listen").write(STATIONS)
    (tmp_path / "found.yaml").write_text(text)
    assert load_site(tmp_path / "found.yaml").outputs["http"].hosts == ("localhost",)


def test_a_terminal_gets_a_progress_bar_on_stderr():
    screen, terminal = pty.openpty()
    with line_that_answers(lambda data: b"") as port:
        command = [*FIELDBRIDGE, "scan", "pbus", port, "--set", "retries=0", "--force"]
        environment = os.environ | {"TERM": "xterm"}
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=terminal, env=environment
        ) as scan:
            os.close(terminal)
            shown = b""
            with suppress(OSError), open(screen, "rb", buffering=0) as output:
                while data := output.read(4096):
                    shown += data
            assert scan.stdout.read() == b""
    assert b"100%" in shown


def test_a_scan_never_costs_the_site_file_that_is_there(tmp_path):
    found, port = tmp_path / "found.yaml", tmp_path / "pbus.port"
    found.write_text("mine")
    assert fieldbridge("scan", "pbus", port, "-o", found).returncode == 1
    assert found.read_text() == "mine"
    with simulators(write_site(tmp_path, "pbus"), "pbus"):
        done = fieldbridge("scan", "pbus", port, "-o", found, "--force")
    assert (done.returncode, done.stdout) == (0, "")
    assert load_site(found).buses[0].devices[0].key == "node5"
    assert (tmp_path / "found.yaml.1").read_text() == "mine"
