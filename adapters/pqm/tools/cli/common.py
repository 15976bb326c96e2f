"""What the commands share: their options, the session, and asking first."""

import os
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, TypeVar

import anyio
import typer

from adapters.kit import as_text, open_line, read_file, run_precise
from adapters.pqm.driver.master import Exchange, Master
from adapters.pqm.protocol.codec import MeterCommand, Reply, Request
from adapters.pqm.settings import Pqm
from adapters.pqm.tools.passwords import Password
from bridge.model import UserError

T = TypeVar("T")

PASSWORD_VARIABLE = "FIELDBRIDGE_PQM_PASSWORD"
_MAX_PASSWORD_FILE_BYTES = 256

Site = Annotated[Path, typer.Argument(help="The site file.", show_default=False)]
BusKey = Annotated[str | None, typer.Option("--bus", help="Needed if the site has several meters.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
PasswordFile = Annotated[
    Path | None, typer.Option(help=f"Holds the password. Else ${PASSWORD_VARIABLE}, or a prompt.")
]
RiskHang = Annotated[
    bool, typer.Option("--risk-hang", help="Send a password though two were wrong before.")
]


class MeterSession:
    """An open line to the meter, for the length of one command."""

    def __init__(self, master: Master, retries: int) -> None:
        self.master = master
        self._retries = retries

    async def exchange(self, request: Request | Callable[[], Request]) -> tuple[Exchange, Reply]:
        """Ask, with retries. Use it only for commands that may be repeated."""
        for _ in range(self._retries + 1):
            if (exchange := await self.master.ask(request)) and exchange.reply:
                return exchange, exchange.reply
        if self.master.heard_late_reply:
            raise UserError("the meter answers late: raise the bus's `timeout` or `latency`")
        raise UserError(f"the meter does not answer ({self.master.trouble})")

    async def reply(self, request: Request | Callable[[], Request]) -> Reply:
        return (await self.exchange(request))[1]

    async def good_reply(self, request: Request | Callable[[], Request]) -> Reply:
        exchange, reply = await self.exchange(request)
        if not reply.ok:
            raise UserError(f"the meter refuses '{exchange.request.command}': {reply.status}")
        return reply


def talk(bus: Pqm, work: Callable[[MeterSession], Awaitable[T]]) -> T:
    """Open the port, greet the meter, and do `work`. Nothing here is traced."""

    async def main() -> T:
        async with open_line(bus.settings.line()) as line:
            session = MeterSession(Master(line, bus.settings), bus.settings.retries)
            await session.reply(Request(MeterCommand.VERSION))
            return await work(session)

    return run_precise(main)


def await_restart(bus: Pqm, begins_in: float, timeout: float = 20.0) -> str | None:
    """The version of a meter that has come back. Its USB port may vanish meanwhile."""

    async def main() -> str | None:
        await anyio.sleep(begins_in + 0.2)
        deadline = anyio.current_time() + timeout
        while anyio.current_time() < deadline:
            try:
                async with open_line(bus.settings.line()) as line:
                    master = Master(line, bus.settings)
                    await master.ask(Request(MeterCommand.VERSION))
                    if master.version:
                        return master.version
            except UserError:
                await anyio.sleep(0.5)
        return None

    return run_precise(main)


def check_writable(bus: Pqm) -> None:
    if bus.settings.read_only:
        raise UserError(f"bus {bus.key} is read_only, so nothing may change its meter")


def confirm(question: str, yes: bool) -> None:
    if yes:
        return
    try:
        agreed = typer.confirm(question, err=True)
    except typer.Abort:
        typer.echo(err=True)
        agreed = False
    if not agreed:
        raise UserError("the meter was not changed. To go ahead without being asked, add --yes")


def read_password(file: Path | None) -> Password:
    if file:
        text = as_text(read_file(file, _MAX_PASSWORD_FILE_BYTES))
        return Password.parse(text, f"the text of {file}")
    if given := os.environ.get(PASSWORD_VARIABLE):
        return Password.parse(given, PASSWORD_VARIABLE)
    if not sys.stdin.isatty():
        raise UserError(f"no password: set {PASSWORD_VARIABLE}, or give --password-file")
    # Twice, since a slip of the finger costs one of three tries.
    typed = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    return Password.parse(typed, "what you typed")
