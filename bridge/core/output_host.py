"""All that an output may know of the core."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from bridge.config.plan import Plan
from bridge.core import collectors
from bridge.core.core import Core
from bridge.core.events.cursor import EventCursor
from bridge.core.history.back_fill import BackFill
from bridge.core.metrics import Exporter, Family
from bridge.core.points.live import Device, Point
from bridge.core.points.observers import Observer, WriteRecord
from bridge.core.points.replanning import Replanning
from bridge.core.points.snapshot import Snapshot
from bridge.core.stall_detector import Stalls
from bridge.core.storage.state_file import FILE_NAME
from bridge.core.writes.request import Presence, Request
from bridge.core.writes.write_result import Result
from bridge.model import EarlierSample, Value


def notes_owner(output: str) -> str:
    """The name under which the state file keeps an output's notes. No bus can have it."""
    return f"@{output}"


class OutputEnded(Exception):
    """The output has failed or stopped. What it has kept of the table is no longer updated."""


class Writes(Protocol):
    """The write path, as far as outputs use it. `Writer` documents the methods."""

    @property
    def recent(self) -> Sequence[WriteRecord]: ...

    def submit(self, request: Request) -> asyncio.Future[Result]: ...

    def coming_value(self, point: Point) -> Value | None: ...

    def reject(self, request: Request, result: Result, culprit: Point | None = None) -> Result: ...

    def reject_stray(self, origin: str, target: str, reason: str) -> None: ...


class OutputHost:
    """Serves one run of one output, and keeps that output's exceptions out of the core."""

    def __init__(
        self, core: Core, name: str, on_failure: Callable[[], None] = lambda: None
    ) -> None:
        self.failure: Exception | None = None
        """The first exception that one of the output's callbacks has raised."""
        self.simulated = core.simulated
        self.run_id = core.run_id
        """It is new at each start of the bridge, and outlasts a restart of the output."""
        self.started = core.started
        """When the bridge started, on `clock.now`."""
        self.directory: Path = core.directory
        """The state directory."""
        self.writes: Writes = core.writer
        self.stalls: Stalls = core.stalls
        """A command that waited through a stall must be dated by this."""
        self.events = EventCursor(core.events, name)
        self.history = core.history
        """The `history` output records through this. Its `limits` are None while none does."""
        self._name = name
        self._core = core
        self._table = core.table
        self._notes_owner = notes_owner(name)
        self._on_failure = on_failure
        self._ended = False
        self._exporters: list[Exporter] = []
        self._relay = _Relay(self.fail)
        core.table.observers.append(self._relay)
        core.exporters.append(self._own_metrics)

    def close(self) -> None:
        self._ended = True
        self._table.observers.remove(self._relay)
        self._core.exporters.remove(self._own_metrics)
        self._core.output_details.pop(self._name, None)

    def fail(self, error: Exception) -> None:
        """End this run of the output. It is for callbacks, from which no exception reaches it."""
        if not self._ended:
            self._ended, self.failure = True, error
            self._relay.observers = []
            self._on_failure()

    @property
    def plan(self) -> Plan:
        """The site as it runs now. A reload replaces it."""
        return self._core.plan

    @property
    def ready(self) -> bool:
        """Every adapter has tried its port."""
        return self._core.ready

    # Points and their changes

    def snapshot(self) -> Snapshot:
        """The only way to the points. Raises `OutputEnded`.

        Within an observer's callback it shows the commit that is being reported, since a second
        commit there would reach the observers in the wrong order.
        """
        snapshot = Snapshot(self._table, may_expire=not self._relay.is_telling)
        if self._ended:
            raise OutputEnded
        return snapshot

    def is_current(self, now: float) -> bool:
        """Whether a copy that an observer keeps is right at this time, without a new snapshot."""
        return now < self._table.next_expiry and not self._ended

    def now(self) -> float:
        """The time on the clock by which values age."""
        return self._table.now()

    def observe(self, *observers: Observer) -> None:
        self._relay.observers = [*self._relay.observers, *observers]

    def stop_observing(self, *observers: Observer) -> None:
        self._relay.observers = [each for each in self._relay.observers if each not in observers]

    def presence(self, client: str) -> Presence:
        """The record of when a client was last heard, on which safe values depend."""
        return self._core.writer.automatic.presence(client)

    # What is stored

    def back_fill(self) -> BackFill:
        """Have the history keep what this output's broker misses. Call it once in each run."""
        return BackFill(self.history, self._name)

    async def read_notes(self) -> dict[str, Any]:
        """The notes that this output has stored. Raises `DiskError`."""
        return await self._core.disk.read(lambda file: file.notes(self._notes_owner))

    async def write_notes(self, notes: Mapping[str, Any]) -> None:
        """Store these notes, and delete those that are None. Raises `DiskError`."""
        await self._core.disk.write(lambda file: file.store(self._notes_owner, notes))

    def state_shows_real_run(self) -> bool:
        """Whether a run that was not simulated has used the site's `state_dir`."""
        return (self.plan.state_dir / FILE_NAME).exists()

    def site_has_run_before(self, evidence: str) -> None:
        """Tell of an earlier run. If the state directory is new, its totals have been lost."""
        self._core.totals.site_has_run_before(evidence)

    # What the status page shows of the outputs

    def offer_details(self, describe: Callable[[], dict[str, Any]]) -> None:
        """Offer what no metric can hold, such as a list of clients or the cause of a fault."""
        self._core.output_details[self._name] = describe

    def output_details(self) -> dict[str, dict[str, Any]]:
        """The details of each running output that offers some."""
        return {name: describe() for name, describe in self._core.output_details.items()}

    # Metrics

    def export(self, exporter: Exporter) -> None:
        """Add metrics of this output."""
        self._exporters.append(exporter)

    def service_metrics(self) -> list[Family]:
        """The metrics of the bridge as a whole, among them those of every output."""
        return collectors.of_service(self._core)

    def bus_metrics(self) -> list[Family]:
        """The metrics of the buses and their devices."""
        return collectors.of_buses(self.snapshot())

    def _own_metrics(self) -> Iterable[Family]:
        try:
            return [family for exporter in self._exporters for family in exporter()]
        except Exception as error:  # noqa: BLE001 - The output's supervisor logs it.
            self.fail(error)
            return []


class _Relay(Observer):
    """Passes changes on to one output's observers, and catches what they raise."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.observers: list[Observer] = []
        self.is_telling = False
        self._on_error = on_error

    def points_changed(self, points: Sequence[Point]) -> None:
        self._tell(lambda observer: observer.points_changed(points))

    def earlier_samples(self, device: Device, samples: Sequence[EarlierSample]) -> None:
        self._tell(lambda observer: observer.earlier_samples(device, samples))

    def device_changed(self, device: Device) -> None:
        self._tell(lambda observer: observer.device_changed(device))

    def write_finished(self, record: WriteRecord) -> None:
        self._tell(lambda observer: observer.write_finished(record))

    def event_stored(self) -> None:
        self._tell(lambda observer: observer.event_stored())

    def replanned(self, change: Replanning) -> None:
        self._tell(lambda observer: observer.replanned(change))

    def _tell(self, call: Callable[[Observer], None]) -> None:
        was_telling = self.is_telling
        self.is_telling = True
        try:
            for observer in self.observers:
                call(observer)
        except Exception as error:  # noqa: BLE001 - The output's supervisor logs it.
            self._on_error(error)
        finally:
            self.is_telling = was_telling
