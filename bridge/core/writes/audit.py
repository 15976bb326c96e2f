"""The record of all writes: the audit log, the counters, the status page and the observers."""

import json
import logging
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass

from bridge.core.points.live import Point
from bridge.core.points.observers import WriteRecord
from bridge.core.points.table import Table
from bridge.core.writes.request import Request
from bridge.core.writes.write_result import Result
from bridge.model import Outcome, Value

log = logging.getLogger("audit")

RECENT = 100
SUMMARY_S = 300.0
"""Repeats that were only counted get one line this often."""
REFUSALS_IN_FULL = 10
"""This many equal refusals in a row get a line each."""


@dataclass(slots=True)
class _Repeats:
    """Equal commands in a row from one sender, of which nothing was sent."""

    record: WriteRecord
    result: Result
    since: float
    seen: int = 1
    unlogged: int = 0


class Audit:
    """Logs two lines for whatever goes to a bus: the intent and the outcome.

    A cyclic master repeats a command that is unchanged or refused many times a second. Those
    repeats are counted, and logged in one line when something else happens or after `SUMMARY_S`.
    """

    def __init__(self, table: Table) -> None:
        self.recent: deque[WriteRecord] = deque(maxlen=RECENT)
        self._table = table
        self._repeats: dict[Point, dict[str, _Repeats]] = {}

    def intend(self, request: Request, point: Point, value: Value) -> list[Future[None]]:
        """Log that a write is about to be sent. The futures are done when the line is out."""
        self._end_repeats(point)
        receipts: list[Future[None]] = []
        facts = {"origin": request.origin, "point": point.path, "value": value}
        log.info(
            "sending %s = %s for %s",
            point.path,
            json.dumps(value),
            request.origin,
            extra={"facts": facts | {"outcome": "sending", "reason": None}, "receipts": receipts},
        )
        return receipts

    def record(
        self,
        request: Request,
        point: Point,
        value: Value | None,
        result: Result,
        final: bool = True,
    ) -> None:
        """Count and log one result, and pass it on to the observers."""
        outcome = result.outcome
        utc = self._table.utc()
        point.device.bus.counters.writes[point.device.plan.key, outcome] += 1
        record = WriteRecord(
            point, value, request.origin, request.id, outcome, result.reason, utc, final
        )
        if not self._count_as_repeat(request, record, result):
            self.recent.append(record)
            _log(record, result)
        for observer in self._table.observers:
            observer.write_finished(record)

    def stray(self, origin: str, target: str, reason: str) -> None:
        """Record a write that was aimed at no point."""
        facts = {"origin": origin, "point": target, "outcome": "rejected", "reason": reason}
        log.warning("%s by %s: rejected: %s", target, origin, reason, extra={"facts": facts})

    def summarize(self, everything: bool = False) -> None:
        """Log the repeats that have been counted for `SUMMARY_S`, or all of them."""
        now = self._table.now()
        for point, by_sender in list(self._repeats.items()):
            for sender, repeats in list(by_sender.items()):
                if everything or now - repeats.since >= SUMMARY_S:
                    if not repeats.unlogged:
                        del by_sender[sender]
                    self._log_repeats(repeats)
            if not by_sender:
                del self._repeats[point]

    def _count_as_repeat(self, request: Request, record: WriteRecord, result: Result) -> bool:
        """Return True if the record has been counted as a repeat, and needs no line."""
        if not result.unsent:
            self._end_repeats(record.point)
            return False
        # A master that connects anew for each write has another port each time.
        sender = request.origin
        if request.presence and request.presence.host:
            sender = request.presence.host
        by_sender = self._repeats.setdefault(record.point, {})
        repeats = by_sender.get(sender)
        if repeats and (repeats.record.value, repeats.result) == (record.value, result):
            repeats.record = record
            repeats.seen += 1
            if result.outcome is Outcome.UNCHANGED or repeats.seen > REFUSALS_IN_FULL:
                repeats.unlogged += 1
                return True
            return False
        if repeats:
            self._log_repeats(repeats)
        by_sender[sender] = _Repeats(record, result, self._table.now())
        return False

    def _end_repeats(self, point: Point) -> None:
        for repeats in self._repeats.pop(point, {}).values():
            self._log_repeats(repeats)

    def _log_repeats(self, repeats: _Repeats) -> None:
        if repeats.unlogged:
            _log(repeats.record, repeats.result, repeats.unlogged)
        repeats.unlogged = 0
        repeats.since = self._table.now()


def _log(record: WriteRecord, result: Result, repeats: int = 0) -> None:
    facts = {
        "origin": record.origin,
        "point": record.point.path,
        "value": record.value,
        "outcome": record.outcome,
        "reason": record.reason,
    }
    ending = f"{record.outcome}: {record.reason}" if record.reason else str(record.outcome)
    if repeats:
        facts["repeats"] = repeats
        ending += f" (repeats since the last line: {repeats})"
    log.log(
        logging.INFO if result.succeeded else logging.WARNING,
        "%s = %s by %s: %s",
        record.point.path,
        json.dumps(record.value),
        record.origin,
        ending,
        extra={"facts": facts},
    )
