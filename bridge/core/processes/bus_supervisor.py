"""The core's end of one bus: its process, and what that process reports."""

import asyncio
import itertools
import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import anyio

from bridge.config import registry
from bridge.config.plan import ANSWER_GRACE_S
from bridge.core.events.store import Events
from bridge.core.points.live import DOES_NOT_ANSWER, Bus, Device
from bridge.core.points.table import Table
from bridge.core.processes.launcher import Launcher
from bridge.core.processes.subprocess_supervisor import SubprocessSupervisor
from bridge.core.processes.worker_config import WorkerConfig
from bridge.core.writes.write_result import Cause, Result
from bridge.model import EarlierSample, Outcome, Value, Write, messages

MAX_STORES_IN_FLIGHT = 256
POINTS_A_TURN = 1000
"""After readings for this many points, Modbus clients are served. A reading is never split."""
LAST_CHANCE_S = 0.5
"""A core that was itself frozen needs a moment to read an outcome that came in time."""

Tracer = Callable[[messages.Traffic], None]


class Supervisor(SubprocessSupervisor):
    """Runs the adapter of one bus, applies its reports to the table, and hands it writes."""

    def __init__(
        self,
        bus: Bus,
        table: Table,
        on_restart: Callable[[Device], None],
        events: Events,
        directory: Path,
        simulator_port: Path | None,
        launcher: Launcher,
    ) -> None:
        super().__init__(bus.plan.key, messages.FromAdapter, launcher)
        self.bus = bus
        self._table = table
        self._on_restart = on_restart
        self._events = events
        self._directory = directory
        self._simulator_port = simulator_port
        self._tracers: list[Tracer] = []
        self._write_ids = itertools.count()
        self._writes: dict[int, tuple[Callable[[Result], None], asyncio.TimerHandle]] = {}
        self._stores: set[asyncio.Task[None]] = set()
        self._in_broker_until = -math.inf
        """Until when a write may be under way beyond a broker, even if the process has ended."""
        self._backlog: deque[messages.FromAdapter] = deque()
        """What has been read and not yet applied. While there is some, nothing more is read."""
        self._is_paused = False
        self._generation = 0
        self._complained = False

    async def worker_config(self) -> WorkerConfig:
        plan = self.bus.plan
        adapter = registry.adapter_for(plan.protocol)
        bus = plan.bus
        if self._simulator_port:
            settings = adapter.on_simulator(bus.settings, str(self._simulator_port))
            bus = replace(bus, settings=settings)
        if self._stores:
            await asyncio.wait(self._stores)
        return WorkerConfig(
            adapter=type(adapter),
            bus=bus,
            log_level=logging.getLogger().level,
            directory=str(self._directory),
            notes=await self._events.notes(plan.key),
            has_room=self._events.has_room,
        )

    def started(self) -> None:
        self.room_changed()
        self.send(messages.Tracing(bool(self._tracers)))

    def ended(self, reason: str | None) -> None:
        self._work_off(math.inf)
        self._is_paused = False
        self._generation += 1
        if reason is not None:
            self.bus.counters.restarts += 1
        self._set_port(False, f"the adapter {reason or 'has been stopped'}")
        self._table.commit()
        for number in list(self._writes):
            failure = messages.Finished(number, Outcome.FAILED, self.bus.fault)
            if (wait := self._in_broker_until - self._table.now()) > 0:
                self._writes[number][1].cancel()
                asyncio.get_running_loop().call_later(wait, self._finish, failure)
            else:
                self._finish(failure)

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            # `failed` is final, so the bus has not stopped while a broker may deliver a write.
            with anyio.CancelScope(shield=True):
                if self._writes:
                    await anyio.sleep(max(0.0, self._in_broker_until - self._table.now()))

    def room_changed(self) -> None:
        self.send(messages.Room(self._events.has_room))

    def add_tracer(self, tracer: Tracer) -> None:
        self._tracers.append(tracer)
        self.send(messages.Tracing(True))

    def remove_tracer(self, tracer: Tracer) -> None:
        self._tracers.remove(tracer)
        self.send(messages.Tracing(bool(self._tracers)))

    def write(
        self,
        device: Device,
        values: dict[str, Value],
        deadline: float,
        answered: Callable[[Result], None],
    ) -> int:
        """Hand a checked write to the adapter, and return its number.

        `answered` is called once, before any reading that the adapter reported after the write.
        """
        number = next(self._write_ids)
        wait = deadline - self._table.now() + self.bus.plan.answer_time + ANSWER_GRACE_S
        timer = asyncio.get_running_loop().call_later(wait - LAST_CHANCE_S, self._overdue, number)
        self._writes[number] = answered, timer
        if self.bus.plan.through_broker:
            done = deadline + self.bus.plan.answer_time
            self._in_broker_until = max(self._in_broker_until, done)
        self.send(Write(number, device.plan.key, values, deadline))
        return number

    def withdraw(self, number: int) -> None:
        """Ask for a write to be dropped, if it has not begun. It still gets one outcome."""
        self.send(messages.Withdraw(number))

    def _overdue(self, number: int) -> None:
        """Give an overdue write `LAST_CHANCE_S` more for its outcome."""
        answered, _ = self._writes[number]
        timer = asyncio.get_running_loop().call_later(LAST_CHANCE_S, self._give_up, number)
        self._writes[number] = answered, timer

    def _give_up(self, number: int) -> None:
        if self._channel is None:
            self._finish(messages.Finished(number, Outcome.FAILED, "the adapter did not answer"))
            return
        # `failed` is final, so the process and its port must be gone first. `ended` then tells.
        self.log.error("the adapter has given a write no outcome, and is started again")
        self._channel.close()

    def _finish(self, message: messages.Finished) -> None:
        if message.id not in self._writes:
            return
        answered, timer = self._writes.pop(message.id)
        timer.cancel()
        outcome = message.outcome
        cause = message.cause
        if outcome is Outcome.FAILED and not self.bus.up:
            cause = Cause.PORT_DOWN
        unsent = message.unsent or outcome is Outcome.REJECTED
        answered(Result(outcome, message.reason, cause, unsent, message.time))

    def receive(self, batch: list[Any]) -> None:
        was_behind = bool(self._backlog)
        self._backlog.extend(self._without_outdated(batch))
        if not was_behind:
            self._work_off()

    def _work_off(self, most_points: float = POINTS_A_TURN) -> None:
        """Apply the oldest messages. If more remain, the outputs get their turn first."""
        points = 0
        try:
            while self._backlog and points < most_points:
                message = self._backlog.popleft()
                points += self._points_in(message) if type(message) is messages.Readings else 1
                self._take_if_declared(message)
            self._table.commit()
        finally:
            if self._backlog:
                asyncio.get_running_loop().call_soon(self._work_off)
            if self._channel and self._is_paused != bool(self._backlog):
                self._is_paused = bool(self._backlog)
                self._channel.set_reading(not self._is_paused)

    def _points_in(self, readings: messages.Readings) -> int:
        device = self.bus.devices.get(readings.device)
        by_source = device.by_source if device else {}
        return sum(len(by_source.get(source, ())) for source in readings.values)

    def _take_if_declared(self, message: messages.FromAdapter) -> None:
        try:
            self._take(message)
        except KeyError as error:
            if not self._complained:
                self.log.error("the adapter reports on %s, which is not declared", error)
            self._complained = True

    def _without_outdated(self, batch: list[Any]) -> list[Any]:
        """Keep only the newest of readings that have piled up, as no other could be seen.

        A core that falls behind then has less to do, and catches up without starving its outputs.
        """
        kept = []
        newer = set()
        for message in reversed(batch):
            if type(message) is messages.Readings and self._may_skip(message):
                sources = (message.device, *message.values)
                if sources in newer:
                    continue
                newer.add(sources)
            kept.append(message)
        return kept[::-1]

    def _may_skip(self, readings: messages.Readings) -> bool:
        device = self.bus.devices.get(readings.device)
        return device is None or not device.needs_every_reading

    def _take(self, message: messages.FromAdapter) -> None:
        bus = self.bus
        table = self._table
        match message:
            case messages.Measured():
                bus.counters.measure(message)
            case messages.Readings():
                device = bus.devices[message.device]
                table.report(device, message.values, message.sampled, message.quality)
            case messages.Earlier():
                samples = map(EarlierSample._make, message.samples)
                table.report_earlier(bus.devices[message.device], samples)
            case messages.Vouched():
                table.vouch(bus.devices[message.device], message.until)
            case messages.Answered():
                device = bus.devices[message.device]
                if bus.up and not device.online:
                    self.log.info("%s is online", message.device)
                if bus.up:
                    table.answered(device, message.time)
            case messages.LinkFault():
                table.link_error(bus, message.device, message.kind)
            case messages.Offline():
                self._offline(bus.devices[message.device], message.cause or DOES_NOT_ANSWER)
            case messages.Restarted():
                self._on_restart(bus.devices[message.device])
            case messages.PortState():
                self._port_state(message)
            case messages.Finished():
                self._finish(message)
            case messages.Store():
                self._begin_store(message)
            case messages.Traffic():
                for tracer in self._tracers:
                    tracer(message)
            case messages.Log():
                self.log.log(message.level, "%s", message.text)

    def _offline(self, device: Device, cause: str) -> None:
        self.bus.counters.clear_gauges(device.plan.key)
        if self._table.set_online(device, False) or cause != device.fault:
            self.log.warning("%s is offline: %s", device.plan.key, cause)
        device.fault = cause

    def _port_state(self, state: messages.PortState) -> None:
        if state.up:
            self.log.info("the port is open")
        elif self.bus.up or state.reason != self.bus.fault:
            self.log.error("%s; trying again until it opens", state.reason)
        self._set_port(state.up, state.reason)

    def _set_port(self, up: bool, fault: str) -> None:
        bus = self.bus
        bus.up = up
        bus.fault = fault
        bus.reported = True
        if not up:
            bus.counters.clear_gauges()
            for device in bus.devices.values():
                self._table.set_online(device, False)

    def _begin_store(self, store: messages.Store) -> None:
        generation = self._generation

        async def carry_out() -> None:
            done = await self._events.store(self.bus, store)
            if generation == self._generation:  # A new process counts its stores from 0 again.
                self.send(messages.Stored(store.id, done))

        if len(self._stores) >= MAX_STORES_IN_FLIGHT:
            self._events.refuse(self.bus, store, "the disk is too slow")
            self.send(messages.Stored(store.id, False))
            return
        task = asyncio.create_task(carry_out())
        self._stores.add(task)
        task.add_done_callback(self._stores.discard)
