"""From a site file to its plan."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bridge.config.parsing.decoder import as_mapping, read_struct
from bridge.config.parsing.diagnostics import Place, Report, SiteError
from bridge.config.parsing.nodes import Mapping, Scalar
from bridge.config.parsing.yaml_file import read_yaml
from bridge.config.plan import BusPlan, Plan, find_block
from bridge.config.planning import output_blocks
from bridge.config.planning.buses import CachedDevices, Context, by_checked_key, plan_bus
from bridge.config.planning.profiles import check_version
from bridge.config.settings.addressing import RegisterSettings
from bridge.config.settings.site import SiteSettings
from bridge.model import UserError


def load_site(
    path: Path, report: Report | None = None, cached: CachedDevices | None = None
) -> Plan:
    """Raises `SiteError`, with every mistake that can be found. `plan_cache` passes the rest."""
    report = report or Report()
    with collector_paused():
        # No name keeps the tree, so it is gone before the collector could walk it.
        return plan_site(path, _read_site(path, report), report, cached)


def _read_site(path: Path, report: Report) -> Mapping:
    root = read_yaml(path, Place(str(path), 1), report)
    if root is None or not check_version(root, report):
        raise SiteError(report.findings())
    return root


@contextmanager
def collector_paused() -> Iterator[None]:
    """While millions of objects are made, the collector would walk them all again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def plan_site(
    path: Path, root: Mapping, report: Report, cached: CachedDevices | None = None
) -> Plan:
    top_level = output_blocks.site_settings_type()
    other_keys = ("version", "buses", *output_blocks.broken_outputs())
    site = read_struct(top_level, root, "site", report, other_keys) or SiteSettings()
    blocks = output_blocks.given_blocks(site)
    context = Context(site, find_block(blocks, RegisterSettings), report, cached or {})
    buses = _plan_buses(root, context)
    output_blocks.check_blocks(blocks, buses, frozenset(context.layout.units), root, report)
    if report.errors:
        raise SiteError(report.findings())
    return Plan(
        path=path,
        name=str(site.name),
        state_dir=(site.state_dir or path.parent / "state").absolute(),
        outputs=blocks,
        event_limits=output_blocks.event_limits(blocks),
        buses=buses,
        warnings=tuple(report.findings()),
    )


def find_bus(plan: Plan, key: str | None, protocol: str | None = None) -> BusPlan:
    """The bus that a command names; without a key, the only one (of that protocol)."""
    buses = [bus for bus in plan.buses if protocol in (None, bus.protocol)]
    named = [bus for bus in buses if key in (None, bus.key)]
    if len(named) == 1:
        return named[0]
    what = f"{protocol} bus" if protocol else "bus"
    if not buses:
        raise UserError(f"{plan.path} has no {what}")
    trouble = f"no {what} {key!r}" if key else f"more than one {what}"
    raise UserError(f"{plan.path} has {trouble}: name one of {', '.join(b.key for b in buses)}")


def _plan_buses(root: Mapping, context: Context) -> tuple[BusPlan, ...]:
    report = context.report
    listed = as_mapping(root.items.get("buses", Scalar(root.place, "")), "buses", report)
    if listed is None:
        return ()
    if not listed.items:
        report.error(listed.place, "buses: a site needs at least one bus")
    plans = []
    for key, node in by_checked_key(listed, "bus", report).items():
        block = as_mapping(node, key, report)
        plan = plan_bus(key, block, context) if block else None
        if plan:
            plans.append(plan)
    context.ports.warn_of_names_that_can_swap()
    return tuple(plans)
