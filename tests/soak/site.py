"""The campaign's site: five buses, the points that are watched and the outputs that are written."""

import copy
from typing import Any, NamedTuple

from tests.soak.setups import BUSES as BUSES
from tests.soak.setups import NETWORK, Setup
from tests.soak.setups import PBUS as PBUS
from tests.soak.setups import PQM as PQM
from tests.soak.setups import SERIALPOWER as SERIALPOWER
from tests.soak.setups import SPIRAL as SPIRAL
from tests.soak.setups import TOKENBUS as TOKENBUS

BASE = "fieldbridge/soak"
WRITE_TIMEOUT_S = 2.0
BATCH_STALE_AFTER_S = 3600.0
"""Of every point at the token bus's original base."""
LOAD_W = 60_000.0
"""Of each station on the token bus, all the time."""
BALLAST = 100
"""Points that nobody watches. They fill the socket of a broker that has stopped reading."""


class Point(NamedTuple):
    path: str
    source: str
    address: int
    """Of a float64, so that whatever is unusable reads as NaN; for a relay, of its bit."""
    stale_after: float = 0.0

    @property
    def bus(self) -> str:
        return self.path.split("/")[0]

    @property
    def device(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def unit(self) -> int:
        return list(_DEVICES).index(self.device) + 1

    @property
    def is_relay(self) -> bool:
        return self.source.startswith("relay.")


_STATION = {"rated_voltage": 230, "max_current": 200}
_RADIO = {"poll": "500ms", "analog_channels": 2}
_DEVICES: dict[str, dict[str, Any]] = {
    "furnace/das": {"address": 5, "poll": "200ms"},
    "furnace/kiln": {"address": 6, "poll": "200ms", "on_bad": "marker"},
    "furnace/spare": {"address": 7, "poll": "200ms"},
    "furnace/press": {"address": 8, "poll": "2s"},
    "furnace/lift": {"address": 9, "poll": "2s"},
    "substations/workshop": {"address": 1, **_STATION},
    "substations/kitchen": {"address": 2, "on_bad": "marker", **_STATION},
    "water/reservoir": {"address": 1, **_RADIO},
    "water/well": {"address": 2, "on_bad": "marker", **_RADIO},
    "greenhouse/beds": {},
    "greenhouse/porch": {"on_bad": "marker"},
    "greenhouse/vent": {},
    "incomer/meter": {
        "profile": "pqm/invented-example",
        "poll": "200ms",
        "queue_poll": "200ms",
        "slow_poll": "10s",
        "clock_sync": True,
        "keep_waveforms": 5,
    },
}
DEVICES = tuple(_DEVICES)
_STATIONS = ("substations/workshop", "substations/kitchen")

SIGNALS = (
    Point("furnace/das/level", "adc.4", 0, 2),
    Point("furnace/kiln/level", "adc.4", 0, 2),
    Point("water/reservoir/level", "analog.0", 0, 3),
    Point("water/well/level", "analog.0", 0, 3),
    Point("greenhouse/beds/level", "from.11.word", 0, 3),
    Point("greenhouse/porch/level", "from.12.word", 0, 3),
    Point("incomer/meter/level", "result.40.uint32", 2000, 2),
)
"""The field gives each a new value several times a second, so a value tells its age."""
COUNTERS = tuple(Point(f"{each}/counter", "a.raw.active", 0, 4) for each in _STATIONS)
POWERS = tuple(Point(f"{each}/power", "total.active_power", 4, 6) for each in _STATIONS)
ENERGIES = tuple(Point(f"{each}/energy", "total.energy_import", 8, 5) for each in _STATIONS)
MEASURED = SIGNALS + COUNTERS + POWERS + ENERGIES

METER, BUTTON = "incomer/meter", "greenhouse/porch"
EVENT_COUNTS = tuple(Point(f"{each}/stored", "events.count", 2004) for each in (METER, BUTTON))


def _relays(device: str) -> tuple[Point, ...]:
    return tuple(Point(f"{device}/relay_{n}", f"relay.A.{n}", n) for n in range(8))


WRITERS = (
    ("modbus", (Point("furnace/das/output", "dac", 100),)),
    ("mqtt", (Point("furnace/kiln/output", "dac", 100),)),
    ("modbus", _relays("water/reservoir")),
    ("mqtt", _relays("water/well")),
    ("modbus", (Point("greenhouse/vent/roof", "to.20.word", 100),)),
    ("mqtt", (Point("greenhouse/vent/side", "to.21.word", 104),)),
)
"""No output has two writers, so the order of its writes is known."""
ORPHAN = Point("furnace/spare/output", "dac", 100)
"""Written by clients that vanish before the answer."""
OVER_RTU = Point("furnace/press/output", "dac", 100)
THROUGH_HUB = Point("furnace/lift/output", "dac", 100)
OUTPUTS = (*(point for _, points in WRITERS for point in points), ORPHAN, OVER_RTU, THROUGH_HUB)
SETPOINTS = tuple(points[0] for _, points in WRITERS if not points[0].is_relay)
WATCHED = MEASURED + EVENT_COUNTS + SETPOINTS
POINTS = {point.path: point for point in WATCHED + OUTPUTS}

_BUSES: dict[str, dict[str, Any]] = {
    PBUS: {"protocol": "pbus", "timeout": "150ms"},
    TOKENBUS: {"protocol": "tokenbus", "mode": "master", "poll": "1s"},
    SPIRAL: {
        "protocol": "spiral",
        "baud": 9600,
        "key_up": "20ms",
        "rest": "20ms",
        "channel_access": "none",
        "timeout": "400ms",
        "dialect": {
            "parity": "even",
            "address_digits": 2,
            "central": 0,
            "checksum_digits": 2,
            "analog_request": "A",
            "analog_reply": "A{samples}",
            "digital_request": "D",
            "digital_reply": "D{ports}",
            "relay_write": "R{port}{on}{off}",
            "relay_reply": "K{port}",
        },
    },
    SERIALPOWER: {
        "protocol": "serialpower",
        "ids": {
            "available_time_slot": 250,
            "roam_sending_process": 251,
            "register_sending_process": 252,
            "unregister_sending_process": 253,
        },
        "user_ids": [10, 14],
        "process_id": 14,
        "roam_interval": "2s",
        "timing": {"slot": "150ms", "latency": "50ms"},
    },
    PQM: {"protocol": "pqm"},
}
_ON_A_NETWORK: dict[str, dict[str, Any]] = {
    PBUS: {"ninth_bit": "none", "timeout": "250ms"},
    SERIALPOWER: {"timing": {"slot": "300ms"}},
}
_IN_MODE: dict[tuple[str, str], dict[str, Any]] = {
    (TOKENBUS, "listen"): {"poll": "4s"},
    (TOKENBUS, "base_station"): {"poll": None},
    (SERIALPOWER, "node"): {
        "timing": {"slot": "200ms", "latency": "120ms"},
        "plug_and_play": True,
        "ids": _BUSES[SERIALPOWER]["ids"] | {"roam_plug_and_play": 254},
    },
}


def stale_after(setup: Setup, point: Point) -> float:
    if setup.mode(point.bus) == "base_station":
        return BATCH_STALE_AFTER_S
    is_slow = (point.bus, setup.mode(point.bus)) == (TOKENBUS, "listen")
    return point.stale_after * (3 if is_slow else 1)


def has_checksum(setup: Setup, bus: str) -> bool:
    return bus not in (SERIALPOWER, PQM) and setup.mode(bus) != "base_station"


def writers(setup: Setup) -> list[tuple[str, tuple[Point, ...]]]:
    return [(via, points) for via, points in WRITERS if setup.can_write(points[0].bus)]


def _points(setup: Setup, device: str) -> dict[str, Any]:
    points: dict[str, Any] = {}
    for point in POINTS.values():
        if point.device == device:
            keys = points[point.path.rpartition("/")[2]] = {"source": point.source}
            if point.is_relay:
                keys |= {"bit": point.address}
            else:
                keys |= {"register": point.address, "type": "float64"}
            if point.stale_after:
                keys |= {"stale_after": f"{stale_after(setup, point)}s"}
            if point in OUTPUTS:
                keys |= {"writable": setup.can_write(point.bus)}
    if device == BUTTON:
        points["button"] = {"source": "from.13.event"}
    if device == ORPHAN.device:
        points |= {f"ballast_{n}": {"source": f"adc.{n % 8}"} for n in range(BALLAST)}
    return points


def buses(setup: Setup, ports: dict[str, str], seed: int) -> dict[str, Any]:
    """The `buses` of the site, on these ports."""
    blocks = {}
    for key, port in ports.items():
        block = blocks[key] = copy.deepcopy(_BUSES[key])
        block |= {"port": port, "write_timeout": f"{WRITE_TIMEOUT_S}s", "simulate": {"seed": seed}}
        if setup.ports[key] in NETWORK:
            block |= _ON_A_NETWORK.get(key, {})
        if key in setup.modes:
            block |= {"mode": setup.mode(key), **_IN_MODE.get((key, setup.mode(key)), {})}
        block["devices"] = {}
    for unit, (path, settings) in enumerate(_DEVICES.items(), 1):
        bus, key = path.split("/")
        if bus in blocks:
            points = _points(setup, path)
            blocks[bus]["devices"][key] = {**settings, "unit_id": unit, "points": points}
    return blocks


def hub_bus(url: str) -> dict[str, Any]:
    """The bus of a hub that has the signals and one output, at the edge's own addresses."""
    devices: dict[str, Any] = {}
    for point in (*SIGNALS, THROUGH_HUB):
        key = point.path.rpartition("/")[2]
        keys = {"source": key, "register": point.address, "type": "float64"}
        devices[point.device.replace("/", "-")] = {
            "node": "soak",
            "device": point.device.replace("/", "."),
            "unit_id": point.unit,
            "points": {key: keys | {"writable": point is THROUGH_HUB}},
        }
    times = {"write_timeout": f"{WRITE_TIMEOUT_S}s", "timeout": "2s", "keepalive": "3s"}
    return {"protocol": "sparkplug", "port": url, "group": "plant", **times, "devices": devices}


def edit(whole: dict[str, Any], bus: str, restart: bool) -> None:
    """Change every point of a bus and add or drop one. With `restart`, change one of its keys."""
    block = whole["buses"][bus]
    for device in block["devices"].values():
        points = device["points"]
        if points.pop("added", None) is None:
            points["added"] = {"source": "link.online", "register": 3000, "type": "uint16"}
        for point in points.values():
            point["name"] = None if point.get("name") else "Edited"
    if restart:
        block["simulate"]["seed"] += 1
