"""`fieldbridge pbus ask`: one command to one node, as the paper's command-line master sends it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from adapters.kit import open_line, run_precise
from adapters.pbus import validation
from adapters.pbus.driver.link import Exchange
from adapters.pbus.driver.master import Master
from adapters.pbus.protocol import codec
from adapters.pbus.protocol.codec import Packet, ReplyCode, RequestCode
from adapters.pbus.protocol.open_requests import UNKNOWN_NODE
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import Pbus, PbusSettings
from bridge.model import Bus, Duration, UserError, Workbench

_NAMES = {
    **{command.name.lower(): command for command in RequestCode},
    "ping": RequestCode.CPING,
    "version": RequestCode.CVER,
    "stats": RequestCode.CSTAT,
    "reset": RequestCode.CRES,
    "noop": RequestCode.CNOOP,
    "last": RequestCode.CLAST,
    # The names under which the paper's program was installed.
    "cget": RequestCode.GET,
    "cadc": RequestCode.GET,
    "cset": RequestCode.SET,
    "creset": RequestCode.CRES,
}
_ONLY_READ = frozenset(RequestCode) - {RequestCode.SET, RequestCode.CRES}
# These test the link, and further requests would spoil the counters or the reply that they show.
_LINK_TESTS = (RequestCode.CPING, RequestCode.CNOOP, RequestCode.CLAST, RequestCode.CRES)


def build(workbench: Workbench) -> typer.Typer:
    app = typer.Typer(help="Talk to PBUS+ nodes.", no_args_is_help=True)

    @app.callback()
    def _group() -> None:
        """Keeps `ask` a subcommand."""

    @app.command()
    def ask(
        port: Annotated[
            str, typer.Argument(help="A site file, a device path or socket://HOST:PORT.")
        ],
        data: Annotated[
            list[str] | None, typer.Argument(help="Up to 15 bytes: decimal, or hex as 0x0A.")
        ] = None,
        *,
        device: Annotated[int, typer.Option("--device", "-d", min=1, max=15, help="Node address.")],
        command: Annotated[
            str,
            typer.Option(
                "--command",
                "-c",
                help="ping, version, stats, reset, noop, last, get, set, or a code.",
            ),
        ] = "ping",
        count: Annotated[int, typer.Option("--count", "-n", min=1, help="How many times.")] = 1,
        bad_checksum: Annotated[
            bool, typer.Option("--bad-checksum", "-b", help="Spoil the checksum, to test a node.")
        ] = False,
        verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Show the bytes.")] = False,
        retries: Annotated[
            int | None,
            typer.Option(min=0, max=20, help="By default 2, or 0 for a node's own command."),
        ] = None,
        bus: Annotated[
            str | None, typer.Option(help="Needed if the site file has several PBUS+ buses.")
        ] = None,
        baud: Annotated[int | None, typer.Option(help="By default 19200.")] = None,
        ninth_bit: Annotated[str | None, typer.Option(help="mark_space, even_odd or none.")] = None,
        echo: Annotated[bool, typer.Option("--echo", help="The adapter hears itself.")] = False,
        timeout: Annotated[str | None, typer.Option(help="Such as 100ms.")] = None,
        latency: Annotated[str | None, typer.Option(help="The port's, such as 200ms.")] = None,
        rs485: Annotated[str | None, typer.Option(help="kernel or rts.")] = None,
    ) -> None:
        """Send a command to a node and print its reply. Exits with 1 unless all were good."""
        payload = bytes(_byte(text) for text in data or ())
        if len(payload) > codec.MAX_DATA:
            raise UserError(f"a packet holds at most 15 data bytes, not {len(payload)}")
        code = _NAMES[command.lower()] if command.lower() in _NAMES else _byte(command, "command")
        request = Packet(device, code, payload)
        if retries is None:
            retries = 2 if code in set(RequestCode) else 0
        found = _find_bus(workbench, port, bus)
        if found.settings.read_only and not _only_reads(found, request):
            raise UserError(
                f"bus {found.key} is read_only, and this command can change the node. "
                "Nothing was sent"
            )
        options = {
            "baud": baud,
            "ninth_bit": ninth_bit,
            "echo": echo or None,
            "timeout": timeout,
            "latency": latency,
            "rs485": rs485,
        }
        settings = _with_options(found.settings, options)
        session = _Session(request, retries, bad_checksum=bad_checksum, verbose=verbose)
        if not run_precise(lambda: session.run(settings, count)):
            raise typer.Exit(1)

    return app


class _Session:
    """Sends one request, as often as asked, and prints what comes of it."""

    def __init__(self, request: Packet, retries: int, *, bad_checksum: bool, verbose: bool) -> None:
        self._request = request
        self._question = Question(request, codec.MAX_DATA)
        self._retries = retries
        self._verbose = verbose
        self._raw = request.encode()
        if bad_checksum:
            self._raw = self._raw[:-1] + bytes([(self._raw[-1] + 1) % 256])
        self._bare = bad_checksum or request.code in (RequestCode.CLAST, RequestCode.CPING)
        self._missed = False
        self._trouble = ""
        self._heard_late = False

    async def run(self, settings: PbusSettings, count: int) -> bool:
        good = True
        async with open_line(settings.line()) as line:
            master = Master(line, settings, self._observe)
            if self._request.code not in _LINK_TESTS:
                master.allow_for_earlier_program([UNKNOWN_NODE])
            elif not self._bare:
                # A node that has not answered anything yet would reply with three zeros.
                master.allow_for_earlier_program([self._request.address])
            for _ in range(count):
                reply = await self._ask(master)
                if reply is None or _is_refusal(self._request, reply):
                    good = False
        if self._heard_late:
            typer.echo("A reply came late. Try a longer --timeout or --latency.", err=True)
        return good

    async def _ask(self, master: Master) -> Packet | None:
        for _ in range(self._retries + 1):
            self._trouble = "a reply came, but it may belong to another request"
            reply = await (self._send_bare(master) if self._bare else self._send(master))
            self._missed = reply is None
            if reply:
                typer.echo(_in_words(self._request, reply))
                return reply
            typer.echo(f"node {self._request.address}: no reply ({self._trouble})", err=True)
        return None

    async def _send(self, master: Master) -> Packet | None:
        answer = await master.ask(self._question)
        if answer is None:
            self._trouble += "; not sent, because the node did not echo a ping"
        return answer.reply if answer else None

    async def _send_bare(self, master: Master) -> Packet | None:
        """A ping would replace the reply that CLAST repeats, so none goes before CLAST."""
        is_last = self._request.code == RequestCode.CLAST
        may_ping = not is_last and self._raw == self._request.encode()
        if self._missed and may_ping and not await master.ping(self._request.address):
            return None
        exchange = await master.exchange(self._question, raw=self._raw)
        # Every CLAST gets the same bytes, so it does not matter which one was answered.
        if is_last and all(each.address == self._request.address for each in exchange.rivals):
            return exchange.reply
        return exchange.reply if exchange.certain else None

    def _observe(self, exchange: Exchange) -> None:
        if exchange.late_nodes:
            self._heard_late = True
        if exchange.reply is None:
            self._trouble = exchange.errors[-1]
        if self._verbose and exchange.request is self._request:
            typer.echo(f"sent {self._raw.hex(' ').upper()}")
            if exchange.reply:
                typer.echo(f"got  {exchange.reply.encode().hex(' ').upper()}")


def _find_bus(workbench: Workbench, port: str, key: str | None) -> Pbus:
    """A port is never a regular file, so a regular file is a site."""
    if Path(port).is_file():
        return workbench.bus(Path(port), key)
    if key is not None:
        raise UserError(f"--bus needs a site file, and {port} is none")
    if not port:
        raise UserError("the port is empty: give a site file, a device path or socket://HOST:PORT")
    return Bus("", PbusSettings(port=port), ())


def _only_reads(bus: Pbus, request: Packet) -> bool:
    """A node's own command may do anything, unless the site file declares it as one to poll."""
    declared = [
        command
        for device in bus.devices
        for command in device.settings.commands.values()
        if device.settings.address == request.address and command.code == request.code
    ]
    if not declared:
        return request.code in _ONLY_READ
    return any(not each.write and bytes(each.data) == request.data for each in declared)


