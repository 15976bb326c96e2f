"""Changing to an edited site file while running."""

import logging
from collections.abc import Iterator

from bridge.config.plan import Plan
from bridge.core.core import Core
from bridge.core.metrics import Family
from bridge.model import UserError
from bridge.service.garbage import Garbage
from bridge.service.output_supervisor import OutputSupervisor
from bridge.service.planner import load_again

log = logging.getLogger("reload")


class Reloader:
    """Applies the site file again, and counts how that went."""

    def __init__(self, core: Core, outputs: OutputSupervisor) -> None:
        self._core = core
        self._outputs = outputs
        self._failed = False
        self._count = 0
        self._garbage = Garbage()
        core.exporters.append(self._families)
        core.table.observers.append(self._garbage)

    async def reload(self) -> None:
        """Whatever goes wrong is logged, and the site then runs as before."""
        old, failed = self._core.plan, True
        try:
            new = await load_again(old)
            if fixed := ", ".join(_needs_restart(old, new)):
                raise UserError(f"{old.path}: a change to {fixed} needs a restart")
            for warning in new.warnings:
                log.warning("%s", warning)
            await self._change(old, new)
        except UserError as error:
            log.error("the site was not reloaded, and runs as before:\n%s", error)
        except Exception:
            log.exception("the site was not reloaded, because of a fault in Fieldbridge")
        else:
            changed = ", ".join(_changed_buses(old, new)) or "none"
            log.info("reloaded %s; buses that changed: %s", new.path, changed)
            failed = False
        self._failed = failed
        self._count += 1

    async def _change(self, old: Plan, new: Plan) -> None:
        restarted = await self._core.replan(new)
        try:
            outputs = await self._outputs.apply(new)
        except Exception:
            await self._core.replan(old)
            await self._outputs.restore(old)
            raise
        if restarted:
            log.info("buses that were stopped or started: %s", ", ".join(restarted))
        if outputs:
            log.info("outputs that changed: %s", ", ".join(outputs))
        if outputs or self._garbage.is_much(new.point_count):
            self._garbage.collect()

    def _families(self) -> Iterator[Family]:
        yield Family("reloads_total", "counter", "Reloads that were tried.", [({}, self._count)])
        failed = int(self._failed)
        yield Family("reload_failed", "gauge", "1 if the last reload was refused.", [({}, failed)])


def _changed_buses(old: Plan, new: Plan) -> list[str]:
    before, after = ({bus.key: bus for bus in plan.buses} for plan in (old, new))
    return [key for key in before | after if before.get(key) != after.get(key)]


def _needs_restart(old: Plan, new: Plan) -> Iterator[str]:
    if old.name != new.name:
        yield "name"
    if old.state_dir != new.state_dir:
        yield "state_dir"
