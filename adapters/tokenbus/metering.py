"""The meters of a bus, and the notes in which their totals outlive a restart."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from adapters.tokenbus import batch, sources
from adapters.tokenbus.batch import Batch
from adapters.tokenbus.meter import Meter, Status
from adapters.tokenbus.observer import Sample
from adapters.tokenbus.settings import TokenBus
from adapters.tokenbus.sources import Values
from adapters.tokenbus.upload import FAILED, Record

log = logging.getLogger(__name__)

_TROUBLES: dict[Status, str] = {
    "test_pattern": "%s sends the prototype firmware's test pattern, a cosine and a sine, and no "
    "measurements: its values are invalid",
    "jump": "%s: its counters made an impossible jump, so it has restarted or its load is above "
    "max_load. The energy since its last reading is not counted",
    "gap": "%s: its readings are so far apart that its counters may have wrapped. The energy "
    "between them is not counted",
}
_REPEAT_WARNING_S = 3600.0


class _Note(msgspec.Struct):
    version: Literal[1]
    totals: dict[str, Annotated[float, msgspec.Meta(ge=0)]]
    """In kWh and kvarh, so that a change of the ratings leaves what was counted alone."""
    utc: float
    """Up to when they count."""


class Reading(NamedTuple):
    device: str
    values: Values
    sampled: float
    gap: float = 0.0


class Metering:
    """`utc` turns a sample's time into the wall clock's."""

    def __init__(
        self, bus: TokenBus, notes: Mapping[str, Any], utc: Callable[[float], float]
    ) -> None:
        self.keys = {device.settings.address: device.key for device in bus.devices}
        self._utc = utc
        self._sample_interval = bus.settings.sample_interval
        self._meters: dict[str, Meter] = {}
        self._counted_until: dict[str, float] = {}
        self._unreadable: set[str] = set()
        self._fresh: dict[str, tuple[float, bool]] = {}
        self._final: dict[int, Record] = {}
        self._warned: dict[tuple[str, Status], float] = {}
        for device in bus.devices:
            totals = self._restore(device.key, notes.get(f"energy.{device.key}"))
            self._meters[device.key] = Meter(device.settings, bus.settings.average_over, totals)

    def _restore(self, key: str, stored: object) -> list[float] | None:
        if stored is None:
            return None
        try:
            note = msgspec.convert(stored, _Note)
            totals = [note.totals[name] for name in sources.TOTALS]
        except (msgspec.ValidationError, KeyError) as error:
            # Beginning again at zero would make the totals fall, and overwrite the old ones.
            log.error(
                "%s: its stored energy totals cannot be read (%s), so they are invalid", key, error
            )
            self._unreadable.add(key)
            return None
        self._counted_until[key] = note.utc
        return totals

    def take(self, address: int, sample: Sample) -> Reading | None:
        """All but the totals, which `settle` gives. None for a station that is not configured."""
        key = self.keys.get(address)
        if key is None:
            return None
        status, values, gap = self._meters[key].take(sample)
        sampled = sample.earliest if sample.time is None else sample.time
        if status == "baseline" and key in self._counted_until:
            gap = max(0.0, self._utc(sampled) - self._counted_until.pop(key))
        if status in _TROUBLES and sampled >= self._warned.get((key, status), -math.inf):
            self._warned[key, status] = sampled + _REPEAT_WARNING_S
            log.warning(_TROUBLES[status], key)
        self._fresh[key] = sampled, status != "test_pattern" and key not in self._unreadable
        return Reading(key, values, sampled, gap)

    def take_batch(self, run: Batch) -> list[Reading]:
        """Count every sample of an upload. Only each station's latest values are readings."""
        earlier, self._final = self._final, {}
        if not run.lines:
            return []
        clock = run.clock(self._sample_interval)
        readings = []
        for address, records in run.records().items():
            if records[-1].sample in batch.SAMPLES.values() and records[-1].echo != FAILED:
                self._final[address] = records[-1]
            found = batch.samples(records, earlier.get(address), *clock)
            taken = [sample for _, sample in found if sample]
            steps = [step for sample in taken if (step := self.take(address, sample))]
            if not steps:
                continue
            rated = [step for step in steps if sources.RATES[0] in step.values]
            if rated and batch.off_pace(taken, self._meters[steps[0].device].span):
                rated[-1].values.update(dict.fromkeys(sources.RATES))
            if rated and rated[-1] is not steps[-1]:
                readings.append(rated[-1]._replace(gap=0.0))
            readings.append(steps[-1]._replace(gap=sum(step.gap for step in steps)))
        return readings

    def settle(self) -> tuple[list[Reading], dict[str, Any]]:
        """The totals that have news, and the notes that must be on disk before they are shown."""
        readings, notes = [], {}
        for key, (sampled, valid) in self._fresh.items():
            values: Values = dict.fromkeys(sources.TOTALS)
            if valid:
                values = dict(zip(sources.TOTALS, self._meters[key].totals, strict=True))
                notes[f"energy.{key}"] = {"version": 1, "totals": values, "utc": self._utc(sampled)}
            readings.append(Reading(key, values, sampled))
        self._fresh = {}
        return readings, notes
