"""Bugs that are planted in the product on purpose. The campaign must catch each by its rule."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple
from unittest import mock

import msgspec

from adapters.kit.transport.delivery import Delivery
from bridge.core.events.store import Events
from bridge.core.points.table import Table
from bridge.core.processes.bus_supervisor import Supervisor
from bridge.core.storage.totals import Totals
from bridge.core.writes.jobs import WriteJob
from bridge.core.writes.queue import BusQueue
from bridge.model import Host, Outcome
from tests.soak.checker.verdict import Rule


class Bug(NamedTuple):
    rule: Rule
    plant: Callable[[], AbstractContextManager[Any]]


def _around(owner: type, method: str, bug: Callable[..., Any]) -> Callable[[], Any]:
    """`bug` gets the real method before the arguments."""
    real = getattr(owner, method)
    return lambda: mock.patch.object(owner, method, lambda *a, **k: bug(real, *a, **k))


def _never_expire(real: Any, table: Table, point: Any, now: float) -> None:
    point.expires = math.inf
    real(table, point, now)


def _ignore_the_deadline(real: Any, host: Host, write: Any) -> None:
    real(host, msgspec.structs.replace(write, deadline=write.deadline + 10))


def _take_silence_for_an_answer(
    real: Any, host: Host, write: Any, outcome: Any, *rest: Any
) -> None:
    real(host, write, Outcome.CONFIRMED if outcome is Outcome.FAILED else outcome, *rest)


def _call_every_failure_unsent(real: Any, host: Host, write: Any, outcome: Any, *rest: Any) -> None:
    if outcome is Outcome.FAILED:
        host.not_sent(write, "no answer")
    else:
        real(host, write, outcome, *rest)


def _newest_first(real: Any, queue: BusQueue) -> float:
    def place(job: WriteJob) -> tuple[bool, int]:
        return job.offered is None, -job.pending.serial

    queue.jobs.sort(key=place)
    return real(queue)


def _misread(real: Any, table: Table, device: Any, values: Any, *rest: Any) -> None:
    wrong = {name: raw + 0.5 for name, raw in values.items() if name == "analog.0" and raw}
    real(table, device, {**values, **wrong}, *rest)


async def _forget_the_notes(real: Any, events: Events, bus: str) -> dict[str, Any]:
    return {}


@contextmanager
def _lose_totals() -> Iterator[None]:
    with (
        mock.patch.object(Totals, "_guard", lambda totals, device, values, sampled: values),
        _around(Events, "notes", _forget_the_notes)(),
    ):
        yield


def _count_all_as_sent(real: Any, delivery: Delivery) -> None:
    delivery._left = delivery._handed_over


def _stay_down(real: Any, host: Host) -> None:
    if host._port_fault is None:
        real(host)


def _raise_on_a_lost_port(real: Any, supervisor: Any, state: Any) -> None:
    real(supervisor, state)
    if not state.up:
        asyncio.get_running_loop().call_soon(lambda: 1 / 0)


BUGS = {
    "values never go stale": Bug(Rule.OVERDUE_VALUE, _around(Table, "_refresh", _never_expire)),
    "a channel is misread": Bug(Rule.WRONG_VALUE, _around(Table, "report", _misread)),
    "writes have no deadline": Bug(Rule.LATE_WRITE, _around(Host, "_queue", _ignore_the_deadline)),
    "silence confirms a write": Bug(
        Rule.FALSE_CONFIRMATION, _around(Host, "finish", _take_silence_for_an_answer)
    ),
    "a failed write is called unsent": Bug(
        Rule.UNASKED_WRITE, _around(Host, "finish", _call_every_failure_unsent)
    ),
    "the newest write goes first": Bug(
        Rule.REORDERED_WRITE, _around(BusQueue, "advance", _newest_first)
    ),
    "bytes in the kernel count as sent": Bug(
        Rule.LATE_WRITE, _around(Delivery, "_count", _count_all_as_sent)
    ),
    "totals are forgotten": Bug(Rule.FALLEN_TOTAL, _lose_totals),
    "a lost port stays down": Bug(Rule.NOT_HEALED, _around(Host, "port_up", _stay_down)),
    "a lost port raises": Bug(
        Rule.CRASH, _around(Supervisor, "_port_state", _raise_on_a_lost_port)
    ),
}
