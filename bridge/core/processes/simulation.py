"""The simulated devices of one bus, for `run --simulate` and the demo."""

import asyncio
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import anyio

from bridge.config import registry
from bridge.config.plan import BusPlan
from bridge.core.processes.launcher import Launcher
from bridge.core.processes.subprocess_supervisor import SubprocessSupervisor
from bridge.core.processes.worker_config import (
    FromSimulator,
    SimulatorLine,
    SimulatorOrder,
    WorkerConfig,
)
from bridge.model import UserError, messages

ANSWER_S = 10.0


class Simulation(SubprocessSupervisor):
    """Runs the simulator of one bus, and passes a user's orders on to it."""

    def __init__(self, plan: BusPlan, link: Path, launcher: Launcher) -> None:
        super().__init__(f"{plan.key}.simulator", FromSimulator, launcher)
        self.link = link
        self.settled = asyncio.Event()
        """This is set once the port exists, or the first process has failed."""
        self._plan = plan
        self._turn = asyncio.Lock()
        self._answer: tuple[list[str], asyncio.Future[str]] | None = None

    async def worker_config(self) -> WorkerConfig:
        return WorkerConfig(
            adapter=type(registry.adapter_for(self._plan.protocol)),
            bus=self._plan.bus,
            log_level=logging.getLogger().level,
            simulator_link=str(self.link),
        )

    def receive(self, batch: list[Any]) -> None:
        for message in batch:
            if isinstance(message, messages.Log):
                self.log.log(message.level, "%s", message.text)
            elif isinstance(message, SimulatorLine):
                self._said(message.line)

    def _said(self, line: str) -> None:
        """Take a line from the simulator. Its first line means that its port exists."""
        if not self.settled.is_set():
            self.settled.set()
        elif self._answer and not self._answer[1].done():
            lines, verdict = self._answer
            if line == "ok" or line.startswith("error: "):
                verdict.set_result(line)
            else:
                lines.append(line)
        else:
            self.log.info("%s", line)

    def ended(self, reason: str | None) -> None:
        self.settled.set()

    async def order(self, words: Sequence[str]) -> list[str]:
        """Give the simulator an order, and return what it said. Raises `UserError`."""
        async with self._turn:
            lines: list[str] = []
            verdict = asyncio.get_running_loop().create_future()
            self._answer = lines, verdict
            try:
                self.send(SimulatorOrder(list(words)))
                with anyio.fail_after(ANSWER_S):
                    answer = await verdict
            except TimeoutError:
                raise UserError("the simulator did not answer") from None
            finally:
                self._answer = None
        if answer != "ok":
            raise UserError(answer.removeprefix("error: "))
        return lines
