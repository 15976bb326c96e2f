"""A rendered pod, run as far as it can be without a cluster: its volumes become directories."""

import os
import re
import select
import signal
import socket
import ssl
import subprocess
import sys
import sysconfig
import tempfile
import urllib.request
from functools import cache
from pathlib import Path

import pytest

from tests.support.bridge_fixture import http_get, parse_metrics
from tests.support.certificates import Authority
from tests.support.deployment import EXAMPLES, ROOT, load, pod_of, render
from tests.support.modbus import Master, Refused
from tests.support.peers import missing, need
from tests.support.processes import Process
from tests.support.waiting import accepts, free_port, until

READ_A_FLOAT = bytes.fromhex("03 0000 0002")
LIBRARIES = {"PYTHONPATH": os.pathsep.join([str(ROOT), sysconfig.get_path("purelib")])}


@cache
def python_as(user, group):
    """A command for a Python that is not root's, and that can read the bridge."""
    if os.getuid():
        return [sys.executable]
    drop = [need("setpriv"), f"--reuid={user}", f"--regid={group}", "--clear-groups"]
    # This Python, or the whole checkout, may lie where only root can read.
    for command in (
        [*drop, sys.executable],
        [*drop, f"/usr/bin/python{sysconfig.get_python_version()}"],
        [need("unshare"), f"--map-user={user}", f"--map-group={group}", sys.executable],
    ):
        trial = "import bridge, os, sys; assert os.getuid(); os.execl(sys.executable, '-', '-V')"
        done = subprocess.run([*command, "-c", trial], env=LIBRARIES, cwd="/", capture_output=True)
        if done.returncode == 0:
            return command
    return missing("no Python here can be run by a user other than root")


class Pod:
    def __init__(self, root, manifests, instance, secrets=None):
        """`secrets` has the keys and texts of each Secret."""
        self._spec = pod_of(manifests, instance)
        self.container = self._spec["containers"][0]
        self.ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        self._root, self._secrets = root, secrets
        self._mounts = {each["name"]: each["mountPath"] for each in self.container["volumeMounts"]}
        del self._mounts["tmp"]
        for volume in self._spec["volumes"]:
            if volume["name"] in self._mounts:
                self._mount(volume, manifests)

    def _mount(self, volume, manifests):
        directory = Path(self.moved(self._mounts[volume["name"]]))
        directory.mkdir(parents=True)
        files = {}
        if "configMap" in volume:
            files = manifests["ConfigMap", volume["configMap"]["name"]]["data"]
        elif "secret" in volume:
            files = self._secrets[volume["secret"]["secretName"]]
        elif "persistentVolumeClaim" in volume and os.getuid() == 0:
            os.chown(directory, 0, self._spec["securityContext"]["fsGroup"])
            directory.chmod(0o2775)
        for name, text in files.items():
            (directory / name).write_text(self.moved(text))

    def moved(self, text):
        for path in self._mounts.values():
            text = text.replace(path, f"{self._root}{path}")
        return text

    def start(self, *arguments):
        """With its own command, unless `arguments` are given."""
        environment = dict(LIBRARIES)
        for variable in self.container["env"]:
            if key := variable.get("valueFrom", {}).get("secretKeyRef"):
                environment[variable["name"]] = self._secrets[key["name"]][key["key"]]
            else:
                environment[variable["name"]] = self.moved(variable["value"])
        [program], ids = self.container["command"], self._spec["securityContext"]
        python = python_as(ids["runAsUser"], ids["runAsGroup"])
        words = map(self.moved, arguments or self.container["args"])
        script = Path(sys.executable).with_name(program)
        return Process(*python, script, *words, env=environment, cwd="/")

    def probe(self, name):
        asked = self.container[name]["httpGet"]
        trusting = ssl.create_default_context()  # like the kubelet
        trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trusting)
        )
        url = f"{asked['scheme'].lower()}://127.0.0.1:{self.ports[asked['port']]}{asked['path']}"
        with opener.open(url, timeout=30) as reply:
            return reply.status

    def wait_for_probes(self, bridge):
        bridge.wait_for("http: listening")
        for name in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert until(lambda name=name: self.probe(name)) == 200


@pytest.fixture
def root():
    """Not under tmp_path, which only its owner may enter."""
    with tempfile.TemporaryDirectory() as directory:
        os.chmod(directory, 0o755)
        yield Path(directory)


