"""Polls the nodes and carries out writes."""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from adapters.kit import Job, Line, Scheduler, Symptom, TooLate
from adapters.pbus import metrics, sources
from adapters.pbus.driver.link import Exchange
from adapters.pbus.driver.master import Answer, Master
from adapters.pbus.protocol import codec
from adapters.pbus.protocol.codec import RequestCode
from adapters.pbus.protocol.open_requests import OpenRequests
from adapters.pbus.settings import Pbus
from bridge.model import Backoff, Host, LinkError, Outcome, Write

log = logging.getLogger(__name__)

BEHIND_PERIODS = 1.5
"""A poll that last ran more than this many of its periods ago shows that the line is full."""
SILENCES_BEFORE_REST = 5
FIRST_REST_S = 2.5
LONGEST_REST_S = 10.0


@dataclass
class _PollHistory:
    """When a poll was last asked, and whether it rests because it gets no replies.

    A node that is slow over one request is deaf meanwhile, and seems to leave and return. The
    scheduler starts afresh each time. So the driver rests such a poll itself, or the open request
    that it leaves would slow the other nodes all the time.
    """

    last_asked: float = math.inf
    silences: int = 0
    rest: Backoff = field(default_factory=partial(Backoff, FIRST_REST_S, LONGEST_REST_S))
    rests_until: float = -math.inf

    def note(self, answer: Answer, retries: int) -> None:
        if answer.exchange.reply:
            self.silences = 0
            self.rest.reset()
            return
        self.silences += 1
        if self.silences >= max(SILENCES_BEFORE_REST, retries + 1):
            self.rests_until = answer.exchange.ended + self.rest.next_pause()


class PbusDriver:
    """The master of one bus. It remembers the open requests while the port is away."""

    def __init__(self, bus: Pbus, host: Host) -> None:
        self._bus = bus
        self._host = host
        self._nodes = {device.key: device.settings for device in bus.devices}
        self._keys = {node.address: key for key, node in self._nodes.items()}
        self._counters = {key: metrics.NodeCounters() for key in self._nodes}
        self._requests = OpenRequests()
        self._history: defaultdict[codec.Packet, _PollHistory] = defaultdict(_PollHistory)
        self._report_provisional: Callable[[], None] | None = None
        self._after_next_request = asyncio.get_running_loop().call_soon
        """Puts work off until the driver next waits, so that a full line is not idle meanwhile."""

    async def drive(self, line: Line) -> None:
        self._report_provisional = None
        self._line = line
        self._master = Master(line, self._bus.settings, self._count, self._requests)
        self._master.allow_for_earlier_program(self._keys)
        jobs = [
            Job(
                device.key,
                poll.period,
                partial(self._poll, device.key, poll),
                self._bus.settings.retries if poll.question.repeatable else 0,
                name=poll.name,
            )
            for device in self._bus.devices
            for poll in sources.polls(device)
        ]
        await Scheduler(self._host, jobs, self._write, self._probe).run()

    def _count(self, exchange: Exchange) -> None:
        key = self._keys[exchange.request.address]
        self._after_next_request(self._host.requested, key, exchange.ended - exchange.started)
        self._counters[key].note(
            answered=exchange.certain, reads_counters=exchange.request.code == RequestCode.CSTAT
        )
        for error in exchange.errors:
            self._host.link_error(key, error)
            if error is not LinkError.TIMEOUT:
                self._report_provisional = None
        for address in exchange.late_nodes:
            self._line.note(Symptom.LATE, self._keys[address])

    async def _probe(self, key: str) -> bool:
        return await self._master.ping(self._nodes[key].address)

    async def _poll(self, key: str, poll: sources.Poll) -> bool:
        request = poll.question.request
        now = self._host.now()
        history = self._history[request]
        if now < history.rests_until:
            return False
        behind = now - history.last_asked >= BEHIND_PERIODS * poll.period
        history.last_asked = now
        hurried = behind and request.code != RequestCode.CSTAT
        answer = await self._master.ask(poll.question, hurried=hurried)
        self._settle_provisional(answer)
        if answer:
            was_resting = history.rest.active
            history.note(answer, self._bus.settings.retries)
            if history.rest.active and not was_resting:
                log.warning(
                    "%s echoes pings, but gives no reply to %s in time. If it knows that command, "
                    "its replies come too late: raise timeout",
                    key,
                    poll.name,
                )
            self._report(key, poll, answer)
        await self._master.close_open_requests()
        return answer is not None and answer.reply is not None

    def _settle_provisional(self, next_answer: Answer | None) -> None:
        """Report the reading that was held back, unless the next answer puts it in doubt."""
        report = self._report_provisional
        self._report_provisional = None
        if report and not (next_answer and next_answer.in_doubt):
            self._after_next_request(report)

    def _report(self, key: str, poll: sources.Poll, answer: Answer) -> None:
        if answer.reply is None:
            return
        if poll.sources:
            report = partial(self._report_values, key, poll, answer.reply, answer.exchange.started)
            if answer.provisional:
                self._report_provisional = report
            else:
                self._after_next_request(report)
        if poll.question.request.code == RequestCode.CSTAT:
            self._report_counters(key, codec.unpack_statistics(answer.reply.data))

    def _report_values(
        self, key: str, poll: sources.Poll, reply: codec.Packet, sampled: float
    ) -> None:
        self._host.report(key, poll.values(reply), sampled)

    def _report_counters(self, key: str, counters: codec.Statistics) -> None:
        growth = self._counters[key].advance(counters)
        for metric, amount in zip(metrics.ALL, growth.amounts, strict=True):
            self._host.measure(metric, amount, key)
        if growth.restarted:
            log.warning("%s has restarted: its counters began again", key)
            self._host.restarted(key)

    async def _write(self, write: Write) -> None:
        await self._carry_out(write)
        await self._master.close_open_requests()

    async def _carry_out(self, write: Write) -> None:
        host = self._host
        ((name, value),) = write.values.items()
        assert not isinstance(value, str)
        question = sources.write_question(self._nodes[write.device], name, value)
        why_not_sent = "the deadline had passed"
        last_sent: Answer | None = None
        # CLAST is no way to retry: it can repeat an older ROK, and so confirm a lost SET.
        for attempt in range(self._bus.settings.retries + 1):
            if attempt:
                host.retried(write.device)
            try:
                answer = await self._master.ask(question, write.deadline)
            except TooLate:
                break
            self._settle_provisional(answer)
            if answer is None:
                why_not_sent = "the node does not answer"
                continue
            if answer.reply:
                host.answered(write.device)
                if question.refused_by(answer.reply):
                    host.finish(write, Outcome.REFUSED, "the node answered RBAD")
                else:
                    host.finish(write, Outcome.CONFIRMED)
                return
            last_sent = answer
            if not question.repeatable:
                break
        if last_sent is None:
            host.not_sent(write, why_not_sent)
        elif last_sent.in_doubt:
            host.finish(write, Outcome.FAILED, "a reply came, but it may be another node's")
        else:
            host.finish(write, Outcome.FAILED, "the node did not answer")
