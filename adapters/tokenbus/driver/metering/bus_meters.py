"""The meters of a bus, and the notes in which their totals outlive a restart."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from adapters.kit import port_latency
from adapters.tokenbus import sources
from adapters.tokenbus.driver.metering import load_profile
from adapters.tokenbus.driver.metering.estimate import Estimate, EstimateNote
from adapters.tokenbus.driver.metering.load_profile import ProfileStep
from adapters.tokenbus.driver.metering.station_meter import StationMeter, Status
from adapters.tokenbus.driver.saved_time import SavedTime
from adapters.tokenbus.protocol import upload_run
from adapters.tokenbus.protocol.callbacks import Sample
from adapters.tokenbus.protocol.upload import FAILED, Record
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.settings import StationSettings, TokenBus, TokenBusSettings
from adapters.tokenbus.sources import Values
from bridge.model import EarlierSample

log = logging.getLogger(__name__)

LIVE_SAMPLES = 10
"""A batch's live values come from one of this many last samples, or are invalid."""

_TROUBLES = {
    "test_pattern": "%s sends the prototype firmware's test pattern, a cosine and a sine, and no "
    "measurements: its values are invalid",
    "jump": "%s: its counters made a jump, so it has restarted or its load is above max_load. "
    "The energy since its last reading is not counted",
    "gap": "%s: its readings are so far apart that its counters may have wrapped. The energy "
    "between them is not counted",
    "untimed": "%s: the length of the run's last rounds is not known well enough, so its power and "
    "voltage are invalid. Retries do that. If it happens on a good link, check sample_interval",
}
_REPEAT_WARNING_S = 3600.0


class _TotalsNote(msgspec.Struct):
    """The note `energy.<device>`."""

    version: Literal[1]
    totals: dict[str, Annotated[float, msgspec.Meta(ge=0)]]
    """They are in kWh and kvarh, so a change of the ratings leaves what was counted alone."""
    utc: float
    """The totals count up to this time."""


class Reading(NamedTuple):
    """Values of one station, and the seconds of energy that were lost just before them."""

    device: str
    values: Values
    sampled: float
    gap: float = 0.0
    since: float | None = None
    """If it has new means, their latest interval began at this time."""


class Batch(NamedTuple):
    """What an upload says of one station."""

    device: str
    steps: list[Reading]
    """There is one for each sample."""
    live: list[Reading]
    earlier: list[EarlierSample]


class _StationAccount:
    """One station's meter and estimates, as its notes left them.

    A note that cannot be read is never replaced, since beginning again at zero would make its
    totals fall.
    """

    def __init__(
        self, key: str, station: StationSettings, bus: TokenBusSettings, notes: Mapping[str, Any]
    ) -> None:
        self.key = key
        self.until: SavedTime | None = None
        """The time up to this moment is accounted for, as counted or as missed."""
        self.sampled: float | None = None
        """This process took the station's last sample at this time."""
        self._totals_readable = True
        self._estimates_readable = True
        totals = self._restore_totals(notes.get(f"energy.{key}"))
        # An upload's samples are not timed by their arrival.
        latency = 0.0 if bus.mode == "base_station" else port_latency(bus)
        self.meter = StationMeter(station, bus.average_over, totals, latency)
        self.estimate = self._restore_estimate(notes.get(f"estimate.{key}"))

    def _restore_totals(self, stored: object) -> list[float] | None:
        if stored is None:
            return None
        try:
            note = msgspec.convert(stored, _TotalsNote)
            totals = [note.totals[name] for name in sources.TOTALS]
        except (msgspec.ValidationError, KeyError) as error:
            self._complain("totals", error)
            self._totals_readable = False
            return None
        self.until = SavedTime(note.utc)
        return totals

    def _restore_estimate(self, stored: object) -> Estimate:
        if stored is None:
            return Estimate(self.meter.totals)
        try:
            note = msgspec.convert(stored, EstimateNote)
            estimate = Estimate(self.meter.totals, note)
        except (msgspec.ValidationError, KeyError) as error:
            self._complain("estimates", error)
            self._estimates_readable = False
            return Estimate(self.meter.totals)
        # The two differ if release 0.1.0 has counted on since.
        if self.until and self.until.utc == note.until.utc:
            self.until = note.until
        return estimate

    def _complain(self, what: str, error: Exception) -> None:
        log.error(
            "%s: its stored energy %s cannot be read (%s), so they are invalid",
            self.key,
            what,
            error,
        )

    def totals(self) -> dict[str, float]:
        if not self._totals_readable:
            return {}
        return dict(zip(sources.TOTALS, self.meter.totals, strict=True))

    def settle(self) -> tuple[Values, dict[str, Any]]:
        """Return the values of `sources.STORED`, and the notes that hold them."""
        values: Values = dict.fromkeys(sources.STORED)
        if not self._totals_readable or self.until is None:
            return values, {}
        totals = self.totals()
        values.update(totals)
        notes: dict[str, object] = {f"energy.{self.key}": _TotalsNote(1, totals, self.until.utc)}
        if self._estimates_readable:
            self.estimate.bridge(self.meter.totals)
            values.update(self.estimate.values(self.meter.totals))
            notes[f"estimate.{self.key}"] = self.estimate.note(self.meter.totals, self.until)
        return values, msgspec.to_builtins(notes)


