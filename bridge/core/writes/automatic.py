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
    """The state of the watchdog and of the restore for one output."""

    output: DeviceOutput
    guard: Point | None
    """This point has the safe value."""
    restores: bool
    commander: Presence | None = None
    """The client that last commanded the output stands here while the watchdog is armed."""
    heard: float = -math.inf
    """The silence counts from here at the earliest."""
    last_command: Note | None = None
    """This command would be restored. Its keys are `point`, `raw`, `value` and `expires`."""
    tripped: bool = False
    """The silence has lasted too long. Only a new command takes that back."""
    restore_due: bool = False
    pending: list[PointWrite] = field(default_factory=list)
    """These writes have been accepted and have not ended. The oldest is first."""
    overruled: set[PointWrite] = field(default_factory=set)
    """Behind each of these pending writes, a write of another value has failed."""
    retry_at: float = -math.inf
    backoff: Backoff = field(default_factory=lambda: Backoff(FIRST_RETRY_S, LONGEST_RETRY_S))
    host_saved: float = -math.inf
    host_unsaved: bool = False

    def trips_at(self) -> float:
        """Return when the silence will have lasted too long, or infinity if nothing is armed."""
        if not self.guard or not self.commander or not self.guard.plan.safe_after:
            return math.inf
        return max(self.heard, self.commander.heard) + self.guard.plan.safe_after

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
        store: CommandStore,
        outputs: DeviceOutputs,
        submit: Callable[[Request], asyncio.Future[Result]],
    ) -> None:
        self.enabled = True
        """This is false in a one-off run of the command line, which writes only what it is asked.
        """
        self._table = table
        self._store = store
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
        names = {_note_name(key) for key in self._store.lost}
        if self._store.all_lost:
            names.update(name for name in self._store.notes if name.startswith(DUTY_PREFIX))
        for name in names:
            note = self._store.notes.get(name, {"identity": None, "host": None})
            self._store.set_note(name, note | {"armed": True, "command": None})

    @property
    def has_duties(self) -> bool:
        return self.enabled and bool(self._duties)

    def presence(self, host: str) -> Presence:
        """Return the record that all connections of this host share."""
        return self._hosts.setdefault(host, Presence(host))

    def add(self, output: DeviceOutput) -> None:
        """Take on the duty for an output, from where the last run left it."""
        points = [point for point in output.points if point.plan.writable]
        guard = next((point for point in points if point.plan.safe_value is not None), None)
        restores = any(point.plan.restore for point in points)
        if guard is None and not restores:
            self._store.set_note(_note_name(output.key), None)
            return
        duty = self._duties[output] = _Duty(output, guard, restores, heard=self._table.now())
        note = self._store.notes.get(_note_name(output.key))
        if note and note["identity"] not in (None, output.device.plan.identity):
            note = None
        armed = note["armed"] if note else output.commanded is not None
        if guard and (armed or self._store.all_lost):
            host = note["host"] if note else None
            duty.commander = self.presence(host) if host else Presence(None)
        if restores and note:
            duty.last_command = note["command"]
        if note or duty.commander:
            self._save(duty)

    def renew(self, output: DeviceOutput) -> None:
        """Follow a change to the output's points. A silence that has begun counts on."""
        old = self._duties.pop(output, None)
        self.add(output)
        duty = self._duties.get(output)
        if old and duty:
            duty.restore_due = old.restore_due and duty.restores
            if old.guard and duty.guard:
                duty.commander, duty.heard, duty.tripped = old.commander, old.heard, old.tripped

    def remove(self, output: DeviceOutput) -> None:
        self._duties.pop(output, None)

    def remove_bus(self, key: str) -> None:
        for output in list(self._duties):
            if output.device.bus.plan.key == key:
                del self._duties[output]
        self._away = {device for device in self._away if device.bus.plan.key != key}

    def accepted(self, request: Request, part: PointWrite) -> None:
        """Note a write that has been queued. A client's write arms the watchdog."""
        duty = self._duties.get(part.output)
        if duty is None:
            return
        duty.pending.append(part)
        if duty.guard and not request.automatic:
            duty.commander = request.presence or Presence(None)
            duty.heard = request.arrived
            duty.tripped = False
            duty.retry_at_once()
        self._save(duty)

    def missed(self, point: Point, value: Value | None) -> None:
        """Note a client's command that was too late to be queued, or found its bus stopped."""
        raw = None
        if value is not None:
            with suppress(ValueError):
                raw = to_raw(point.plan, value)
        output = self._outputs.of_point(point)
        duty = self._duties.get(output) if output else None
        if duty:
            duty.overrule(raw, duty.pending)
            self._save(duty)
            return
        # During a reload the bus has no duties, and only the note is left.
        key = point.device.path, point.plan.source or ""
        note = self._store.notes.get(_note_name(key))
        if note and note["command"] and note["command"]["raw"] != raw:
            self._store.set_note(_note_name(key), note | {"command": None})
            self._store.mark_lagging(key)

    def ended(self, request: Request, part: PointWrite, result: Result) -> None:
        """Note the result of a write that `accepted` has been told of."""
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
        duty = self._duties.get(output)
        if duty:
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
                duty.host_unsaved = False
                duty.host_saved = now
                self._store.save()
            if not duty.pending and now >= duty.trips_at():
                duty.tripped = True
            if duty.pending or now < duty.retry_at or not duty.output.device.bus.reported:
                continue
            if duty.guard and duty.commander and duty.tripped:
                safe_command = duty.guard, duty.guard.plan.safe_value
                self._write(duty, Request([safe_command], WATCHDOG, now))
            elif duty.restore_due and duty.output.device.online:
                self._restore(duty, now)

    def _restore(self, duty: _Duty, now: float) -> None:
        command = duty.last_command or {}
        point = duty.output.device.points.get(command.get("point", ""))
        expires = command.get("expires")
        if expires is not None and expires <= self._table.utc():
            _skip_restore(duty, "has expired")
        elif point is None or point not in duty.output.points:
            _skip_restore(duty, "failed or is not known")
        else:
            self._write(duty, Request([(point, command["value"])], RESTORE, now, expires=expires))

    def raw_to_restore(self, output: DeviceOutput) -> Value | None:
        command = self._duties[output].last_command
        return command["raw"] if command else None

    def _write(self, duty: _Duty, request: Request) -> None:
        duty.retry_at = math.inf
        self._submit(request).add_done_callback(partial(self._answered, duty, request))

    def _answered(self, duty: _Duty, request: Request, answer: asyncio.Future[Result]) -> None:
        result = answer.result()
        now = self._table.now()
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
        stored = self._store.notes.get(key)
        if stored and _essence(stored) == _essence(note):
            if stored["host"] != note["host"]:
                duty.host_unsaved = True
            self._store.set_note(key, note, lazily=True)
        else:
            self._store.set_note(key, note)
            self._store.mark_lagging(duty.output.key)


def _skip_restore(duty: _Duty, why: str) -> None:
    duty.restore_due = False
    log.info("%s is not restored: its last command %s", duty.output.points[0].path, why)


def _essence(note: Note) -> tuple[object, ...]:
    """Return the part of a note that must be saved at once. A repeated command keeps it."""
    command = note["command"]
    restored = (command["raw"], command["expires"] is None) if command else None
    return note["identity"], note["armed"], restored


def _note_name(output: OutputKey) -> str:
    device, source = output
    return f"{DUTY_PREFIX}{device}/{source}"
