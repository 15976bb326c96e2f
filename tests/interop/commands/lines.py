"""The three kinds of port between a bridge and a stand-in device, each with a cable to pull."""

import os
import select
import socket
import threading
import tty
from contextlib import suppress
from types import SimpleNamespace

from serial.rfc2217 import PortManager
from serial.urlhandler.protocol_loop import Serial

from tests.support.network import drop_packets


class Line:
    """Passes bytes to `device.hear` and its replies back, in a thread.

    `unplug` removes the port so that the bridge notices at once. `cut` is the worst that the kind
    of port can suffer. `mend` undoes both.
    """

    def __init__(self, device):
        self._device = device
        self._lock = threading.RLock()
        self._readers = {}
        """What to call when a file descriptor is readable."""
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self.mend()
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._running = False
        self._thread.join()
        self.unplug()

    def _serve(self):
        while self._running:
            with suppress(OSError):  # Another thread has closed a descriptor.
                select.select(list(self._readers), [], [], 0.02)
            with self._lock:
                for descriptor in select.select(list(self._readers), [], [], 0)[0]:
                    self._readers[descriptor]()


class LocalPort(Line):
    """A pseudo-terminal behind a link, as a USB adapter is behind its by-id name."""

    connections = 1

    def __init__(self, device, directory):
        super().__init__(device)
        self._link = directory / "port"
        self._ends = ()
        self.port = str(self._link)

    def mend(self):
        with self._lock:
            if not self._ends:
                self._ends = near, far = os.openpty()
                tty.setraw(far)
                self._link.symlink_to(os.ttyname(far))
                self._readers[near] = lambda: os.write(near, self._device.hear(os.read(near, 4096)))

    def unplug(self):
        with self._lock:
            self._link.unlink(missing_ok=True)
            self._readers.clear()
            for end in self._ends:
                os.close(end)
            self._ends = ()

    cut = unplug


class RawServer(Line):
    """A serial server on loopback. While it is cut, its kernel acknowledges nothing."""

    scheme = "socket"

    def __init__(self, device, directory):
        super().__init__(device)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._readers[self._listener.fileno()] = self._accept
        self._clients = []
        self._refusing = False
        self.port = f"{self.scheme}://127.0.0.1:{self._listener.getsockname()[1]}"

    def __exit__(self, *error):
        super().__exit__(*error)
        self._listener.close()

    @property
    def connections(self):
        """Each of these could still deliver bytes that the bridge once wrote."""
        return len(self._clients)

    def cut(self):
        with self._lock:
            drop_packets([self._listener, *self._clients], True)

    def unplug(self):
        with self._lock:
            self._refusing = True
            for client in self._clients[:]:
                self._drop(client)

    def mend(self):
        with self._lock:
            self._refusing = False
            drop_packets([self._listener, *self._clients], False)

    def _accept(self):
        client, _ = self._listener.accept()
        if self._refusing:
            client.close()
            return
        # Keepalive finds the connections that the bridge reset while the cable was out.
        client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in (("NODELAY", 1), ("KEEPIDLE", 1), ("KEEPINTVL", 1), ("KEEPCNT", 100)):
            client.setsockopt(socket.IPPROTO_TCP, getattr(socket, f"TCP_{option}"), value)
        self._clients.append(client)
        try:
            answer = self._session(client)
        except OSError:
            self._clients.remove(client)
            client.close()
            return
        self._readers[client.fileno()] = lambda: self._receive(client, answer)

    def _session(self, client):
        return self._device.hear

    def _receive(self, client, answer):
        with suppress(OSError):
            if data := client.recv(4096):
                client.sendall(answer(data))
                return
        self._drop(client)

    def _drop(self, client):
        del self._readers[client.fileno()]
        self._clients.remove(client)
        client.close()


class Rfc2217Server(RawServer):
    """The same, with pyserial's server side of RFC 2217."""

    scheme = "rfc2217"

    def _session(self, client):
        manager = PortManager(Serial("loop://"), SimpleNamespace(write=client.sendall))

        def answer(data):
            reply = self._device.hear(b"".join(manager.filter(data)))
            return b"".join(manager.escape(reply))

        return answer


LINES = {"local": LocalPort, "socket": RawServer, "rfc2217": Rfc2217Server}
