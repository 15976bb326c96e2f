"""Holds events back until Home Assistant has had time to return. It misses those sent before."""

import asyncio
import logging

import anyio

log = logging.getLogger("mqtt")

AFTER_OUTAGE_S = 60.0
"""Home Assistant tries its broker every 10 s, and sends its birth message some 5 s after that."""
AFTER_START_S = 30.0
SUBSCRIBE_S = 4.0
"""After its birth message it may still have to set up the entities, if none was retained."""


async def wait_for_home_assistant(birth: asyncio.Event, outage: bool, backlog: int) -> None:
    """Wait for the birth message, but not for ever: none comes if it never lost the broker."""
    if not outage and not backlog:
        return
    limit = AFTER_OUTAGE_S if outage else AFTER_START_S
    if backlog:
        log.info("%d events wait for Home Assistant to return, for at most %g s", backlog, limit)
    with anyio.move_on_after(limit):
        await birth.wait()
    if birth.is_set():
        await anyio.sleep(SUBSCRIBE_S)