class BusMeters:
    """Turns the samples of a bus into readings. `utc` gives the wall clock at a sample's time."""

    def __init__(
        self, bus: TokenBus, notes: Mapping[str, Any], utc: Callable[[float], float]
    ) -> None:
        self.keys = {device.settings.address: device.key for device in bus.devices}
        self._utc = utc
        self._sample_interval = bus.settings.sample_interval
        self._accounts = {
            device.key: _StationAccount(device.key, device.settings, bus.settings, notes)
            for device in bus.devices
        }
        self._unsettled: dict[str, tuple[float, Status]] = {}
        self._last_records: dict[int, Record] = {}
        self._warned: dict[tuple[str, str], float] = {}

    def take(self, address: int, sample: Sample) -> Reading | None:
        """Count a sample, and return its values without the totals, if the site has the station."""
        key = self.keys.get(address)
        if key is None:
            return None
        account = self._accounts[key]
        status, values, gap, counted, since = account.meter.take(sample)
        sampled = sample.earliest if sample.time is None else sample.time
        if status != "test_pattern":
            utc = self._utc(sample.latest)
            if status == "baseline" and account.until:
                gap = account.until.age(sample.latest, utc)
            account.until = SavedTime.of(sample.latest, utc)
        if gap:
            account.estimate.miss(gap, account.meter.totals)
        else:
            account.estimate.count(counted, account.meter.totals)
        self._warn(key, status, sampled)
        self._unsettled[key] = sampled, status
        account.sampled = sampled
        return Reading(key, values, sampled, gap, since)

    def _warn(self, key: str, trouble: str, time: float) -> None:
        if trouble in _TROUBLES and time >= self._warned.get((key, trouble), -math.inf):
            self._warned[key, trouble] = time + _REPEAT_WARNING_S
            log.warning(_TROUBLES[trouble], key)

    def take_batch(self, run: UploadRun) -> list[Batch]:
        """Count every sample of an upload."""
        earlier = self._last_records
        self._last_records = {}
        if not run.lines:
            return []
        batches = []
        for address, found in run.samples(earlier, self._sample_interval).items():
            last = found[-1].record
            if last.sample in upload_run.SAMPLES.values() and last.echo != FAILED:
                self._last_records[address] = last
            samples = [sample for _, _, sample in found if sample]
            if samples and address in self.keys:
                batches.append(self._take_samples(address, samples))
        return batches

    def _take_samples(self, address: int, samples: list[Sample]) -> Batch:
        account = self._accounts[self.keys[address]]
        before = account.sampled
        steps, profile = [], []
        for sample in samples:
            step = self.take(address, sample)
            assert step
            steps.append(step)
            is_real = self._unsettled[account.key][1] != "test_pattern"
            values = step.values | account.totals() if is_real else step.values
            profile.append(ProfileStep(step.sampled, step.since, values))
        earlier = [*load_profile.means(profile, before), *load_profile.counters(profile)]
        earlier.sort(key=lambda sample: sample.time)
        return Batch(account.key, steps, self._live(steps), earlier)

    def _live(self, steps: list[Reading]) -> list[Reading]:
        """Return the last step, preceded by the latest recent one that has power and voltage."""
        last = steps[-1]._replace(gap=sum(step.gap for step in steps))
        for step in reversed(steps[-LIVE_SAMPLES:]):
            if step.values.get(sources.POWERS[0]) is not None:
                if step is steps[-1]:
                    return [last]
                raw = {name: last.values[name] for name in sources.RAW}
                return [step._replace(gap=0.0), last._replace(values=raw)]
        if self._unsettled[last.device][1] != "test_pattern":
            self._warn(last.device, "untimed", last.sampled)
        return [last._replace(values=last.values | dict.fromkeys(sources.RATES))]

    def settle(self) -> tuple[list[Reading], dict[str, Any]]:
        """Return the totals that have news, and the notes that must be stored before they show."""
        readings = []
        notes = {}
        for key, (sampled, status) in self._unsettled.items():
            values: Values = dict.fromkeys(sources.STORED)
            if status != "test_pattern":
                values, own_notes = self._accounts[key].settle()
                notes.update(own_notes)
            readings.append(Reading(key, values, sampled))
        self._unsettled = {}
        return readings, notes
