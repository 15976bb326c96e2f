"""Waiting for conditions, and ports that no other test takes."""

import random
import socket
import time

PATIENCE_S = 60

_reservations = []


def until(condition, what=None, patience=PATIENCE_S):
    """The first true result of `condition`. Until then it may raise `OSError` or `KeyError`."""
    deadline = time.monotonic() + patience
    pause = 0.01
    while True:
        try:
            if result := condition():
                return result
        except (OSError, KeyError) as error:
            result = error
        if time.monotonic() > deadline:
            code = condition.__code__ if hasattr(condition, "__code__") else None
            place = f"{code.co_filename}:{code.co_firstlineno}" if code else condition
            raise AssertionError(f"gave up waiting for {what or place}; last result: {result!r}")
        time.sleep(pause)
        pause = min(0.2, pause * 1.5)


def free_port():
    """Below the range of outgoing connections, and reserved until this process ends."""
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        reservation = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            reservation.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            reservation.close()
        else:
            _reservations.append(reservation)
            return port


def accepts(port):
    with socket.create_connection(("127.0.0.1", port), timeout=5):
        return True
