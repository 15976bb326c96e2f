"""Polls the meter. It never sends a password, and changes nothing but the clock."""

import logging
import math
from functools import partial

from adapters.kit import Job, Line, Scheduler, Symptom
from adapters.pqm import metrics, sources
from adapters.pqm.driver import meter_clock
from adapters.pqm.driver.master import Exchange, Master, stated_text_length
from adapters.pqm.driver.queues import Queues
from adapters.pqm.protocol import codec
from adapters.pqm.protocol.codec import MeterCommand, Reply, Request, Status
from adapters.pqm.protocol.framing import STRAYS_AFTER_REPLY
from adapters.pqm.protocol.read_plan import ReadPlanner
from adapters.pqm.protocol.reply_matching import ReplyMatcher
from adapters.pqm.settings import Pqm
from bridge.model import Host, LinkError, Outcome, Write

log = logging.getLogger(__name__)

DEBUG_POLL_S = 0.5
_QUEUES = (MeterCommand.DEBUG_MESSAGE, MeterCommand.NEXT_EVENT, MeterCommand.NEXT_FRAME)
_STRAYS_WARNING = (
    "stray bytes followed a reply. It was dropped, since no checksum shows whether its words are "
    "shifted. If that goes on, check the line's bias resistors and termination"
)
_UNSAFE_STEP_WARNING = (
    f"its clock is off by more than {meter_clock.FAR_STEP_S:g} s, and is left alone until this "
    "computer's clock is synchronised. To set it now, use `fieldbridge pqm clock --set --force`"
)


