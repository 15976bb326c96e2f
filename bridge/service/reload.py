"""Changing to an edited site file while running."""

import logging
from collections.abc import Iterator

import anyio

from bridge.config.load import load_site
from bridge.config.plan import Plan
from bridge.core.core import Core
from bridge.core.metrics import Family
from bridge.model import UserError
from bridge.service.output_supervisor import OutputSupervisor

log = logging.getLogger("reload")


class Reloader:
    """Applies the site file again, and counts how that went."""

    def __init__(self, core: Core, outputs: OutputSupervisor) -> None:
        self._core = core
        self._outputs = outputs
        self._failed = False
        self._count = 0
        core.exporters.append(self._families)

    async def reload(self) -> None:
        """Whatever goes wrong is logged, and the site then runs as before."""
        old, failed = self._core.plan, True
        try:
            new = await anyio.to_thread.run_sync(load_site, old.path, abandon_on_cancel=True)
            if fixed := ", ".join(_needs_restart(old, new)):
                raise UserError(f"{old.path}: a change to {fixed} needs a restart")
            for warning in new.warnings:
                log.warning("%s", warning)
            changed = await self._change(old, new)
        except UserError as error:
            log.error("the site was not reloaded, and runs as before:\n%s", error)
        except Exception:
            log.exception("the site was not reloaded, because of a fault in Fieldbridge")
        else:
            log.info("reloaded %s; buses that changed: %s", new.path, ", ".join(changed) or "none")
            failed = False
        self._failed = failed
        self._count += 1

    async def _change(self, old: Plan, new: Plan) -> list[str]:
        """Returns the buses that changed."""
        changed = await self._core.replan(new)
        try:
            outputs = await self._outputs.apply(new)
        except Exception:
            await self._core.replan(old)
            await self._outputs.restore(old)
            raise
        if outputs:
            log.info("outputs that changed: %s", ", ".join(outputs))
        return changed

    def _families(self) -> Iterator[Family]:
        yield Family("reloads_total", "counter", "Reloads that were tried.", [({}, self._count)])
        failed = int(self._failed)
        yield Family("reload_failed", "gauge", "1 if the last reload was refused.", [({}, failed)])


def _needs_restart(old: Plan, new: Plan) -> Iterator[str]:
    if old.name != new.name:
        yield "name"
    if old.state_dir != new.state_dir:
        yield "state_dir"
