"""The unit under real systemd, and the image's build. Both need root, and use no network."""

import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.deployment import ROOT
from tests.support.peers import PEERS, missing, need
from tests.support.processes import Process
from tests.support.waiting import until

DEBIAN = PEERS / "debian-root"
SITE = """
version: 1
modbus: {}
http: {}
history: {}
buses:
  furnace:
    protocol: pbus
    port: /opt/furnace.port
    timeout: 500ms
    devices:
      das: {address: 5, unit_id: 1, profile: pbus/furnace-das}
"""
READ = "fieldbridge read /etc/fieldbridge/site.yaml furnace/das/heater_voltage"


@pytest.fixture
def root(tmp_path):
    """A copy of the small Debian, with the project's tracked files in /src."""
    if os.getuid() or not (DEBIAN / "wheels").exists():
        missing("this needs root, and .ci/trial-peers/debian-root.sh")
    subprocess.run(["cp", "-a", DEBIAN, tmp_path / "root"], check=True)
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        copy = tmp_path / "root" / "src" / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy)
    return tmp_path / "root"


@pytest.fixture
def inside(root):
    """Boot it, and give a function that runs a shell script there."""
    options = "--boot --register=no --keep-unit --private-network --console=passive "
    options += "--link-journal=no --resolv-conf=off --timezone=off --machine=fieldbridge-trial"
    with Process(need("systemd-nspawn"), "--quiet", "-D", root, *options.split()) as machine:

        def run(script, check=True):
            init = Path(f"/proc/{machine.pid}/task/{machine.pid}/children").read_text().split()[-1]
            enter = ["nsenter", "-t", init, "-m", "-u", "-i", "-n", "-p", "-r", "-w", "env", "-i"]
            shell = ["PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "sh", "-ec", script]
            done = subprocess.run([*enter, *shell], capture_output=True, text=True, timeout=300)
            assert not (check and done.returncode), done.stdout + done.stderr
            return done.stdout.strip() if done.returncode == 0 else None

        until(lambda: (root / "etc/machine-id").stat().st_size and machine.children())
        until(lambda: run("systemctl is-active multi-user.target", check=False))
        yield run
        run("systemctl poweroff", check=False)
        machine.popen.wait(60)


@pytest.mark.timeout(900)
def test_the_install_page_gives_a_service_that_reloads_and_is_restarted(root, inside):
    page = (ROOT / "docs" / "install.md").read_text()
    inside("cd /src\n" + "\n".join(re.findall(r"^\$ (.*)", page, re.M)))
    (root / "src/my-site").mkdir()
    (root / "src/my-site/site.yaml").write_text(SITE)
    simulate = "fieldbridge simulate /src/my-site/site.yaml furnace --link /opt/furnace.port"
    inside(f"systemd-run --quiet sh -c {shlex.quote(f'sleep infinity | {simulate}')}")
    until(lambda: inside("chgrp dialout /opt/furnace.port && echo done", check=False))
    inside("chmod g+rw /opt/furnace.port; mkdir /etc/systemd/system/fieldbridge.service.d")
    # A pseudo-terminal stands in for the serial port, as docs/deployment.md says for other kinds.
    drop_in = root / "etc/systemd/system/fieldbridge.service.d/port.conf"
    drop_in.write_text("[Service]\nDeviceAllow=char-pts rw\n")
    inside("cd /src\n" + re.search(r"```sh\n(useradd.*?)```", page, re.S)[1])

    def service(key):
        return inside(f"systemctl show --value -p {key} fieldbridge")

    assert service("ActiveState") == "active"
    status = inside(f"cat /proc/{service('MainPID')}/status")
    assert re.search(r"CapBnd:\s0+\n.*NoNewPrivs:\s1\nSeccomp:\s2", status, re.S)
    assert " V" in until(lambda: inside(READ, check=False))

    first = service("MainPID")
    inside("systemctl reload fieldbridge")
    until(lambda: "reloaded" in inside("journalctl -u fieldbridge"))
    inside("echo 'nonsense: 1' >>/etc/fieldbridge/site.yaml")
    assert inside("systemctl reload fieldbridge", check=False) is None
    inside("sed -i /nonsense/d /etc/fieldbridge/site.yaml")
    assert service("MainPID") == first

    inside(f"kill -STOP {first}")
    until(lambda: service("MainPID") not in (first, "0"), "the watchdog", patience=120)
    # Before that, `read` would open the bus itself, and the starting bridge would find it taken.
    until(lambda: service("ActiveState") == "active")
    until(lambda: inside(READ, check=False))
    inside("systemctl stop fieldbridge")
    assert (service("Result"), service("ExecMainStatus")) == ("success", "0")
    assert "Traceback" not in inside("journalctl -u fieldbridge")
    assert inside("ls /var/lib/fieldbridge/history/history.sqlite")


@pytest.mark.timeout(900)
def test_the_image_builds_on_debian(root, tmp_path):
    places = [f"--{name}={tmp_path / f'podman-{name}'}" for name in ("root", "tmpdir")]
    # A longer path would not fit a socket's name.
    places.append(f"--runroot=/run/fieldbridge-trial-{os.getpid()}")
    podman = [need("podman"), *places, "--cgroup-manager=cgroupfs", "--events-backend=file"]
    podman.append("--runtime=runc")
    source = (root / "src").rename(tmp_path / "src")
    subprocess.run(["tar", "-C", root, "-cf", tmp_path / "base.tar", "."], check=True)
    subprocess.run([*podman, "import", tmp_path / "base.tar", "localhost/base"], check=True)
    # This step runs in the finished image, as its user.
    with (source / "Dockerfile").open("a") as file:
        file.write("RUN fieldbridge init --example demo -o /tmp/site.yaml \\\n")
        file.write("  && fieldbridge check /tmp/site.yaml && python -c 'import google.protobuf'\n")
    options = ["--pull=never", "--network=none", "--build-arg=BASE=localhost/base"]
    subprocess.run([*podman, "build", *options, "--tag=fieldbridge", source], check=True)
    (image,) = json.loads(subprocess.check_output([*podman, "inspect", "fieldbridge"]))
    assert (image["User"], image["Config"]["Entrypoint"]) == ("10001:10001", ["fieldbridge"])
