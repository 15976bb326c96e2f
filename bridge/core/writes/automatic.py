"""The writes that the bridge makes by itself: safe values, and commands that it restores.

Watchdog: each command arms it for its output. When the sender has been silent for `safe_after`,
the safe value is written until that succeeds, which disarms it. It stays armed across a restart
of the bridge, and the time then runs from the start.

Restore: when a device restarts or comes back, the last command to it is sent again until the
device answers. If the last command did not get through, or has expired, nothing is restored:
the one before it is no longer what the operator wants.

Neither is tried while a client's write to the output is pending.
"""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakValueDictionary

from bridge.core.points.live import Device, Point
from bridge.core.points.observers import Observer
from bridge.core.points.scaling import to_raw
from bridge.core.points.table import Table
from bridge.core.storage.loss import DUTY_PREFIX
from bridge.core.writes.command_store import CommandStore, Note, OutputKey
from bridge.core.writes.jobs import PointWrite
from bridge.core.writes.outputs import DeviceOutput, DeviceOutputs
from bridge.core.writes.request import RESTORE, WATCHDOG, Presence, Request
from bridge.core.writes.write_result import Cause, Result
from bridge.model import Backoff, Outcome, Value

log = logging.getLogger("commands")

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 5.0
OFFLINE_RETRY_S = 30.0
"""A device that is offline is tried this seldom, and at once when it comes back."""
HOST_SAVE_S = 60.0
"""Two hosts that command one output in turn cause a save at most this often."""


@dataclass(eq=False, slots=True)
class _Duty:
    """What the bridge owes to one output."""

    output: DeviceOutput
    guard: Point | None
    """The point that has the safe value."""
    restores: bool
    commander: Presence | None = None
    """Whoever last commanded it, while the watchdog is armed."""
    heard: float = -math.inf
    """The silence counts from here at the earliest."""
    last_command: Note | None = None
    """The keys `point`, `raw`, `value` and `expires` of the command that would be restored."""
    tripped: bool = False
    """The silence has lasted too long. Only a new command takes that back."""
    restore_due: bool = False
    pending: list[PointWrite] = field(default_factory=list)
    """The writes that have been accepted and have not ended, oldest first."""
    overruled: set[PointWrite] = field(default_factory=set)
    """The pending writes behind which a write of another value has failed."""
    retry_at: float = -math.inf
    backoff: Backoff = field(default_factory=lambda: Backoff(FIRST_RETRY_S, LONGEST_RETRY_S))
    host_saved: float = -math.inf
    host_unsaved: bool = False

    def retry_at_once(self) -> None:
        self.retry_at = -math.inf
        self.backoff.reset()

    def overrule(self, raw: Value | None, earlier: list[PointWrite]) -> None:
        """A command has not got through, so no earlier one with another value may be restored."""
        self.overruled.update(part for part in earlier if part.raw != raw)
        if self.last_command and self.last_command["raw"] != raw:
            self.last_command = None


