"""What is recorded before a bus gets a write, and how long the write waits for that."""

import asyncio
from concurrent.futures import Future

from bridge.core.writes.audit import Audit
from bridge.core.writes.command_store import CommandStore
from bridge.core.writes.jobs import WriteJob
from bridge.core.writes.write_result import Cause, Result, rejected

RECEIPT_WAIT_S = 0.25
ID_WAIT_S = 2.0
_ID_NOT_STORED = rejected(
    Cause.BUSY, "its id could not be stored, so it could run twice; send it without expires"
)


class Intents:
    """Holds a write back until the log has its intent, and its output is listed as under way.

    A stalled log reader or disk must not stall the plant. So a write waits `RECEIPT_WAIT_S` at
    most, and later writes do not wait for the same cause until it has recovered. Only a command
    that is to run at most once needs the disk, and is rejected without it.
    """

    def __init__(self, audit: Audit, store: CommandStore) -> None:
        self._audit = audit
        self._store = store
        self._overdue: dict[str, Future[None]] = {}
        self._tasks: set[asyncio.Task[Result | None]] = set()

    def record(self, job: WriteJob) -> asyncio.Future[Result | None]:
        """Return a future that gives None when the job may be sent, or the result that ends it."""
        request = job.pending.request
        receipts: dict[str, Future[None]] = {}
        for part in job.parts:
            for receipt in self._audit.intend(request, part.point, part.value):
                receipts["log"] = receipt
        if self._store.listed:
            receipts["disk"] = self._store.listed
        self._overdue = {name: each for name, each in self._overdue.items() if not each.done()}
        awaited = {
            name: receipt
            for name, receipt in receipts.items()
            if not receipt.done() and name not in self._overdue
        }
        runs_once = request.id is not None and request.expires is not None
        if not awaited and not runs_once:
            ready: asyncio.Future[Result | None] = asyncio.get_running_loop().create_future()
            ready.set_result(None)
            return ready
        id_saved = self._store.save() if runs_once else None
        task = asyncio.create_task(self._wait(awaited, id_saved))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _wait(
        self, receipts: dict[str, Future[None]], saved: asyncio.Future[bool] | None
    ) -> Result | None:
        if receipts:
            await asyncio.wait(map(asyncio.wrap_future, receipts.values()), timeout=RECEIPT_WAIT_S)
            self._overdue |= {name: each for name, each in receipts.items() if not each.done()}
        if saved is None:
            return None
        await asyncio.wait([saved], timeout=ID_WAIT_S)
        if saved.done() and saved.result():
            return None
        saved.cancel()
        return _ID_NOT_STORED
