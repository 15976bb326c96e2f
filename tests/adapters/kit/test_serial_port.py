"""The real line code, on pseudo-terminals and sockets."""

import os
import select
import socket
import termios
import tty
from contextlib import suppress

import anyio
import pytest
import serial

from adapters.kit import (
    EchoError,
    LineSettings,
    Parity,
    PortError,
    PortKind,
    TooLate,
    open_line,
    run_precise,
    serial_port,
)
from adapters.pbus import codec
from adapters.pbus.master import Master
from adapters.pbus.settings import PbusSettings
from adapters.pbus.sources import Question
from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import free_port, until


class Far:
    """The other end of a pseudo-terminal."""

    def __init__(self):
        self.fd, self._near = os.openpty()
        tty.setraw(self._near)
        self.path = os.ttyname(self._near)

    def read(self, size):
        data = b""
        while len(data) < size and select.select([self.fd], [], [], 30)[0]:
            data += os.read(self.fd, size - len(data))
        return data

    def close(self):
        ends, self.fd, self._near = (self.fd, self._near), -1, -1
        for end in ends:
            with suppress(OSError):
                os.close(end)


@pytest.fixture
def far():
    end = Far()
    yield end
    end.close()


def on_line(port, scenario, **settings):
    async def main():
        async with open_line(LineSettings(port=port, baud=19200, **settings)) as line:
            with anyio.fail_after(60):
                return await scenario(line)

    return run_precise(main)


@pytest.fixture
def uart(far, monkeypatch):
    """Makes the pseudo-terminal pass for a UART, and lists what reaches the kernel."""
    calls, flags = [], {}
    names = {value: parity.name.lower() for parity, value in serial_port._PARITY_FLAGS.items()}
    get, put, write = termios.tcgetattr, termios.tcsetattr, os.write

    def tcgetattr(fd):
        attributes = get(fd)
        attributes[2] |= flags.get(fd, 0)
        return attributes

    def tcsetattr(fd, when, attributes):
        parity = attributes[2] & serial_port._PARITY_MASK
        if parity != flags.get(fd):
            calls.append(names[parity])
        flags[fd] = parity & flags.get("supported", -1)
        put(fd, when, [*attributes[:2], attributes[2] & ~parity, *attributes[3:]])

    monkeypatch.setattr(serial_port, "port_kind", lambda port: PortKind.SERIAL)
    monkeypatch.setattr(termios, "tcgetattr", tcgetattr)
    monkeypatch.setattr(termios, "tcsetattr", tcsetattr)
    monkeypatch.setattr(termios, "tcdrain", lambda fd: calls.append("drain"))
    monkeypatch.setattr(
        os, "write", lambda fd, data: calls.append(data.hex(" ")) or write(fd, data)
    )
    return calls, flags


def ask_version(far, uart, ninth_bit):
    settings = PbusSettings(port="/dev/ttyS0", ninth_bit=ninth_bit)

    async def scenario(line):
        uart[0].clear()
        question = Question(codec.Packet(5, codec.Command.CVER), 2)
        await Master(line, settings, lambda exchange: None).exchange(question)

    on_line(far.path, scenario, parity=settings.line().parity)
    return uart[0]


def test_the_ninth_bit_is_mark_write_drain_space_write(far, uart):
    assert ask_version(far, uart, "mark_space") == ["mark", "50", "drain", "space", "5e 52"]
    assert far.read(3) == bytes.fromhex("50 5E 52")


def test_without_mark_parity_even_and_odd_give_the_same_bits(far, uart):
    # 0x50 has two ones and needs a 1; 0x5E and 0x52 have five and three, and need a 0.
    calls = ask_version(far, uart, "even_odd")
    assert (calls[0], b"".join(bytes.fromhex(c) for c in calls if c[0] == "5")) == ("odd", b"P^R")
    assert "even" not in calls


