"""Events for voltages that leave a station's `voltage_band`.

    within the band --below it--> undervoltage --+
                    --above it--> overvoltage  --+--back in the band--> voltage_restored

Each phase is judged alone. It is back once it is inside the band by the hysteresis, so a voltage
that lies on a limit gives one event. An invalid voltage changes nothing.
"""

import logging
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from adapters.tokenbus import sources
from adapters.tokenbus.driver.metering.bus_meters import Reading
from adapters.tokenbus.settings import StationSettings, TokenBus
from bridge.model import Host, Wakeup

log = logging.getLogger(__name__)

UNDER, OVER, RESTORED = TYPES = ("undervoltage", "overvoltage", "voltage_restored")
HYSTERESIS = 0.02
"""This is a share of the rated voltage. It is never more than a quarter of the band."""
MAX_WAITING = 10_000
"""While so many events wait for the disk, new ones are dropped, and the log says so."""


class _Event(NamedTuple):
    device: str
    type: str
    fields: dict[str, Any]
    time: float


@dataclass
class _Excursion:
    type: str
    began: float
    extreme: float


class VoltageEvents:
    """Judges readings at once, and stores their events in a task of its own."""

    def __init__(self, bus: TokenBus, host: Host) -> None:
        self._host = host
        self._stations = {device.key: device.settings for device in bus.devices}
        self._excursions: dict[tuple[str, str], _Excursion] = {}
        self._waiting: deque[_Event] = deque()
        self._arrived = Wakeup()

    def judge(self, reading: Reading) -> None:
        station = self._stations[reading.device]
        if station.voltage_band is None or reading.since is None:
            return
        for phase, source in zip(sources.PHASES, sources.VOLTAGES, strict=True):
            volts = reading.values.get(source)
            if isinstance(volts, float):
                self._judge_phase(reading.device, station, phase, volts, reading.since)

    def _judge_phase(
        self, device: str, station: StationSettings, phase: str, volts: float, time: float
    ) -> None:
        assert station.voltage_band
        low, high = station.voltage_band
        margin = min(HYSTERESIS * station.rated_voltage, (high - low) / 4)
        fields = {"phase": phase, "voltage": round(volts, 1), "low": low, "high": high}
        if excursion := self._excursions.get((device, phase)):
            if excursion.type == UNDER and volts < low + margin:
                excursion.extreme = min(excursion.extreme, volts)
                return
            if excursion.type == OVER and volts > high - margin:
                excursion.extreme = max(excursion.extreme, volts)
                return
            del self._excursions[device, phase]
            if low <= volts <= high:
                seconds = round(time - excursion.began, 1)
                summary = {"extreme": round(excursion.extreme, 1), "seconds": seconds}
                self._add(_Event(device, RESTORED, fields | summary, time))
        if not low <= volts <= high:
            kind = UNDER if volts < low else OVER
            self._excursions[device, phase] = _Excursion(kind, time, volts)
            self._add(_Event(device, kind, fields, time))

    def _add(self, event: _Event) -> None:
        if len(self._waiting) >= MAX_WAITING:
            log.error("%s: the event %s is dropped: too many wait for the disk", *event[:2])
            return
        self._waiting.append(event)
        self._arrived.fire()

    async def run(self) -> NoReturn:
        while True:
            while not self._waiting:
                await self._arrived.wait()
            device, kind, fields, time = self._waiting.popleft()
            utc = self._host.utc() - (self._host.now() - time)
            await self._host.emit(device, kind, fields, utc=utc)