class AutomaticWrites(Observer):
    """Keeps a duty for each output that has `safe_value` or `restore`."""

    def __init__(
        self,
        table: Table,
        storage: CommandStore,
        outputs: DeviceOutputs,
        submit: Callable[[Request], asyncio.Future[Result]],
    ) -> None:
        self.enabled = True
        """False in a one-off run of the command line, which must write only what it is asked."""
        self._table = table
        self._storage = storage
        self._outputs = outputs
        self._submit = submit
        self._duties: dict[DeviceOutput, _Duty] = {}
        self._hosts: WeakValueDictionary[str, Presence] = WeakValueDictionary()
        self._away: set[Device] = set()
        self._note_doubts()

    def _note_doubts(self) -> None:
        """An output whose last command is in doubt may be running, and has nothing to restore.

        This goes into the notes of all buses at once, because a one-off run starts only one.
        """
        names = {_note_name(key) for key in self._storage.lost}
        if self._storage.all_lost:
            names.update(name for name in self._storage.notes if name.startswith(DUTY_PREFIX))
        for name in names:
            note = self._storage.notes.get(name, {"identity": None, "host": None})
            self._storage.set_note(name, note | {"armed": True, "command": None})

    @property
    def has_duties(self) -> bool:
        return self.enabled and bool(self._duties)

    def presence(self, host: str) -> Presence:
        return self._hosts.setdefault(host, Presence(host))

    def add(self, output: DeviceOutput) -> None:
        points = [point for point in output.points if point.plan.writable]
        guard = next((point for point in points if point.plan.safe_value is not None), None)
        restores = any(point.plan.restore for point in points)
        if guard is None and not restores:
            self._storage.set_note(_note_name(output.key), None)
            return
        duty = self._duties[output] = _Duty(output, guard, restores, heard=self._table.now())
        note = self._storage.notes.get(_note_name(output.key))
        if note and note["identity"] not in (None, output.device.plan.identity):
            note = None
        armed = note["armed"] if note else output.commanded is not None
        if guard and (armed or self._storage.all_lost):
            host = note["host"] if note else None
            duty.commander = self.presence(host) if host else Presence(None)
        if restores and note:
            duty.last_command = note["command"]
        if note or duty.commander:
            self._save(duty)

    def remove_bus(self, key: str) -> None:
        for output in list(self._duties):
            if output.device.bus.plan.key == key:
                del self._duties[output]
        self._away = {device for device in self._away if device.bus.plan.key != key}

    def accepted(self, request: Request, part: PointWrite) -> None:
        duty = self._duties.get(part.output)
        if duty is None:
            return
        duty.pending.append(part)
        if duty.guard and not request.automatic:
            duty.commander = request.presence or Presence(None)
            duty.heard, duty.tripped = request.arrived, False
            duty.retry_at_once()
        self._save(duty)

    def missed(self, point: Point, value: Value | None) -> None:
        """A client's command was too late to be queued, or found its bus stopped."""
        raw = None
        if value is not None:
            with suppress(ValueError):
                raw = to_raw(point.plan, value)
        output = self._outputs.of_point(point)
        if output and (duty := self._duties.get(output)):
            duty.overrule(raw, duty.pending)
            self._save(duty)
            return
        # During a reload the bus has no duties, and only the note is left.
        key = point.device.path, point.plan.source or ""
        note = self._storage.notes.get(_note_name(key))
        if note and note["command"] and note["command"]["raw"] != raw:
            self._storage.set_note(_note_name(key), note | {"command": None})
            self._storage.mark_lagging(key)

    def ended(self, request: Request, part: PointWrite, result: Result) -> None:
        duty = self._duties.get(part.output)
        if duty is None:
            return
        earlier = duty.pending[: duty.pending.index(part)]
        duty.pending.remove(part)
        is_overruled = part in duty.overruled
        duty.overruled.discard(part)
        if result.succeeded:
            if not result.unsent:
                duty.restore_due = False
            if request.origin == WATCHDOG and not duty.pending:
                duty.commander = None
            if is_overruled:
                duty.last_command = None
            elif duty.restores and request.origin != RESTORE:
                fields = {"point": part.point.plan.key, "raw": part.raw, "value": part.value}
                duty.last_command = fields | {"expires": request.expires}
        elif result.outcome is Outcome.REFUSED:
            if request.origin == RESTORE:
                duty.restore_due = False
        else:
            duty.overrule(part.raw, earlier)
        self._save(duty)

    def restarted(self, output: DeviceOutput) -> None:
        if duty := self._duties.get(output):
            duty.restore_due = duty.restores
            duty.retry_at_once()

    def device_changed(self, device: Device) -> None:
        if not device.online:
            self._away.add(device)
        elif device in self._away:
            self._away.remove(device)
            for output in self._outputs.of_device(device):
                output.interrupted = True
                self.restarted(output)

    def attend(self) -> None:
        """Submit the writes that are due."""
        now = self._table.now()
        for duty in list(self._duties.values()):
            if duty.host_unsaved and now - duty.host_saved >= HOST_SAVE_S:
                duty.host_unsaved, duty.host_saved = False, now
                self._storage.save()
            guard, commander = duty.guard, duty.commander
            if guard and commander and now - max(duty.heard, commander.heard) >= _safe_after(guard):
                duty.tripped |= not duty.pending
            if duty.pending or now < duty.retry_at or not duty.output.device.bus.reported:
                continue
            if guard and commander and duty.tripped:
                self._write(duty, Request([(guard, guard.plan.safe_value)], WATCHDOG, now))
            elif duty.restore_due and duty.output.device.online:
                self._restore(duty, now)

    def _restore(self, duty: _Duty, now: float) -> None:
        command, output = duty.last_command, duty.output
        point = output.device.points.get(command["point"]) if command else None
        expires = command["expires"] if command else None
        expired = expires is not None and expires <= self._table.utc()
        if command is None or point not in output.points or point is None or expired:
            duty.restore_due = False
            why = "has expired" if expired else "failed or is not known"
            log.info("%s is not restored: its last command %s", output.points[0].path, why)
            return
        value: Value = command["value"]
        self._write(duty, Request([(point, value)], RESTORE, now, expires=expires))

    def raw_to_restore(self, output: DeviceOutput) -> Value | None:
        command = self._duties[output].last_command
        return command["raw"] if command else None

    def _write(self, duty: _Duty, request: Request) -> None:
        duty.retry_at = math.inf
        self._submit(request).add_done_callback(partial(self._answered, duty, request))

    def _answered(self, duty: _Duty, request: Request, answer: asyncio.Future[Result]) -> None:
        result, now = answer.result(), self._table.now()
        if result.cause in (Cause.NOT_WRITABLE, Cause.BAD_VALUE):
            # The bus is read-only, or the limits have changed. The audit log has said so once.
            duty.restore_due = False
            if request.origin == WATCHDOG:
                duty.commander = None
        if duty.retry_at != math.inf:
            return  # A command has come or the device has returned meanwhile.
        if result.succeeded:
            duty.retry_at_once()
        elif duty.output.device.online is False:
            duty.retry_at = now + OFFLINE_RETRY_S
        else:
            duty.retry_at = now + duty.backoff.next_pause()

    def _save(self, duty: _Duty) -> None:
        key = _note_name(duty.output.key)
        command = duty.last_command
        # If the bridge dies now, the stored command must not be restored over a pending one.
        if command and any(part.raw != command["raw"] for part in duty.pending):
            command = None
        note = {
            "identity": duty.output.device.plan.identity,
            "armed": duty.commander is not None,
            "host": duty.commander.host if duty.commander else None,
            "command": command,
        }
        stored = self._storage.notes.get(key)
        if stored and _essence(stored) == _essence(note):
            duty.host_unsaved |= stored["host"] != note["host"]
            self._storage.set_note(key, note, lazily=True)
        else:
            self._storage.set_note(key, note)
            self._storage.mark_lagging(duty.output.key)


def _essence(note: Note) -> tuple[object, ...]:
    """What must be saved at once. A repeated command changes none of it."""
    command = note["command"]
    restored = (command["raw"], command["expires"] is None) if command else None
    return note["identity"], note["armed"], restored


def _safe_after(guard: Point) -> float:
    return guard.plan.safe_after or math.inf


def _note_name(output: OutputKey) -> str:
    device, source = output
    return f"{DUTY_PREFIX}{device}/{source}"
