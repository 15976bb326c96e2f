"""The commands `info`, `dump`, `clock` and `selftest`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from adapters.kit import FIELDS
from adapters.pqm import sources
from adapters.pqm.driver import meter_clock
from adapters.pqm.protocol import codec, timestamps
from adapters.pqm.protocol.codec import MeterCommand, Reply, Request, Status
from adapters.pqm.settings import Pqm
from adapters.pqm.tools.cli import common
from adapters.pqm.tools.cli.common import BusKey, MeterSession, Site, Yes
from adapters.pqm.tools.cli.parameters import COMMANDS
from adapters.pqm.tools.passwords import PasswordRecord
from bridge.model import UserError, Workbench

RESET_DELAY_S = 1.5
_VOLTS_PER_COUNT = (1000 / 4096,) * 4 + (5 / 4096,) * 4
_RATE_HZ, _RATE_TOLERANCE_HZ = 320_000, 32


def add_commands(app: typer.Typer, workbench: Workbench) -> None:
    @app.command()
    def info(site: Site, bus: BusKey = None) -> None:
        """Show the meter's version, its clock and the dialect that it speaks."""
        found = workbench.bus(site, bus)
        for label, text in common.talk(found, lambda session: _info(found, session)):
            typer.echo(f"{label:<24}{text}")

    @app.command()
    def dump(
        site: Site,
        bus: BusKey = None,
        start: Annotated[int, typer.Option(min=0, max=65535, help="The first word.")] = 0,
        count: Annotated[int, typer.Option(min=1, max=65536, help="How many words.")] = 64,
    ) -> None:
        """Show the live measurement words in each type, to find the fields."""
        found = workbench.bus(site, bus)
        end = min(start + count, sources.ADDRESSES)
        common.talk(found, lambda session: _dump(MeasurementReader(found, session), start, end))

    @app.command("clock")
    def clock_command(
        site: Site,
        bus: BusKey = None,
        set_it: Annotated[bool, typer.Option("--set", help="Set it to UTC.")] = False,
        force: Annotated[
            bool,
            typer.Option("--force", help="Step it far, though this computer is not synchronised."),
        ] = False,
        yes: Yes = False,
    ) -> None:
        """Compare the meter's clock with this computer's, or set it."""
        found = workbench.bus(site, bus)
        text, drift = common.talk(found, _read_clock)
        typer.echo(text)
        if set_it:
            common.check_writable(found)
            if not meter_clock.is_credible(time.time()):
                raise UserError("this computer's own date cannot be right: set it first")
            # A meter without a valid time has none to lose.
            if drift and not force and meter_clock.is_unsafe_step(drift.seconds):
                raise UserError(
                    "the meter was not changed: this computer's clock is not known to be "
                    f"synchronised, and the two differ by more than {meter_clock.FAR_STEP_S:g} s. "
                    "If this computer's time is right, add --force"
                )
            common.confirm("Set the meter's clock to this computer's UTC?", yes)
            typer.echo(common.talk(found, lambda session: _set_clock(found, session)))

    @app.command()
    def selftest(
        site: Site,
        tests: Annotated[
            list[int] | None,
            typer.Argument(min=0, max=12, help="By default 0 to 11. Test 12 resets the meter."),
        ] = None,
        bus: BusKey = None,
        yes: Yes = False,
    ) -> None:
        """Run the meter's self-tests. Exits with 1 if it refuses one."""
        found = workbench.bus(site, bus)
        numbers = [n for n in tests or range(codec.RESET_TEST) if n != codec.RESET_TEST]
        good = not numbers or common.talk(found, lambda each: _self_tests(each, numbers))
        if codec.RESET_TEST in (tests or ()):
            _reset(workbench, site, found, yes)
        if not good:
            raise typer.Exit(1)


class MeasurementReader:
    """Reads measurement words in whichever form the meter takes."""

    def __init__(self, bus: Pqm, session: MeterSession) -> None:
        self.with_count = bus.settings.measurement_request == "start_count"
        self._learns = bus.settings.measurement_request == "auto"
        self._session = session

    async def read(self, start: int, count: int) -> Reply:
        """As many of `count` words as there are, or at least some."""
        while True:
            request = codec.measurements(start, count if self.with_count else None)
            reply = await self._session.reply(request)
            if reply.status is Status.TOO_SHORT and self._learns and not self.with_count:
                self.with_count = True
            elif reply.status is Status.BAD_ADDRESS and self.with_count and count > 1:
                count //= 2
            else:
                return reply


