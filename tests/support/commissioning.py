"""Quick buses of every protocol, and simulators without a bridge."""

import json
from contextlib import ExitStack, contextmanager

from typer.testing import CliRunner

from bridge.cli.app import build
from tests.support.processes import FIELDBRIDGE, Process
from tests.support.waiting import until

DIALECT = {
    "parity": "even",
    "address_digits": 1,
    "central": 0,
    "checksum_digits": 2,
    "analog_request": "A",
    "analog_reply": "A{samples}",
    "digital_request": "D",
    "digital_reply": "D{ports}",
    "relay_write": "R{port}{on}{off}",
}
IDS = {
    "available_time_slot": 250,
    "roam_sending_process": 251,
    "register_sending_process": 252,
    "unregister_sending_process": 253,
}
_WRITABLE = {"writable": True}
BUSES = {
    "pbus": {
        "devices": {
            "das": {
                "address": 5,
                "poll": "200ms",
                "stale_after": "1m",
                "profile": "pbus/furnace-das",
                "points": {
                    "power_level": _WRITABLE,
                    "trim": {"source": "adjust.0.int16", "scale": 0.5, **_WRITABLE},
                    "locked": {"source": "adjust.0.uint16"},
                },
                "commands": {"adjust": {"code": 0x20, "write": True}},
            }
        },
        "retries": 5,
    },
    "tokenbus": {
        "mode": "master",
        "poll": "1s",
        "devices": {
            "hall": {
                "address": 1,
                "rated_voltage": 230,
                "max_current": 200,
                "profile": "tokenbus/station",
            }
        },
    },
    "spiral": {
        "baud": 9600,
        "key_up": "10ms",
        "rest": "10ms",
        "dialect": DIALECT,
        "devices": {
            "well": {
                "address": 2,
                "poll": "500ms",
                "profile": "spiral/water-works",
                "points": {
                    "pump_1": _WRITABLE,
                    "valve": {"feedback": "pump_fault", "feedback_timeout": "1s", **_WRITABLE},
                },
            }
        },
    },
    "serialpower": {
        "ids": IDS,
        "user_ids": [20, 22],
        "devices": {"bed": {"points": {"north": {"source": "from.21.signed", "scale": 0.0625}}}},
    },
    "pqm": {"devices": {"meter": {"poll": "300ms", "profile": "pqm/invented-example"}}},
}


def write_site(directory, *protocols, name="site.yaml", **top):
    """Each bus has its protocol for a key, and `<protocol>.port` for a port."""
    buses = {key: {"protocol": key, "port": f"{key}.port", **BUSES[key]} for key in protocols}
    path = directory / name
    path.write_text(json.dumps({"version": 1, **top, "buses": buses}))
    return path


@contextmanager
def simulators(site, *buses):
    with ExitStack() as stack:
        started = {
            bus: stack.enter_context(
                Process(*FIELDBRIDGE, "simulate", site, bus, "--link", site.parent / f"{bus}.port")
            )
            for bus in buses
        }
        for simulator in started.values():
            simulator.wait_for("/dev/pts/")
        yield started


def order(simulator, line):
    start = len(simulator.lines)
    simulator.send(line)
    until(lambda: "ok" in simulator.lines[start:], f"ok for {line!r}")


def invoke(command, *arguments):
    """Run a command in this process, which is quicker. A `UserError` is raised, not printed."""
    words = [command, *map(str, arguments)]
    return CliRunner().invoke(build(command), words, catch_exceptions=False)


def replayed(capture, *options):
    """The lines of `replay --json`."""
    done = invoke("replay", capture, "--json", *options)
    assert done.exit_code == 0
    return [json.loads(line) for line in done.stdout.splitlines()]


def readings_in(frames):
    found = (reading for frame in frames for reading in frame.get("readings", ()))
    return [(reading["point"], reading["value"]) for reading in found]
