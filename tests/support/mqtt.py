"""A real Mosquitto, and a client that remembers what it has heard."""

import getpass
import json
import signal
import threading
import uuid

import paho.mqtt.client as paho

from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import accepts, free_port, until


class Mosquitto:
    def __init__(self, directory, config=""):
        """`config` is added to the file, after the plain listener on `port`."""
        self.port = free_port()
        self._program = need("mosquitto")
        self._file = directory / "mosquitto.conf"
        self._file.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 0\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{config}\n"
        )
        self.start()

    def start(self):
        self.process = Process(self._program, "-c", self._file)
        until(lambda: accepts(self.port))

    def stop(self):
        self.process.stop()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop()

    def reload(self):
        """Have it read its access rules again."""
        start = len(self.process.lines)
        self.process.send_signal(signal.SIGHUP)
        self.process.wait_for("Reloading config", start)

    def cut_power(self):
        """It sends no will. With `persistence`, all that it holds is on its disk first."""
        if "persistence true" in self._file.read_text():
            saved = self._file.with_name("mosquitto.db")
            saved.unlink(missing_ok=True)
            self.process.send_signal(signal.SIGUSR1)
            until(saved.exists)
        self.process.stop(signal.SIGKILL)


def persistence(directory):
    """The lines that make a `Mosquitto` in this directory keep its messages over a restart."""
    return f"persistence true\npersistence_location {directory}/\n"


def retained(port):
    """What a new subscriber is handed."""
    with Subscriber(port) as client:
        client.catch_up()
        return {topic: text for topic, text, kept in client.messages if kept}


class Subscriber:
    """Reconnects by itself. With a `session` name, the broker keeps its messages meanwhile."""

    def __init__(self, port, topic="#", session=""):
        self.messages = []
        """Each a topic, a payload as text, and whether it was retained."""
        self.latest = {}
        self._subscribed = threading.Event()
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, session, clean_session=not session
        )
        self.client.reconnect_delay_set(0.1, 0.5)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = self._on_message
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        until(self._subscribed.is_set)

    def _on_message(self, client, userdata, message):
        text = message.payload.decode(errors="replace")
        self.latest[message.topic] = text
        self.messages.append((message.topic, text, bool(message.retain)))

    def on(self, topic):
        """Every payload that came on a topic, decoded from JSON."""
        return [json.loads(text) for name, text, _ in self.messages[:] if name == topic and text]

    def publish(self, topic, payload, retain=False):
        until(self.client.is_connected)
        self.client.publish(topic, payload, 1, retain).wait_for_publish(30)

    def catch_up(self):
        """Wait for all that the broker has had until now. The subscription must be `#`."""
        end = f"end/{uuid.uuid4()}"
        self.publish(end, "end")
        until(lambda: end in self.latest)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
