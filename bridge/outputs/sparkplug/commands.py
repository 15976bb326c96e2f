"""DCMD messages in, and their results out.

A hub's command carries terms: the run for which it is meant, a rising number, and a deadline on
this bridge's own clock. So it is carried out at most once, and never late. Another host's command
has none. It counts as old as the last round trip if the broker has fallen silent since.
"""

import asyncio
import math
from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from bridge.core.output_host import OutputHost
from bridge.core.points.live import Point
from bridge.core.writes.request import Request
from bridge.core.writes.write_result import Cause, Result, not_sent, rejected
from bridge.model import Kind, Value, Wakeup
from bridge.outputs.common.broker.connection import ROUND_TRIP_EVERY_S
from bridge.outputs.sparkplug.catalog import EdgeDevice
from bridge.sparkplug.datatypes import OF_KIND, from_wire
from bridge.sparkplug.extensions import CommandResult, CommandTerms
from bridge.sparkplug.metric import Metric, PayloadError
from bridge.sparkplug.payload import decode

ORIGIN = "sparkplug"
MAX_COMMAND_BYTES = 64 * 1024
MAX_COMMAND_METRICS = 2000
"""That is as many coils as one Modbus request can write."""
MAX_SENDERS = 1000
MAX_RESULTS = 1000
"""Results that wait for the broker. Beyond this, the oldest are dropped."""
REPEAT_RESULTS_S = 30.0
"""After a birth, a hub gets the results of this last stretch again, as it may have missed them."""
BEHIND_S = ROUND_TRIP_EVERY_S + 0.5
_NAMES_SHOWN = 20
_LONGEST_NAME = 200


class _LastCommand(NamedTuple):
    number: int
    deadline: float
    """Of all the sender's commands, the latest. From then on none of them can be carried out."""


