"""`fieldbridge doctor`."""

import asyncio
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from bridge.cli.console import remark, tame
from bridge.cli.doctor import connections, host
from bridge.cli.doctor.bundle import write_bundle
from bridge.cli.doctor.result import Result
from bridge.cli.doctor.running import check_bridge
from bridge.cli.options import Site
from bridge.cli.site_client import find_bridge
from bridge.config.load import load_site
from bridge.config.parsing.diagnostics import SiteError
from bridge.config.plan import Plan
from bridge.model import UserError
from bridge.model.loop import run_precise
from bridge.outputs.common.broker.settings import BrokerSettings


def command(
    site: Site,
    bundle: Annotated[
        Path | None,
        typer.Option(metavar="FILE.zip", help="Also write a bundle for a bug report."),
    ] = None,
) -> None:
    """Try the ports, broker, listeners, disk and clock, and say what to do about each.

    It sends nothing on a bus. Exits with 1 if it finds a fault.
    """
    plan, results = None, []
    try:
        plan = load_site(site)
        checks = _checks(plan)
    except SiteError as error:
        checks = (
            Result("note" if each.warning else "FAULT", str(each.place), each.message)
            for each in error.findings
        )
    for result in checks:
        typer.echo(tame(str(result)))
        results.append(result)
    if bundle:
        write_bundle(bundle, plan, results)
        remark(f"Wrote {bundle}. It has no password, token or key, but it names hosts and points.")
    if any(result.verdict == "FAULT" for result in results):
        raise typer.Exit(1)


def _checks(plan: Plan) -> Iterator[Result]:
    yield Result("ok", "site", f"{plan.path} is valid")
    for warning in plan.warnings:
        yield Result("note", str(warning.place), warning.message)
    try:
        if bridge := find_bridge(plan):
            yield from check_bridge(bridge)
        else:
            yield from run_precise(lambda: _try_buses_and_brokers(plan))
            yield from connections.check_listeners(plan)
    except UserError as error:
        yield Result("FAULT", "bridge", str(error))
    yield from connections.check_access(plan)
    yield from host.check_disk(plan)
    yield host.check_clock()


async def _try_buses_and_brokers(plan: Plan) -> list[Result]:
    checks = [connections.check_bus(bus) for bus in plan.buses]
    for block, settings in plan.outputs.items():
        if isinstance(settings, BrokerSettings):
            checks += [connections.check_broker(block, settings, url) for url in settings.urls]
    return await asyncio.gather(*checks)