class PqmDriver:
    """The host of one meter. It remembers the open commands while the port is away."""

    def __init__(self, bus: Pqm, host: Host) -> None:
        (device,) = bus.devices
        self.queues = Queues(bus, host)
        self._settings = bus.settings
        self._host = host
        self._key, self._meter = device.key, device.settings
        self._sources = sources.Sources(
            device.sources, learns_request=bus.settings.measurement_request == "auto"
        )
        self._version = ""
        self._warnings: dict[Request | MeterCommand, str] = {}
        self._matcher = ReplyMatcher(stated_text_length(bus.settings))
        self._warned_of_strays = False

    async def drive(self, line: Line) -> None:
        stray = partial(self._host.link_error, self._key, LinkError.UNEXPECTED)
        late = partial(line.note, Symptom.LATE, self._key)
        self._master = Master(line, self._settings, self._observe, stray, late, self._matcher)
        self.queues.master = self._master
        self._planner = ReadPlanner(self._settings, self._sources.slots)
        try:
            await Scheduler(self._host, self._jobs(), self._write, self._probe).run()
        finally:
            await self.queues.release_line()

    def _jobs(self) -> list[Job]:
        meter = self._meter
        job = partial(Job, self._key, retries=self._settings.retries)
        slow = [codec.self_test(number) for number in self._sources.tests]
        if sources.VERSION in self._sources.names:
            slow.append(Request(MeterCommand.VERSION))
        # Without measurements, something else must show that the meter is there.
        presence = partial(self._answers, Request(MeterCommand.GET_CLOCK))
        measure = self._measure if self._sources.slots else presence
        jobs = [
            job(meter.poll, measure, name="the request for measurements"),
            job(meter.slow_poll, self._check_clock, name="the request for its clock"),
        ]
        for request in slow:
            ask = partial(self._answers, request)
            jobs.append(job(meter.slow_poll, ask, name=_in_words(request)))
        if meter.debug_log:
            self._debug_job = job(
                DEBUG_POLL_S, self._log_debug_message, name="the request for debug messages"
            )
            jobs.append(self._debug_job)
        return jobs

    def _observe(self, exchange: Exchange) -> None:
        host = self._host
        request, reply = exchange.request, exchange.reply
        host.requested(self._key, exchange.heard - exchange.started)
        if exchange.error:
            host.link_error(self._key, exchange.error)
            log.debug("%s: %s: %s", self._key, request.command, exchange.reason)
            if exchange.reason == STRAYS_AFTER_REPLY and not self._warned_of_strays:
                self._warned_of_strays = True
                log.warning("%s: %s", self._key, _STRAYS_WARNING)
        if reply is None:
            return
        if request.command is MeterCommand.VERSION and reply.text != self._version:
            log.info("%s is %s", self._key, reply.text)
            self._version = reply.text
            # Other firmware may have other habits.
            self._planner = ReadPlanner(self._settings, self._sources.slots)
        if values := self._sources.values(request, reply):
            host.report(self._key, values, exchange.started)
        if reply.ok or (reply.status is Status.EMPTY and request.command in _QUEUES):
            self._warnings.pop(_subject(request), None)
            return
        host.measure(metrics.ERRORS, 1, self._key)
        # A refused measurement that gives no value its verdict only teaches the planner.
        if values or request.command is not MeterCommand.MEASUREMENTS:
            self._warn_once(request, f"the meter refuses {_in_words(request)}: {reply.status}")

    def _warn_once(self, request: Request, text: str) -> None:
        """Log a trouble when it begins, not at each poll."""
        if self._warnings.get(_subject(request)) != text:
            self._warnings[_subject(request)] = text
            log.warning("%s: %s", self._key, text)

    async def _ask(self, request: Request) -> Reply | None:
        exchange = await self._master.ask(request)
        return exchange.reply if exchange else None

    async def _answers(self, request: Request) -> bool:
        return await self._ask(request) is not None

    async def _probe(self, key: str) -> bool:
        return await self._answers(Request(MeterCommand.VERSION))

    async def _write(self, write: Write) -> None:
        self._host.finish(write, Outcome.REJECTED, "the meter has no outputs")

    async def _measure(self) -> bool:
        wanted = self._sources.slots
        while wanted:
            exchange = await self._master.ask(partial(self._plan, wanted[0].word))
            if exchange:
                self._planner.learn(exchange.request, exchange.reply)
            if exchange is None or exchange.reply is None:
                return False
            settled = self._sources.values(exchange.request, exchange.reply)
            wanted = [slot for slot in wanted if slot.name not in settled]
        return True

    def _plan(self, start: int) -> Request:
        """Called at the last moment: Version may just have shown another meter."""
        return self._planner.request(start)

    async def _check_clock(self, *, may_set: bool = True) -> bool:
        host = self._host
        exchange = await self._master.ask(Request(MeterCommand.GET_CLOCK))
        if exchange is None or exchange.reply is None:
            return False
        drift = meter_clock.drift(exchange, host.now(), host.utc())
        host.measure(metrics.DRIFT, drift.seconds if drift else math.nan, self._key)
        if sources.CLOCK_DRIFT in self._sources.names:
            seconds = drift.seconds if drift else None
            host.report(self._key, {sources.CLOCK_DRIFT: seconds}, exchange.started)
        if may_set and self._meter.clock_sync and drift and drift.needs_sync:
            return await self._set_clock(drift.seconds)
        return True

    async def _set_clock(self, drift: float) -> bool:
        if not meter_clock.is_credible(self._host.utc()):
            text = "its clock is left alone, since this computer's own date cannot be right"
            self._warn_once(Request(MeterCommand.SET_CLOCK), text)
            return True
        if meter_clock.is_unsafe_step(drift):
            self._warn_once(Request(MeterCommand.SET_CLOCK), _UNSAFE_STEP_WARNING)
            return True
        setter = meter_clock.setter(self._host.utc, self._settings.line().char_time)
        exchange = await self._master.ask(setter)
        if exchange is None or exchange.reply is None:
            return False
        if exchange.reply.ok:
            log.info("%s: its clock was off by %+.3f s, and has been set", self._key, drift)
        return await self._check_clock(may_set=False)

    async def _log_debug_message(self) -> bool:
        reply = await self._ask(Request(MeterCommand.DEBUG_MESSAGE))
        if reply and reply.body:
            log.info("%s says: %s", self._key, reply.text)
        self._debug_job.period = 0 if reply and reply.body else DEBUG_POLL_S
        return reply is not None


def _subject(request: Request) -> Request | MeterCommand:
    return request.command if request.command is MeterCommand.SET_CLOCK else request


def _in_words(request: Request) -> str:
    match request.command, codec.words(request.body):
        case MeterCommand.MEASUREMENTS, [start, *_]:
            return f"the measurements from word {start}"
        case MeterCommand.SELF_TEST, [number]:
            return f"self-test {number}"
    return f"the command '{request.command}'"