class CommandHandler:
    """Hands commands to the write path. It outlives the connections, as commands may."""

    def __init__(self, host: OutputHost, allow_write: bool, run: str, changed: Wakeup) -> None:
        self.devices: Mapping[str, EdgeDevice] = {}
        """By id. It is empty while the node is not born."""
        self.caught_up = host.now()
        """All that the broker had at this time has been read."""
        self.results: deque[str] = deque(maxlen=MAX_RESULTS)
        self._host = host
        self._allow_write = allow_write
        self._run = run
        self._changed = changed
        self._senders: dict[str, _LastCommand] = {}
        self._told_to_hubs: deque[tuple[float, str]] = deque(maxlen=MAX_RESULTS)

    def repeat_results(self) -> None:
        """Begin anew at a birth. Another host would take an old result for a newer command's."""
        since = self._host.now() - REPEAT_RESULTS_S
        self.results.clear()
        self.results.extend(text for time, text in self._told_to_hubs if time > since)

    def receive(self, device_id: str, data: bytes, retained: bool) -> None:
        if not data:  # That is how a user clears a retained command.
            return
        try:
            metrics = _read(data)
            terms = CommandTerms.of(metrics[0].properties)
        except ValueError as error:
            self._reject_stray(device_id, [], None, f"the command is refused: {error}")
            return
        if terms and terms.run == self._run and not self._is_new(terms):
            return  # A result would contradict that of the first copy.
        entry = self.devices.get(device_id)
        commands = []
        for metric in metrics:
            point = entry.point_of(metric) if entry else None
            if point is None:
                name = metric.name or f"alias {metric.alias}"
                reason = "there is no such metric" if entry else "no such device is born"
                self._reject_stray(device_id, [name], terms, reason)
                return
            commands.append((point, _value_for(point, metric)))
        self._submit(device_id, commands, terms, retained)

    def _submit(
        self,
        device_id: str,
        commands: list[tuple[Point, Value | None]],
        terms: CommandTerms | None,
        retained: bool,
    ) -> None:
        arrived = self._host.stalls.arrival()
        if terms is None and self._host.now() - self.caught_up > BEHIND_S:
            arrived = min(arrived, self.caught_up)
        request = Request(commands, ORIGIN, arrived, deadline=terms.deadline if terms else math.inf)
        tell = partial(self._tell, device_id, [point.plan.key for point, _ in commands], terms)
        refusal = self._refusal(commands, terms, retained)
        if refusal:
            tell(self._host.writes.reject(request, refusal))
            return

        def ended(outcome: asyncio.Future[Result]) -> None:
            if not outcome.cancelled():
                tell(outcome.result())

        self._host.writes.submit(request).add_done_callback(ended)

    def _refusal(
        self, commands: list[tuple[Point, Value | None]], terms: CommandTerms | None, retained: bool
    ) -> Result | None:
        if retained:
            return rejected(Cause.FORBIDDEN, "a retained command is never carried out")
        if not self._allow_write:
            return rejected(Cause.FORBIDDEN, "the edge node's sparkplug.allow_write is off")
        if len(dict(commands)) < len(commands):
            return rejected(Cause.BAD_VALUE, "the command names a metric twice")
        if terms is None:
            return None
        if terms.run != self._run:
            return not_sent("the edge node has restarted since the hub sent it")
        if not terms.deadline > self._host.now():
            return not_sent("it has reached the edge node after the hub's deadline")
        return None

    def _is_new(self, terms: CommandTerms) -> bool:
        """Note a command. False if it, or a later one of its sender, has come before.

        While `MAX_SENDERS` others have commands under way, that cannot be known.
        """
        now, last = self._host.now(), self._senders.get(terms.sender)
        if last is None:
            self._senders = {
                key: each for key, each in self._senders.items() if each.deadline > now
            }
            if len(self._senders) >= MAX_SENDERS:
                return False
        elif terms.number <= last.number:
            return False
        deadline = max(terms.deadline, last.deadline) if last else terms.deadline
        self._senders[terms.sender] = _LastCommand(terms.number, deadline)
        return True

    def _reject_stray(
        self, device_id: str, names: list[str], terms: CommandTerms | None, reason: str
    ) -> None:
        target = "/".join([device_id, *names])[:_LONGEST_NAME]
        self._host.writes.reject_stray(ORIGIN, ascii(target), reason)
        self._tell(device_id, names, terms, rejected(Cause.NOT_WRITABLE, reason))

    def _tell(
        self, device_id: str, names: list[str], terms: CommandTerms | None, result: Result
    ) -> None:
        text = CommandResult(
            device=device_id[:_LONGEST_NAME],
            metrics=[name[:_LONGEST_NAME] for name in names[:_NAMES_SHOWN]],
            outcome=result.outcome,
            reason=result.reason,
            cause=result.cause,
            unsent=result.unsent,
            sender=terms.sender if terms else None,
            number=terms.number if terms else None,
        ).as_text()
        self.results.append(text)
        if terms:
            self._told_to_hubs.append((self._host.now(), text))
        self._changed.fire()


def _read(data: bytes) -> list[Metric]:
    """Raises `PayloadError`."""
    if len(data) > MAX_COMMAND_BYTES:
        raise PayloadError(f"it is larger than {MAX_COMMAND_BYTES >> 10} KiB")
    metrics = list(decode(data).metrics)
    if not 0 < len(metrics) <= MAX_COMMAND_METRICS:
        raise PayloadError(f"expected from 1 to {MAX_COMMAND_METRICS:,} metrics")
    if any(metric.historical for metric in metrics):
        raise PayloadError("a historical value is no command")
    return metrics


def _value_for(point: Point, metric: Metric) -> Value | None:
    """A host may leave the type out, or write a whole number to a Double. None is refused."""
    value = from_wire(metric.datatype or OF_KIND[point.plan.kind], metric.raw)
    if point.plan.kind is Kind.NUMBER and type(value) is float and value.is_integer():
        return int(value) if abs(value) < 2**53 else value
    return value
