"""`run` reads its command line without typer, and must read it as typer does."""

import subprocess
import sys
from unittest import mock

import pytest
from typer.testing import CliRunner

from bridge.cli import running
from bridge.cli.app import build


@pytest.mark.parametrize(
    "line",
    [
        "run site.yaml",
        "run --simulate site.yaml --log-format json",
        "run site.yaml --log-level=debug --log-level error",
        "run -- --odd.yaml",
        "run",
        "run a.yaml b.yaml",
        "run site.yaml --help",
        "run site.yaml --sim",
        "run site.yaml --log-level loud",
        "run site.yaml --log-format",
    ],
)
def test_both_readings_agree(line):
    with mock.patch("bridge.cli.commands.run.run") as run:
        CliRunner().invoke(build("run"), line.split())
    by_typer = run.call_args.args[0] if run.called else None
    assert running.read_options(line.split()) == by_typer


def test_a_running_bridge_does_not_load_typer():
    program = (
        "import sys; from bridge.cli.main import main; sys.argv[1:] = 'run', 'absent.yaml'\n"
        "try: main()\n"
        "finally: print('bridge.core.core' in sys.modules, 'typer' in sys.modules)"
    )
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert said.stdout.split() == [b"True", b"False"]
