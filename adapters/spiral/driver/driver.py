"""The central station: polls the stations and switches their relays."""

import asyncio
import logging
import math
from functools import partial

import anyio

from adapters.kit import WRITES_PER_POLL, Job, Line, Scheduler, TooLate
from adapters.spiral import metrics, sources, validation
from adapters.spiral.driver.acknowledgement_note import AcknowledgementNote
from adapters.spiral.driver.channel_access import Aborted, ChannelAccess
from adapters.spiral.driver.diagnosis import RadioSymptom
from adapters.spiral.driver.frame_handler import Exchange, FrameHandler
from adapters.spiral.driver.receiver import Receiver
from adapters.spiral.protocol.messages import REPLY_TO, Language, Message, Purpose
from adapters.spiral.protocol.pending_requests import Receipt
from adapters.spiral.settings import Spiral
from bridge.model import Host, LinkError, Outcome, Write

log = logging.getLogger(__name__)


class SpiralDriver:
    """Acts as the central station, with one exchange at a time.

    A write is taken from the queue only when it is the next to use the channel.
    """

    def __init__(self, bus: Spiral, language: Language, host: Host) -> None:
        self._bus = bus
        self._language = language
        self._host = host
        self._stations = {device.key: device.settings for device in bus.devices}
        self._handler = FrameHandler(bus, host)
        pending = {each.settings.address: self._handler.pending[each.key] for each in bus.devices}
        self._note = AcknowledgementNote(host, pending)
        self._reply_timeout = bus.settings.reply_timeout()
        self._reply_limit = validation.reply_limit(bus, language)
        self._char_time = bus.settings.line().char_time
        self._logged_aborts: set[str] = set()
        self._writes_in_a_row = 0

    async def drive(self, line: Line) -> None:
        host, settings = self._host, self._bus.settings
        self._receiver = Receiver(line, self._language, self._handler.take)
        found_busy = partial(host.measure, metrics.CHANNEL_BUSY)
        self._channel = ChannelAccess(line, self._receiver, settings, found_busy)
        self._jobs = {
            (device.key, request): Job(
                device.key,
                poll.period,
                partial(self._poll, device.key, request),
                settings.retries,
                name=f"its {request}",
            )
            for device in self._bus.devices
            for request, poll in sources.polls(device).items()
        }
        self._scheduler = Scheduler(host, list(self._jobs.values()), self._write, self._probe)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._receiver.run)
            tasks.start_soon(self._note.run)
            await self._scheduler.run()

    async def _probe(self, key: str) -> bool | None:
        shortest = self._stations[key].requests()[0]
        return await self._ask(key, shortest)

    async def _poll(self, key: str, request: Purpose) -> bool | None:
        """Poll, and go on until a reply comes that is certainly newer than the last write."""
        answered = await self._ask(key, request)
        while answered and self._handler.predates_write(key, request):
            requests = self._requests_by_reply(key)
            reply = self._handler.pending[key].poll_past_older_polls(REPLY_TO[request], requests)
            if not await self._ask(key, requests[reply]):
                # The scheduler sets the job's next time when this returns, so hurry it afterwards.
                hurry = partial(self._scheduler.hurry, self._jobs[key, request], first=True)
                asyncio.get_running_loop().call_soon(hurry)
                break
        return answered

    async def _ask(self, key: str, request: Purpose) -> bool | None:
        """Returns whether the station answered, or None if a write took the request's place."""
        exchange = self._new_exchange(key, Message(request))
        diagnosis, began = self._handler.diagnosis, self._host.now()
        try:
            async with self._channel.keyed():
                # Getting the channel takes seconds. A write that came meanwhile goes in our place.
                if self._writes_in_a_row < WRITES_PER_POLL and (write := self._host.take_write()):
                    await self._write(write)
                    return None
                self._writes_in_a_row = 0
                await self._perform(exchange)
        except Aborted as error:
            self._count_abort(error)
            diagnosis.note(RadioSymptom.NOT_SENT, key, error.with_advice)
        if exchange.state != "answered":
            diagnosis.failed(key, began)
        return exchange.state == "answered"

    def _requests_by_reply(self, key: str) -> dict[Purpose, Purpose]:
        return {REPLY_TO[request]: request for request in self._stations[key].requests()}

    def _new_exchange(self, key: str, request: Message) -> Exchange:
        language, reply = self._language, REPLY_TO[request.purpose]
        if reply is not Purpose.RELAY_REPLY:
            return Exchange(key, request, language.length(reply, self._stations[key].size(reply)))
        if not language.acknowledges:
            return Exchange(key, request, 0)
        receipt = Receipt(language.acknowledgement(request))
        return Exchange(key, request, language.length(reply), receipt)

    async def _perform(self, exchange: Exchange, deadline: float = math.inf) -> None:
        """Send a request once, and wait for its reply if it has one."""
        host, handler = self._host, self._handler
        frame = self._language.encode(self._stations[exchange.key].address, exchange.request)
        begun_before = exchange.frames_begun

        def beginning() -> None:
            exchange.frames_begun += 1
            handler.expect(exchange, frame)

        try:
            sent = await self._channel.send(frame, deadline, beginning)
            if exchange.length:
                self._receiver.awaited_length = exchange.length
                await self._receiver.wait_for(
                    lambda: exchange.state != "open",
                    sent + self._reply_timeout,
                    sent + self._reply_limit,
                )
                if exchange.state == "open":
                    host.link_error(exchange.key, LinkError.TIMEOUT)
        except TooLate:
            exchange.frames_begun = begun_before
            raise
        finally:
            handler.exchange = None
            self._receiver.awaited_length = 0
        host.requested(exchange.key, host.now() - self._channel.keyed_at)
        if self._logged_aborts:
            self._logged_aborts.clear()
            log.info("frames are going out again")

    def _count_abort(self, error: Aborted) -> None:
        self._host.measure(metrics.ABORTED)
        if str(error) not in self._logged_aborts:
            self._logged_aborts.add(str(error))
            log.warning("a frame was given up: %s", error.with_advice)

    async def _write(self, write: Write) -> None:
        host = self._host
        self._writes_in_a_row += 1
        exchange = self._new_exchange(write.device, sources.relay_write(write.values))
        if exchange.receipt:
            self._note.writing(self._stations[write.device].address)
        try:
            failure = await self._deliver(exchange, write.deadline)
        except BaseException:
            # The port has gone or the bus is stopping. The kit fails a write that was begun.
            if not exchange.frames_begun:
                host.not_sent(write, "the port was closed before the channel was free")
            raise
        if failure is None:
            host.finish(write, Outcome.CONFIRMED if exchange.receipt else Outcome.SENT)
        elif exchange.frames_begun:
            host.finish(write, Outcome.FAILED, failure)
        else:
            host.not_sent(write, failure)
        inputs = self._jobs.get((write.device, Purpose.DIGITAL_REQUEST))
        if inputs and exchange.frames_begun:
            self._scheduler.hurry(inputs, first=True)

    async def _deliver(self, exchange: Exchange, deadline: float) -> str | None:
        """Send a write until it is done. Returns why it failed, or None if it succeeded."""
        receipt = exchange.receipt
        failure = ""
        misses = 0
        while misses <= self._bus.settings.retries:
            try:
                await self._attempt(exchange, deadline)
            except TooLate as error:
                failure = failure or str(error)
                break
            except Aborted as error:
                self._count_abort(error)
                failure = str(error)
                misses += 1
                continue
            if receipt is None or receipt.confirmed:
                return None
            if exchange.state == "answered":
                # The station hears us, so the next frame does not count as a retry.
                failure = "the acknowledgement may have been that of an earlier write"
                misses = 0
            else:
                failure = "the station did not acknowledge"
                misses += 1
        return None if receipt and receipt.confirmed else failure

    async def _attempt(self, exchange: Exchange, deadline: float) -> None:
        """Send the write's frame, unless it is confirmed while we wait for the channel."""
        receipt = exchange.receipt
        if receipt and exchange.state == "answered":
            await self._clear_older_writes(exchange.key, receipt, deadline)
        air_time = self._language.length(Purpose.RELAY_WRITE) * self._char_time
        async with self._channel.keyed(deadline - air_time):
            if receipt and receipt.confirmed:
                return
            if exchange.frames_begun:
                self._host.retried(exchange.key)
            await self._perform(exchange, deadline)

    async def _clear_older_writes(self, key: str, receipt: Receipt, deadline: float) -> None:
        """After many lost writes, a few answered polls show that they will not be acknowledged."""
        requests = self._requests_by_reply(key)
        while reply := self._handler.pending[key].poll_past_older_writes(receipt, requests):
            poll = self._new_exchange(key, Message(requests[reply]))
            await self._perform(poll, deadline)
            if poll.state != "answered":
                return
