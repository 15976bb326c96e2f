"""The real line code, on pseudo-terminals and sockets."""

import fcntl
import os
import select
import socket
import struct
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
)
from adapters.kit.transport import serial_port
from adapters.pbus.driver.master import Master
from adapters.pbus.protocol import codec
from adapters.pbus.protocol.question import Question
from adapters.pbus.settings import PbusSettings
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


def test_bytes_that_gather_during_a_pause_come_after_it_and_are_dated_before_it(far):
    async def scenario(line):
        began = line.now()
        line.pause_reading(0.05)
        paused = line.now()
        os.write(far.fd, b"a")
        assert await line.read() == b"a"
        assert line.arrived <= paused
        assert line.now() >= began + 0.04
        os.write(far.fd, b"b")
        assert await line.read() == b"b"
        assert line.arrived > began

    on_line(far.path, scenario)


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
        question = Question(codec.Packet(5, codec.RequestCode.CVER), 2)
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


@pytest.fixture
def chip(uart, monkeypatch):
    """Gives that UART a line status register, which is busy for three looks, and RS-485."""
    calls, ioctl = uart[0], fcntl.ioctl
    state = {"busy": 3, "rs485": bytes(32)}

    def answer(fd, request, *arguments):
        if request == termios.TIOCSERGETLSR:
            state["busy"] -= 1
            calls.append("busy" if state["busy"] >= 0 else "empty")
            return struct.pack("i", state["busy"] < 0)
        if request == serial.serialposix.TIOCSRS485:
            state["rs485"] = arguments[0]
        if request in (serial.serialposix.TIOCGRS485, serial.serialposix.TIOCSRS485):
            return state["rs485"]
        if request in (termios.TIOCMBIS, termios.TIOCMBIC):
            name = "rts" if arguments[0] == struct.pack("I", termios.TIOCM_RTS) else "dtr"
            calls.append(f"{name} {'on' if request == termios.TIOCMBIS else 'off'}")
            return arguments[0]
        return ioctl(fd, request, *arguments)

    monkeypatch.setattr(fcntl, "ioctl", answer)
    return state


def calls_of(far, uart, chip, action, **settings):
    async def scenario(line):
        uart[0].clear()
        chip["busy"] = 3
        await action(line)
        return list(uart[0])

    return on_line(far.path, scenario, latency=1000.0, **settings)


RUNS = [(Parity.MARK, b"\x50"), (Parity.SPACE, b"\x5e\x52")]


def test_a_uart_is_asked_when_it_is_empty_and_never_drained_by_the_kernel(far, uart, chip):
    calls = calls_of(far, uart, chip, lambda line: line.write_runs(RUNS))
    assert calls == ["mark", "50", "busy", "busy", "busy", "empty", "space", "5e 52"]


def test_rts_drops_only_when_the_uart_is_empty(far, uart, chip):
    calls = calls_of(far, uart, chip, lambda line: line.write(b"\1"), rs485="rts")
    assert calls == ["rts on", "01", "busy", "busy", "busy", "empty", "rts off"]


def test_a_usb_adapter_is_timed_and_its_gap_is_reported(far, uart, chip, monkeypatch, caplog):
    async def three_requests(line):
        for _ in range(3):
            await line.write_runs(RUNS)

    monkeypatch.setattr(serial_port, "is_usb", lambda port: True)
    calls = calls_of(far, uart, chip, three_requests, max_gap=0.0005)
    assert calls == ["mark", "50", "space", "5e 52"] * 3
    assert "the devices allow 0.5 ms. 3 of the last 3 requests" in caplog.text


@pytest.mark.parametrize(("echo", "flags"), [(False, 0b00011), (True, 0b10011)])
def test_the_kernel_is_told_to_turn_the_driver_round(far, uart, chip, echo, flags):
    on_line(far.path, lambda line: line.drain(), rs485="kernel", echo=echo)
    assert chip["rs485"] == struct.pack("8I", flags, *[0] * 7)


def test_a_driver_without_an_rs485_mode_names_the_other_way(far, uart):
    with pytest.raises(PortError, match="no RS-485 mode: set rs485: rts"):
        on_line(far.path, anyio.sleep, rs485="kernel")


def test_dtr_and_two_stop_bits_reach_the_port(far, uart, chip):
    on_line(far.path, lambda line: line.drain(), dtr=False, stop_bits=2)
    assert "dtr off" in uart[0]
    assert termios.tcgetattr(far.fd)[2] & termios.CSTOPB


def test_no_flag_of_the_ports_last_user_is_left(far):
    attributes = termios.tcgetattr(far.fd)
    attributes[0] |= termios.BRKINT | termios.IGNPAR | termios.IMAXBEL
    attributes[3] |= termios.NOFLSH | termios.TOSTOP
    termios.tcsetattr(far.fd, termios.TCSANOW, attributes)

    on_line(far.path, lambda line: line.drain())

    inputs, outputs, _, local, speed, *_ = termios.tcgetattr(far.fd)
    assert (inputs, outputs, local, speed) == (0, 0, 0, termios.B19200)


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
