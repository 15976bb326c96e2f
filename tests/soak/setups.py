"""In which mode and on which kind of port each bus of a plant runs."""

import random
from typing import NamedTuple

PBUS, TOKENBUS, SPIRAL, SERIALPOWER, PQM = BUSES = (
    "furnace",
    "substations",
    "water",
    "greenhouse",
    "incomer",
)
NETWORK = ("socket", "rfc2217")
REAL_PORTS = ("pty", "usb", "socket", "rfc2217")
"""In real time, `usb` is a pseudo-terminal that hands its bytes over every 16 ms."""
_MODES = (
    {TOKENBUS: "base_station", SERIALPOWER: "listen", SPIRAL: "listen"},
    {},
    {TOKENBUS: "listen", SERIALPOWER: "node"},
)


class Setup(NamedTuple):
    ports: dict[str, str] = dict.fromkeys(BUSES, "pty")
    """The kind of port of each bus that the plant has."""
    modes: dict[str, str] = {}  # noqa: RUF012 - It is never changed.
    """Those that are not `master`."""
    is_first_release: bool = False
    """The bridge is release 0.1, so the site has no RTU, TLS, history or hub."""

    def mode(self, bus: str) -> str:
        return self.modes.get(bus, "master")

    def can_write(self, bus: str) -> bool:
        return bus in self.ports and self.mode(bus) != "listen"

    def is_live(self, bus: str) -> bool:
        """Whether it has new values within seconds. The original base takes 17 minutes."""
        return bus in self.ports and self.mode(bus) != "base_station"

    def __str__(self) -> str:
        return ", ".join(f"{bus} as {self.mode(bus)} on {port}" for bus, port in self.ports.items())


def in_real_time(seed: int) -> Setup:
    """Three seeds in a row have every mode, and four have every bus on every kind of port."""
    turn = {bus: REAL_PORTS[(seed + place) % len(REAL_PORTS)] for place, bus in enumerate(BUSES, 2)}
    return _workable(turn, _MODES[seed % len(_MODES)])


def on_virtual_time(chance: random.Random, kinds: list[str]) -> Setup:
    """The original base is alone in its plant, which then runs for hours."""
    ports = {bus: chance.choice(kinds) for bus in BUSES}
    if chance.random() < 0.04:
        return Setup({TOKENBUS: ports[TOKENBUS]}, {TOKENBUS: "base_station"})
    modes = {
        TOKENBUS: chance.choice(["master", "master", "listen"]),
        SPIRAL: chance.choice(["master", "master", "master", "listen"]),
        SERIALPOWER: chance.choice(["master", "master", "node", "listen"]),
    }
    return _workable(ports, modes)


def _workable(ports: dict[str, str], modes: dict[str, str]) -> Setup:
    # Over a network, a SerialPower node cannot keep to its slot and only listens.
    if modes.get(SERIALPOWER) == "node" and ports[SERIALPOWER] in NETWORK:
        ports = ports | {SERIALPOWER: "usb"}
    return Setup(ports, modes)
