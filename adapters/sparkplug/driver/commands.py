"""Writes to the devices of edge nodes. Each is published once, and never again.

To a bridge, a command carries its deadline in the bridge's own clock, and gets the far bus's
outcome. Without one it fails only when it can no longer be carried out, even if the connection
has ended long before. To another maker's node, a command is `sent` once the broker has read it.
"""

import asyncio
import itertools
import math
from dataclasses import dataclass

from anyio.abc import TaskGroup

from adapters.kit.broker import BrokerLink
from adapters.sparkplug.driver.device import RemoteDevice
from adapters.sparkplug.driver.far_device import FarDevice
from adapters.sparkplug.driver.node import EdgeNode, NodeContext
from adapters.sparkplug.protocol.birth import Birth
from bridge.model import Cause, Host, LinkError, Outcome, Value, Write
from bridge.sparkplug.extensions import CommandResult, CommandTerms, one_line
from bridge.sparkplug.metric import Metric
from bridge.sparkplug.topics import MessageType

RETURN_S = 0.5
"""What is allowed for an outcome's way back from the edge node."""
FOREIGN_ECHO_S = 2.0
"""Another maker's node has this long to report a written value. Then its last one shows again."""


class Unsendable(Exception):
    """The edge node could not take this write, so it is rejected here."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


@dataclass
class _Pending:
    write: Write
    node: EdgeNode
    reader: RemoteDevice
    timer: asyncio.TimerHandle


class Commands:
    """The writes that have been published and have no outcome yet. The core bounds their number."""

    def __init__(self, host: Host, context: NodeContext, result_timeout: float) -> None:
        self._host = host
        self._context = context
        self._result_timeout = result_timeout
        self._numbers = itertools.count(1)
        self._pending: dict[int, _Pending] = {}

    def send(
        self, write: Write, node: EdgeNode, reader: RemoteDevice, link: BrokerLink, tasks: TaskGroup
    ) -> None:
        """`tasks` ends with the connection."""
        device_id, now = reader.settings.device, self._host.now()
        device = node.devices[device_id]
        if device.birth is None or not reader.is_live(now):
            self._host.not_sent(write, node.fault_of(device_id))
            return
        number = next(self._numbers)
        try:
            metrics = _metrics(write, reader, device.birth)
            if node.heartbeats:
                deadline = node.heartbeats.clock.edge_deadline(self._start_by(write, device))
                terms = CommandTerms(node.heartbeats.run, self._context.hub_id, number, deadline)
                metrics[0].properties = terms.as_properties()
        except Unsendable as error:
            self._host.finish(write, Outcome.REJECTED, str(error), cause=error.cause)
            return
        give_up = write.deadline + self._result_timeout
        timer = asyncio.get_running_loop().call_at(give_up, self._give_up, number, link)
        self._pending[number] = _Pending(write, node, reader, timer)
        topic = node.id.topic(MessageType.DCMD if device_id else MessageType.NCMD, device_id)
        self._context.send(topic, metrics, max(1, math.floor(write.deadline - now)))
        if node.heartbeats is None:
            tasks.start_soon(self._await_broker, number, link)

    def take_result(self, node: EdgeNode, text: Value | None) -> None:
        try:
            result = CommandResult.parse(text)
        except ValueError:
            self._host.link_error(None, LinkError.FRAMING)
            return
        pending = self._pending.get(result.number or 0)
        if result.sender != self._context.hub_id or pending is None or pending.node is not node:
            return
        self._close(result.number or 0)
        reason = result.reason and one_line(result.reason)
        self._host.finish(
            pending.write, result.outcome, reason, cause=result.cause, unsent=result.unsent
        )
        if not result.unsent:
            pending.reader.written(pending.write.values, None)

    def _start_by(self, write: Write, device: FarDevice) -> float:
        """The last moment at which the far bus can begin, and still be done when the hub is."""
        needed = device.answer_time + RETURN_S
        start_by = write.deadline - max(0.0, needed - self._result_timeout)
        if start_by <= self._host.now():
            reason = f"the far bus is slow: give this bus a timeout of {math.ceil(needed)}s"
            raise Unsendable(Cause.PORT_DOWN, reason)
        return start_by

    async def _await_broker(self, number: int, link: BrokerLink) -> None:
        await link.round_trip()
        if number in self._pending:
            pending = self._close(number)
            self._host.finish(pending.write, Outcome.SENT)
            pending.reader.written(pending.write.values, FOREIGN_ECHO_S)

    def _give_up(self, number: int, link: BrokerLink) -> None:
        pending = self._close(number)
        reason = f"no outcome has come from the edge node {pending.node.id}"
        if pending.node.heartbeats is None:
            reason = "the broker has not confirmed it, and may still pass it on"
            link.abort("the broker has not taken a command in time")
        self._host.link_error(pending.reader.key, LinkError.TIMEOUT)
        self._host.finish(pending.write, Outcome.FAILED, reason)
        pending.reader.written(pending.write.values, 0.0)

    def _close(self, number: int) -> _Pending:
        pending = self._pending.pop(number)
        pending.timer.cancel()
        return pending


def _metrics(write: Write, reader: RemoteDevice, birth: Birth) -> list[Metric]:
    """Raises `Unsendable`."""
    metrics = []
    for name, value in write.values.items():
        declaration = birth.declared.get(name)
        if declaration is None:
            raise Unsendable(Cause.NOT_WRITABLE, f"the edge node has no metric {name}")
        if declaration.in_template:
            raise Unsendable(Cause.NOT_WRITABLE, "a member of a template cannot be written")
        if declaration.read_only:
            reason = f"{name} is read-only at the edge node: see its writable and allow_write"
            raise Unsendable(Cause.NOT_WRITABLE, reason)
        if declaration.pulse and name not in reader.settings.pulses:
            # The hub might join two equal writes, and one of the two doses would be lost.
            reason = f"{name} is a pulse at the edge node: list it in this device's pulses"
            raise Unsendable(Cause.NOT_WRITABLE, reason)
        try:
            metrics.append(declaration.command(value))
        except ValueError as error:
            raise Unsendable(Cause.BAD_VALUE, str(error)) from None
    return metrics
