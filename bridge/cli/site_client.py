"""How a command gets at a site: through its running bridge, or by running one bus itself."""

import logging
import os
import signal
import time
from collections.abc import Callable
from contextlib import aclosing, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anyio
import msgspec

from bridge.cli.console import remark
from bridge.config.load import find_bus
from bridge.config.plan import Plan
from bridge.core.core import Core, state_directory
from bridge.core.storage.directory import LOCK_NAME
from bridge.core.storage.state_file import FILE_NAME, InUse
from bridge.model import UserError
from bridge.model.loop import run_precise
from bridge.service import control
from bridge.service.logs import logging_to
from bridge.service.operations import OPERATIONS, file_identity
from bridge.service.operations.points import find_paths

TURN_S = 30.0
"""How long to wait for a bridge that is starting or stopping, or for another one-off run."""
_LOOK_AGAIN_S = 0.02
_ASK_AGAIN_S = 0.2

Reply = dict[str, Any]


@dataclass(frozen=True)
class Bridge:
    directory: Path
    simulated: bool


def find_bridge(plan: Plan, only_simulated: bool | None = None) -> Bridge | None:
    """The bridge that runs this site file: unless the kind is given, a real one comes first."""
    for simulated in (False, True) if only_simulated is None else (only_simulated,):
        directory = state_directory(plan, simulated)
        try:
            found = next(control.ask(directory, "identify"), None)
        except control.NotRunning:
            continue
        except control.NoAnswer as error:
            raise UserError(f"{error}, so nothing was asked of it") from None
        if found and found["identity"] == file_identity(plan.path):
            if simulated:
                remark("This is a simulated bridge: no real device takes part.")
            return Bridge(directory, simulated)
        # Two site files in one folder share a state_dir, and their points may share names.
        if found and not simulated:
            raise UserError(
                f"the bridge with the state in {directory} runs {found['site']}, not {plan.path}. "
                "Name that file, or give this one a state_dir of its own"
            )
    return None


def on_point(plan: Plan, do: str, name: str, take: Callable[[Reply], None], **more: Any) -> None:
    """Carry out an operation on a point, and hand over each reply with the key `simulated`."""

    def hand_over(reply: Reply, simulated: bool) -> None:
        if "note" in reply:
            remark(reply["note"])
        else:
            take(reply | {"simulated": simulated})

    give_up = time.monotonic() + TURN_S
    while (bridge := find_bridge(plan)) is None:
        bus = find_paths(plan, name)[0].split("/")[0]
        try:
            with logging_to(level=logging.WARNING):
                run_precise(lambda: _once(plan, bus, do, name, hand_over, more))  # noqa: B023
            return
        except InUse:
            if time.monotonic() > give_up:
                raise UserError(f"another command is using the state in {plan.state_dir}") from None
            time.sleep(_ASK_AGAIN_S)
    for reply in control.ask(bridge.directory, do, name=name, **more):
        hand_over(reply, bridge.simulated)


def on_state(plan: Plan, simulated: bool, do: str, **more: Any) -> list[Reply]:
    """Carry out an operation on the stored state. Without a running bridge, no bus is started."""

    async def alone() -> list[Reply]:
        with closing(Core(plan, simulated)) as core:
            return [reply async for reply in OPERATIONS[do](core, **more)]

    directory, give_up = state_directory(plan, simulated), time.monotonic() + TURN_S
    while find_bridge(plan, simulated) is None:
        if do not in ("state_restore", "state_set") and not _has_state(directory):
            raise UserError(f"there is no state in {directory}: the site has not run yet")
        try:
            with logging_to(level=logging.WARNING):
                return run_precise(alone)
        except InUse:
            if time.monotonic() > give_up:
                raise UserError(f"another command is using the state in {directory}") from None
            time.sleep(_ASK_AGAIN_S)
    return list(control.ask(directory, do, **more))


def _has_state(directory: Path) -> bool:
    """The directory alone says nothing, as a simulated run makes it too."""
    return any(os.path.exists(directory / name) for name in (FILE_NAME, LOCK_NAME))


async def _once(
    plan: Plan, bus: str, do: str, name: str, hand_over: Callable[[Reply, bool], None], more: Reply
) -> None:
    # The plan keeps its `mqtt` block, which gives the outbox its size and its overflow rule.
    alone = msgspec.structs.replace(plan, buses=(find_bus(plan, bus),))

    async def operate(core: Core, scope: anyio.CancelScope) -> None:
        while not core.ready:  # noqa: ASYNC110 - the table has no event for it
            await anyio.sleep(_LOOK_AGAIN_S)
        operation: Callable[..., Any] = OPERATIONS[do]
        async with aclosing(operation(core, name=name, **more)) as replies:
            async for reply in replies:
                hand_over(reply, False)
        scope.cancel()

    with (
        closing(Core(alone, simulated=False, site=plan)) as core,
        anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals,
    ):
        core.events.collecting = False
        core.writer.automatic.enabled = False
        async with core.running(), anyio.create_task_group() as tasks:
            tasks.start_soon(operate, core, tasks.cancel_scope)
            await anext(signals)
            tasks.cancel_scope.cancel()
