"""The worked example of docs/larger-plants.md, with its own file and commands on free ports."""

import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

from tests.support.mqtt import Mosquitto
from tests.support.peers import need
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge
from tests.support.waiting import free_port, until

PAGE = (Path(__file__).parents[2] / "docs" / "larger-plants.md").read_text()


def test_two_simulated_edges_and_a_scanned_hub(tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        ports = {"1884": broker.port, "5020": free_port(), "9502": free_port()}

        def moved(text):
            return re.sub("|".join(ports), lambda match: str(ports[match[0]]), text)

        def words(start):
            return [shlex.split(moved(line)) for line in re.findall(f"^{start}.*", PAGE, re.M)]

        def start(arguments, **variables):
            process = Process(*FIELDBRIDGE, *arguments, cwd=tmp_path, env=os.environ | variables)
            return stack.enter_context(process)

        def mbpoll(command):
            command = [need("mbpoll"), "-o", "10", *command[1:]]
            return subprocess.run(command, capture_output=True, text=True, timeout=60)

        (tmp_path / "edge.yaml").write_text(moved(re.search("```yaml\n(.*?)```", PAGE, re.S)[1]))
        halls = [start(each[2:], HALL=each[0].partition("=")[2]) for each in words("HALL=")]
        for hall in halls:
            hall.wait_for("is born")
        (scan,) = words("fieldbridge scan")
        done = fieldbridge(*scan[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        site = tmp_path / "hub.yaml"
        source = "source: power_level"
        site.write_text(moved(site.read_text()).replace(source, f"{source}, writable: true"))
        hub = start(words("fieldbridge run")[0][1:])
        hub.wait_for("the values of the edge node plant/hall2 are simulated")

        read, write = words("mbpoll")
        until(lambda: mbpoll(read).returncode == 0)
        assert mbpoll(write).returncode == 0
        halls[1].wait_for("power_level = 1234 by sparkplug: confirmed")
        assert "power_level" not in halls[0].text
        assert "Illegal data value" in mbpoll([*write[:-1], "4001"]).stderr
        halls[1].stop()
        until(lambda: "Target device failed to respond" in mbpoll(read).stderr)
        read[read.index("-a") + 1] = "1"
        until(lambda: mbpoll(read).returncode == 0)
