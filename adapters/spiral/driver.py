"""The central station: polls the stations and switches their relays."""

import logging
import math
from collections import Counter
from functools import partial

import anyio

from adapters.kit import Job, Line, Scheduler, TooLate
from adapters.kit.scheduler import WRITES_PER_POLL
from adapters.spiral import metrics, review, sources
from adapters.spiral.intake import Intake, Wanted
from adapters.spiral.messages import REPLY_TO, Language, Message, Purpose
from adapters.spiral.radio import Aborted, Radio
from adapters.spiral.receiver import Receiver
from adapters.spiral.settings import Spiral
from bridge.model import Host, LinkError, Outcome, Write

log = logging.getLogger(__name__)

DOUBTS_BEFORE_PAUSE = 3
"""Steady writes hand lost acknowledgements on for ever, and only a pause settles them.

A poll's reply cannot: it looks like an unsolicited frame that was made before the write.
"""


class SpiralDriver:
    def __init__(self, bus: Spiral, language: Language, host: Host) -> None:
        self._bus = bus
        self._language = language
        self._host = host
        self._stations = {device.key: device.settings for device in bus.devices}
        self._intake = Intake(bus, host)
        self._patience = bus.settings.patience()
        self._reply_limit = review.reply_limit(bus, language)
        self._troubles: set[str] = set()
        self._writes_in_a_row = 0
        self._doubts: Counter[str] = Counter()

    async def drive(self, line: Line) -> None:
        host, settings = self._host, self._bus.settings
        self._receiver = Receiver(line, self._language, self._intake.take)
        found_busy = partial(host.measure, metrics.CHANNEL_BUSY)
        self._radio = Radio(line, self._receiver, settings, found_busy)
        self._jobs = {
            (device.key, request): Job(
                device.key, poll.period, partial(self._poll, device.key, request), settings.retries
            )
            for device in self._bus.devices
            for request, poll in sources.polls(device).items()
        }
        self._scheduler = Scheduler(host, list(self._jobs.values()), self._write, self._probe)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._receiver.run)
            await self._scheduler.run()

    async def _probe(self, key: str) -> bool | None:
        has_ports = self._stations[key].digital_ports > 0
        shortest = Purpose.DIGITAL_REQUEST if has_ports else Purpose.ANALOG_REQUEST
        return await self._poll(key, shortest)

    async def _poll(self, key: str, request: Purpose) -> bool | None:
        wanted = self._wanted(key, Message(request))
        try:
            async with self._radio.keyed():
                # Getting the channel takes seconds. A write that came meanwhile goes in our place.
                if self._writes_in_a_row < WRITES_PER_POLL and (write := self._host.take_write()):
                    await self._write(write)
                    return None
                self._writes_in_a_row = 0
                await self._exchange(wanted)
        except Aborted as error:
            self._note(error)
        return wanted.state == "answered"

    def _wanted(self, key: str, request: Message) -> Wanted:
        reply = REPLY_TO[request.purpose]
        if reply is Purpose.RELAY_REPLY and not self._language.acknowledges:
            return Wanted(key, request, 0)
        size = self._stations[key].size(reply)
        return Wanted(key, request, self._language.length(reply, size))

    async def _exchange(self, wanted: Wanted, deadline: float = math.inf) -> None:
        """Send a request once, and wait for its reply if it has one."""
        host, intake = self._host, self._intake
        frame = self._language.encode(self._stations[wanted.key].address, wanted.request)

        def beginning() -> None:
            intake.last_sent = frame
            if wanted.length:
                intake.expect(wanted)

        try:
            sent = await self._radio.send(frame, deadline, beginning)
            if wanted.length:
                await self._receiver.wait_for(
                    lambda: wanted.state != "open", sent + self._patience, sent + self._reply_limit
                )
                if wanted.state == "open":
                    host.link_error(wanted.key, LinkError.TIMEOUT)
        finally:
            intake.wanted = None
        host.requested(wanted.key, host.now() - self._radio.keyed_at)
        if self._troubles:
            self._troubles.clear()
            log.info("frames are going out again")

    def _note(self, error: Aborted) -> None:
        self._host.measure(metrics.ABORTED)
        if str(error) not in self._troubles:
            self._troubles.add(str(error))
            log.warning("a frame was given up: %s", error)

    async def _write(self, write: Write) -> None:
        self._writes_in_a_row += 1
        if not (pause := self._intake.owes_for(write.device)):
            self._doubts[write.device] = 0
        if self._doubts[write.device] >= DOUBTS_BEFORE_PAUSE:
            why = f"earlier writes may be acknowledged for another {math.ceil(pause)} s"
            self._host.finish(write, Outcome.FAILED, f"not sent: {why}")
            return
        self._host.finish(write, *await self._attempt_write(write))
        if inputs := self._jobs.get((write.device, Purpose.DIGITAL_REQUEST)):
            self._scheduler.hurry(inputs, first=True)

    async def _attempt_write(self, write: Write) -> tuple[Outcome, str | None]:
        # A write sets and clears relays and toggles none, so sending it again is harmless.
        wanted = self._wanted(write.device, sources.relay_write(write.values))
        attempts = self._bus.settings.retries + 1
        on_air = doubted = False
        reason = ""
        while attempts:
            if on_air:
                self._host.retried(write.device)
            try:
                await self._exchange(wanted, write.deadline)
            except TooLate as error:
                self._doubts[write.device] += doubted
                reason = reason or str(error)
                attempts = 0
            except Aborted as error:
                self._note(error)
                on_air, reason = on_air or error.begun, str(error)
                attempts -= 1
            else:
                if not wanted.length:
                    return Outcome.SENT, None
                on_air, reason = True, "the station did not acknowledge"
                if wanted.state == "ambiguous":  # the station hears us, so this costs no retry
                    reason = "the acknowledgement may have been that of an earlier write"
                    doubted = True
                else:
                    attempts -= 1
            if wanted.state == "answered":
                return Outcome.CONFIRMED, None
        return Outcome.FAILED, reason if on_air else f"not sent: {reason}"
