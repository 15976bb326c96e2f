"""The adapter in the docs, as a package of its own."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.bridge_fixture import http_get
from tests.support.processes import FIELDBRIDGE, Process
from tests.support.waiting import free_port, until

PAGE = Path(__file__).parents[2] / "docs" / "writing-an-adapter.md"
SITE = """\
version: 1
http: {listen: "127.0.0.1:%d"}
buses:
  heating:
    protocol: toy
    port: /dev/ttyS0
    devices:
      hall: {address: 3, points: {temperature: {source: temperature, scale: 0.1}}}
"""


def test_it_installs_passes_the_contract_and_runs_through_its_entry_point(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    source.mkdir()
    for name, text in re.findall(r"^`(\S+)`\n\n```\w+\n(.*?)^```", PAGE.read_text(), re.M | re.S):
        (source / name).write_text(text)
    offline = "--quiet", "--no-index", "--no-deps", "--no-build-isolation"
    pip = sys.executable, "-m", "pip", "install", "--disable-pip-version-check", *offline
    subprocess.run([*pip, "--target", installed, source], check=True)
    (source / "toy.py").unlink()
    env = os.environ | {"PYTHONPATH": str(installed)}

    tests = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=source, env=env, capture_output=True, text=True
    )

    passed = re.search(r"^(\d+) passed, 1 skipped", tests.stdout, re.M)  # it has no decoder
    assert passed, tests.stdout
    assert int(passed[1]) >= 40
    port = free_port()
    (tmp_path / "site.yaml").write_text(SITE % port)
    with Process(*FIELDBRIDGE, "run", tmp_path / "site.yaml", "--simulate", env=env):
        until(lambda: json.loads(http_get(port, "/api/v1/points"))["points"][0]["value"] == 21.5)
