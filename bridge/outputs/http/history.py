"""/api/v1/history, and the limits that every question to the history over HTTP has."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar

import anyio
import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from bridge.core.history.query import Query, rows
from bridge.core.history.reader import HistoryError, HistoryReader, matches, reading
from bridge.core.history.text import as_csv, as_json
from bridge.core.output_host import OutputHost
from bridge.model import UserError

T = TypeVar("T")

MOST_ROWS = 100_000
MOST_SAMPLES_READ = 3_000_000
MOST_WAITING = 8
"""One question is worked on at a time. Beyond this many that wait, the answer is 503."""
LONGEST_PATTERN = 200


class _Parameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    point: str = "*"
    start: str | None = msgspec.field(default=None, name="from")
    end: str | None = msgspec.field(default=None, name="to")
    every: str | None = None
    format: Literal["json", "csv"] = "json"


class HistoryAccess:
    """Reads the history in a thread, so that no question delays Modbus."""

    def __init__(self, host: OutputHost) -> None:
        self._host = host
        self._turn = anyio.CapacityLimiter(1)

    async def ask(self, pattern: str, question: Callable[[HistoryReader], T]) -> T:
        """Open the history of the points that fit a pattern. Raises `HTTPException`."""
        if "history" not in self._host.plan.outputs:
            raise HTTPException(404, "This site keeps no history. Add `history: {keep: 35d}`.\n")
        if self._turn.statistics().tasks_waiting >= MOST_WAITING:
            raise HTTPException(503, "Too many questions are waiting.\n", {"Retry-After": "5"})

        def work() -> T:
            with reading(self._host.history.path, pattern) as reader:
                reader.allowance = MOST_SAMPLES_READ
                return question(reader)

        try:
            return await anyio.to_thread.run_sync(work, abandon_on_cancel=True, limiter=self._turn)
        except HistoryError as error:
            if error.damaged:
                self._host.history.suspect_damage()
            raise HTTPException(503, f"{error}\n") from error
        except UserError as error:
            raise HTTPException(400, f"{error}\n") from error

    async def answer(self, request: Request) -> Response:
        try:
            given = msgspec.convert(dict(request.query_params), _Parameters)
            query = Query.parse(given.start, given.end, given.every)
        except (msgspec.ValidationError, UserError) as error:
            raise HTTPException(400, f"{error}\n") from error
        if len(given.point) > LONGEST_PATTERN:
            raise HTTPException(400, f"point has at most {LONGEST_PATTERN} characters\n")
        paths = [point.path for point in self._host.snapshot().points()]
        body = await self.ask(given.point, partial(_body, given, query, paths))
        headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
        if given.format == "json":
            return Response(body, headers=headers, media_type="application/json")
        headers["Content-Disposition"] = 'attachment; filename="history.csv"'
        return Response(body, headers=headers, media_type="text/csv")


def _body(given: _Parameters, query: Query, paths: list[str], reader: HistoryReader) -> bytes:
    """The whole answer is made first, so that one which is too long is refused, and not cut."""
    if not reader.paths and not any(matches(path, given.point) for path in paths):
        raise UserError(f"no point fits {given.point!r}")
    found = list(itertools.islice(rows(reader, query), MOST_ROWS + 1))
    if len(found) > MOST_ROWS:
        raise UserError(
            f"the answer would have over {MOST_ROWS:,} rows. Ask for less time, give `every`, or "
            "use `fieldbridge history`, which has no such limit"
        )
    write = as_json if given.format == "json" else as_csv
    return b"".join(write(query.columns, found))
