"""A real Home Assistant core, as .ci/peers/home-assistant.sh installs it."""

import json
import os
from pathlib import Path

from tests.support.peers import need
from tests.support.processes import Process
from tests.support.waiting import PATIENCE_S, free_port, until

DRIVER = Path(__file__).with_name("home_assistant_driver.py")
BOOT_S = 180


def find_python():
    """HOME_ASSISTANT_PYTHON names the Python of another installation, for other versions."""
    return os.environ.get("HOME_ASSISTANT_PYTHON") or need("home-assistant-python")


class HomeAssistant:
    def __init__(self, directory, broker_port):
        directory.mkdir()
        # Isolated, or our own modules beside the driver would hide those of its packages.
        self._command = find_python(), "-I", DRIVER, directory, broker_port, free_port()
        self._runs = []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self._runs[-1].stop()
        for run in self._runs:
            print("\n".join(line for line in run.lines if not line.startswith("reply ")))

    def start(self):
        """Returns at once. The first request waits until it has booted."""
        self._runs.append(Process(*self._command))

    def stop(self):
        """As a user shuts it down, with its registries saved."""
        popen = self._runs[-1].popen
        popen.stdin.close()
        assert popen.wait(PATIENCE_S) == 0
        self._runs[-1].stop()

    @property
    def complaints(self):
        """Every warning and error that it has logged."""
        return [line for run in self._runs for line in run.lines if line.startswith("log ")]

    def ask(self, *request):
        run = self._runs[-1]
        start = len(run.lines)
        run.send(json.dumps(request))

        def reply():
            assert run.popen.poll() is None, "Home Assistant has ended"
            return next((line for line in run.lines[start:] if line.startswith("reply ")), None)

        return json.loads(until(reply, request, BOOT_S).removeprefix("reply "))

    def entities(self):
        return self.ask("entities")

    def wait_for(self, unique_id, **fields):
        def matches():
            entity = self.entities()[unique_id]
            if not entity.items() >= fields.items():
                raise KeyError(entity)
            return entity

        return until(matches, f"{unique_id} to have {fields}")

    def call(self, service, unique_id, **data):
        self.ask("call", service, {"entity_id": self.entities()[unique_id]["entity_id"], **data})
