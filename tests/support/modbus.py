"""Modbus masters: mbpoll, and a bare socket for what a well-behaved client cannot send."""

import re
import socket
import struct
import subprocess

from tests.support.peers import need


class Refused(Exception):
    def __init__(self, code):
        super().__init__(f"Modbus exception {code:02X}")
        self.code = code


def frame(unit, pdu, transaction=1):
    return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, unit) + pdu


class Master:
    def __init__(self, port, source="127.0.0.1", tls=None):
        self.socket = socket.create_connection(("127.0.0.1", port), 60, (source, 0))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._replies = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        self._replies.close()
        self.socket.close()

    def receive(self):
        """The next reply's transaction id and PDU."""
        header = self._replies.read(7)
        if len(header) < 7:
            raise ConnectionResetError("the bridge closed the connection")
        transaction, _, length, _ = struct.unpack(">HHHB", header)
        return transaction, self._replies.read(length - 1)

    def ask(self, unit, pdu):
        self.socket.sendall(frame(unit, pdu))
        _, reply = self.receive()
        if reply[0] & 0x80:
            raise Refused(reply[1])
        return reply

    def read(self, unit, address, form="H"):
        """One value, or a tuple of several, in the terms of `struct`."""
        count = struct.calcsize(f">{form}") // 2
        reply = self.ask(unit, struct.pack(">BHH", 3, address, count))
        values = struct.unpack(f">{form}", reply[2:])
        return values[0] if len(values) == 1 else values

    def read_bits(self, unit, address, count=1):
        packed = int.from_bytes(
            self.ask(unit, struct.pack(">BHH", 1, address, count))[2:], "little"
        )
        return [bool(packed >> index & 1) for index in range(count)]

    def write(self, unit, address, form, *values):
        data = struct.pack(f">{form}", *values)
        self.ask(unit, struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data)

    def write_bits(self, unit, address, *bits):
        data = sum(bit << i for i, bit in enumerate(bits)).to_bytes((len(bits) + 7) // 8, "little")
        self.ask(unit, struct.pack(">BHHB", 15, address, len(bits), len(data)) + data)


def code_of(call, *arguments):
    """The exception code with which a call of `Master` is answered, or None."""
    try:
        call(*arguments)
    except Refused as refusal:
        return refusal.code
    return None


def mbpoll(port, unit, address, kind="4", *values, count=1):
    """Read `count` values, or write `values`. Raises `OSError` with mbpoll's complaint."""
    command = [need("mbpoll"), "-1", "-0", "-B", "-o", "10", "-p", port, "-a", unit, "-r", address]
    command += ["-t", kind, *([] if values else ["-c", count]), "127.0.0.1", *values]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    if done.returncode:
        raise OSError(done.stderr.strip())
    return [float(text) for text in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]
