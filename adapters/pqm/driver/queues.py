"""Drains the meter's two queues. Reading a record removes it, so each is stored before the next."""

import logging
import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import anyio
import anyio.lowlevel

from adapters.kit import PortError
from adapters.pqm import metrics
from adapters.pqm.driver.empty_queue import EmptyQueueFilter
from adapters.pqm.driver.event_sender import EventSender
from adapters.pqm.driver.master import Exchange, Master
from adapters.pqm.driver.waveforms import Waveforms
from adapters.pqm.protocol import codec, records
from adapters.pqm.protocol.codec import LONGEST_REPLY_BYTES, MeterCommand, Request
from adapters.pqm.settings import Pqm
from bridge.model import Host, LinkError, Wakeup

log = logging.getLogger(__name__)

BLOCKED_RECHECK_S = 1.0
DEAD_QUEUE_PAUSE_S = 60.0
LAST_REPLY_S = 1.0
"""Enough for the longest frame at 115,200 baud, and less than the core allows for a stop."""


class _NoRoom(Exception):
    """The disk or the outbox filled while a queue's command waited for its turn."""


class Queues:
    """Drains each queue in a task that outlives the port, and holds the line only to ask.

    So a slow disk delays no measurement, and an unplugged cable interrupts no commit.
    """

    def __init__(self, bus: Pqm, host: Host) -> None:
        self.master: Master | None = None
        """None while the port is down."""
        self._bus = bus
        self._host = host
        self._key, self._meter = bus.devices[0].key, bus.devices[0].settings
        self._timeouts: Counter[MeterCommand] = Counter()
        self._asking = 0
        self._answered = Wakeup()

    async def release_line(self) -> None:
        """Ask no more, and wait for a reply that is under way, even if the caller is cancelled."""
        self.master = None
        with anyio.move_on_after(LAST_REPLY_S, shield=True):
            while self._asking:
                await self._answered.wait()

    async def run(self) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._drain_events)
            tasks.start_soon(self._drain_frames)

    async def _drain_events(self) -> None:
        layout = self._meter.event_layout
        sender = EventSender(self._host, self._key, "event")

        async def release(body: bytes, received: float, notes: Mapping[str, Any]) -> None:
            self._host.measure(metrics.EVENTS, 1, self._key)
            await sender.hand_over(records.event(layout, body, received), notes)

        records_filter = EmptyQueueFilter(self._host, self._key, "event", layout, release)
        await sender.resume()
        await records_filter.resume()
        while self._meter.queue_poll != math.inf:
            exchange = await self._ask(MeterCommand.NEXT_EVENT)
            if await self._take(exchange, records_filter):
                continue
            if exchange and not exchange.reply:
                await self._report_loss("event", exchange, sender)
            await self._rest(MeterCommand.NEXT_EVENT, exchange)
        await records_filter.release_held()

    async def _drain_frames(self) -> None:
        layout = self._meter.waveform_layout
        sender = EventSender(self._host, self._key, "waveform")
        waveforms = Waveforms(self._bus, self._host, sender)

        async def release(body: bytes, received: float, notes: Mapping[str, Any]) -> None:
            self._host.measure(metrics.FRAMES, 1, self._key)
            await waveforms.take(body, received, notes)

        records_filter = EmptyQueueFilter(self._host, self._key, "waveform", layout, release)
        await sender.resume()
        await waveforms.resume()
        await records_filter.resume()
        while self._meter.queue_poll != math.inf:
            await waveforms.make_room()
            exchange = await self._ask(MeterCommand.NEXT_FRAME)
            if await self._take(exchange, records_filter):
                continue
            if exchange and not exchange.reply:
                waveforms.lost()
                await self._report_loss("waveform", exchange, sender)
            else:
                await waveforms.idle(empty=exchange is not None)
            await self._rest(MeterCommand.NEXT_FRAME, exchange)
        await records_filter.release_held()

    async def _take(self, exchange: Exchange | None, records_filter: EmptyQueueFilter) -> bool:
        """True if the queue gave a record, and so may have more."""
        if exchange and exchange.reply:
            self._timeouts[exchange.request.command] = 0
            return await records_filter.take(exchange.reply, self._host.utc())
        await records_filter.no_reply()
        return False

    async def _ask(self, command: MeterCommand) -> Exchange | None:
        """None if the meter was not asked."""
        host = self._host
        while not host.has_room:
            await host.wakeup.wait()
        if self.master is None or host.is_offline(self._key):
            return None
        await anyio.lowlevel.checkpoint_if_cancelled()
        self._asking += 1
        try:
            # A stop must not part a command from its reply. Storing it begins without a pause.
            with anyio.CancelScope(shield=True):
                exchange = await self.master.ask(partial(self._request, command))
        except (PortError, _NoRoom):  # The driver's own task reports a port's error.
            return None
        finally:
            self._asking -= 1
            self._answered.fire()
        if self.master is None:
            return exchange
        if exchange is None:
            host.missed(self._key)
        elif exchange.reply:
            host.answered(self._key)
        return exchange

    def _request(self, command: MeterCommand) -> Request:
        if self.master is None:
            raise PortError("the port is closing")
        if not self._host.has_room:
            raise _NoRoom
        return Request(command)

    async def _rest(self, command: MeterCommand, exchange: Exchange | None) -> None:
        pause: float = self._meter.queue_poll
        if exchange is None:
            pause = pause or BLOCKED_RECHECK_S
        elif exchange.error is not LinkError.TIMEOUT:
            self._timeouts[command] = 0
        else:
            # Each time-out holds the line for seconds, which would starve the measurements.
            self._timeouts[command] += 1
            if self._timeouts[command] > 1:
                pause = max(pause, DEAD_QUEUE_PAUSE_S)
        await anyio.sleep(pause)

    async def _report_loss(self, queue: str, exchange: Exchange, sender: EventSender) -> None:
        self._host.measure(metrics.LOST, 1, self._key)
        log.warning(
            "%s: a reply from the %s queue is lost (%s), and with it any record that it held",
            self._key,
            queue,
            exchange.reason,
        )
        if len(exchange.data) > codec.HEADER_BYTES:
            data = exchange.data[:LONGEST_REPLY_BYTES]
            now = self._host.utc()
            await sender.deliver(records.unreadable(queue, data, now, exchange.reason))