async def _info(bus: Pqm, session: MeterSession) -> list[tuple[str, str]]:
    results = MeasurementReader(bus, session)
    reply = await results.read(0, 1)
    form = "start_count" if results.with_count else "start"
    lines = [
        ("version", session.master.version),
        ("clock", await _clock(session)),
        ("text_length", str(session.master.text_length)),
        ("measurement_request", form if reply.ok else f"{form} is refused: {reply.status}"),
    ]
    for kind, (get, _) in COMMANDS.items():
        reply = await session.reply(Request(get))
        size = f"{len(reply.body) // 2} words" if reply.ok else str(reply.status)
        lines.append((f"{kind} parameters", size))
    return lines


async def _dump(results: MeasurementReader, start: int, end: int) -> None:
    data = b""
    while (at := start + len(data) // 2) < end:
        reply = await results.read(at, min(end - at, codec.MAX_WORDS))
        if reply.ok:
            data += reply.body
        elif data and reply.status is Status.BAD_ADDRESS:
            break
        else:
            raise UserError(f"the meter refuses the measurements from word {at}: {reply.status}")
    typer.echo(f"{'word':>5} {'hex':>4}" + "".join(f"{kind:>15}" for kind in sources.WORD_TYPES))
    for word in range(start, min(at, end)):
        offset = 2 * (word - start)
        values = (FIELDS[kind].read(data, offset) for kind in sources.WORD_TYPES)
        cells = "".join(f" {'' if value is None else value:>14}" for value in values)
        typer.echo(f"{word:>5} {data[offset : offset + 2].hex().upper()}{cells}".rstrip())
    if at < end:
        typer.echo(f"The results end with word {at - 1}.", err=True)


async def _read_clock(session: MeterSession) -> tuple[str, meter_clock.Drift | None]:
    exchange, reply = await session.exchange(Request(MeterCommand.GET_CLOCK))
    drift = meter_clock.drift(exchange, session.master.now(), time.time())
    if drift is None:
        return ("no valid time" if reply.ok else str(reply.status)), None
    side = "behind" if drift.seconds < 0 else "ahead of"
    return (
        f"{timestamps.iso(drift.meter_utc)}, {abs(drift.seconds):.3f} s {side} this computer",
        drift,
    )


async def _clock(session: MeterSession) -> str:
    return (await _read_clock(session))[0]


async def _set_clock(bus: Pqm, session: MeterSession) -> str:
    await session.good_reply(meter_clock.setter(time.time, bus.settings.line().char_time))
    return f"Set: {await _clock(session)}"


async def _self_tests(session: MeterSession, numbers: list[int]) -> bool:
    good = True
    for number in numbers:
        reply = await session.reply(codec.self_test(number))
        result = reply.text + _meaning(number, reply) if reply.ok else f"refused: {reply.status}"
        typer.echo(f"{number:>2} {sources.SELF_TESTS[number]:<19}{result}")
        if not reply.ok:
            good = False
    return good


def _meaning(number: int, reply: Reply) -> str:
    value = sources.first_number(number, reply.text)
    if value is not None and number < len(_VOLTS_PER_COUNT):
        return f" ({value * _VOLTS_PER_COUNT[number]:.4g} V at the input)"
    if value is not None and number == sources.RATE_TEST:
        within = "within" if abs(value - _RATE_HZ) <= _RATE_TOLERANCE_HZ else "NOT within"
        return f" ({within} 100 ppm of 320,000 a second)"
    return ""


def _reset(workbench: Workbench, site: Path, bus: Pqm, yes: bool) -> None:
    common.check_writable(bus)
    with workbench.notes(site, bus.key) as notes:
        record = PasswordRecord(notes)
        common.confirm("Reset the meter? Events that it has queued may be lost", yes)
        request = codec.self_test(codec.RESET_TEST)
        exchange = common.talk(bus, lambda session: session.master.ask(request))
        if exchange is None or exchange.reply is None:
            raise UserError("no answer came, so the meter may or may not have been reset")
        if not exchange.reply.ok:
            raise UserError(f"the meter refuses to reset: {exchange.reply.status}")
        if (version := common.await_restart(bus, RESET_DELAY_S)) is None:
            raise UserError("the meter took the reset, and has not answered since")
        record.meter_restarted()
    typer.echo(f"The meter is back: {version}")
