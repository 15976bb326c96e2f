"""`fieldbridge pbus ask`: one command to one node, as the paper's command-line master sends it."""

from typing import Annotated

import msgspec
import typer

from adapters.kit import open_line, run_precise
from adapters.pbus import codec, review
from adapters.pbus.codec import Command, Packet, Reply
from adapters.pbus.master import Exchange, Master
from adapters.pbus.settings import PbusSettings
from adapters.pbus.sources import Question
from bridge.model import Bus, Duration, UserError

app = typer.Typer(help="Talk to PBUS+ nodes.", no_args_is_help=True)

_NAMES = {
    **{command.name.lower(): command for command in Command},
    "ping": Command.CPING,
    "version": Command.CVER,
    "stats": Command.CSTAT,
    "reset": Command.CRES,
    "noop": Command.CNOOP,
    "last": Command.CLAST,
    # The names under which the paper's program was installed.
    "cget": Command.GET,
    "cadc": Command.GET,
    "cset": Command.SET,
    "creset": Command.CRES,
}


@app.callback()
def _group() -> None:
    """Keeps `ask` a subcommand."""


@app.command()
def ask(
    port: Annotated[str, typer.Argument(help="A device path or socket://HOST:PORT.")],
    data: Annotated[
        list[str] | None, typer.Argument(help="Up to 15 bytes: decimal, or hex as 0x0A.")
    ] = None,
    *,
    device: Annotated[int, typer.Option("--device", "-d", min=1, max=15, help="Node address.")],
    command: Annotated[
        str,
        typer.Option(
            "--command", "-c", help="ping, version, stats, reset, noop, last, get, set, or a code."
        ),
    ] = "ping",
    count: Annotated[int, typer.Option("--count", "-n", min=1, help="How many times.")] = 1,
    bad_checksum: Annotated[
        bool, typer.Option("--bad-checksum", "-b", help="Spoil the checksum, to test a node.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Show the bytes.")] = False,
    retries: Annotated[
        int | None, typer.Option(min=0, max=20, help="By default 2, or 0 for a node's own command.")
    ] = None,
    baud: int = 19200,
    ninth_bit: Annotated[str | None, typer.Option(help="mark_space, even_odd or none.")] = None,
    echo: Annotated[bool, typer.Option("--echo", help="The adapter hears itself.")] = False,
    timeout: Annotated[str | None, typer.Option(help="Such as 100ms.")] = None,
) -> None:
    """Send a command to a node and print its reply. Exits with 1 unless every reply was good."""
    payload = bytes(_byte(text) for text in data or ())
    if len(payload) > codec.MAX_DATA:
        raise UserError(f"a packet holds at most 15 data bytes, not {len(payload)}")
    code = _NAMES[command.lower()] if command.lower() in _NAMES else _byte(command, "command")
    request = Packet(device, code, payload)
    raw = request.encode()
    if bad_checksum:
        raw = raw[:-1] + bytes([(raw[-1] + 1) % 256])
    if retries is None:
        retries = 2 if code in set(Command) else 0
    settings = _settings(port, baud, ninth_bit, echo, timeout)

    def show(exchange: Exchange) -> None:
        if verbose:
            typer.echo(f"sent {raw.hex(' ').upper()}")
            if exchange.reply:
                typer.echo(f"got  {exchange.reply.encode().hex(' ').upper()}")
        if exchange.reply is None:
            typer.echo(f"node {device}: no reply ({exchange.errors[-1]})", err=True)

    async def main() -> bool:
        good = True
        async with open_line(settings.line()) as line:
            master = Master(line, settings, show)
            for _ in range(count):
                reply = None
                for _ in range(retries + 1):
                    # No ping goes before it: that would spoil CLAST and the node's counters.
                    exchange = await master.exchange(Question(request, codec.MAX_DATA), raw=raw)
                    if reply := exchange.reply:
                        typer.echo(_in_words(request, reply))
                        break
                good &= reply is not None and not _is_refusal(request, reply)
        return good

    if not run_precise(main):
        raise typer.Exit(1)


def _byte(text: str, what: str = "data byte") -> int:
    try:
        value = int(text, 0)
    except ValueError:
        value = -1
    if not 0 <= value <= 255:
        names = ", or one of " + ", ".join(_NAMES) if what == "command" else ""
        raise UserError(f"{text!r} is no {what}: give 0 to 255, or 0x00 to 0xFF{names}")
    return value


def _settings(
    port: str, baud: int, ninth_bit: str | None, echo: bool, timeout: str | None
) -> PbusSettings:
    try:
        given = {"port": port, "baud": baud, "ninth_bit": ninth_bit, "echo": echo}
        settings = msgspec.convert(given, PbusSettings)
        if timeout:
            settings = msgspec.structs.replace(settings, timeout=Duration.parse(timeout))
    except (msgspec.ValidationError, ValueError) as error:
        raise UserError(str(error).replace("`$.", "`")) from error
    for problem in review.problems(Bus("", settings, ())):
        raise UserError(problem.message)
    return settings


def _is_refusal(request: Packet, reply: Packet) -> bool:
    keeps_old_code = request.code in (Command.CRES, Command.CNOOP, Command.CLAST)
    return reply.code == Reply.RBAD and not keeps_old_code


def _in_words(request: Packet, reply: Packet) -> str:
    if _is_refusal(request, reply):
        return "refused: the node answered RBAD"
    match request.code:
        case Command.GET:
            return " ".join(map(str, codec.unpack_adc(reply.data)))
        case Command.CVER:
            return f"version 0x{reply.data[0]:02X}, type 0x{reply.data[1]:02X}"
        case Command.CSTAT:
            errors, headers, packets, _ = codec.unpack_statistics(reply.data)
            return f"checksum errors {errors}, headers {headers}, packets {packets}"
        case Command.SET | Command.CRES | Command.CNOOP:
            return "ok"
    return str(reply).removeprefix("reply ")
