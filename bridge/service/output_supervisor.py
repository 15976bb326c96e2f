"""Runs the outputs that a site turns on, and restarts one that fails without touching the rest."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing
from typing import Any, cast

import anyio
from anyio.abc import TaskGroup

from bridge.config import registry
from bridge.config.plan import Plan
from bridge.core.core import Core
from bridge.core.metrics import Family
from bridge.core.output_host import OutputHost
from bridge.model import Backoff, Settings, UserError
from bridge.outputs.plugin import Output, OutputPlugin

log = logging.getLogger("outputs")

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 10.0


class _SupervisedOutput:
    """One output, through all its runs.

    A run ends when `stop` is called, when a task of the output raises, or when one of its callbacks
    does. Unless it was stopped, a new run follows after a pause that doubles. Only a `UserError`
    from the very first start is not retried: it goes to whoever asked for the start.
    """

    def __init__(self, core: Core, name: str, settings: Settings, restarts: Counter[str]) -> None:
        self.settings = settings
        self.plugin = cast(OutputPlugin[Any], registry.output_for(name))
        self.serving: tuple[Output[Any], OutputHost] | None = None
        self._core = core
        self._name = name
        self._restarts = restarts
        self._refusal: UserError | None = None
        self._tried = asyncio.Event()
        self._stopping = asyncio.Event()
        self._stopped = asyncio.Event()

    async def start(self, tasks: TaskGroup, may_refuse: bool) -> None:
        """Return after the first try. With `may_refuse`, raise the `UserError` of that try."""
        tasks.start_soon(self._run, may_refuse)
        await self._tried.wait()
        if self._refusal:
            raise self._refusal

    async def stop(self) -> None:
        self._stopping.set()
        await self._stopped.wait()

    def reconfigure(self, settings: Settings) -> None:
        self.settings = settings
        if self.serving:
            output, host = self.serving
            try:
                output.reconfigure(settings)
            except Exception as error:  # noqa: BLE001 - It is logged when the run has ended.
                host.fail(error)

    async def _run(self, may_refuse: bool) -> None:
        backoff = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        try:
            while not self._stopping.is_set():
                began = anyio.current_time()
                error = await self._run_once()
                if error is None:
                    return
                if may_refuse and isinstance(error, UserError) and not self._tried.is_set():
                    self._refusal = error
                    return
                backoff.reset_if_stable(anyio.current_time() - began)
                pause = backoff.next_pause()
                self._note_failure(error, pause)
                self._tried.set()
                with anyio.move_on_after(pause):
                    await self._stopping.wait()
        finally:
            self._tried.set()
            self._stopped.set()

    async def _run_once(self) -> BaseException | None:
        """Return what has ended the run, or None if it was stopped."""
        scope = anyio.CancelScope()
        with closing(OutputHost(self._core, self._name, scope.cancel)) as host:
            try:
                with scope:
                    output = self.plugin.create(host, self.settings)
                    async with output.serving():
                        self.serving = output, host
                        self._tried.set()
                        await self._stopping.wait()
            except Exception as error:  # noqa: BLE001 - The caller logs it, and restarts.
                return host.failure or _only_error(error)
            finally:
                self.serving = None
            return host.failure

    def _note_failure(self, error: BaseException, pause: float) -> None:
        self._restarts[self._name] += 1
        log.error(
            "the %s output has failed, and starts again in %g s: %s",
            self._name,
            pause,
            error,
            exc_info=None if isinstance(error, UserError) else error,
        )


class OutputSupervisor:
    """Keeps the running outputs equal to those of a plan."""

    def __init__(self, core: Core, tasks: TaskGroup) -> None:
        self._core = core
        self._tasks = tasks
        self._outputs: dict[str, _SupervisedOutput] = {}
        self._restarts: Counter[str] = Counter()
        core.exporters.append(self._families)

    async def apply(self, plan: Plan) -> list[str]:
        """Start, stop and reconfigure outputs. Returns those that changed.

        Raises `UserError` if one cannot start. Call `restore` with the earlier plan then.
        """
        return await self._change_to(plan, may_refuse=True)

    async def restore(self, plan: Plan) -> None:
        """Go back to a plan. An output that cannot start now is tried until it can."""
        await self._change_to(plan, may_refuse=False)

    async def _change_to(self, plan: Plan, may_refuse: bool) -> list[str]:
        running = {name: output.settings for name, output in self._outputs.items()}
        wanted = dict(plan.outputs)
        changed = [name for name in running | wanted if running.get(name) != wanted.get(name)]
        # Every stop comes before the first start, since two outputs may have swapped ports.
        for name in changed:
            output = self._outputs.get(name)
            if output is None:
                continue
            if name in wanted and not output.plugin.needs_restart(output.settings, wanted[name]):
                output.reconfigure(wanted[name])
            else:
                await output.stop()
                del self._outputs[name]
        new = {
            name: _SupervisedOutput(self._core, name, settings, self._restarts)
            for name, settings in wanted.items()
            if name not in self._outputs
        }
        # A port that is taken must stop the start before anything has been said to a broker.
        for name in sorted(new, key=lambda name: not new[name].plugin.listeners(wanted[name])):
            await new[name].start(self._tasks, may_refuse)
            self._outputs[name] = new[name]
        return changed

    async def stop(self) -> None:
        for output in reversed(self._outputs.values()):
            await output.stop()

    def _families(self) -> Iterator[Family]:
        outputs = self._outputs.items()
        up = [({"output": name}, int(output.serving is not None)) for name, output in outputs]
        yield Family("output_up", "gauge", "1 while the output runs.", up)
        restarts = [({"output": name}, self._restarts[name]) for name in self._outputs]
        yield Family("output_restarts_total", "counter", "Failures of an output.", restarts)


@asynccontextmanager
async def serving(core: Core) -> AsyncIterator[OutputSupervisor]:
    """Run the outputs of the core's plan. Raises `UserError` if one cannot start."""
    try:
        async with anyio.create_task_group() as tasks:
            supervisor = OutputSupervisor(core, tasks)
            await supervisor.apply(core.plan)
            yield supervisor
            await supervisor.stop()
    except ExceptionGroup as errors:
        raise _only_error(errors) from None


def _only_error(error: BaseException) -> BaseException:
    """Take a lone exception out of the groups that task groups put around it."""
    while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
        error = error.exceptions[0]
    return error
