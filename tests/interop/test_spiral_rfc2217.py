"""Modem signals through a real port object: pyserial's client, against pyserial's server."""

import select
import socket
import threading
from types import SimpleNamespace

import pytest
from serial.rfc2217 import PortManager
from serial.urlhandler.protocol_loop import Serial

from adapters.kit import open_line, run_precise
from adapters.spiral.driver.channel_access import ChannelAccess
from adapters.spiral.driver.receiver import Receiver
from adapters.spiral.settings import SpiralSettings
from bridge.model import Duration
from tests.support.waiting import until


class Board(Serial):
    """On pyserial's loop port, CTS follows RTS."""

    cd = True


@pytest.fixture
def server():
    board, received = Board("loop://"), []
    board.rts = board.dtr = False

    def serve():
        connection, _ = listener.accept()
        with connection:
            manager = PortManager(board, SimpleNamespace(write=connection.sendall))
            try:
                while True:
                    manager.check_modem_lines()
                    if select.select([connection], [], [], 0.01)[0]:
                        if not (data := connection.recv(1024)):
                            return
                        received.extend((b, board.rts, board.cd) for b in manager.filter(data))
            except ConnectionError:
                return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", board, received
        thread.join(10)


def test_a_frame_waits_for_dcd_and_is_sent_under_rts_with_dtr_on(server):
    port, board, received = server
    settings = SpiralSettings(port=port, stop_bits=2, key_up=Duration(0.05), rest=Duration(0))

    def found_busy():
        assert not board.rts
        board.cd = False

    async def main():
        async with open_line(settings.line()) as line:
            radio = ChannelAccess(line, Receiver(line, None, print), settings, found_busy)
            await radio.send(b"@0100A02\r")
            until(lambda: not board.rts)
            assert (board.dtr, board.stopbits) == (True, 2)

    run_precise(main)
    assert b"".join(byte for byte, _, _ in received) == b"@0100A02\r"
    assert {(rts, dcd) for _, rts, dcd in received} == {(True, False)}
