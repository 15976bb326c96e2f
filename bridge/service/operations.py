"""What the command line can ask of a running bridge. Each yields its replies."""

from collections.abc import AsyncIterator, Callable
from typing import Any

from bridge.core.core import Core
from bridge.model import UserError

Replies = AsyncIterator[dict[str, Any]]


async def order(core: Core, bus: str, words: list[str]) -> Replies:
    if bus not in core.simulations:
        raise UserError(f"the running bridge simulates no bus {bus}")
    for line in await core.simulations[bus].order(words):
        yield {"line": line}


OPERATIONS: dict[str, Callable[..., Replies]] = {"order": order}
