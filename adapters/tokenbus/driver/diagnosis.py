"""What was heard in place of a station's readings, and what would help."""

import math
from collections.abc import Callable

from adapters.tokenbus.protocol.codec import Damaged, Packet
from adapters.tokenbus.protocol.master import MESSAGE_S
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.settings import TokenBusSettings

_DAMAGED = "only damaged or stray bytes are heard from the {}. Check baud (now {}) and the cable"


class RadioDiagnosis:
    """Remembers what the modem has passed on within the last `memory` seconds."""

    def __init__(self, settings: TokenBusSettings, memory: float, now: Callable[[], float]) -> None:
        self._settings = settings
        self._memory = memory
        self._now = now
        self._stations: dict[int, float] = {}
        self._answered: dict[int, float] = {}
        self._late: dict[int, float] = {}
        self._base = -math.inf
        self._damage = -math.inf
        self._echo = -math.inf

    def hear(self, frame: Packet | Damaged) -> None:
        if isinstance(frame, Damaged):
            self._damage = self._now()
        elif frame.from_base:
            self._base = self._now()
        else:
            self._stations[frame.source] = self._now()

    def hear_echo(self) -> None:
        self._echo = self._now()

    def hear_late(self, address: int) -> None:
        self._late[address] = self._now()

    def forget(self, address: int) -> None:
        """The station's message is whole, so what was heard of it explains no later failure."""
        self._answered[address] = self._now()

    def of(self, address: int) -> str:
        """Say why a station has missed its rounds."""
        since = self._now() - self._memory
        if self._base > since and self._settings.mode == "master":
            return "another master is on the air. Switch the original base off, or use mode: listen"
        if self._settings.echo and self._settings.mode == "master" and self._echo <= since:
            return (
                "no echo of what was sent comes back, and waiting for it spoils the rounds. The "
                "modem has none: set echo: false"
            )
        # A station's token follows its whole message.
        own_since = max(since, self._answered.get(address, -math.inf) + MESSAGE_S)
        if self._late.get(address, -math.inf) > since:
            return "its packets come too late, after their round: raise latency or timeout"
        if self._stations.get(address, -math.inf) > own_since:
            return "only parts of its messages are heard: its radio link is weak, or it restarts"
        if max([self._base, *self._stations.values()]) > self._now() - self._memory / 2:
            return (
                "nothing is heard from it, though the modem hears other radios. Check its power, "
                "its address and its antenna"
            )
        if self._damage > since:
            return _DAMAGED.format("modem", self._settings.baud)
        if self._echo > since:
            return (
                "the port hears only its own echo. Check that the cable reaches the modem, and "
                "the stations' power"
            )
        radios = "base" if self._settings.mode == "listen" else "stations"
        return (
            f"nothing is heard on the air. Check the modem, baud (now {self._settings.baud}), "
            f"and the power of the {radios}"
        )


def of_batch(batch: UploadRun, address: int, settings: TokenBusSettings) -> str:
    """Say why the original base's upload has no recent reading of a station."""
    baud = settings.baud
    if not batch.lines and batch.damaged_lines > 1:
        return _DAMAGED.format("base", baud)
    if not batch.lines:
        return (
            f"nothing is heard from the base. Check its cable and baud (now {baud}). If its "
            "display stands still, it has hung: cycle its power"
        )
    if address not in batch.records():
        return "the base does not ask for this address: its firmware fixes the number of stations"
    return (
        "the base uploads, but has heard nothing from this station. Check the station's power "
        "and its antenna"
    )