def _byte(text: str, what: str = "data byte") -> int:
    try:
        value = int(text, 0)
    except ValueError:
        value = -1
    if not 0 <= value <= 255:
        names = ", or one of " + ", ".join(_NAMES) if what == "command" else ""
        raise UserError(f"{text!r} is no {what}: give 0 to 255, or 0x00 to 0xFF{names}")
    return value


def _with_options(settings: PbusSettings, options: Mapping[str, object]) -> PbusSettings:
    given = {name: value for name, value in options.items() if value is not None}
    try:
        checked = msgspec.convert(
            given | {"port": settings.port},
            PbusSettings,
            dec_hook=lambda kind, text: Duration.parse(text),
        )
    except msgspec.ValidationError as error:
        raise UserError(str(error).replace("`$.", "`")) from error
    settings = msgspec.structs.replace(settings, **{name: getattr(checked, name) for name in given})
    for problem in validation.problems(Bus("", settings, ())):
        if not problem.warning:
            raise UserError(problem.message)
    return settings


def _is_refusal(request: Packet, reply: Packet) -> bool:
    keeps_old_code = request.code in (RequestCode.CRES, RequestCode.CNOOP, RequestCode.CLAST)
    return reply.code == ReplyCode.RBAD and not keeps_old_code


def _in_words(request: Packet, reply: Packet) -> str:
    if _is_refusal(request, reply):
        return "refused: the node answered RBAD"
    match request.code:
        case RequestCode.GET:
            return " ".join(map(str, codec.unpack_adc(reply.data)))
        case RequestCode.CVER:
            return f"version 0x{reply.data[0]:02X}, type 0x{reply.data[1]:02X}"
        case RequestCode.CSTAT:
            errors, headers, packets, _ = codec.unpack_statistics(reply.data)
            return f"checksum errors {errors}, headers {headers}, packets {packets}"
        case RequestCode.SET | RequestCode.CRES | RequestCode.CNOOP:
            return "ok"
    return str(reply).removeprefix("reply ")