def on_loopback():
    ports = {name: free_port() for name in ("http", "modbus", "modbusTls")}
    return {"defaults": {"listen": {"address": "127.0.0.1", **ports}}}


def test_the_default_pod_serves_its_simulated_buses_without_root(root):
    pod = Pod(root, render(on_loopback()), "demo")
    with pod.start() as bridge:
        pod.wait_for_probes(bridge)
        status = Path(f"/proc/{bridge.pid}/status").read_text()
        assert re.search(r"CapEff:\s0+\n", status)

        def devices_up():
            samples = parse_metrics(http_get(pod.ports["http"], "/metrics"))
            return [value for name, _, value in samples if name == "device_up"]

        until(lambda: devices_up() == [1, 1, 1])
        with Master(pod.ports["modbus"]) as master:
            assert master.ask(1, READ_A_FLOAT)[:2] == b"\x03\x04"
        assert bridge.stop() == 0
    assert any((root / "var/lib/fieldbridge/simulated").iterdir())


def test_the_probes_answer_over_tls_with_a_login_and_neither_port_nor_broker(root):
    authority = Authority(root, "plant")
    cert, key = authority.issue("bridge")
    [instance] = load(EXAMPLES["real-serial"])["instances"]
    tls = "cert_file: /secrets/tls/tls.crt, key_file: /secrets/tls/tls.key"
    secure = f'{tls}, ca_file: /secrets/tls/ca.crt, listen: "${{MODBUS_TLS_LISTEN}}"'
    for old, new in (
        ("mosquitto:1883", f"127.0.0.1:{free_port()}"),
        ("http:\n", f"http:\n  tls: {{{tls}}}\n  token_file: /secrets/tls/token\n"),
        ("modbus:\n", f"modbus:\n  tls: {{{secure}}}\n"),
    ):
        instance["site"] = instance["site"].replace(old, new)
    manifests = render(on_loopback() | {"instances": [instance | {"secretFiles": ["tls"]}]})
    files = {"tls.crt": cert, "tls.key": key, "ca.crt": authority.cert}
    secrets = {
        "tls": {name: path.read_text() for name, path in files.items()} | {"token": "t" * 32},
        "broker": {"password": "hunter2"},
    }
    pod = Pod(root, manifests, "furnace", secrets)
    with pod.start() as bridge:
        pod.wait_for_probes(bridge)
        bridge.wait_for("cannot connect to mqtt://")
        assert accepts(pod.ports["modbus-tls"])
        with Master(pod.ports["modbus"]) as master, pytest.raises(Refused, match="0A"):
            master.ask(1, READ_A_FLOAT)


def test_the_replacement_of_a_pod_that_is_still_ending_opens_no_port(root):
    with socket.create_server(("127.0.0.1", 0)) as serial_server:
        values = load(EXAMPLES["three-instances"])
        kiln, address = values["instances"][0], f"127.0.0.1:{serial_server.getsockname()[1]}"
        kiln["site"] = kiln["site"].replace("192.0.2.50:4001", address)
        kiln["site"] = kiln["site"].replace("//mosquitto", f"//127.0.0.1:{free_port()}")
        manifests = render(on_loopback() | {"instances": [kiln | {"secretFiles": ["broker"]}]})
        pod = Pod(root, manifests, "kiln", {"broker": {"password": "hunter2"}})
        serial_server.settimeout(60)
        with pod.start() as old, serial_server.accept()[0]:
            old.send_signal(signal.SIGSTOP)
            with pod.start() as new:
                new.wait_for("another bridge is running with the state in")
                assert new.popen.wait(30) == 1
            assert select.select([serial_server], [], [], 0)[0] == []


@pytest.mark.parametrize(
    ("example", "instance"),
    [
        *(("three-instances", name) for name in ("kiln", "substations", "furnace")),
        *(("edges-and-hub", name) for name in ("hall1", "hub")),
    ],
)
def test_the_sites_of_the_examples_are_valid_in_their_pods(root, example, instance):
    manifests = render({}, f"--values={EXAMPLES[example]}")
    pod = Pod(root, manifests, instance, {"broker": {"password": "hunter2"}})
    with pod.start("check", pod.container["args"][1]) as check:
        check.wait_for("is valid: 1 bus")
