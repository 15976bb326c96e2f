"""The message on `heartbeat`: the time, and which bridge holds the name."""

import hashlib
import math
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec

from bridge.core.points.live import iso_time

LONGEST_PERIOD_S = 60.0
PERIODS_UNTIL_EXPIRY = 3
SHORTEST_EXPIRY_S = 3
"""Brokers count expiry in whole seconds, and may cut nearly one off."""
LONGEST_EXPIRY_S = 2**32 - 1
"""The most that MQTT 5 can express."""


class Heartbeat(msgspec.Struct, frozen=True, kw_only=True):
    """One message. Readers pass over fields that they do not know."""

    time: str
    period: Annotated[float, msgspec.Meta(gt=0, le=LONGEST_PERIOD_S)]
    """Seconds until the next."""
    host: Annotated[str, msgspec.Meta(max_length=255)]
    place: str
    """The same for each run on one machine with one state directory."""
    run: str
    """New at each start of the process."""
    since: str | None = None
    """When this run got the name. None while it is still claiming it."""
    simulated: bool = False

    def outranks(self, other: "Heartbeat") -> bool:
        """Real beats simulated, an owner beats a claimant, and the earlier owner beats the later.

        Both bridges compare the same two messages, so they agree even if their clocks do not.
        """
        return self._rank() < other._rank()

    def _rank(self) -> tuple[bool, bool, str, str]:
        return self.simulated, self.since is None, self.since or "", self.run


def parse_heartbeat(payload: bytes) -> Heartbeat | None:
    try:
        return msgspec.json.decode(payload, type=Heartbeat)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def first_heartbeat(state_directory: Path, refresh: float, simulated: bool, run: str) -> Heartbeat:
    return Heartbeat(
        time=utc_now(),
        period=heartbeat_period(refresh),
        host=socket.gethostname(),
        place=_place(state_directory),
        run=run,
        simulated=simulated,
    )


def utc_now() -> str:
    return iso_time(time.time()) or ""


def heartbeat_period(refresh: float) -> float:
    return float(min(refresh, LONGEST_PERIOD_S))


def expiry(period: float) -> int | None:
    """For how many seconds a message holds that is renewed every `period`. None is for ever."""
    if math.isinf(period):
        return None
    seconds = math.ceil(PERIODS_UNTIL_EXPIRY * period)
    return min(max(seconds, SHORTEST_EXPIRY_S), LONGEST_EXPIRY_S)


def _place(state_directory: Path) -> str:
    """Nothing in the state directory is used, because a copy of it must not pass for the original.

    The addresses of the network cards tell apart two machines that boot from copies of one disk.
    """
    parts = [socket.gethostname(), str(state_directory)]
    cards = [device.parent / "address" for device in Path("/sys/class/net").glob("*/device")]
    for file in [Path("/etc/machine-id"), *cards]:
        with suppress(OSError, UnicodeError):
            parts.append(file.read_text())
    with suppress(OSError):
        parts.append(str(state_directory.stat().st_ino))
    return hashlib.sha256(ascii(sorted(parts)).encode()).hexdigest()[:16]
