"""Polls the nodes and carries out writes."""

import logging
from functools import partial

from adapters.kit import Job, Line, Scheduler, TooLate
from adapters.pbus import codec, metrics, sources
from adapters.pbus.codec import Command
from adapters.pbus.master import Exchange, Master
from adapters.pbus.settings import Pbus
from bridge.model import Host, Outcome, Write

log = logging.getLogger(__name__)


class PbusDriver:
    def __init__(self, bus: Pbus, host: Host) -> None:
        self._bus = bus
        self._host = host
        self._nodes = {device.key: device.settings for device in bus.devices}
        self._keys = {node.address: key for key, node in self._nodes.items()}
        self._tallies = {key: metrics.Tally() for key in self._nodes}

    async def drive(self, line: Line) -> None:
        self._master = Master(line, self._bus.settings, self._count)
        jobs = [
            Job(
                device.key,
                poll.period,
                partial(self._poll, device.key, poll),
                self._bus.settings.retries if poll.question.repeatable else 0,
            )
            for device in self._bus.devices
            for poll in sources.polls(device)
        ]
        await Scheduler(self._host, jobs, self._write, self._probe).run()

    def _count(self, exchange: Exchange) -> None:
        key = self._keys[exchange.request.address]
        self._host.requested(key, exchange.ended - exchange.started)
        self._tallies[key].note(answered=exchange.reply is not None)
        for error in exchange.errors:
            self._host.link_error(key, error)

    async def _probe(self, key: str) -> bool:
        return await self._master.ping(self._nodes[key].address)

    async def _poll(self, key: str, poll: sources.Poll) -> bool:
        exchange = await self._master.ask(poll.question)
        if exchange is None or exchange.reply is None:
            return False
        if values := poll.values(exchange.reply):
            self._host.report(key, values, exchange.started)
        if exchange.request.code == Command.CSTAT:
            self._tally(key, codec.unpack_statistics(exchange.reply.data))
        return True

    def _tally(self, key: str, counters: codec.Statistics) -> None:
        growth = self._tallies[key].advance(counters)
        for metric, amount in zip(metrics.ALL, growth.amounts, strict=True):
            self._host.measure(metric, amount, key)
        if growth.restarted:
            log.warning("%s has restarted: its counters began again", key)
            self._host.restarted(key)

    async def _write(self, write: Write) -> None:
        self._host.finish(write, *await self._attempt_write(write))

    async def _attempt_write(self, write: Write) -> tuple[Outcome, str | None]:
        ((name, value),) = write.values.items()
        assert not isinstance(value, str)
        question = sources.write_question(self._nodes[write.device], name, value)
        reason = "not sent: the deadline had passed"
        sent = False
        # CLAST is no way to retry: it can repeat an older ROK, and so confirm a lost SET.
        for attempt in range(self._bus.settings.retries + 1):
            if attempt:
                self._host.retried(write.device)
            try:
                exchange = await self._master.ask(question, write.deadline)
            except TooLate:
                break
            if exchange and exchange.reply:
                self._host.answered(write.device)
                if question.refused_by(exchange.reply):
                    return Outcome.REFUSED, "the node answered RBAD"
                return Outcome.CONFIRMED, None
            sent |= exchange is not None
            reason = "the node did not answer" if sent else "not sent: the node does not answer"
            if sent and not question.repeatable:
                break
        return Outcome.FAILED, reason
