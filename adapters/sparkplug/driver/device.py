"""One device of the hub's site: the last that was heard of its metrics, and whether that holds.

A device is *live* while its edge node vouches for it. Only then do its values go to the core.
Otherwise they are kept here, and all are reported at once when it becomes live.
"""

import math
from collections.abc import Callable, Iterable

from adapters.sparkplug.protocol.birth import Update
from adapters.sparkplug.settings import RemoteDeviceSettings
from bridge.model import Device, Host, Quality, Value

LEASE_S = 4.5
"""For how long a heartbeat vouches. Three in a row may be late, and 5 s are never reached."""

_State = tuple[Value | None, Quality, float]
"""A value, its quality, and when it was sampled by the hub's clock."""


class RemoteDevice:
    """Reports to the core for one device."""

    def __init__(self, device: Device[RemoteDeviceSettings], host: Host) -> None:
        self.key = device.key
        self.settings = device.settings
        self.sources = device.sources
        self._host = host
        self._live = False
        self._lease_ends = -math.inf
        self._states: dict[str, _State] = {}
        self._written: dict[str, float] = {}
        """By source: when the last write to it ended. The core drops any older sample."""
        self._report_again: dict[str, float] = {}
        """By source: the time from which the last state speaks for a write."""

    def is_live(self, now: float) -> bool:
        return self._live and now < self._lease_ends

    def is_expected(self, now: float) -> bool:
        """Whether it is not live, but may be at any moment, as during a rebirth."""
        return not self._live and now < self._lease_ends

    def expect(self, now: float) -> None:
        """A connection has begun, and the edge node has this long to show itself."""
        self._live = False
        self._lease_ends = now + LEASE_S

    def born(self, updates: Iterable[Update], date: Callable[[int | None], float]) -> None:
        """Take a birth's values. A source that the birth does not have is invalid."""
        self._states = dict.fromkeys(self.sources, (None, Quality.INVALID, self._host.now()))
        self._store(updates, date)
        self._report(self.sources)

    def update(self, updates: Iterable[Update], date: Callable[[int | None], float]) -> None:
        self._report(self._store(updates, date))

    def vouch(self, heard: float, until: float, answers: bool) -> None:
        """The values held at the time `heard`. `answers` is False if the device has never done."""
        if until <= self._host.now():
            return
        self._lease_ends = until
        if not self._live:
            self._live = True
            self._report(self.sources)
        if self._report_again:
            self._report([name for name, time in self._report_again.items() if time <= heard])
        self._host.vouch(self.key, until)
        if answers:
            self._host.answered(self.key, heard)

    def doubt(self) -> None:
        """The values may have changed unheard. They are stale, and the device is not yet gone."""
        if self._live:
            self._live = False
            self._host.vouch(self.key, self._host.now())

    def take_offline(self, cause: str) -> None:
        self._live = False
        self._lease_ends = -math.inf
        self._host.offline(self.key, cause)

    def has_lapsed(self, now: float) -> bool:
        return now >= self._lease_ends

    def written(self, sources: Iterable[str], settles_in: float | None) -> None:
        """A write has ended, and the core shows its value until it gets a later sample.

        An edge node says nothing of a value that has not changed. So the last state is reported
        again: at once, or when it has been vouched for `settles_in` seconds from now.
        """
        now, names = self._host.now(), list(sources)
        self._written.update(dict.fromkeys(names, now))
        if settles_in is None:
            self._report(names)
        else:
            self._report_again.update(dict.fromkeys(names, now + settles_in))

    def _store(self, updates: Iterable[Update], date: Callable[[int | None], float]) -> list[str]:
        states, changed = self._states, []
        last_stamp, sampled = None, date(None)
        for name, value, quality, stamp in updates:
            if name in states:
                if stamp != last_stamp:
                    last_stamp, sampled = stamp, date(stamp)
                states[name] = value, quality, sampled
                changed.append(name)
        return changed

    def _report(self, sources: Iterable[str]) -> None:
        if not self._live:
            return
        readings: dict[tuple[Quality, float], dict[str, Value | None]] = {}
        for name in sources:
            value, quality, sampled = self._states[name]
            if name in self._written:
                sampled = max(sampled, self._written[name])
                self._report_again.pop(name, None)
            readings.setdefault((quality, sampled), {})[name] = value
        for (quality, sampled), values in readings.items():
            self._host.report(self.key, values, sampled, quality=quality)
