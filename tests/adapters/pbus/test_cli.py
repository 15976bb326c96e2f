"""`fieldbridge pbus ask`, against `fieldbridge simulate`."""

import pytest
from typer.testing import CliRunner

from adapters.pbus import PbusAdapter
from bridge.cli.adapter_context import SiteWorkbench
from bridge.config.planning.profiles import SHIPPED
from tests.support.processes import FIELDBRIDGE, Process, fieldbridge


@pytest.fixture(scope="module")
def simulator():
    with Process(*FIELDBRIDGE, "simulate", SHIPPED / "sites" / "pbus.yaml", "furnace") as process:
        assert process.wait_for("/") == process.lines[0]
        yield process


def ask(simulator, *arguments):
    return fieldbridge("pbus", "ask", simulator.lines[0], "--timeout", "1s", *arguments)


def test_it_shows_the_bytes_and_their_meaning(simulator):
    assert ask(simulator, "-d", 5, "-c", "version", "-v").stdout.splitlines() == [
        "sent 50 5E 52",
        "got  02 60 88 20 F6",
        "version 0x88, type 0x20",
    ]


def test_set_reaches_the_dac_and_a_wrong_length_is_refused(simulator):
    assert ask(simulator, "-d", 5, "-c", "set", "0x0A", "188").stdout == "ok\n"
    simulator.wait_for("das: dac = 2748")
    done = ask(simulator, "-d", 5, "-c", "set", "10")
    assert (done.returncode, done.stdout) == (1, "refused: the node answered RBAD\n")


def test_a_spoilt_checksum_gets_no_reply_and_the_node_counts_it(simulator):
    ask(simulator, "-d", 5, "-c", "reset")
    done = ask(simulator, "-d", 5, "--bad-checksum", "--retries", 0)
    assert (done.returncode, done.stderr) == (1, "node 5: no reply (timeout)\n")
    assert ask(simulator, "-d", 5, "-c", "stats").stdout.startswith("checksum errors 1,")


def test_a_mistake_is_one_message():
    done = fieldbridge("pbus", "ask", "/dev/absent", "-d", 5)
    assert (done.returncode, done.stderr) == (1, "error: /dev/absent does not exist\n")


@pytest.fixture
def ask_site(simulator, tmp_path):
    """Asks through a read-only site file, in this process."""
    site = tmp_path / "site.yaml"
    site.write_text(f"""
version: 1
buses:
  furnace:
    protocol: pbus
    port: {simulator.lines[0]}
    timeout: 1s
    read_only: true
    devices:
      das:
        address: 5
        commands: {{adcs: {{code: 0x10}}, dose: {{code: 0x21, write: true}}}}
        points: {{v: {{source: adc.0}}}}
""")
    app = PbusAdapter().commands(SiteWorkbench("pbus"))
    return lambda line: CliRunner().invoke(app, ["ask", str(site), "-d", "5", *line.split()])


@pytest.mark.parametrize("command", ["set 0 1", "0x11 0 1", "reset", "0x21", "0x22", "0x10 7"])
def test_a_read_only_site_refuses_whatever_could_change_a_node(ask_site, command):
    def packets():
        return int(ask_site("-c stats").stdout.split()[-1])

    first, second = packets(), packets()
    assert "is read_only" in str(ask_site(f"-c {command}").exception)
    assert packets() - second == second - first


def test_a_read_only_site_can_be_read_and_last_repeats_the_reply(ask_site):
    got = ask_site("-c get -v").stdout.splitlines()[1]
    assert got.startswith("got  0C 60")
    assert ask_site("-c last -v").stdout.splitlines()[1] == got