def test_a_driver_that_drops_mark_and_space_parity_is_found_out(far, uart):
    uart[1]["supported"] = ~serial_port._CMSPAR
    with pytest.raises(PortError, match="ignores space parity"):
        on_line(far.path, anyio.sleep, parity=Parity.SPACE)


def test_bytes_cross_unchanged_in_both_directions(far):
    everything = bytes(range(256))

    async def scenario(line):
        await line.write(everything)
        os.write(far.fd, everything)
        data = b""
        while len(data) < 256:
            data += await line.read()
        return data

    assert on_line(far.path, scenario) == far.read(256) == everything


def test_a_port_that_vanishes_is_noticed_without_a_read(far):
    async def scenario(line):
        far.close()
        await line.lost()

    with pytest.raises(PortError, match="has been disconnected"):
        on_line(far.path, scenario)


def test_a_port_that_cannot_be_opened_says_why(far, tmp_path, monkeypatch):
    with pytest.raises(PortError, match="does not exist"):
        on_line(str(tmp_path / "absent"), anyio.sleep)
    with serial.Serial(far.path, exclusive=True), pytest.raises(PortError, match="is busy"):
        on_line(far.path, anyio.sleep)
    (tmp_path / "file").touch()
    with pytest.raises(PortError, match="is not a serial port"):
        on_line(str(tmp_path / "file"), anyio.sleep)

    def refuse(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(PortError, match="no permission: join the dialout group"):
        on_line(far.path, anyio.sleep)


def test_nothing_is_sent_that_could_not_leave_by_its_deadline(far):
    async def scenario(line):
        with pytest.raises(TooLate):
            await line.write(bytes(100), line.now() + 0.01)
        await line.write(b"ok")

    on_line(far.path, scenario)
    assert far.read(2) == b"ok"


def test_an_echo_that_is_expected_must_come(far):
    async def scenario(line):
        await line.write(b"hello")

    with pytest.raises(EchoError, match="set echo: false"):
        on_line(far.path, scenario, echo=True)


def test_an_echo_that_is_not_expected_names_the_setting(far, caplog):
    async def scenario(line):
        for _ in range(2):
            await line.write(b"hello")
            os.write(far.fd, far.read(5))
            await line.read()

    on_line(far.path, scenario)
    assert "set echo: true" in caplog.text


def test_a_socket_has_keepalive_and_its_end_is_noticed():
    with socket.create_server(("127.0.0.1", 0)) as server:

        async def scenario(line):
            ours = line._port._serial._socket
            assert ours.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            with server.accept()[0] as theirs:
                theirs.sendall(b"hi")
                assert await line.read() == b"hi"
            await line.lost()

        with pytest.raises(PortError, match="disconnected"):
            on_line(f"socket://127.0.0.1:{server.getsockname()[1]}", scenario)


def test_rfc2217_works_through_ser2net(far, tmp_path):
    port = free_port()
    config = tmp_path / "ser2net.yaml"
    config.write_text(
        f"connection: &line\n  accepter: telnet(rfc2217),tcp,127.0.0.1,{port}\n"
        f"  connector: serialdev(nouucplock),{far.path},9600n81,local\n"
    )

    async def scenario(line):
        await line.write(b"\xff\x01")
        assert far.read(2) == b"\xff\x01"
        os.write(far.fd, b"\xff")
        assert await line.read() == b"\xff"
        server.stop()
        await line.lost()

    listening = f"0100007F:{port:04X} 00000000:0000 0A"
    with Process(need("ser2net"), "-n", "-P", tmp_path / "pid", "-c", config) as server:
        until(lambda: listening in open("/proc/net/tcp").read())  # noqa: SIM115
        # A pseudo-terminal has no modem lines for ser2net to set.
        with pytest.raises(
            PortError, match=f"rfc2217://127.0.0.1:{port}.*(disconnected|failed|lost)"
        ):
            on_line(f"rfc2217://127.0.0.1:{port}?ign_set_control", scenario)
