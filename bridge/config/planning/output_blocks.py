"""Reads and checks the blocks of a site file that belong to outputs."""

import functools
from typing import Any

import msgspec

from bridge.config import registry
from bridge.config.output_type import BlockCheck
from bridge.config.parsing.diagnostics import Report
from bridge.config.parsing.nodes import Mapping
from bridge.config.plan import BusPlan
from bridge.config.settings.site import SiteSettings
from bridge.config.settings.types import Listen
from bridge.model import Settings, UserError


def site_settings_type() -> type[SiteSettings]:
    """The top level of a site file, with an optional block for each installed output."""
    blocks: Any = tuple((name, each.settings) for name, each in registry.outputs().items())
    return _with_blocks(blocks)


@functools.cache
def _with_blocks(blocks: tuple[tuple[str, type[Settings]], ...]) -> type[SiteSettings]:
    fields = [(_attribute(name), settings | None, None) for name, settings in blocks]
    made = msgspec.defstruct(
        "SiteSettings",
        fields,
        bases=(SiteSettings,),
        rename={_attribute(name): name for name, _ in blocks},
        frozen=True,
        kw_only=True,
    )
    assert issubclass(made, SiteSettings)
    return made


def _attribute(block: str) -> str:
    return "output_" + block.replace("-", "_")


def broken_outputs() -> set[str]:
    """The outputs that are installed and do not load. `check_blocks` says why."""
    return set(registry.output_names()) - set(registry.outputs())


def given_blocks(site: SiteSettings) -> dict[str, Settings]:
    """The settings of each output that the site turns on."""
    blocks = {name: getattr(site, _attribute(name), None) for name in registry.outputs()}
    return {name: settings for name, settings in blocks.items() if settings is not None}


def event_limits(blocks: dict[str, Settings]) -> dict[str, int]:
    """For each output that delivers events, how many may wait."""
    limits = {name: registry.output_for(name).event_limit(each) for name, each in blocks.items()}
    return {name: limit for name, limit in limits.items() if limit is not None}


def check_blocks(
    blocks: dict[str, Settings],
    buses: tuple[BusPlan, ...],
    unit_ids: frozenset[int],
    root: Mapping,
    report: Report,
) -> None:
    listening: dict[Listen, tuple[str, str]] = {}
    # The blocks go in the order of the file, so that a clash is reported where it arises.
    for name in root.items:
        if name not in registry.output_names():
            continue
        try:
            output = registry.output_for(name)
        except UserError as error:
            report.error(root.place_of(name), str(error))
            continue
        check = BlockCheck(name, buses, unit_ids, root, report)
        for key in output.never_blank:
            check.refuse_blank(key)
        if name not in blocks:
            continue
        output.validate(blocks[name], check)
        for key, address in output.listeners(blocks[name]).items():
            first_name, first_key = listening.setdefault(address, (name, key))
            if first_name != name:
                check.error(key, f"{first_name} already listens there")
            elif first_key != key:
                check.error(key, f"{name}.{first_key} is the same address")
