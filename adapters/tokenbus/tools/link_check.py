"""`reset` and `recheck`: a few rounds that prove each station's radio link."""

import time
from collections.abc import Mapping, MutableMapping
from typing import Any, Literal

import anyio

from adapters.kit import Line, OtherMaster
from adapters.tokenbus import metrics
from adapters.tokenbus.driver import run_note
from adapters.tokenbus.driver.base_station import BaseStation
from adapters.tokenbus.driver.metering.bus_meters import BusMeters
from adapters.tokenbus.driver.metering.energy_store import EnergyStore
from adapters.tokenbus.protocol import codec, upload_run
from adapters.tokenbus.protocol.upload_run import UploadRun
from adapters.tokenbus.settings import TokenBus
from adapters.tokenbus.tools import scan
from adapters.tokenbus.tools.console import print_table, say
from adapters.tokenbus.tools.scan import LinkReport
from bridge.model import UserError

_SAVE_TIMEOUT_S = 5.0
_RECHECK_TRIES = 3


async def check_links(
    bus: TokenBus,
    line: Line,
    notes: MutableMapping[str, Any],
    command: Literal["A", "B"],
    force: bool = False,
) -> LinkReport:
    if bus.settings.mode == "master":
        if not force and await scan.hears_base(line):
            raise OtherMaster(bus.settings.port)
        addresses = [device.settings.address for device in bus.devices]
        order = codec.RESET if command == "A" else codec.RECHECK
        return await scan.run_rounds(
            bus.settings, line, addresses, order, upload_run.SAMPLES[command]
        )

    async def save(changes: Mapping[str, Any]) -> bool:
        # These are written one by one. With the run's note first, no line can be counted twice.
        for key in sorted(changes, key=lambda key: key != run_note.KEY):
            if changes[key] is None:
                notes.pop(key, None)
            else:
                notes[key] = changes[key]
        return True

    store = EnergyStore(notes, save, lambda reading: None, _SAVE_TIMEOUT_S)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(store.run)
        run = await _run_base(bus, line, store, command)
        tasks.cancel_scope.cancel()
    if not run.lines:
        raise UserError("the base sent no upload: check its cable, and cycle its power")
    if run.command != command:
        raise UserError(
            "the base's resets did not end in good order, so a recheck could hang it: check its "
            "cable, or use `reset`"
        )
    report = LinkReport()
    report.add(run)
    return report


async def _run_base(
    bus: TokenBus, line: Line, store: EnergyStore, command: Literal["A", "B"]
) -> UploadRun:
    base = BaseStation(bus, store, time.time, lambda: say("skipped a damaged line"))
    meters = BusMeters(bus, store.on_disk, lambda when: time.time() - (line.now() - when))

    async def finish() -> UploadRun:
        run = await base.finish(line)
        meters.take_batch(run)
        _, notes = meters.settle()
        await store.store(notes | base.notes())
        return run

    if base.under_way:
        say(
            "The base is in a run, and must be left alone: waiting up to "
            f"{base.timeout / 60:.0f} min. If it has been switched off since, use "
            "`reset --base-restarted`."
        )
    while base.under_way:
        await finish()
    say(
        f"The base takes {upload_run.SAMPLES[command]} samples, and says nothing until it has them."
    )
    for _ in range(_RECHECK_TRIES):
        await base.reset(line, then="B" if command == "B" else "")
        while base.under_way:
            run = await finish()
        if run.command == command or not run.lines:
            break
    return run


def show(bus: TokenBus, report: LinkReport) -> bool:
    """Print the report, and tell whether every configured station answered in every round."""
    keys = {device.settings.address: device.key for device in bus.devices}
    rounds = report.of(metrics.ROUNDS)
    columns = {"after a repeat": metrics.COMMAND_RESENDS}
    if bus.settings.mode == "master":
        columns = {"command repeats": metrics.COMMAND_RESENDS, "NACKs": metrics.NACKS}
    table = [["station", "device", "answered", *columns]]
    for address in codec.STATIONS:
        answered = report.of(metrics.MESSAGES, address)
        if answered or address in keys:
            counts = [str(report.of(metric, address)) for metric in columns.values()]
            table.append([str(address), keys.get(address, "-"), f"{answered} of {rounds}", *counts])
    print_table(table)
    return all(report.of(metrics.MESSAGES, address) == rounds for address in keys)
