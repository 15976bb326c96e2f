"""`fieldbridge purge`."""

import asyncio
from collections.abc import Sized
from functools import partial
from typing import Annotated

import typer

from bridge.cli.options import Site
from bridge.config.load import load_site
from bridge.config.settings.types import Key
from bridge.core.core import state_directory
from bridge.core.output_host import notes_owner
from bridge.core.storage.state_file import peek_notes
from bridge.model import UserError
from bridge.model.loop import run_loop
from bridge.outputs.mqtt.retained.purge import Purge
from bridge.outputs.mqtt.retained.retained_scan import OVERFLOW
from bridge.outputs.mqtt.retained.topic_record import remembered_topics
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import ONLINE, Topics


def command(
    site: Site,
    name: Annotated[
        str | None,
        typer.Option(metavar="OLD", help="Purge this name instead, as after renaming the site."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the topics, and clear none.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Go on if it is online by the broker, but silent.")
    ] = False,
) -> None:
    """Clear all that a stopped bridge has left on its MQTT broker, and so in Home Assistant."""
    plan = load_site(site)
    mqtt = plan.output(MqttSettings)
    if mqtt is None:
        raise UserError(f"{site} has no mqtt block, so it names no broker")
    try:
        topics = Topics(f"{mqtt.prefix}/{plan.name if name is None else Key.parse(name)}")
    except ValueError as error:
        raise UserError(f"--name: {error}") from None
    remembered: set[str] = set()
    for simulated in (False, True):
        notes = peek_notes(state_directory(plan, simulated), notes_owner("mqtt"))
        remembered |= remembered_topics(notes, topics.base)
    # Under the bridge's own client id, this would throw a running bridge off the broker.
    own_id = mqtt.client_id if force else None
    failures = []
    for url in mqtt.urls:
        purge = Purge(mqtt, url, topics, remembered, own_id)
        try:
            run_loop(partial(_purge, purge, dry_run, force), asyncio.new_event_loop)
        except UserError as error:
            failures.append(str(error))
    if failures:
        raise UserError("\n".join(failures))


async def _purge(purge: Purge, dry_run: bool, force: bool) -> None:
    where = f"of {purge.topics.base} on {purge.url}"
    found = await purge.find()
    if not found:
        typer.echo(f"found no retained topic {where}")
    elif dry_run:
        typer.echo("\n".join([*sorted(found), f"would clear {_count(found)} {where}"]))
        if purge.overflowed:
            typer.echo(f"warning: there are more: {OVERFLOW}", err=True)
    elif owner := await purge.running_owner():
        raise UserError(
            f"{purge.topics.status} says online: stop that bridge first. It is running on host "
            f"{owner.host!a}, so the broker still has its {_count(found)}"
        )
    elif found.get(purge.topics.status) == ONLINE and not force:
        raise UserError(
            f"{purge.topics.status} says online: stop that bridge first. "
            "If it is gone for good, add --force"
        )
    else:
        cleared: set[str] = set()
        # A broker may list only some at a time.
        while found:
            if kept := cleared & found.keys():
                raise UserError(
                    f"the broker still has {_count(kept)} {where}, such as {min(kept)}: "
                    "check its access rules, and that the bridge is stopped"
                )
            cleared.update(await purge.clear())
            found = await purge.find()
        typer.echo(f"cleared {_count(cleared)} {where}")


def _count(topics: Sized) -> str:
    return f"{len(topics):,} retained topic{'s' * (len(topics) != 1)}"
